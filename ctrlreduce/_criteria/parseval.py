"""The ISE and the H2 error as integrals over frequency, for weights and closed loops.

By Parseval's theorem, with E the error at each frequency::

    H2² = (1/π) ∫ ‖E‖² dω,    ISE = (1/π) ∫ ‖E‖²/ω² dω

The true value is taken by adaptive Gauss quadrature, with the tails added in closed form. A search
uses the trapezoidal rule in log ω, whose weights it folds into those of its samples.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._fitting.nonlinear import Nonlinearity
from .._linear.grids import Response, around_poles, frequency_grid, log_grid
from .._linear.quadrature import adaptive_rule, trapezoid_weights
from .._linear.tustin import h2_density, unwarp, warp
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .._sources.samples import Samples
from .._sources.weights import is_relative
from .._structures.base import Structure
from .._typing import Array
from ..metrics._pointwise import PointwiseError
from .base import Present
from .grid_objective import GridObjective, QuadratureObjective
from .measures import require_finite_value
from .objective import Objective
from .pointwise import PointwiseCriterion, require_enough


class ParsevalIntegral(PointwiseCriterion):
    """The ISE or the H2 error by Parseval's theorem, which needs only frequency responses."""

    def __init__(
        self, name: str, error: PointwiseError, nonlinearity: Nonlinearity | None = None
    ) -> None:
        super().__init__(name, error, nonlinearity)
        require_roll_off(name, error)

    def grid_for(self, model: RationalPlant) -> tuple[Array, Array] | None:
        is_band = self._table is None and is_relative(self.error.weight)
        omega = unwarp(self._axis, self.half_step) if is_band else self._table
        return None if omega is None else (omega, self.error.weights(omega))

    def _within_weight(self, warped: Array) -> Array:
        return warped

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        if not self._admits(model):
            return math.inf
        return self._integral(
            lambda omega: self.error.of(model, omega), model.stable.poles, transient
        )

    def by_channel(self, model: RationalPlant) -> tuple[Array, Array]:
        omega = unwarp(self._axis, self.half_step) if self._table is None else self._table
        omega = np.unique(omega[omega > 0])
        responses = self.error.of(model, omega), self._moving_level(omega)
        errors, sizes = (np.tensordot(self._steps(omega), abs(m) ** 2, 1) for m in responses)
        return np.sqrt(errors), np.sqrt(sizes)

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        plant, h, table = self.plant, self.half_step, self._table
        is_whole_axis = table is None and not is_relative(self.error.weight)
        is_pinned = self.name == "h2" and not h and is_whole_axis and self._weighs_infinity
        if plant.order < math.inf and (is_pinned or (self.name == "ise" and not self._is_settled)):
            require_finite_value(self.name, spec)
        shared: dict[str, Any] = {
            "nonlinearity": self._nonlinearity,
            "weighs_dc": self.name == "ise",
        }
        if table is None:
            spec = replace(spec, pins_feedthrough=spec.pins_feedthrough or is_pinned)
            shared |= {"samples": self._resample(self._axis), "resample": self._resample}
            return QuadratureObjective(structure, spec, self.measure.loss, **shared)
        omega = np.unique(table[table > 0])
        require_enough(omega, omega, spec)
        shared |= {"samples": self._with_quadrature(omega), "resample": None}
        return GridObjective(structure, spec, self.measure.loss, **shared)

    @cached_property
    def reference(self) -> float:
        return self._integral(self._moving_level, np.zeros(0), is_truncated=True)

    def _moving_level(self, omega: Array) -> Array:
        return (
            self.error.weighted_level(omega)
            - self.error.weights(omega)[:, None, None] * self._limit
        )

    @cached_property
    def _limit(self) -> Array:
        """The constant in the level that would make its integral infinite."""
        error, h, table = self.error, self.half_step, self._table
        warped = self._axis if table is None else warp(table[table > 0], h)
        ends = unwarp(np.array([1e-6 * warped.min(), 1e6 * warped.max()]), h)
        is_step, limit = self.name == "ise", np.zeros(1)
        if table is None and (
            is_step or (not h and self._weighs_infinity and not error.weighs_dc_infinitely)
        ):
            limit = error.level(ends)[0 if is_step else 1].real
        elif is_step and table is not None:
            limit = error.level(np.unique(table[table > 0])[:1]).real
        return limit

    def _resample(self, warped: Array) -> Samples:
        return self._with_quadrature(unwarp(warped, self.half_step))

    def _with_quadrature(self, omega: Array) -> Samples:
        return self._samples(omega, self.error.weights(omega) * np.sqrt(self._steps(omega)))

    def _steps(self, omega: Array) -> Array:
        h = self.half_step
        if not h:
            return trapezoid_weights(omega) * density(self.name, omega, h)
        warped = warp(omega, h)  # in the user's frequencies, since data may end at the Nyquist one
        return trapezoid_weights(omega) * density(self.name, warped, h) * (1 + (h * warped) ** 2)

    def _integral(self, response: Any, poles: Array, is_truncated: bool) -> float:
        h, table = self.half_step, self._table

        def integrand(warped: Array) -> Array:
            squares = (abs(response(unwarp(warped, h))) ** 2).sum(axis=(1, 2))
            return squares * density(self.name, warped, h)

        if table is not None:
            omega = np.unique(table[table > 0])
            total = float((abs(response(omega)) ** 2).sum(axis=(1, 2)) @ self._steps(omega))
        else:
            is_open = not is_relative(self.error.weight)
            total, diverges = axis_integral(integrand, self._axis, poles, (is_open, is_open))
            if diverges and not is_truncated and self._is_above_rounding(total):
                return math.inf
        return total ** (self.measure.loss.degree / 2)

    def _is_above_rounding(self, total: float) -> bool:
        return total > 1e-12 * self.reference ** (2 / self.measure.loss.degree)


