"""A generalised plant P, and the norms of its closed loop with a controller.

    T(K) = P₁₁ + P₁₂ K (I - P₂₂ K)⁻¹ P₂₁

For another controller R, T(R) - T(K) is ``L (R - K) M`` to first order, with::

    L = P₁₂ (I - K P₂₂)⁻¹,    M = (I - P₂₂ K)⁻¹ P₂₁

The H∞ norm is found as in `_frequency`, on a grid that resolves every pole of the closed loop, and
the H2 norm by adaptive quadrature.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.grids import (
    OFF_ROUND,
    around_poles,
    find_peaks,
    frequency_grid,
    log_grid,
    off_undamped,
)
from .._linear.interconnection import closed_loop
from .._linear.quadrature import adaptive_rule
from .._linear.realization import Realization
from .._linear.tustin import h2_density, to_discrete
from .._sources.base import Plant, rational
from .._sources.intake import take_in
from .._sources.rational import RationalPlant
from .._typing import Array
from ._functions import in_time_base_of

_PER_DECADE, _BEYOND_POLES = 30, 1e4  # the grid; at its ends T is flat to eight digits
_CANCELLED = 1e7  # the largest ratio of P₁₁ to T that leaves enough digits
_PEAKS = 24  # that are located; a good controller leaves many of nearly one height
_NO_FEEDTHROUGH = 1e-9  # of the terms that cancel in the closed loop's


@dataclass(frozen=True, eq=False)
class GeneralisedPlant:
    """The user's P, together with the controller that it came with."""

    given: Any
    reading: RationalPlant
    controller: RationalPlant

    @cached_property
    def whole(self) -> Realization:
        return whole_of(self.reading)

    @cached_property
    def partner(self) -> Any:
        """-P₂₂, with which the controller is in negative feedback."""
        system, (controls, measurements) = self.given, self.controller.interface.shape
        if not isinstance(system, ct.LTI):
            own = to_discrete(self.whole, self.reading.interface.half_step)
            system = ct.ss(own.A, own.B, own.C, own.D, self.reading.interface.dt)
        return -system[-measurements:, -controls:]

    def closed(self, controller: RationalPlant) -> Realization:
        return closed_loop(self.whole, whole_of(controller))

    def respond(self, controller: RationalPlant, warped: Array) -> Array:
        """Return T. Closing the loop at each frequency keeps a stiff controller's slow poles."""
        with np.errstate(all="ignore"):
            K, (P11, P12, P21, P22) = (
                controller.respond(warped),
                self._parts(self.reading.respond(warped)),
            )
            difference = np.eye(K.shape[2]) - P22 @ K
            is_finite = np.isfinite(difference).all(axis=(1, 2))
            difference[~is_finite] = np.eye(K.shape[2])
            T = P11 + P12 @ K @ np.linalg.solve(difference, P21)
            # Near an integrator or an undamped pole of P, the two terms cancel.
            is_lost = ~(
                is_finite & (abs(P11).max(axis=(1, 2)) <= _CANCELLED * abs(T).max(axis=(1, 2)))
            )
        if is_lost.any():
            loop = self.closed(controller)
            shifted = 1j * warped[is_lost, None, None] * np.eye(loop.order) - loop.A
            T[is_lost] = loop.C @ np.linalg.solve(shifted, loop.B) + loop.D
        return T

    def norm(self, controller: RationalPlant, name: str) -> float:
        """Return the norm "hinf" or "h2" of a closed loop that is known to be stable."""
        loop, h = self.closed(controller), controller.interface.half_step
        respond = partial(self.respond, controller)
        if name == "hinf":
            grid = axis_of(loop, _PER_DECADE, _BEYOND_POLES)
            return float(
                find_peaks(lambda omega: magnitudes(respond(omega)), grid, _PEAKS)[1].max()
            )
        D11, D12, D21, _ = self._parts(abs(self.whole.D))
        terms = D11 + D12 @ abs(controller.feedthrough) @ D21
        if not h and np.any(abs(loop.D) > _NO_FEEDTHROUGH * terms):
            return math.inf

        def integrand(warped: Array) -> Array:
            return (abs(respond(warped)) ** 2).sum(axis=(1, 2)) * h2_density(warped, h)

        edges = axis_of(loop, 2, _BEYOND_POLES, [1 / h] if h else [])
        _, weights, values = adaptive_rule(integrand, edges, 1e-9)
        # The integrand is flat below the axis, and falls like 1/ω² above it.
        return math.sqrt(weights @ values + edges[[0, -1]] @ integrand(edges[[0, -1]]))

    @property
    def passes_feedthrough(self) -> bool:
        """Whether a controller's feedthrough becomes one of the closed loop."""
        return all(part.any() for part in self._parts(self.whole.D)[1:3])

    def axis(self, per_decade: float, beyond: float) -> Array:
        """Return warped frequencies for the original loop, without the poles of its parts."""
        poles = np.append(self.reading.unstable_poles, self.controller.unstable_poles)
        return off_undamped(axis_of(self.closed(self.controller), per_decade, beyond), poles)

    def sides(self, warped: Array) -> tuple[Array, Array]:
        """Return square matrices that weigh every change of the controller as L and M do."""
        K = self.controller.respond(warped)
        _, P12, P21, P22 = self._parts(self.reading.respond(warped))
        left = P12 @ np.linalg.inv(np.eye(K.shape[1]) - K @ P22)
        right = np.linalg.inv(np.eye(K.shape[2]) - P22 @ K) @ P21
        return _square(left), _square(right.mT).mT

    def _parts(self, matrices: Array) -> tuple[Array, Array, Array, Array]:
        controls, measurements = self.controller.interface.shape
        top, bottom = np.split(matrices, [-measurements], axis=-2)
        (first, second), (third, fourth) = (np.split(m, [-controls], -1) for m in (top, bottom))
        return first, second, third, fourth


