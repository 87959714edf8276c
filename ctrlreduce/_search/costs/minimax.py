"""Lowering the largest magnitude of the residuals, by sequential quadratic programming.

The step is under "The peak" in docs/equations.md.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from ... import _tuning as tuning
from ..._typing import Array
from ..residuals.linear_fit import LinearFit, as_real
from .function import CostFunction
from .slopes import slopes_at


def gains(fit: LinearFit) -> Array:
    return fit.gains


def level_peaks(cost: CostFunction, point: Array, rival: float = np.inf) -> tuple[Array, float]:
    """Return a point near a minimax one, and its cost; give up on one that cannot beat `rival`."""
    (lower, upper), (iterations, tolerance) = cost.bounds(len(point)), tuning.MINIMAX_DESCENT
    peak, damping, shares, recent = np.inf, tuning.MINIMAX_DAMPING, None, []
    for _ in range(iterations):
        if not 0 < len(point) < cost.budget.remaining:
            break
        (peak,), (terms,), (slopes,) = slopes_at(cost, point[None], gains, upper)
        if not (0 < peak < np.inf and np.isfinite(slopes).all()):
            break
        sizes = abs(terms) / peak
        turned = slopes * (np.exp(-1j * np.angle(terms)) / peak)
        shares = sizes**24 / np.sum(sizes**24) if shares is None else shares
        curvature = (turned.imag * shares) @ turned.imag.T
        scales = np.mean(as_real(turned) ** 2, axis=1) + tuning.MINIMAX_FLOOR
        room = np.append(point - lower, upper - point).clip(0, tuning.LONGEST_STEP)
        for _ in range(tuning.MINIMAX_RETRIES):
            step = _stepper(turned.real, curvature + np.diag(damping * scales), room, shares > 1e-3)
            move, level, found = step(sizes)
            enough = max(
                tolerance if peak < rival else tuning.RIVAL_TOLERANCE,
                (1 - rival / peak) / tuning.MINIMAX_PATIENCE,
            )
            if not 1 - level > enough * 0.1 or cost.budget.remaining < 2:
                return point, peak
            trial, reached = _tried(cost, (point + move).clip(lower, upper))
            if not reached.max() < peak * (1 + level) / 2 and np.isfinite(reached).all():
                # The peaks bend away from their tangents; aim again, allowing for that.
                move = step(reached / peak - move @ turned.real)[0]
                again = _tried(cost, (point + move).clip(lower, upper))
                trial, reached = again if again[1].max() < reached.max() else (trial, reached)
            ratio = (1 - reached.max() / peak) / (1 - level)
            damping *= 0.2 if ratio > 0.6 else 1 if ratio > 0.25 else 3 if ratio > 0 else 8
            if ratio > 0:
                break
        else:
            break
        recent.append(1 - reached.max() / peak)
        point, peak, shares = trial, float(reached.max()), found
        if len(recent) > 2 and sum(recent[-3:]) < enough:
            break
    return point, peak


def _tried(cost: CostFunction, point: Array) -> tuple[Array, Array]:
    cost.score(fit := cost.solve(point[None]))
    return point, np.nan_to_num(abs(fit.gains[0]), nan=np.inf, posinf=np.inf)


def _stepper(
    slopes: Array, hessian: Array, room: Array, watched: Array
) -> Callable[[Array], tuple[Array, float, Array]]:
    """Return what finds the step, its level and the terms' multipliers, given their sizes.

    The least ``level² + stepᵀ hessian step`` under linear inequalities is a problem of least
    distance, and so one of non-negative least squares (Lawson and Hanson, 1974, chapter 23). That
    starts on the `watched` terms and the peaks, and gains those that its step raises too far.
    """
    (size, count), watched = slopes.shape, np.append(watched, room < tuning.LONGEST_STEP)
    curvatures, axes = np.linalg.eigh(hessian)
    whiten = axes / np.sqrt(np.maximum(curvatures, 1e-14 * curvatures.max()))
    matrix, unit = np.zeros((size + 2, count + 2 * size)), np.eye(size + 2)[-1]
    matrix[:size] = np.hstack([-whiten.T @ slopes, whiten.T, -whiten.T])
    matrix[size, :count], matrix[-1, count:] = 1, -room

    def step(sizes: Array) -> tuple[Array, float, Array]:
        nonlocal watched
        matrix[-1, :count] = sizes
        watched |= _about_tops(np.append(sizes, np.zeros(2 * size)))
        while True:
            try:
                own = nnls(matrix[:, watched], unit, maxiter=10 * len(matrix))[0]
            except (RuntimeError, ValueError, np.linalg.LinAlgError):
                return np.zeros(size), 1.0, sizes
            rest = matrix[:, watched] @ own - unit
            excess = rest @ matrix / rest[-1] - 1e-7
            added = _about_tops(excess) & ~watched
            added[count:] = (excess > 0)[count:] & ~watched[count:]
            if not added.any():
                break
            watched |= added
        solution, shares = -rest[:-1] / rest[-1], np.zeros(len(watched))
        shares[watched] = own
        return (
            whiten @ solution[:size],
            float(solution[size]),
            shares[:count] / shares[:count].sum(),
        )

    return step


def _about_tops(values: Array) -> Array:
    """Mark the positive local maxima and their neighbours."""
    marks = values > 0
    marks[1:] &= values[1:] >= values[:-1]
    marks[:-1] &= values[:-1] >= values[1:]
    return np.convolve(marks, [True] * 3, "same")
