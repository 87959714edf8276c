"""Lowering the largest magnitude of the residuals, by sequential quadratic programming.

The peak max |r_i| has a kink wherever two residuals share it, and its minimum lies on such kinks.
So the magnitudes are linearised one by one, and each step solves, relative to the present peak::

    minimise  level² + Δxᵀ (H + λ D) Δx    subject to  |r_i| + g_iᵀ Δx ≤ level

g_i is the gradient of |r_i|: the real part of the Jacobian once r_i is rotated onto the positive
real axis. Its imaginary part q_i gives the curvature of |r_i|, and H = Σ μ_i q_i q_iᵀ, where the
μ_i are the Lagrange multipliers of the last step. D is a diagonal scale, and the damping λ follows
the ratio of the actual to the predicted reduction, as in a trust-region method.

A step that falls short is aimed again from the magnitudes that it met. This second-order correction
keeps the steps long where the kink is curved.
"""

import numpy as np
from scipy.optimize import nnls

from .._typing import Array
from .cost import CostFunction
from .jacobian import jacobian_at
from .linear_fit import LinearFit, as_real
from .newton import LONGEST_STEP

_MOST_STEPS = 40
_RETRIES = 6  # of a failed step, each with more damping
_FIRST_DAMPING = 1e-2
_LEAST_SCALE = 1e-3  # in D; it steadies a pole that has next to no effect
# Three steps that together reduce the peak by less end the descent. One that is behind its rival
# ends sooner, and also when so many steps like its next would not close the gap.
_TOLERANCE, _RIVAL_TOLERANCE, _PATIENCE = 2e-4, 5e-3, 5
_FIRST_MULTIPLIERS = 24  # this power of the magnitudes singles out those near the peak
_ACTIVE = 1e-3  # a residual with a larger multiplier starts in the next step's working set


def gains(fit: LinearFit) -> Array:
    return fit.gains


def level_peaks(cost: CostFunction, point: Array, rival: float = np.inf) -> tuple[Array, float]:
    """Return a point near a minimax one, and its cost; give up on one that cannot beat `rival`."""
    lower, upper = cost.bounds(len(point))
    peak, damping, multipliers, reductions = np.inf, _FIRST_DAMPING, None, []
    for _ in range(_MOST_STEPS):
        if not 0 < len(point) < cost.budget.remaining:
            break
        (peak,), (terms,), (jacobian,) = jacobian_at(cost, point[None], gains, upper)
        if not (0 < peak < np.inf and np.isfinite(jacobian).all()):
            break
        sizes, rotated = abs(terms) / peak, jacobian * (np.exp(-1j * np.angle(terms)) / peak)
        if multipliers is None:
            multipliers = sizes**_FIRST_MULTIPLIERS / np.sum(sizes**_FIRST_MULTIPLIERS)
        hessian = (rotated.imag * multipliers) @ rotated.imag.T
        scales = np.mean(as_real(rotated) ** 2, axis=1) + _LEAST_SCALE
        room = np.append(point - lower, upper - point).clip(0, LONGEST_STEP)
        enough = _TOLERANCE if peak < rival else _RIVAL_TOLERANCE
        enough = max(enough, (1 - rival / peak) / _PATIENCE)
        for _ in range(_RETRIES):
            damped = hessian + np.diag(damping * scales)
            program = _QuadraticProgram(rotated.real, damped, room, multipliers > _ACTIVE)
            step, level, new_multipliers = program.solve(sizes)
            predicted_reduction = 1 - level
            if not predicted_reduction > enough / 10 or cost.budget.remaining < 2:
                return point, peak
            trial, reached = _tried(cost, point, step)
            if not reached.max() < peak * (1 + level) / 2 and np.isfinite(reached).all():
                step = program.solve(reached / peak - step @ rotated.real)[0]
                again = _tried(cost, point, step)
                trial, reached = again if again[1].max() < reached.max() else (trial, reached)
            actual_reduction = 1 - reached.max() / peak
            damping *= _damping_factor(actual_reduction / predicted_reduction)
            if actual_reduction > 0:
                break
        else:
            break
        reductions.append(actual_reduction)
        point, peak, multipliers = trial, float(reached.max()), new_multipliers
        if len(reductions) > 2 and sum(reductions[-3:]) < enough:
            break
    return point, peak


def _damping_factor(ratio: float) -> float:
    """Trust the model further if it predicted the reduction well, and less if it did not."""
    return 0.2 if ratio > 0.6 else 1 if ratio > 0.25 else 3 if ratio > 0 else 8


def _tried(cost: CostFunction, point: Array, step: Array) -> tuple[Array, Array]:
    reached = cost.stepped(point[None], step[None])
    cost.score(fit := cost.solve(reached))
    return reached[0], np.nan_to_num(abs(fit.gains[0]), nan=np.inf, posinf=np.inf)


class _QuadraticProgram:
    """One step's problem, with the bounds on the step as further inequalities.

    In coordinates that make the Hessian the identity, it asks for the shortest vector that meets
    linear inequalities. That is a problem of non-negative least squares (Lawson and Hanson, 1974,
    chapter 23). Few inequalities are active, so it is solved on a working set, which starts with
    the peaks and gains whatever the step would violate.
    """

    def __init__(self, gradients: Array, hessian: Array, room: Array, active: Array) -> None:
        size, count = gradients.shape
        curvatures, axes = np.linalg.eigh(hessian)
        self._whiten = axes / np.sqrt(np.maximum(curvatures, 1e-14 * curvatures.max()))
        self._working_set = np.append(active, room < LONGEST_STEP)
        # A column for each inequality; the rows are the step, the level and the right-hand side.
        self._matrix = np.zeros((size + 2, count + 2 * size))
        self._matrix[:size] = np.hstack(
            [-self._whiten.T @ gradients, self._whiten.T, -self._whiten.T]
        )
        self._matrix[size, :count], self._matrix[-1, count:] = 1, -room

    def solve(self, sizes: Array) -> tuple[Array, float, Array]:
        """Return the step, its level and the multipliers, for residuals of these magnitudes."""
        matrix, working, count = self._matrix, self._working_set, len(sizes)
        size, last_axis = len(self._whiten), np.eye(len(matrix))[-1]
        matrix[-1, :count] = sizes
        working |= _around_maxima(np.append(sizes, np.zeros(2 * size)))
        while True:
            try:
                duals = nnls(matrix[:, working], last_axis, maxiter=10 * len(matrix))[0]
            except (RuntimeError, ValueError, np.linalg.LinAlgError):
                return np.zeros(size), 1.0, sizes
            rest = matrix[:, working] @ duals - last_axis
            violations = rest @ matrix / rest[-1] - 1e-7
            added = _around_maxima(violations) & ~working
            added[count:] = (violations > 0)[count:] & ~working[count:]
            if not added.any():
                break
            working |= added
        solution, multipliers = -rest[:-1] / rest[-1], np.zeros(len(working))
        multipliers[working] = duals
        step, level = self._whiten @ solution[:size], float(solution[size])
        return step, level, multipliers[:count] / multipliers[:count].sum()


def _around_maxima(values: Array) -> Array:
    """Mark the positive local maxima and their neighbours."""
    marks = values > 0
    marks[1:] &= values[1:] >= values[:-1]
    marks[:-1] &= values[:-1] >= values[1:]
    return np.convolve(marks, [True] * 3, "same")
