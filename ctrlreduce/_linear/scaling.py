"""Changes of coordinates that keep a Schur form accurate, and cost no accuracy themselves."""

from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack, schur

from .._typing import Array

Block: TypeAlias = tuple[Array, Array, Array]  # A, B and C

_LEAST_GAP = 10  # between time scales; a narrower one needs many more iterations to separate
_VISIBLE = 1e-7  # poles this much slower than the fastest are still counted reliably
_SWEEPS = 12  # each halves the decades by which a channel is out of scale


def balancing_scale(A: Array) -> Array:
    """Return the powers of two by which to divide the states, so that A's norm is small."""
    return lapack.dgebal(A, scale=1, permute=0)[3] if len(A) > 1 else np.ones(len(A))


def evening_scale(states: Array, costates: Array) -> Array:
    """Return the powers of two that make each state as large as its effect on the output.

    The error that a perturbation of A causes is costates × perturbation × states, so this is the
    scaling under which rounding does least. Both are magnitudes, of shape (points, states).
    """
    weights = 1 / np.maximum((states * costates).sum(axis=1, keepdims=True), 1e-300) ** 0.5
    reached, seen = (weights * states).max(axis=0), (weights * costates).max(axis=0)
    is_live = (reached > 0) & (seen > 0)
    if not is_live.any():
        return np.ones(len(reached))
    logs = np.log2(np.where(is_live, reached, 1.0)) - np.log2(np.where(is_live, seen, 1.0))
    return 2.0 ** np.round(np.where(is_live, logs, np.median(logs[is_live])) / 2)


def channel_scales(gains: Array) -> tuple[Array, Array]:
    """Return the powers of two by which to divide outputs and inputs, so that units drop out.

    Each row and each column of the magnitudes `gains` then peaks near one (Ruiz, 2001).
    """
    outputs, inputs = np.ones(len(gains)), np.ones(gains.shape[1])
    for _ in range(_SWEEPS):
        scaled = gains / outputs[:, None] / inputs
        for scales, peaks in (outputs, scaled.max(axis=1)), (inputs, scaled.max(axis=0)):
            scales *= np.sqrt(np.where((peaks > 0) & (peaks < np.inf), peaks, 1.0))
    return 2.0 ** np.round(np.log2(outputs)), 2.0 ** np.round(np.log2(inputs))


def separate_time_scales(block: Block, rates: Array) -> tuple[Block, Block] | None:
    """Return the slow and the fast part of a system whose poles have these moduli.

    An orthogonal transformation would bury the slow poles under the rounding of the fast ones.
    Chang's transformation (1972) only eliminates, and so is as accurate as a direct solve. None
    means that the poles have no clear gap.
    """
    rates = np.sort(rates)[::-1]
    ratios = rates[:-1] / np.maximum(rates[1:], _VISIBLE * rates[:-1]).clip(1e-300)
    count = 1 + int(np.argmax(ratios * (rates[:-1] > _VISIBLE * rates[0])))
    if ratios[count - 1] < _LEAST_GAP:
        return None
    A, B, C = block
    with np.errstate(all="ignore"):
        try:
            is_fast = _fast_states(A, count, rates[count - 1] / np.sqrt(ratios[count - 1]))
            return _decouple(A, B, C, is_fast, 3 + int(40 / np.log(ratios[count - 1])))
        except np.linalg.LinAlgError:
            return None


def _fast_states(A: Array, count: int, border: float) -> Array:
    """Mark the states that take most part in the poles beyond `border`, whatever their scaling."""

    def beyond(real: float, imaginary: float) -> bool:
        return abs(complex(real, imaginary)) > border

    right, left = (schur(M, sort=beyond, check_finite=False)[1][:, :count] for M in (A, A.T))
    projector = right @ np.linalg.solve(left.T @ right, left.T)
    is_fast = np.zeros(len(A), dtype=bool)
    for _ in range(count):
        state = int(np.argmax(abs(projector.diagonal()) * ~is_fast))
        is_fast[state] = True
        projector = projector - np.outer(
            projector[:, state], projector[state] / projector[state, state]
        )
    return is_fast


def _decouple(A: Array, B: Array, C: Array, f: Array, steps: int) -> tuple[Block, Block] | None:
    F, G, H, S = A[f][:, f], A[f][:, ~f], A[~f][:, f], A[~f][:, ~f]
    L, M = 0 * G, 0 * H  # on the slow manifold, fast = -L slow
    for _ in range(2 * steps):
        before, L = L, np.linalg.solve(F + L @ H, G + L @ S)
    slow, fast = S - H @ L, F + L @ H
    for _ in range(2 * steps):
        M = np.linalg.solve(fast.T, (H + slow @ M).T).T
    if not abs(L - before).max() <= 1e-13 * abs(L).max() or not np.isfinite(M).all():
        return None
    fast_B, slow_C = B[f] + L @ B[~f], C[:, ~f] - C[:, f] @ L
    return (slow, B[~f] - M @ fast_B, slow_C), (fast, fast_B, C[:, f] + slow_C @ M)