def read_generalised(given: Any, controller: Plant) -> GeneralisedPlant:
    """Take the user's `lft` in, and check it against the controller."""
    try:
        reading = in_time_base_of(controller, take_in(given), given)
    except ReductionError as error:
        raise ReductionError(f"lft must be the generalised plant. {error}") from None
    refusal = (
        "With lft, the controller and the generalised plant must each be a TransferFunction or "
        "StateSpace without a delay. Replace a delay by ct.pade, or use loop=, which also takes "
        "delays, data and functions of s."
    )
    if np.any(reading.delays) or np.any(controller.delays):
        raise ReductionError(refusal)
    (controls, measurements), (outputs, inputs) = (
        controller.interface.shape,
        reading.interface.shape,
    )
    if inputs <= controls or outputs <= measurements:
        raise ReductionError(
            f"The controller takes the last {measurements} outputs of lft and drives its last "
            f"{controls} inputs, and lft needs more of each, not {outputs} and {inputs}. Build it "
            "with ct.augw, or pass a bare plant as loop=."
        )
    return GeneralisedPlant(given, rational(reading, refusal), rational(controller, refusal))


def whole_of(system: RationalPlant) -> Realization:
    return system.compact + system.unstable


def axis_of(system: Realization, per_decade: float, beyond: float, further: Any = ()) -> Array:
    """Return frequencies that resolve the poles, to a factor `beyond` them and `further` rates."""
    rates = np.append(abs(system.poles[system.poles != 0]), further)
    low, high = (rates.min(), rates.max()) if len(rates) else (1.0, 1.0)
    base = log_grid(OFF_ROUND * low / beyond, high * beyond, per_decade)
    return frequency_grid(base, around_poles(system.poles))


def _square(tall: Array) -> Array:
    """Return F with ``Fᴴ F = tallᴴ tall``."""
    padded = np.pad(tall, [(0, 0), (0, tall.shape[2]), (0, 0)])
    return np.asarray(np.linalg.qr(padded, mode="r"))
