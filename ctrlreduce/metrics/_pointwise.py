"""The error of a model at each frequency: weighted, or that of its closed loop.

Each kind also gives its linearisation about the plant, ``left (G - R) right``, from which a search
takes its numerators and balanced reduction its Gramians. `omega` is in the user's rad/s, and
`warped` in the frequencies of the bilinear transform.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.grids import (
    OFF_ROUND,
    around_poles,
    frequency_grid,
    log_grid,
    off_undamped,
    resolve,
    resonant,
)
from .._linear.tustin import unwarp, warp
from .._sources.base import Plant
from .._sources.grids import default_grid, relative_grid
from .._sources.weights import is_relative, weight_function, weight_poles, weights_at
from .._typing import Array
from ._nyquist import is_stable_loop

# The grid over all frequencies. Denser or wider, it is truer and slows every evaluation.
_TAIL_PER_DECADE, _BAND_PER_DECADE, _TAIL_DECADES = 4, 16, 3
_BAND_EDGE = 3e-3  # the band ends where the response is within this share of its limit
_RESONANCES, _MOST_POINTS = 40, 900


class PointwiseError:
    """``weight (G - R)``."""

    is_linear = True

    def __init__(self, plant: Plant, weight: Any = None) -> None:
        self.plant, self.weight = plant, weight
        self.half_step = plant.interface.half_step
        self.weigh = weight_function(weight, plant)  # None for a table of weights

    @property
    def sides(self) -> tuple[Plant, ...]:
        """The systems that the error depends on, apart from the model."""
        return (self.plant,)

    @property
    def data_omega(self) -> Array | None:
        """The only frequencies at which the error is known, if there is such a limit."""
        known = [side.frequencies for side in self.sides]
        return next((omega for omega in known if omega is not None), None)

    @property
    def is_weighted(self) -> bool:
        """Whether the error is anything but the plain difference."""
        return self.weight is not None or not self.is_linear

    def weights(self, omega: Array) -> Array:
        return self.weigh(omega) if self.weigh else weights_at(self.weight, omega, self.plant)

    def of(self, model: Plant, omega: Array) -> Array:
        """Return the error, of shape (points, outputs, inputs)."""
        return self.weights(omega)[:, None, None] * self.unweighted(model, omega)

    def level(self, omega: Array) -> Array:
        """Return the response that the error is relative to, without the weight."""
        return self.plant.response_at(omega)

    def weighted_level(self, omega: Array) -> Array:
        """Return the weighted level; under a weight like 1/s, that of what moves away from DC."""
        level = self.level(omega)
        if self.weighs_dc_infinitely:
            level = level - self._settled_level(omega)
        return self.weights(omega)[:, None, None] * level

    @cached_property
    def weighs_dc_infinitely(self) -> bool:
        if self.weight is None or self.weigh is None or self.data_omega is not None:
            return False
        omega = unwarp(self.whole_axis[0] * np.array([1.0, 10.0]), self.half_step)
        weights = self.weigh(omega)
        lower, higher = weights * magnitudes(self.level(omega))
        return bool(weights[0] > 2 * weights[1] and lower > 2 * higher)

    def _settled_level(self, omega: Array) -> Array:
        plant = self.plant
        if not (self.is_linear and plant.has_steady_state):
            return self._level_at(1e-6 * self.whole_axis[:1]).real
        unstable = plant.unstable.response(1j * warp(omega, self.half_step))
        return (plant.steady + unstable) * np.exp(-1j * plant.delays * omega[:, None, None])

    def sensitivities(self, omega: Array) -> tuple[Array, Array] | None:
        """Return `left` and `right` without the weight, unless both are the identity."""
        return None

    def admits(self, model: Plant) -> bool:
        """Tell whether the error over frequency means anything for this model."""
        return True

    def default_band(self) -> Array:
        """Return the warped frequencies for a sum or a relative weight."""
        return (relative_grid if is_relative(self.weight) else default_grid)(self.plant)

    @cached_property
    def whole_axis(self) -> Array:
        """The warped frequencies, from where the error has settled to where it has again."""
        low, high = self._band(_BAND_EDGE)
        scan, reach = self._scan, 10.0**_TAIL_DECADES
        slowest, fastest = min(low, reach * scan[0] / 10), max(high, 10 * scan[-1] / reach)
        tails = log_grid(min(low / reach, slowest), max(high * reach, fastest), _TAIL_PER_DECADE)
        band = log_grid(low, high, _BAND_PER_DECADE)
        return self._resolved(np.union1d(tails[(tails < low / 1.1) | (tails > 1.1 * high)], band))

    def unweighted(self, model: Plant, omega: Array) -> Array:
        return self.plant.response_at(omega) - model.response_at(omega)

    def _level_at(self, warped: Array) -> Array:
        return self.level(unwarp(warped, self.half_step))

    def _roughness(self, warped: Array) -> Array:
        """Return a magnitude that shows where a grid has to be finer."""
        return magnitudes(self._level_at(warped))

    @cached_property
    def _poles(self) -> Array:
        return np.concatenate([weight_poles(self.weight), *(side.poles for side in self.sides)])

    @cached_property
    def _scan(self) -> Array:
        rates = [abs(self._poles)]
        for side in self.sides:
            delays = np.ravel(side.delays)
            rates.append(1 / delays[delays > 0])
            rates.append(self._further_rates(side))
        known = np.concatenate(rates) if any(map(len, rates)) else np.ones(1)
        reach = OFF_ROUND * 10.0**_TAIL_DECADES
        low, high = known.min() / reach, known.max() * reach
        for _ in range(4):  # the crossover can lie far from every pole
            lowest, lower, higher, highest = self._loop_gain(
                np.array([low, 10 * low, high / 10, high])
            )
            is_low, is_high = 2 * lower < lowest < reach, 1 / reach < highest < higher / 2
            if not (is_low or is_high):
                break
            low, high = low / reach**is_low, high * reach**is_high
        return log_grid(low, high, 6)

    def _further_rates(self, side: Plant) -> Array:
        """Return where a side has dynamics, beyond its known stable poles and its delays."""
        return side.unstable_rates if side.order < math.inf else default_grid(side)

    def _loop_gain(self, warped: Array) -> Array:
        """Return the gain whose crossing of one matters to the error; zero if none does."""
        return np.zeros(len(warped))

    def _band(self, edge: float) -> tuple[float, float]:
        """Return the frequencies between which the level is away from both of its limits."""
        scan = np.union1d(self._scan, self._poles.imag[self._poles.imag > 0])
        values = self._bounded_level(scan)
        sizes = magnitudes(values)
        risen = np.flatnonzero(magnitudes(values - values[0]) > edge * sizes.max())
        alive = np.flatnonzero(abs(sizes - sizes[-1]) > edge * sizes.max())
        if not len(risen):
            return float(scan[0]) * 100, float(scan[-1]) / 100
        low = float(scan[max(risen[0] - 1, 0)])
        return low, max(float(scan[min(alive.max(initial=0) + 1, len(scan) - 1)]), 1e3 * low)

    def _bounded_level(self, warped: Array) -> Array:
        return self.plant.bounded_response(warped)

    def _resolved(self, grid: Array) -> Array:
        light = resonant(self._poles)
        if len(light) > _RESONANCES:
            light = light[np.argsort(-self._roughness(light.imag))[:_RESONANCES]]
        grid = frequency_grid(grid, around_poles(light))
        grid = resolve(self._roughness, grid, 0.02, _MOST_POINTS)[0]
        return off_undamped(grid, np.concatenate([side.unstable_poles for side in self.sides]))


class TwoSidedError(PointwiseError):
    """``left (G - R) right``, where each side is a matrix or a system."""

    def __init__(self, plant: Plant, left: Array | Plant, right: Array | Plant) -> None:
        super().__init__(plant)
        self._pair = left, right

    @property
    def sides(self) -> tuple[Plant, ...]:
        return self.plant, *(side for side in self._pair if not isinstance(side, np.ndarray))

    @property
    def is_weighted(self) -> bool:
        return True

    def level(self, omega: Array) -> Array:
        left, right = self.sensitivities(omega)
        return left @ super().level(omega) @ right

    def sensitivities(self, omega: Array) -> tuple[Array, Array]:
        found = []
        for side, size in zip(self._pair, self.plant.interface.shape, strict=True):
            values = side[None] if isinstance(side, np.ndarray) else side.response_at(omega)
            values = values * np.eye(size) if values.shape[1] == 1 else values
            found.append(np.broadcast_to(values, (len(omega), size, size)))
        return found[0], found[1]

    def unweighted(self, model: Plant, omega: Array) -> Array:
        left, right = self.sensitivities(omega)
        return left @ super().unweighted(model, omega) @ right


class LoopError(PointwiseError):
    """``weight (T - T_R)``, where T = P G (I + P G)⁻¹ and P is the partner in the loop.

    With S = I - T that is ``S P (G - R) S_R``, in which nothing cancels but G - R.
    """

    is_linear = False

    def __init__(self, plant: Plant, partner: Plant, weight: Any = None) -> None:
        super().__init__(plant, weight)
        self.partner = partner

    @property
    def sides(self) -> tuple[Plant, ...]:
        return self.plant, self.partner

    def sensitivity(self, model: Plant, omega: Array) -> Array:
        """Return S of the loop with this model in the plant's place."""
        loop = self.partner.response_at(omega) @ model.response_at(omega)
        return _inverse_of_one_plus(loop)

    def level(self, omega: Array) -> Array:
        loop = self.partner.response_at(omega) @ self.plant.response_at(omega)
        return loop @ _inverse_of_one_plus(loop)

    def sensitivities(self, omega: Array) -> tuple[Array, Array]:
        S = self.sensitivity(self.plant, omega)
        return S @ self.partner.response_at(omega), S

    def admits(self, model: Plant) -> bool:
        return is_stable_loop([self.partner, model])

    def default_band(self) -> Array:
        return self._resolved(log_grid(*self._band(0.01), 12))

    def unweighted(self, model: Plant, omega: Array) -> Array:
        partner, plant, reduced = (s.response_at(omega) for s in (self.partner, self.plant, model))
        S, S_R = (_inverse_of_one_plus(partner @ side) for side in (plant, reduced))
        return S @ partner @ (plant - reduced) @ S_R

    def _bounded_level(self, warped: Array) -> Array:
        return self._level_at(warped)

    def _roughness(self, warped: Array) -> Array:
        return magnitudes(self.sensitivity(self.plant, unwarp(warped, self.half_step)))

    def _further_rates(self, side: Plant) -> Array:
        """A function such as 1/s has no band of its own; the crossover gives the loop one."""
        with suppress(ReductionError):
            return super()._further_rates(side)
        return np.zeros(0)

    def _loop_gain(self, warped: Array) -> Array:
        omega = unwarp(warped, self.half_step)
        return magnitudes(self.partner.response_at(omega) @ self.plant.response_at(omega))


def _inverse_of_one_plus(loop: Array) -> Array:
    return 1 / (1 + loop) if loop.shape[1] == 1 else np.linalg.inv(np.eye(loop.shape[1]) + loop)