def require_roll_off(name: str, error: PointwiseError) -> None:
    """Refuse a weight under which an integral up to infinite frequency has no end."""
    if error.weigh and error.is_linear and not (error.half_step or is_relative(error.weight)):
        near, far = error.weigh(error.whole_axis[-1] * np.array([1.0, 10.0]))
        if far > 2 * near:
            raise ReductionError(
                f"The weight grows without bound, which makes {name!r} infinite. Give it a "
                "roll-off, or use objective='l2'."
            )


def density(name: str, warped: Array, h: float) -> Array:
    """Return what turns the squared error at warped frequencies into the integrand."""
    if name == "ise":
        return 1 / (np.pi * (2 * h or 1.0) * warped**2)
    return h2_density(warped, h)


def axis_integral(
    integrand: Response, axis: Array, poles: Array, open_ends: tuple[bool, bool]
) -> tuple[float, bool]:
    """Integrate over the axis, and on to zero and infinity where its ends are open.

    Also tell whether a tail diverges; the integral is then without that tail.
    """
    low = abs(poles).min(initial=1e2 * axis[0]) / 1e2 if open_ends[0] else axis[0]
    high = 1e3 * abs(poles).max(initial=axis[-1]) if open_ends[1] else axis[-1]
    edges = frequency_grid(log_grid(low, high, 1), axis[::2], around_poles(poles))
    _, weights, values = adaptive_rule(integrand, edges, 1e-8)
    total = float(weights @ values)
    if not any(open_ends):
        return total, False
    ends = np.array([[low, 10 * low], [high, high / 10]])[list(open_ends)].ravel()
    tails, inner = (ends * integrand(ends)).reshape(-1, 2).T
    # What still grows toward an end of the axis, and is more than rounding, does so for ever.
    diverges = (tails > 3 * inner) & (tails > 0.3 * total) & (total > 0)
    return total + float(tails[~diverges].sum()), bool(diverges.any())
