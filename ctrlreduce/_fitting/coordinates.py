"""The coordinates of the search, in which every point is a stable model.

    d(s) = ∏ (s² + 2 ζ_k ω_k s + ω_k²) (s + p),    x = (log ω_1, log ζ_1, …, log p, delay)

The factor s + p is there at odd order only, and the delay only if it is fitted. A damping ζ above 1
gives two real poles, so a pair can split, or two poles join, without a change of coordinates.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._typing import Array
from .denominators import Denominators

_DIFFERENCE_STEP = 1e-7  # about the root of the residuals' rounding


@dataclass(frozen=True, eq=False)
class Region:
    """Where the plant suggests looking, and how far beyond that a model's poles may go."""

    low: float  # natural frequencies for the global search
    high: float
    damping: float  # the lightest damping for the global search
    slowest: float  # hard limits on decay rates
    fastest: float
    delays: tuple[float, float]  # for the global search
    landmarks: Array = field(default_factory=lambda: np.zeros(0))  # the poles that it was built on

    @property
    def middle(self) -> float:
        return float(np.sqrt(self.low * self.high))


@dataclass(frozen=True, eq=False)
class Modes:
    """Models without their numerators, in a form that does not depend on the coordinates."""

    poles: Array  # (models, order)
    delays: Array  # (models,)
    directions: Array  # (models, order, inputs); NaN where one is still to be chosen


