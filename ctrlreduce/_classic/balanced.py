"""Balanced residualisation and truncation."""

from contextlib import suppress

import numpy as np

from .._linear.realization import Realization
from .._linear.tustin import to_continuous, to_discrete
from .._plants.model import Model, Specification
from .._plants.plant import RationalPlant

_INFINITE = 1e9  # times the plant's rates; a faster pole leaves too few digits for the others


def balanced(spec: Specification[RationalPlant]) -> Model:
    """Residualise (Liu and Anderson, 1989) or, without the DC match, truncate (Moore, 1981)."""
    plant, h = spec.plant, spec.plant.interface.half_step
    full = plant.balancing.balanced
    order = min(spec.order - plant.kept.order, full.order)
    if spec.match_dc:
        return Model(residualized(full, order), plant.kept, 0)
    # Unlike residualisation, truncation does not commute with the bilinear map.
    return with_plant_feedthrough(to_continuous(to_discrete(full, h).truncated(order), h), plant)


def residualized(full: Realization, order: int) -> Realization:
    """Residualise a balanced model, to a lower order where a pole would go to infinity.

    That happens between two equal Hankel values, as in a band-pass filter.
    """
    fastest = abs(full.A).max(initial=0.0)
    for states in range(order, 0, -1):
        with suppress(np.linalg.LinAlgError):
            model = full.residualized(states)
            if abs(model.A).max() < _INFINITE * fastest and model.poles.real.max() < 0:
                return model
    return full.residualized(0)


def with_plant_feedthrough(stable: Realization, plant: RationalPlant) -> Model:
    """Return the model for a stable part whose method leaves the feedthrough as it was."""
    return Model(stable, plant.kept, int(not plant.feedthrough.any()))
