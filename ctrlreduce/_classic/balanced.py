"""Balanced residualisation and truncation, plain or frequency-weighted."""

from contextlib import suppress

import numpy as np

from .._linear.realization import Realization
from .._linear.tustin import to_continuous, to_discrete
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .fits_in_band import stable_in_band
from .weighted import weighted_balancings

_INFINITE = 1e9  # times the plant's rates; a faster pole leaves too few digits for the others


def balanced(spec: Specification[RationalPlant]) -> Model:
    """Residualise (Liu and Anderson, 1989) or, without the DC match, truncate (Moore, 1981)."""
    plant = spec.plant
    order = spec.order - plant.unstable.order
    if spec.weighting is None:
        return _model(shortened(plant.balancing.balanced, order, spec), spec)
    balancings = weighted_balancings(plant.minimal, spec.weighting)
    for balancing in balancings:
        stable = shortened(balancing.balanced, order, spec)
        if spec.weighting.is_band and not is_stable(stable):
            others = (shortened(other.balanced, order, spec) for other in balancings)
            stable = stable_in_band([stable, *others], spec, spec.weighting)
        if stable.order == min(order, balancing.balanced.order) and is_stable(stable):
            break
    return mended_model(stable, spec)


def shortened(full: Realization, order: int, spec: Specification[RationalPlant]) -> Realization:
    """Return the leading states of a balanced model, residualised if the DC gain is to match."""
    order, h = min(order, full.order), spec.plant.interface.half_step
    if spec.match_dc:
        return residualized(full, order)
    # Unlike residualisation, truncation does not commute with the bilinear map.
    return to_continuous(to_discrete(full, h).truncated(order), h)


def is_stable(model: Realization) -> bool:
    return bool(np.all(model.poles.real < 0))


def mended_model(stable: Realization, spec: Specification[RationalPlant]) -> Model:
    """Return the model of a balancing under which the DC gain may be lost in rounding."""
    if spec.match_dc:
        stable = stable.with_gain(spec.plant.steady, by_feedthrough=True)
    return _model(stable, spec)


def _model(stable: Realization, spec: Specification[RationalPlant]) -> Model:
    plant = spec.plant
    return (
        Model(stable, plant.unstable, 0) if spec.match_dc else with_plant_feedthrough(stable, plant)
    )


def residualized(full: Realization, order: int) -> Realization:
    """Residualise a balanced model, to a lower order where a pole would go to infinity.

    That happens between two equal Hankel values, as in a band-pass filter.
    """
    fastest = abs(full.A).max(initial=0.0)
    for states in range(order, 0, -1):
        with suppress(np.linalg.LinAlgError):
            model = full.residualized(states)
            if abs(model.A).max() < _INFINITE * fastest and is_stable(model):
                return model
    return full.residualized(0)


def with_plant_feedthrough(stable: Realization, plant: RationalPlant) -> Model:
    """Return the model for a stable part whose method leaves the feedthrough as it was."""
    return Model(stable, plant.unstable, int(not plant.feedthrough.any()))
