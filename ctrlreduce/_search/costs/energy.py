"""The papers' criterion: the ISE plus the relative gap in impulse response energy."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ..._typing import Array
from ..residuals.linear_fit import Solution
from .descent import descend, differences
from .function import Criterion, Landscape
from .norms import sum_of_squares


class _BudgetSpent(Exception):
    pass


@dataclass(frozen=True)
class SquaresAndEnergy(Criterion):
    """``ISE + |IRE_R - IRE_G| / (IRE_R + IRE_G)``, whose optimum is mostly on the kink."""

    energy: float  # the plant's IRE

    def costs(self, landscape: Landscape, solution: Solution) -> Array:
        return sum_of_squares(solution) + abs(self._gap(landscape, solution))

    def adjusted(self, landscape: Landscape, solution: Solution) -> Solution:
        """Move the numerator onto the kink where that pays; the IRE is quadratic in θ."""
        if solution.rows.shape[1] >= solution.theta.shape[1]:
            return solution
        matrix, samples = _impulse_samples(landscape, solution)
        direction = solution.allowed((samples[:, None, :] @ matrix)[:, 0])
        effect = np.vecdot(matrix, direction[:, None, :])
        curvature, slope = np.vecdot(effect, effect), np.vecdot(effect, samples)
        excess = np.vecdot(samples, samples) - self.energy
        root = np.sqrt(slope**2 - curvature * excess)
        length = np.where(root >= 0, -excess / (slope + root), -slope / curvature)
        change = np.nan_to_num(length, posinf=0.0, neginf=0.0)[:, None] * direction
        pays = self.costs(landscape, solution.moved(change)) < self.costs(landscape, solution)
        return solution.moved(change * pays[:, None])

    def polish(self, landscape: Landscape, points: Array) -> tuple[Array, Array]:
        def terms(solution: Solution) -> Array:
            gap = abs(self._gap(landscape, solution))
            return np.column_stack([solution.residuals, np.sqrt(gap * (gap > 1e-14))])

        starts = landscape.with_offsets(points)
        points, costs = descend(landscape, starts, terms, iterations=60, tolerance=1e-9)
        # Where the numerator alone cannot reach the kink, the poles have to follow it.
        for index in np.argsort(costs, kind="stable")[:2]:
            with suppress(_BudgetSpent):
                point = self._along_kink(landscape, points[index])
                (cost,) = landscape.costs(point[None])
                if cost < costs[index]:
                    points[index], costs[index] = point, cost
        return points, costs

    def _gap(self, landscape: Landscape, solution: Solution) -> Array:
        _, samples = _impulse_samples(landscape, solution)
        energy = np.vecdot(samples, samples)
        return (energy - self.energy) / (energy + self.energy)

    def _along_kink(self, landscape: Landscape, start: Array) -> Array:
        """Minimise the ISE subject to equal energies."""
        lower, upper = landscape.bounds(len(start))

        @lru_cache(maxsize=1)
        def linearise(key: bytes) -> tuple[Array, Array]:
            if landscape.meter.remaining < len(start) + 2:
                raise _BudgetSpent
            point = np.nan_to_num(np.frombuffer(key)).clip(lower, upper)
            probes, steps = differences(landscape, point[None], upper)
            solution = landscape.solve(probes, adjusted=False)
            landscape.score(solution)
            values = np.stack([np.log(sum_of_squares(solution)), self._gap(landscape, solution)])
            return values[:, 0], (values[:, 1:] - values[:, :1]) / steps

        result = minimize(
            lambda x: linearise(x.tobytes())[0][0],
            start,
            jac=lambda x: linearise(x.tobytes())[1][0],
            method="SLSQP",
            constraints={
                "type": "eq",
                "fun": lambda x: linearise(x.tobytes())[0][1],
                "jac": lambda x: linearise(x.tobytes())[1][1],
            },
            options={"maxiter": 30, "ftol": 1e-11},
        )
        return np.nan_to_num(result.x).clip(lower, upper)


def _impulse_samples(landscape: Landscape, solution: Solution) -> tuple[Array, Array]:
    """Return M and ``M θ + m``, a vector whose squared length is the model's IRE."""
    form, denominators = landscape.residuals.form, solution.denominators
    A, h = denominators.state_matrix, form.half_step
    if not h:
        matrix = A.transpose(0, 2, 1)
        return matrix, np.vecdot(matrix, solution.theta[:, None, :])
    inverse = np.linalg.inv(np.eye(denominators.order) - h * A)
    first = inverse @ denominators.input_vector[..., None]
    matrix = np.concatenate([first, np.sqrt(2 * h) * A @ inverse], axis=2).transpose(0, 2, 1)
    samples = np.vecdot(matrix, solution.theta[:, None, :])
    samples[:, 0] += form.steady
    return matrix, samples
