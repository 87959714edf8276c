"""Lowering the largest of several smooth functions, with a quasi-Newton Hessian, from many starts.

As in `minimax`, each step d solves a quadratic program in the values f_i and gradients g_i::

    minimise  level² + dᵀ B d    subject to  1 + f_i - max f + g_iᵀ d ≤ level

Here the functions are far from zero at the minimum, so a Gauss-Newton B would miss most of their
curvature. B learns it from the change of Σ μ_i g_i, with the multipliers μ, by Powell's damped BFGS
update (Nocedal and Wright, 2006, section 18.3). The set of functions changes from point to point,
as the peaks of a response do. Each therefore has a label, and goes on as the one with the nearest.

A step that fails is first aimed again from the functions that it met, and then shortened. Each
round takes one trial from every run, so all runs share the calls into NumPy.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .._typing import Array
from .linear_fit import solve_each

_DECREASE = 1e-2  # the share of the predicted gain that a step has to make
_FIRST_STEP, _LONGEST_STEP = 0.3, 2.0  # in the metric of the first B, and in any coordinate
_SHORTER, _MOST_TRIALS = 0.3, 9
_DAMPED = 0.2  # Powell's bound on how far one update lowers the curvature
_ARRIVED = 1e-7  # a run ends when a step promises less
_SHRINK = 0.8  # where it overrated the curvature, all of B may shrink by this
_CLIFF = 5.0  # a cost that changes by more in one step is another function, and B begins anew
_MEMORY = 6  # a step need only beat the worst of so many earlier points


class Pieces(NamedTuple):
    """The functions at a batch of points; a value of ``-inf`` fills a row up."""

    values: Array
    gradients: Array
    labels: Array

    def at(self, rows: Array) -> "Pieces":
        return Pieces(*(part[rows] for part in self))


class Descents:
    """Runs from several `points`; `points` and `values` hold the best of each."""

    def __init__(
        self, evaluate: Callable[[Array], Pieces], metric: Callable[[Array], Array], points: Array
    ) -> None:
        """`metric` gives a first B for each point, up to a factor."""
        self._evaluate, self._metric = evaluate, metric
        count, size = points.shape
        self._origins, self.points, self._pieces = points.copy(), points.copy(), evaluate(points)
        self.values = self._pieces.values.max(axis=1)
        self.is_running = self.values < np.inf
        self._hessians, self._steps = np.zeros((count, size, size)), np.zeros((count, size))
        self._multipliers, self._gains = np.zeros(self._pieces.values.shape), np.zeros(count)
        self._trials, self._recent = np.zeros(count, dtype=int), np.zeros((count, _MEMORY))
        self._restart(np.flatnonzero(self.is_running))
        self._aim(np.flatnonzero(self.is_running))

    def advance(self) -> None:
        """Try one more point in each run."""
        runs = np.flatnonzero(self.is_running)
        points = self._origins[runs] + self._steps[runs]
        met = self._evaluate(points)
        values = met.values.max(axis=1)
        is_best = values < self.values[runs]
        self.points[runs[is_best]], self.values[runs[is_best]] = points[is_best], values[is_best]
        is_lower = values < self._recent[runs].max(axis=1) - _DECREASE * self._gains[runs]
        is_smooth = abs(values - self._recent[runs, 0]) < _CLIFF
        self._learn(runs[is_lower & is_smooth], met.at(is_lower & is_smooth))

        moved = runs[is_lower]
        self._origins[moved], self._trials[moved] = points[is_lower], 0
        self._recent[moved] = np.column_stack([values[is_lower], self._recent[moved, :-1]])
        for own, new in zip(self._pieces, met, strict=True):
            own[moved] = new[is_lower]
        self._restart(runs[is_lower & ~is_smooth])
        self._aim(moved)

        is_second = ~is_lower & is_smooth & (self._trials[runs] == 0)
        self._correct(runs[is_second], met.at(is_second))
        shortened = runs[~is_lower & ~is_second]
        self._steps[shortened] *= _SHORTER
        self._gains[shortened] *= _SHORTER
        self._trials[runs[~is_lower]] += 1
        self.is_running &= self._trials < _MOST_TRIALS

    def _restart(self, runs: Array) -> None:
        if len(runs):
            values, hessians = self._pieces.values[runs], self._metric(self._origins[runs])
            gradients = self._pieces.gradients[runs, values.argmax(axis=1)]
            lengths = np.sqrt(np.vecdot(gradients, solve_each(hessians, gradients[..., None])[..., 0]))
            self._hessians[runs] = hessians * (lengths / _FIRST_STEP)[:, None, None]
            self._recent[runs] = values.max(axis=1, keepdims=True)

    def _aim(self, runs: Array) -> None:
        for run in runs:
            values, gradients = self._pieces.values[run], self._pieces.gradients[run]
            step, self._multipliers[run] = _program(values, gradients, self._hessians[run])
            self._steps[run] = step = _limited(step, self._origins[run])
            self._gains[run] = values.max() - (values + gradients @ step).max()
        self.is_running[runs] = self._gains[runs] > _ARRIVED

    def _correct(self, runs: Array, met: Pieces) -> None:
        for run, values, gradients in zip(runs, met.values, met.gradients, strict=True):
            own = self._pieces.values[run], self._pieces.gradients[run]
            both = np.append(own[0], values - gradients @ self._steps[run]), np.vstack([own[1], gradients])
            self._steps[run] = _limited(_program(*both, self._hessians[run])[0], self._origins[run])

    def _learn(self, runs: Array, met: Pieces) -> None:
        old, hessians, moves = self._pieces.at(runs), self._hessians[runs], self._steps[runs]
        distances = abs(old.labels[:, :, None] - met.labels[:, None])
        heirs = np.where(met.values[:, None] > -np.inf, distances, np.inf).argmin(axis=2)
        changes = np.take_along_axis(met.gradients, heirs[..., None], axis=1) - old.gradients
        change = (self._multipliers[runs, None] @ changes)[:, 0]
        expected = np.vecdot(hessians, moves[:, None])
        before, after = np.vecdot(moves, expected)[:, None], np.vecdot(moves, change)[:, None]
        shrink = np.clip(after / before, _SHRINK, 1.0)
        hessians, expected, before = hessians * shrink[..., None], expected * shrink, before * shrink
        share = np.where(after < _DAMPED * before, (1 - _DAMPED) * before / (before - after), 1.0)
        change = share * change + (1 - share) * expected
        hessians += change[:, :, None] * (change / np.vecdot(moves, change)[:, None])[:, None]
        self._hessians[runs] = hessians - expected[:, :, None] * (expected / before)[:, None]


def _program(values: Array, gradients: Array, hessian: Array) -> tuple[Array, Array]:
    """Return the step and the multipliers, by non-negative least squares as in `minimax`."""
    factor, failed = lapack.dpotrf(hessian + 1e-12 * np.diag(hessian.diagonal()), lower=1)
    matrix = np.ones((len(hessian) + 2, len(values)))
    matrix[:-2] = -lapack.dtrtrs(factor, gradients.T, lower=1)[0]
    matrix[-1] = np.maximum(1 + values - values.max(), -1e3)
    if not failed:
        with suppress(RuntimeError, ValueError, np.linalg.LinAlgError):
            duals = nnls(matrix, np.eye(len(matrix))[-1], maxiter=10 * len(values))[0]
            whitened = matrix[:-2] @ duals / (1 - matrix[-1] @ duals)
            return lapack.dtrtrs(factor, whitened, lower=1, trans=1)[0], duals / duals.sum()
    return np.zeros(len(hessian)), np.zeros(len(values))


def _limited(step: Array, point: Array) -> Array:
    return step / max((abs(step) / np.maximum(abs(point) / 4, 1.0)).max() / _LONGEST_STEP, 1.0)
