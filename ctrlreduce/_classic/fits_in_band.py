"""Linear fits that adapt a classic's model to a band: a free feedthrough, and stability.

Where frequency-limited balancing gives an unstable model, two sets of stable poles are at hand. The
unstable model's poles mostly lie outside the band, where their mirror images serve about as well.
And a balancing that limits only one Gramian is sure to be stable. Neither is the better as a rule.
So each gets the output matrix that fits the band best, by linear least squares, and the closer fit
is taken.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._linear.gains import magnitudes
from .._linear.grids import around_poles, frequency_grid
from .._linear.quadrature import trapezoid_weights
from .._linear.realization import Realization
from .._linear.split import separate
from .._linear.tustin import from_impulse_form, impulse_form
from .._sources.model import Model, Specification, Weighting
from .._sources.rational import RationalPlant
from .._typing import Array


def stable_in_band(
    models: Iterable[Realization], spec: Specification[RationalPlant], weighting: Weighting
) -> Realization:
    """Return the best stable model with the poles of one of these, or their mirror images."""
    models = list(map(_mirrored, models))
    fits = (_refitted(model, spec, *_nodes(models, spec, weighting)) for model in models)
    return min(fits, key=lambda fit: fit[0])[1]


def with_best_constant(
    model: Model, spec: Specification[RationalPlant], weighting: Weighting
) -> Model:
    """Return the model with the feedthrough that takes its mean error in the band away."""
    warped, weights = _nodes([model.stable], spec, weighting)
    errors = spec.plant.stable_response(1j * warped) - model.stable.response(1j * warped)
    constant = model.stable.D + np.average(errors.real, axis=0, weights=weights**2)
    return replace(model, stable=model.stable.with_feedthrough(constant), relative_degree=0)


def _nodes(
    models: list[Realization], spec: Specification[RationalPlant], weighting: Weighting
) -> tuple[Array, Array]:
    """Return warped frequencies, and the factors that make a sum of squares there an integral."""
    warped = weighting.warped
    if weighting.is_continuum:
        warped = frequency_grid(warped, *(around_poles(model.poles) for model in models))
    weights, *sides = weighting.sides(warped)
    for side in sides:
        weights = weights if side is None else weights * magnitudes(side)
    steps = trapezoid_weights(warped) / (1 + (spec.plant.interface.half_step * warped) ** 2)
    return warped, weights * np.sqrt(steps)


def _mirrored(model: Realization) -> Realization:
    model = model.in_schur_form()
    unstable, stable = separate(model, model.poles.real >= 0)
    return stable + Realization(-unstable.A, unstable.B, unstable.C, unstable.D)


def _refitted(
    model: Realization, spec: Specification[RationalPlant], warped: Array, weights: Array
) -> tuple[float, Realization]:
    """Return the error and the model, which has the plant's DC gain or else its feedthrough."""
    plant, h = spec.plant, spec.plant.interface.half_step
    states = model.with_ports(model.B, np.eye(model.order), np.zeros(model.B.shape))
    if spec.match_dc:
        states, constant = states.with_feedthrough(-states.dcgain), plant.steady
    else:
        states, constant = from_impulse_form(states, h), impulse_form(plant.stable, h).D

    def rows(responses: Array) -> Array:
        stacked = np.concatenate((weights[:, None, None] * responses).mT)
        return np.vstack([stacked.real, stacked.imag])

    design = rows(states.response(1j * warped))
    target = rows(plant.stable_response(1j * warped) - constant)
    sizes = np.linalg.norm(design, axis=0).clip(1e-300)
    C = np.linalg.lstsq(design / sizes, target)[0].T / sizes
    error = float(np.linalg.norm(design @ C.T - target))
    return error, states.with_ports(states.B, C, constant + C @ states.D)
