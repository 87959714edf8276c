"""Whether a model's error, measured on a projection, is also its error on the sparse plant."""

import numpy as np

from .._linear.gains import magnitudes
from .._linear.tustin import warp
from .._typing import Array
from .plant import Plant, RationalPlant
from .projected import ProjectedPlant

_WELL_BELOW = 0.1  # the share of a model's error by which the reported one may be off in silence
_NOISE = 1e-8  # a projection this accurate is down to rounding, as a dense plant's error would be
_BAND_SOLVES = 4  # frequencies spread over a user's grid; each costs a factorisation


def projection_error(plant: Plant) -> float | None:
    """Return the relative error of the plant's projection, if it is one."""
    return plant.projection.error if isinstance(plant, ProjectedPlant) else None


def projection_doubts(
    plant: Plant, model: Plant, omega: Array | None = None, weights: Array | None = None
) -> list[str]:
    """Return a note if the projection's error is not well below the model's.

    A grid with its weights may stress what the projection neglects, such as a stopband, so there
    the two are compared by further direct solves.
    """
    if not isinstance(plant, ProjectedPlant) or not isinstance(model, RationalPlant):
        return []
    if omega is None or weights is None:
        ours, theirs = plant.projection.error, _least_error(plant, model)
    else:
        ours, theirs = _errors_on_grid(plant, model, omega, weights)
    if ours <= max(_NOISE, _WELL_BELOW * theirs):
        return []
    return [
        f"The model's error is measured on a projection of the plant, and is {theirs:.1g} of the "
        f"gain. The projection itself is off by {ours:.1g}, so the true error may be up to about "
        f"{ours + theirs:.1g}. Use a lower order, or fit direct solves: ct.frd(values, omega)."
    ]


def _gaps(plant: RationalPlant, model: RationalPlant, image: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return magnitudes(np.nan_to_num(plant.respond(image) - model.respond(image)))


def _least_error(plant: ProjectedPlant, model: RationalPlant) -> float:
    """Return the model's relative error under the mildest of the envelope's three weightings."""
    grid, (g, a, b) = plant.projection.grid, plant.projection.peaks
    gaps, root = _gaps(plant, model, grid), np.sqrt(grid)
    return float(min(gaps.max() / g, (gaps * root).max() / a, (gaps / root).max() / b))


def _errors_on_grid(
    plant: ProjectedPlant, model: RationalPlant, omega: Array, weights: Array
) -> tuple[float, float]:
    """Return the peaks of the projection's and the model's weighted error, over the plant's."""
    image = warp(omega, plant.interface.half_step)
    values, gaps = plant.respond(image), weights * _gaps(plant, model, image)
    projection = plant.projection
    exposure = weights * np.interp(image, projection.grid, projection.envelope)
    size = (weights * magnitudes(values)).max() or 1.0
    bound = projection.error * exposure.max()
    if bound <= _WELL_BELOW * gaps.max():
        return bound / size, gaps.max() / size
    spread = np.argsort(omega)[np.linspace(0, len(omega) - 1, _BAND_SOLVES).astype(int)]
    chosen = np.union1d(spread, [exposure.argmax()])
    missed = weights[chosen] * magnitudes(plant.source.response(omega[chosen]) - values[chosen])
    return missed.max() / size, gaps.max() / size