@dataclass(frozen=True, eq=False)
class Parameterization:
    """Maps points to denominators and delays.

    A point holds the log frequency and log damping of each second-order section, then the log of
    one real pole if the order is odd, then the delay if it is fitted.
    """

    order: int
    region: Region
    delay_range: tuple[float, float]
    damping_floor: tuple[Array, Array] | None = None  # log damping against log frequency
    total_lag: float | None = None  # fixes the sum of all time constants and the delay
    sample_time: float = 0.0  # the delay is a whole number of these

    @property
    def fits_delay(self) -> bool:
        return self.delay_range[0] < self.delay_range[1]

    @property
    def dimensions(self) -> int:
        return self.order + self.fits_delay

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The corners of the region for the global search."""
        region = self.region
        heaviest = max(2.0, np.sqrt(region.high / region.low) / 2)
        return (
            self._corner(region.low, region.damping, region.delays[0]),
            self._corner(region.high, heaviest, region.delays[1]),
        )

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The corners of the wider region for the polish."""
        slowest, fastest = self.region.slowest, self.region.fastest
        return (
            self._corner(slowest, 1e-10, self.delay_range[0]),
            self._corner(fastest, np.sqrt(fastest / slowest), self.delay_range[1]),
        )

    def decode(self, points: Array) -> tuple[Denominators, Array]:
        """Return the denominators and delays, of shape (candidates,) or (1,), of the points."""
        paired = self.order - self.order % 2
        values, slowest = np.exp(points[:, : self.order]), self.region.slowest
        frequency, damping, p = values[:, 0:paired:2], values[:, 1:paired:2], values[:, paired:]
        if self.damping_floor is not None:
            floor = np.interp(points[:, 0:paired:2], *self.damping_floor)
            damping = np.maximum(damping, np.exp(floor))
        a = 2 * np.minimum(np.maximum(frequency * damping, slowest), self.region.fastest)
        b = np.maximum(frequency * frequency, 0.5 * slowest * a)
        delays = np.array(self.delay_range[:1])
        if self.fits_delay:
            delays = (points[:, self.order] * self._delay_unit).clip(*self.delay_range)
            if self.sample_time:
                delays = np.round(delays / self.sample_time) * self.sample_time
        if self.total_lag is not None and self.order:
            lag = (a / b).sum(axis=1) + (1 / p).sum(axis=1)
            speed = (lag / (self.total_lag - delays))[:, None]
            a, b, p = a * speed, b * speed**2, p * speed
        return Denominators(a, b, p), delays

    def modes(self, points: Array) -> Modes:
        """Return what `encode` would turn into these points."""
        denominators, delays = self.decode(points)
        poles = denominators.poles()
        return Modes(poles, np.broadcast_to(delays, len(points)), np.ones((*poles.shape, 1)))

    def encode(self, poles: Array, delays: Array | float, directions: Array | None = None) -> Array:
        """Return the points for rows of poles, mirroring unstable ones."""
        points = np.zeros((len(poles), self.dimensions))
        if self.fits_delay:
            points[:, self.order] = delays / self._delay_unit
        ranked = poles[np.arange(len(poles))[:, None], self._ranks(poles)]
        decays = np.maximum(abs(ranked.real), self.region.slowest)
        logs = np.log(np.maximum(abs(ranked), self.region.slowest))
        paired = self.order - self.order % 2
        points[:, 0:paired:2] = frequency = (logs[:, 0:paired:2] + logs[:, 1:paired:2]) / 2
        mean_decays = (decays[:, 0:paired:2] + decays[:, 1:paired:2]) / 2
        points[:, 1:paired:2] = np.log(mean_decays) - frequency
        points[:, paired : self.order] = logs[:, paired:]
        return points.clip(*self.bounds)

    def completed(self, points: Array) -> Array:
        """Return points of the box with the coordinates that the optimiser does not choose."""
        return points

    def varied(self, point: Array, is_free: Array, values: Array) -> Array:
        """Return the point with each row of values in the free coordinates of the box."""
        points = np.tile(point, (len(values), 1))
        points[:, np.flatnonzero(is_free)] = values
        return points

    def promising(self, lower: Modes, added: Array) -> tuple[Array, Array | None]:
        """Return the ways of adding a row of poles to a model that are worth a cost.

        They are indices into all (model, row) pairs, with the directions of all poles.
        """
        return np.arange(len(lower.poles) * len(added)), None

    def _ranks(self, poles: Array) -> Array:
        """Return the order in which poles fill the sections.

        The two closest real poles share a section, so that they can turn into a complex pair.
        """
        sizes, is_real = np.maximum(abs(poles), self.region.slowest), poles.imag == 0
        rows, places = np.arange(len(poles))[:, None], np.arange(self.order)
        ranks = np.lexsort((sizes, is_real))
        if self.order <= 2:
            return ranks
        first_real = self.order - is_real.sum(axis=1, keepdims=True)
        ratios = sizes[rows, ranks[:, 1:]] / sizes[rows, ranks[:, :-1]]
        closest = np.where(places[:-1] >= first_real, ratios, np.inf).argmin(axis=1)
        rotated = np.where(places < self.order - 1, places + 1, first_real)
        turn = (closest % 2 == 1)[:, None] & (places >= first_real)
        return ranks[rows, np.where(turn, rotated, places)]

    def with_other_delays(self, point: Array) -> Array:
        """Return the point with its delay moved either way by 1, 2, 4 and more samples."""
        reach = max(self._delay_unit / self.sample_time / 8, 2)
        steps = self.sample_time * 2.0 ** np.arange(int(np.log2(reach)) + 1)
        delay = self.decode(point[None])[1]
        delays = np.setdiff1d((delay + np.append(steps, -steps)).clip(*self.delay_range), delay)
        points = np.tile(point, (len(delays), 1))
        points[:, self.order] = delays / self._delay_unit
        return points

    def with_floor(self, floor: tuple[Array, Array] | None) -> Self:
        return replace(self, damping_floor=floor)

    def without_floor(self, points: Array) -> Array:
        """Return the points with the dampings that the floor gave them, so that it can be moved."""
        held, points = self.decode(points)[0], points.copy()
        points[:, 1 : self.order : 2] = np.log(held.a / (2 * np.sqrt(held.b)))
        return points

    def difference_steps(self, points: Array) -> Array:
        """Return steps for finite differences; a sharp resonance needs a finer one."""
        steps = np.full(points.shape, _DIFFERENCE_STEP)
        paired = self.order - self.order % 2
        steps[:, 0:paired:2] *= np.exp(np.minimum(np.maximum(0.5 * points[:, 1:paired:2], -4), 0))
        return steps

    @property
    def _delay_unit(self) -> float:
        return (self.region.delays[1] - self.region.delays[0]) or 1.0

    def _corner(self, frequency: float, damping: float, delay: float) -> Array:
        sections = np.log([frequency, damping] * (self.order // 2) + [frequency] * (self.order % 2))
        return np.append(sections, delay / self._delay_unit) if self.fits_delay else sections
