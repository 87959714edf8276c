"""The papers' loss: the ISE plus the relative gap in impulse response energy."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from .._fitting.cost import CostFunction, Loss
from .._fitting.jacobian import with_neighbours
from .._fitting.linear_fit import LinearFit
from .._fitting.newton import descend
from .._fitting.norms import sum_of_squares
from .._typing import Array
from ..optimize._problem import SearchEnded

_DESCENT_STEPS, _DESCENT_GAIN = 60, 1e-9
_KINK_STARTS, _KINK_STEPS = 2, 30  # of the best points follow the kink, each by SciPy's SLSQP


@dataclass(frozen=True)
class SquaresAndEnergy(Loss):
    """``ISE + |IRE_R - IRE_G| / (IRE_R + IRE_G)``, whose optimum is mostly on the kink."""

    energy: float = np.nan  # the plant's IRE
    needs_stable_plant = True

    def costs(self, cost: CostFunction, fit: LinearFit) -> Array:
        return sum_of_squares(fit) + abs(self._gap(cost, fit))

    def adjusted(self, cost: CostFunction, fit: LinearFit) -> LinearFit:
        """Move the numerator onto the kink where that pays; the IRE is quadratic in θ."""
        if fit.rows.shape[1] >= fit.theta.shape[1]:
            return fit
        matrix, samples = _impulse_samples(cost, fit)
        direction = fit.allowed((samples[:, None, :] @ matrix)[:, 0])
        effect = np.vecdot(matrix, direction[:, None, :])
        curvature, slope = np.vecdot(effect, effect), np.vecdot(effect, samples)
        excess = np.vecdot(samples, samples) - self.energy
        root = np.sqrt(slope**2 - curvature * excess)
        length = np.where(root >= 0, -excess / (slope + root), -slope / curvature)
        change = np.nan_to_num(length, posinf=0.0, neginf=0.0)[:, None] * direction
        pays = self.costs(cost, fit.moved(change)) < self.costs(cost, fit)
        return fit.moved(change * pays[:, None])

    def polish(self, cost: CostFunction, points: Array) -> tuple[Array, Array]:
        def terms(fit: LinearFit) -> Array:
            gap = abs(self._gap(cost, fit))
            return np.column_stack([fit.residuals, np.sqrt(gap * (gap > 1e-14))])

        starts = cost.with_offsets(points)
        points, costs = descend(cost, starts, terms, _DESCENT_STEPS, _DESCENT_GAIN)
        # Where the numerator alone cannot reach the kink, the poles have to follow it.
        for index in np.argsort(costs, kind="stable")[:_KINK_STARTS]:
            with suppress(SearchEnded):
                point = self._along_kink(cost, points[index])
                (value,) = cost(point[None])
                if value < costs[index]:
                    points[index], costs[index] = point, value
        return points, costs

    def _gap(self, cost: CostFunction, fit: LinearFit) -> Array:
        _, samples = _impulse_samples(cost, fit)
        energy = np.vecdot(samples, samples)
        return (energy - self.energy) / (energy + self.energy)

    def _along_kink(self, cost: CostFunction, start: Array) -> Array:
        """Minimise the ISE subject to equal energies."""
        lower, upper = cost.bounds(len(start))

        @lru_cache(maxsize=1)
        def linearise(key: bytes) -> tuple[Array, Array]:
            if cost.budget.remaining < len(start) + 2:
                raise SearchEnded
            point = np.nan_to_num(np.frombuffer(key)).clip(lower, upper)
            probes, steps = with_neighbours(cost, point[None], upper)
            fit = cost.solve(probes, adjusted=False)
            cost.score(fit)
            values = np.stack([np.log(sum_of_squares(fit)), self._gap(cost, fit)])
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
            options={"maxiter": _KINK_STEPS, "ftol": 1e-11},
        )
        return np.nan_to_num(result.x).clip(lower, upper)


def _impulse_samples(cost: CostFunction, fit: LinearFit) -> tuple[Array, Array]:
    """Return M and ``M θ + m``, a vector whose squared length is the model's IRE."""
    space, denominators = cost.residuals.space, fit.denominators
    A, h = denominators.state_matrix, space.half_step
    if not h:
        matrix = A.transpose(0, 2, 1)
        return matrix, np.vecdot(matrix, fit.theta[:, None, :])
    inverse = np.linalg.inv(np.eye(denominators.order) - h * A)
    first = inverse @ denominators.input_vector[..., None]
    matrix = np.concatenate([first, np.sqrt(2 * h) * A @ inverse], axis=2).transpose(0, 2, 1)
    samples = np.vecdot(matrix, fit.theta[:, None, :])
    samples[:, 0] += space.steady
    return matrix, samples
