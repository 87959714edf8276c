"""An input that is held between samples, as by a zero-order hold.

Such a signal is a sum of steps, u(t) = Σ Δ_j over τ_j ≤ t, with the `times` τ_j and the `jumps`
Δ_j. Any instant t is then described by two numbers: the count of the steps that have arrived, and
the age t - τ_j of the last of them. `driven.driven_response` computes responses from those.
An impulse is the derivative of a step, and so is its response.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._typing import Array
from .realization import EPS

# Times this close, as a share of their size, are one instant: 0.3 - 0.1 is 0.2.
SAME_INSTANT = 8 * EPS


@dataclass(frozen=True, eq=False)
class HeldInput:
    """A signal that is zero at first, and takes each level from its time until the next."""

    times: Array
    levels: Array

    @classmethod
    def from_samples(cls, times: Array, levels: Array) -> "HeldInput":
        """Return the signal without the samples that change nothing; of equal times, the last."""
        is_last = np.diff(times, append=np.inf) > 0
        times, levels = times[is_last], levels[is_last]
        moves = np.diff(levels, prepend=0.0) != 0
        return cls(times[moves], levels[moves])

    @classmethod
    def unit(cls, time: float = 0.0) -> Self:
        return cls(np.array([time]), np.ones(1))

    @cached_property
    def jumps(self) -> Array:
        return np.diff(self.levels, prepend=0.0)

    @cached_property
    def span(self) -> float:
        """The distance between the lowest and the highest level, zero included."""
        return float(self.levels.max(initial=0.0) - self.levels.min(initial=0.0))

    def locate(self, times: Array, delays: Array | float = 0.0) -> tuple[Array, Array]:
        """Return how many steps have arrived at each of the rising times, and the last's age."""
        shifted = times - delays
        rounding = SAME_INSTANT * abs(times[-1])
        counts = np.searchsorted(self.times - rounding, shifted, side="right")
        shifted -= np.append(np.inf, self.times)[counts]
        return counts, np.maximum(shifted, 0.0, out=shifted)

    def level(self, counts: Array) -> Array:
        """Return the signal at the places that `locate` gave."""
        return np.append(0.0, self.levels)[counts]

    def integral(self, counts: Array, ages: Array) -> Array:
        """Return the signal's integral up to the places that `locate` gave."""
        areas = np.append([0.0, 0.0], np.cumsum(self.levels[:-1] * np.diff(self.times)))
        return areas[counts] + self.level(counts) * ages

    def means(self, edges: Array) -> Array:
        """Return the mean between each two of the strictly rising times."""
        return np.diff(self.integral(*self.locate(edges))) / np.diff(edges)

    def felt(self, A: Array, states: Array) -> Array:
        """Return the states under this signal, from those under its steps."""
        return states

    def sampled(self, dt: float, jitter: float) -> "HeldInput":
        """Return the signal as it is at the multiples of dt; a step may be late by `jitter` dt."""
        return HeldInput.from_samples(dt * np.ceil(self.times / dt - jitter) + 0.0, self.levels)


@dataclass(frozen=True, eq=False)
class Impulse(HeldInput):
    """The derivative of the steps. What a feedthrough passes on of it is in no sample."""

    def level(self, counts: Array) -> Array:
        return np.zeros(counts.shape)

    def integral(self, counts: Array, ages: Array) -> Array:
        return super().level(counts)

    def felt(self, A: Array, states: Array) -> Array:
        return A @ states

    def sampled(self, dt: float, jitter: float) -> HeldInput:
        """A pulse of the same area, as in python-control."""
        return HeldInput(self.times + np.array([0, dt]), np.append(self.levels / dt, 0.0))
