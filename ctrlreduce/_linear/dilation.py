"""Glover's all-pass dilation (1984), from which the best model in the Hankel norm follows.

For a balanced model with the Hankel values σ, removing the state of σ_k gives a system that differs
from the model by σ_k times an all-pass. Its stable part has k - 1 states, and is that optimum.
"""

import numpy as np

from .._typing import Array
from .balancing import Balancing
from .realization import Realization


def hankel_poles(balancing: Balancing, order: int) -> Array:
    """Return about the poles of the optimal approximation, from a few times as many states."""
    full = balancing.balanced.truncated(4 * order + 8)
    poles = dilate(squared(full), balancing.hankel_values[: full.order], order)[0].poles
    return poles[poles.real < 0]


def squared(model: Realization) -> Realization:
    """Pad with zero inputs or outputs, so that the error can be all-pass."""
    rows, columns = (max(model.D.shape) - size for size in model.D.shape)
    B, C = np.pad(model.B, ((0, 0), (0, columns))), np.pad(model.C, ((0, rows), (0, 0)))
    return Realization(model.A, B, C, np.pad(model.D, ((0, rows), (0, columns))))


def dilate(model: Realization, values: Array, index: int) -> tuple[Realization, Array]:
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
