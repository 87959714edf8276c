"""Optimal Hankel-norm approximation."""

from .._linear.balancing import Balancing
from .._linear.dilation import dilate, squared
from .._linear.realization import Realization
from .._linear.split import separate
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._typing import Array


def hankel(spec: Specification[RationalPlant]) -> Model:
    """Glover (1984). The Hankel norm ignores the feedthrough, which leaves that free.

    It either matches the DC gain, or is Glover's choice, which bounds the H∞ error by the sum of
    the neglected Hankel values.
    """
    plant = spec.plant
    order = spec.order - plant.unstable.order
    full, values = plant.balancing.balanced, plant.balancing.hankel_values
    if order >= full.order:
        return Model(full, plant.unstable, 0)
    outputs, inputs = full.D.shape
    values = values[: full.order][values[: full.order] > 1e-10 * values[order]]
    dilation, _ = dilate(squared(full.residualized(len(values))), values, order)
    dilation = dilation.in_schur_form()
    antistable, stable = separate(dilation, dilation.poles.real > 0)
    reduced = Realization(
        stable.A, stable.B[:, :inputs], stable.C[:outputs], stable.D[:outputs, :inputs]
    )
    if (balanced := Balancing(reduced).balanced).order == reduced.order:
        reduced = balanced  # the dilation's own coordinates can have huge terms that cancel
    if spec.match_dc:
        return Model(reduced.with_gain(plant.steady, by_feedthrough=True), plant.unstable, 0)
    constant = _nearest_constant(antistable)[:outputs, :inputs]
    return Model(reduced.with_feedthrough(reduced.D + constant), plant.unstable, 0)


def _nearest_constant(antistable: Realization) -> Array:
    """Return Glover's constant for the anti-stable part, by removing its states one at a time."""
    balancing = Balancing(Realization(-antistable.A, -antistable.B, antistable.C, antistable.D))
    model = balancing.balanced
    values = balancing.hankel_values[: model.order]
    while model.order:
        model, values = dilate(model, values, len(values) - 1)
    return model.D
