"""Optimal Hankel-norm approximation."""

import numpy as np

from .._linear.balancing import Balancing
from .._linear.realization import Realization
from .._linear.split import separate
from .._plants.model import Model, Specification
from .._plants.plant import RationalPlant
from .._typing import Array


def hankel(spec: Specification[RationalPlant]) -> Model:
    """Glover (1984). The Hankel norm ignores the feedthrough, which leaves that free.

    It either matches the DC gain, or is Glover's choice, which bounds the H∞ error by the sum of
    the neglected Hankel values.
    """
    plant = spec.plant
    order = spec.order - plant.kept.order
    full, values = plant.balancing.balanced, plant.balancing.hankel_values
    if order >= full.order:
        return Model(full, plant.kept, 0)
    outputs, inputs = full.D.shape
    values = values[: full.order][values[: full.order] > 1e-10 * values[order]]
    dilation, _ = _dilate(_square(full.residualized(len(values))), values, order)
    dilation = dilation.in_schur_form()
    antistable, stable = separate(dilation, dilation.poles.real > 0)
    reduced = Realization(
        stable.A, stable.B[:, :inputs], stable.C[:outputs], stable.D[:outputs, :inputs]
    )
    if (balanced := Balancing(reduced).balanced).order == reduced.order:
        reduced = balanced  # the dilation's own coordinates can have huge terms that cancel
    if spec.match_dc:
        correction = plant.steady - reduced.dcgain
    else:
        correction = _nearest_constant(antistable)[:outputs, :inputs]
    return Model(reduced.with_feedthrough(reduced.D + correction), plant.kept, 0)


def hankel_poles(balancing: Balancing, order: int) -> Array:
    """Return about the poles of that approximation, from a few times as many states."""
    full = balancing.balanced.truncated(4 * order + 8)
    poles = _dilate(_square(full), balancing.hankel_values[: full.order], order)[0].poles
    return poles[poles.real < 0]


def _square(model: Realization) -> Realization:
    """Pad with zero inputs or outputs, so that the error can be all-pass."""
    rows, columns = (max(model.D.shape) - size for size in model.D.shape)
    B, C = np.pad(model.B, ((0, 0), (0, columns))), np.pad(model.C, ((0, rows), (0, 0)))
    return Realization(model.A, B, C, np.pad(model.D, ((0, rows), (0, columns))))


def _dilate(model: Realization, values: Array, index: int) -> tuple[Realization, Array]:
    """Return the balanced system that differs by values[index] × all-pass, and its values."""
    level = values[index]
    tied = abs(values - level) <= 1e-9 * level
    A, B, C, rest = model.A[np.ix_(~tied, ~tied)], model.B[~tied], model.C[:, ~tied], values[~tied]
    rotation = _rotation(-model.C[:, tied] @ model.B[tied])
    gaps = rest**2 - level**2
    scale = abs(gaps) ** -0.5
    signed = (np.sign(gaps) * scale)[:, None]
    dynamics = level**2 * A.T + rest[:, None] * A * rest - level * C.T @ rotation @ B.T
    dilation = Realization(
        signed * dynamics * scale,
        signed * (rest[:, None] * B + level * C.T @ rotation),
        (C * rest + level * rotation @ B.T) * scale,
        model.D - level * rotation,
    )
    return dilation, rest


def _rotation(product: Array) -> Array:
    """Return the orthogonal factor of `product`.

    With several inputs or outputs it is not unique. Taking the one nearest the identity keeps
    rounding from deciding among the equally optimal models.
    """
    left, sizes, right = np.linalg.svd(product)
    rank = np.count_nonzero(sizes > 1e-10 * sizes[0])
    outer, _, inner = np.linalg.svd(left[:, rank:].T @ right[rank:].T)
    return left[:, :rank] @ right[:rank] + left[:, rank:] @ outer @ inner @ right[rank:]


def _nearest_constant(antistable: Realization) -> Array:
    """Return Glover's constant for the anti-stable part, by removing its states one at a time."""
    balancing = Balancing(Realization(-antistable.A, -antistable.B, antistable.C, antistable.D))
    model = balancing.balanced
    values = balancing.hankel_values[: model.order]
    while model.order:
        model, values = _dilate(model, values, len(values) - 1)
    return model.D
