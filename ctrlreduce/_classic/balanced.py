"""Balanced residualisation and truncation."""

from .._linear.realization import Realization
from .._linear.tustin import to_continuous, to_discrete
from .._plants.model import Model, Specification
from .._plants.plant import RationalPlant


def balanced(spec: Specification[RationalPlant]) -> Model:
    """Residualise (Liu and Anderson, 1989) or, without the DC match, truncate (Moore, 1981)."""
    plant, h = spec.plant, spec.plant.interface.half_step
    full = plant.balancing.balanced
    order = min(spec.order - plant.kept.order, full.order)
    if spec.match_dc:
        return Model(full.residualized(order), plant.kept, 0)
    # Unlike residualisation, truncation does not commute with the bilinear map.
    return with_plant_feedthrough(to_continuous(to_discrete(full, h).truncated(order), h), plant)


def with_plant_feedthrough(stable: Realization, plant: RationalPlant) -> Model:
    """Return the model for a stable part whose method leaves the feedthrough as it was."""
    return Model(stable, plant.kept, int(not plant.feedthrough.any()))
