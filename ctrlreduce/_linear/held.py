"""Exact responses to an input that is held between samples, at any times and at linear cost.

The input is a sum of steps of size Δ_j at the times τ_j. With (A, B, C) a realisation of G(s)/s,

    y(t) = C z(t),    z(t) = Σ_{τ_j ≤ t} exp(A (t - τ_j)) B Δ_j.

`accumulate` gives z at every τ_j, and one more exponential carries it on to each sample. A delay
only shifts the times at which z is read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from .realization import EPS, Realization

# Times this close, as a share of their size, are one instant: 0.3 - 0.1 is 0.2.
SAME_INSTANT = 8 * EPS
_TAYLOR_REACH, _TAYLOR_TERMS = 2.0**-7, 6  # a longer reach saves doublings, and needs more terms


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


def accumulate(advance: Callable[[Array, Array], Array], times: Array, kicks: Array) -> Array:
    """Return the state just after each kick; the last axis is time.

    `advance` lets states evolve freely, each for its own duration. Neighbours are merged in pairs,
    which halves the problem, so the work is linear and the loop in Python only logarithmic.
    """
    if len(times) < 2:
        return kicks
    odd, even = times[1::2], times[2::2]
    pairs = kicks[..., 1::2] + advance(kicks[..., :-1:2], odd - times[:-1:2])
    states = kicks.copy()
    states[..., 1::2] = pairs = accumulate(advance, odd, pairs)
    states[..., 2::2] += advance(pairs[..., : len(even)], even - odd[: len(even)])
    return states


def held_states(A: Array, B: Array, held: HeldInput, counts: Array, ages: Array) -> Array:
    """Return z, of shape (states, samples), at the places that `HeldInput.locate` gave."""
    advance = _Flow(A)
    at_steps = accumulate(advance, held.times, B * held.jumps)
    return advance(np.pad(at_steps, ((0, 0), (1, 0)))[:, counts], ages)


def held_response(model: Realization, held: HeldInput, times: Array, delay: float) -> Array:
    """Return the outputs, (outputs, samples), of a model with one input that starts at rest."""
    whole = model.integrated
    return whole.C @ held_states(whole.A, whole.B, held, *held.locate(times, delay))


class _Flow:
    """Applies exp(A d) for many durations d: one factor for each binary digit, and a series."""

    def __init__(self, A: Array) -> None:
        self._A = A
        self._unit = _TAYLOR_REACH / (abs(A).sum(axis=1).max(initial=0.0) or 1.0)
        # Each is exp(A 2^k unit) - I, which keeps the digits of slow modes beside fast ones.
        self._changes = [self._series(np.eye(len(A)), self._unit)]

    def __call__(self, states: Array, durations: Array) -> Array:
        units = np.floor(durations / self._unit)
        states = states + self._series(states, durations - units * self._unit)
        for digit in range(int(np.frexp(units.max(initial=0.0))[1])):
            if digit == len(self._changes):
                last = self._changes[-1]
                self._changes.append(2 * last + last @ last)
            halves = np.floor(0.5 * units)
            change = self._changes[digit] @ states
            change *= units - 2 * halves
            states += change
            units = halves
        return states

    def _series(self, states: Array, durations: Array | float) -> Array:
        change = np.zeros_like(states)
        for term in range(_TAYLOR_TERMS, 0, -1):
            change += states
            change = self._A @ change
            change *= durations / term
        return change
