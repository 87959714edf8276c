"""Lowering the largest of several smooth functions, with a quasi-Newton Hessian, from many starts.

As in `minimax`, each step d solves a quadratic program in the values f_i and gradients g_i::

    minimise  level² + dᵀ (B + λ M) d    subject to  1 + f_i - max f + g_iᵀ d ≤ level

Here the functions are far from zero at the minimum, so a Gauss-Newton matrix M misses most of their
curvature. B starts as M, and learns from the change of Σ μ_i g_i, with the multipliers μ, by
Powell's damped BFGS update. The set of functions changes from point to point, as the peaks of a
response do. Each therefore has a label, and goes on as the one with the nearest label.

A step that fails is aimed again, under the functions that it met as well. If it fails once more,
the damping λ rises, as in a trust-region method. Each round takes one trial from every run, so all
runs share the calls into NumPy.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .._typing import Array
from .linear_fit import solve_each

_FIRST_STEP, _LONGEST_STEP = 0.3, 2.0  # in the metric M, and in any coordinate
# A step has to beat the worst of so many earlier points, by this share of what it promised. With a
# shorter memory it cannot follow a curved kink.
_MEMORY, _DECREASE = 6, 1e-2
_SHORTER, _TRUSTING = 0.25, 0.4  # the factors on a failed step, and on λ after a good one
_MOST_TRIALS, _ARRIVED = 9, 1e-7  # a run ends after so many failures, or when it promises less
# One update may lower the curvature along its step to the first share, and all of B to the second.
_DAMPED, _SHRUNK = 0.2, 0.8
_CLIFF = 5.0  # a cost that changes by more in one step is another function, and B begins anew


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
        """`metric` gives M for each point, up to a factor."""
        self._evaluate, self._metric = evaluate, metric
        count, size = points.shape
        self._origins, self.points, self._pieces = points.copy(), points.copy(), evaluate(points)
        self.values = self._pieces.values.max(axis=1)
        self.is_running = self.values < np.inf
        self._hessians, self._metrics = np.zeros((2, count, size, size))
        self._steps, self._multipliers = 0 * points, np.zeros(self._pieces.values.shape)
        self._dampings, self._promises, self._failures = np.zeros((3, count))
        self._recent = np.zeros((count, _MEMORY))
        self._restart(np.flatnonzero(self.is_running))
        self._aim(np.flatnonzero(self.is_running))

    def advance(self) -> None:
        """Try one more point in each run."""
        runs = np.flatnonzero(self.is_running)
        points = self._origins[runs] + self._steps[runs]
        met = self._evaluate(points)
        values, promises = met.values.max(axis=1), self._promises[runs]
        is_best = values < self.values[runs]
        self.points[runs[is_best]], self.values[runs[is_best]] = points[is_best], values[is_best]

        gains = self._recent[runs, 0] - values
        is_taken = values < self._recent[runs].max(axis=1) - _DECREASE * promises
        is_smooth = abs(gains) < _CLIFF
        self._learn(runs[is_smooth], met.at(is_smooth))
        self._dampings[runs[gains > promises / 2]] *= _TRUSTING
        self._distrust(runs[~is_taken & (self._failures[runs] > 0)])
        self._failures[runs] = np.where(is_taken, 0, self._failures[runs] + 1)

        moved = runs[is_taken]
        self._origins[moved] = points[is_taken]
        self._recent[moved] = np.column_stack([values[is_taken], self._recent[moved, :-1]])
        for own, new in zip(self._pieces, met, strict=True):
            own[moved] = new[is_taken]
        self._restart(runs[is_taken & ~is_smooth])
        self._aim(moved)
        self._correct(runs[~is_taken & is_smooth], met.at(~is_taken & is_smooth))
        self._steps[runs[~is_taken & ~is_smooth]] *= _SHORTER
        self._promises[runs[~is_taken & ~is_smooth]] *= _SHORTER
        self.is_running &= self._failures < _MOST_TRIALS

    def _restart(self, runs: Array) -> None:
        if len(runs):
            values, metrics = self._pieces.values[runs], self._metric(self._origins[runs])
            gradients = self._pieces.gradients[runs, values.argmax(axis=1), :, None]
            lengths = np.sqrt(gradients.mT @ solve_each(metrics, gradients))
            self._hessians[runs] = self._metrics[runs] = metrics * lengths / _FIRST_STEP
            self._dampings[runs], self._recent[runs] = 0.0, values.max(axis=1, keepdims=True)

    def _distrust(self, runs: Array) -> None:
        """Raise λ so far that the curvature along the failed step grows by 1/`_SHORTER`."""
        steps = self._steps[runs]
        learnt, given = (
            np.vecdot(steps, np.vecdot(matrices[runs], steps[:, None]))
            for matrices in (self._hessians, self._metrics)
        )
        self._dampings[runs] = (self._dampings[runs] + (1 - _SHORTER) * learnt / given) / _SHORTER

    def _aim(self, runs: Array) -> None:
        for run in runs:
            values, gradients = self._pieces.values[run], self._pieces.gradients[run]
            self._multipliers[run] = self._plan(run, values, gradients)
        self.is_running[runs] = self._promises[runs] > _ARRIVED

    def _correct(self, runs: Array, met: Pieces) -> None:
        for run, values, gradients in zip(runs, met.values, met.gradients, strict=True):
            values = np.append(self._pieces.values[run], values - gradients @ self._steps[run])
            self._plan(run, values, np.vstack([self._pieces.gradients[run], gradients]))

    def _plan(self, run: int, values: Array, gradients: Array) -> Array:
        """Set the next step of a run and what it promises, and return the multipliers."""
        hessian = self._hessians[run] + self._dampings[run] * self._metrics[run]
        step, multipliers = _program(values, gradients, hessian)
        limits = _LONGEST_STEP * np.maximum(abs(self._origins[run]) / 4, 1.0)
        self._steps[run] = step = step / max((abs(step) / limits).max(), 1.0)
        self._promises[run] = max(self._recent[run, 0] - (values + gradients @ step).max(), 0.0)
        return multipliers

    def _learn(self, runs: Array, met: Pieces) -> None:
        old, hessians, moves = self._pieces.at(runs), self._hessians[runs], self._steps[runs]
        distances = abs(old.labels[:, :, None] - met.labels[:, None])
        heirs = np.where(met.values[:, None] > -np.inf, distances, np.inf).argmin(axis=2)
        changes = np.take_along_axis(met.gradients, heirs[..., None], axis=1) - old.gradients
        change = (self._multipliers[runs, None] @ changes)[:, 0]
        expected = np.vecdot(hessians, moves[:, None])
        before, after = np.vecdot(moves, expected)[:, None], np.vecdot(moves, change)[:, None]
        factor = np.clip(after / before, _SHRUNK, 1.0)
        hessians, expected, before = (
            hessians * factor[..., None],
            expected * factor,
            before * factor,
        )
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
