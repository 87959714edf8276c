"""The stand-ins for a sparse plant, and whether an error measured on one is the true error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from ..._linear.gains import magnitudes
from ..._linear.krylov import Projection
from ..._linear.tustin import warp
from ..._typing import Array
from ..base import WeightedGrid
from ..frequency_data import DataPlant
from ..rational import RationalPlant

_WELL_BELOW = 0.1  # the share of a model's error by which the reported one may be off in silence
_NOISE = 1e-8  # a projection this accurate is down to rounding, as a dense plant's error would be
_BAND_SOLVES = 4  # frequencies spread over a user's grid; each costs a factorisation


@dataclass(frozen=True, eq=False, kw_only=True)
class SparsePlant(RationalPlant):
    """A dense projection that stands in for a sparse plant."""

    projection: Projection
    solve: Callable[[Array], Array]  # the sparse plant's own response, at the user's frequencies

    @property
    def projection_error(self) -> float:
        return self.projection.error

    def least_error(self, model: RationalPlant, grid: WeightedGrid) -> float:
        """Return the projection's error, or that under the grid's weights if it is larger."""
        weighted = grid()
        on_grid = 0.0 if weighted is None else _errors_on_grid(self, model, *weighted)[0]
        return max(self.projection.error, float(on_grid))

    def doubts(self, model: RationalPlant, grid: WeightedGrid) -> list[str]:
        """Return a note if the projection's error is not well below the model's.

        A grid with its weights may stress what the projection neglects, such as a stopband, so
        there the two are compared by further direct solves.
        """
        if (weighted := grid()) is None:
            ours, theirs = self.projection.error, _mildest_error(self, model)
        else:
            ours, theirs = _errors_on_grid(self, model, *weighted)
        if ours <= max(_NOISE, _WELL_BELOW * theirs):
            return []
        return [
            f"The model's error is measured on a projection of the plant, and is {theirs:.1g} of "
            f"the gain. The projection itself is off by {ours:.1g}, so the true error may be up to "
            f"about {ours + theirs:.1g}. Use a lower order, or fit direct solves: "
            "ct.frd(values, omega)."
        ]


class ImproperPlant(DataPlant):
    """Direct solves on the user's band, which stand in for a sparse plant that is improper."""

    def as_reported(self, sys: Any) -> Any:
        name, dt = self.interface.name.replace(".", "_"), self.interface.dt
        return ct.frd(np.moveaxis(self.values, 0, -1), self.omega, dt=dt, name=name)


def _gaps(plant: RationalPlant, model: RationalPlant, warped: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return magnitudes(np.nan_to_num(plant.respond(warped) - model.respond(warped)))


def _mildest_error(plant: SparsePlant, model: RationalPlant) -> float:
    """Return the model's relative error under the mildest of the envelope's three weightings."""
    grid, (g, a, b) = plant.projection.grid, plant.projection.peaks
    gaps, root = _gaps(plant, model, grid), np.sqrt(grid)
    return float(min(gaps.max() / g, (gaps * root).max() / a, (gaps / root).max() / b))


def _errors_on_grid(
    plant: SparsePlant, model: RationalPlant, omega: Array, weights: Array
) -> tuple[float, float]:
    """Return the peaks of the projection's and the model's weighted error, over the plant's."""
    warped = warp(omega, plant.interface.half_step)
    values, gaps = plant.respond(warped), weights * _gaps(plant, model, warped)
    projection = plant.projection
    exposure = weights * np.interp(warped, projection.grid, projection.envelope)
    size = (weights * magnitudes(values)).max() or 1.0
    bound = projection.error * exposure.max()
    if bound <= _WELL_BELOW * gaps.max():
        return bound / size, gaps.max() / size
    spread = np.argsort(omega)[np.linspace(0, len(omega) - 1, _BAND_SOLVES).astype(int)]
    chosen = np.union1d(spread, [exposure.argmax()])
    missed = weights[chosen] * magnitudes(plant.solve(omega[chosen]) - values[chosen])
    return missed.max() / size, gaps.max() / size
