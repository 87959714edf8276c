"""The open loop L, a product of factors, and samples of its Nyquist curve that can be refined.

A delay τ only rotates the response: L(jω) = L₀(jω) exp(-jωτ), so |L| = |L₀|. A grid therefore
first resolves L₀, by subdividing each interval in which its gain or phase changes too much. The
rotation is followed only where the gain makes it matter, so the work hardly depends on τ.

For a MIMO loop the curves are the eigenvalues of L, the characteristic loci. A plant given as a
function may contain a delay that is not declared; it is estimated from d log L/dω.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import ReductionError
from .._linear.grids import log_grid
from .._linear.tustin import unwarp
from .._sources.base import Plant
from .._typing import Array

# The first grid is coarse, since resonances get their own points and refinement does the rest.
POINTS_PER_DECADE = 12
# The first grid reaches this far beyond the poles. Zeros and crossovers may lie far from them,
# and a longer grid costs next to nothing.
BELOW_POLES, ABOVE_POLES = 1e-8, 1e12
# Further down, rounding beside a matrix's integrators or within a formula would swamp the rest.
SAFELY_BELOW_POLES = 1e-4
# Between neighbours, the phase in radians and the logarithm of the gain move by at most this.
# Larger steps would save points, but could hide a pair of crossings.
PHASE_STEP, GAIN_STEP = 0.35, 0.7
# Gains beyond this factor from one need no fine grid; rounding would only make it endless.
RELEVANT_GAIN = 1e7
# A function may ripple for ever, so its gain is followed only to this absolute accuracy.
RIPPLE = 0.02
# A function that strays this far from its own slopes is searched for a resonance, as long as the
# grid is no larger than this. A smaller figure finds narrower ones, and costs points on any curve.
SLOPE_MISMATCH, MOST_PROBING_POINTS = 1e-5, 10_000
# No interval is cut below this relative width, in which rounding of the frequency would show.
FINEST = 1e-11
# The relative step in frequency that measures a function's slope, good for 1e7 radians of delay.
SLOPE_STEP = 1e-7
# A curve that needs more points than this is refused, to bound the time and the memory.
MOST_POINTS = 500_000
# Each call of a response costs as much as a hundred points, so intervals are cut into many parts.
PARTS = 8


class Locus(NamedTuple):
    """Samples of the open loop L at rising frequencies, after the bilinear transform."""

    omega: Array
    values: Array  # the eigenvalues of L, of shape (points, channels)
    undelayed: Array  # L without its known delay if SISO, and `gain` otherwise
    gain: Array  # a bound on the eigenvalues that no delay changes; |L| if SISO
    noise: Array  # relative rounding in a SISO L
    slope: Array  # d log(undelayed)/d omega if a factor hides its delay, and else 0

    def at(self, index: Array) -> "Locus":
        return Locus(*(column[index] for column in self))

    def lowest_decade(self) -> "Locus":
        """Return the first sample and one about a decade above it."""
        return self.at(np.array([0, np.searchsorted(self.omega, 9 * self.omega[0])]))


class OpenLoop(ABC):
    """``factors[0] @ factors[1] @ ...``, in negative feedback with the identity."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        self.half_step = common_half_step(plants)
        self.factors = [plant.loop_factor() for plant in plants]
        self.delay = sum(float(np.max(factor.delay)) for factor in self.factors)
        self.channels = len(plants[0].interface.outputs)
        self.hides_delay = any(factor.hides_delay for factor in self.factors)
        self.is_rational = all(factor.parts for factor in self.factors)
        self.has_one_delay = all(np.ptp(factor.delay) == 0 for factor in self.factors)
        self.unstable_poles = np.concatenate([factor.unstable_poles for factor in self.factors])
        rates = [factor.rates for factor in self.factors]
        rates += [np.array([1 / time for time in (self.delay, self.half_step) if time])]
        self.rates = np.concatenate(rates) if any(map(len, rates)) else np.ones(1)
        self.known_from = max(factor.bottom for factor in self.factors)
        self.known_up_to = min(factor.top for factor in self.factors)

    def gain(self, omega: Array) -> Array:
        return self.sample(omega, False).gain

    def is_integrating_below(self, rate: float) -> bool:
        """Tell whether a pole slower than `rate` is sure to take the gain above one."""
        return False

    def sample(self, omega: Array, finite_only: bool = True) -> Locus:
        """Return the samples, but for any that falls on an undamped pole."""
        with np.errstate(all="ignore"):
            responses = [factor.undelayed(omega) for factor in self.factors]
            locus = Locus(omega, *self._measure(omega, responses), self._slope(omega, responses))
        return locus.at(np.isfinite(locus.gain)) if finite_only else locus

    def first_samples(self) -> Locus:
        """Return samples around every pole, and far enough up for the gain to have settled."""
        low = self._below_poles * self.rates.min()
        high = ABOVE_POLES * self.rates.max() if self.is_rational else self.known_up_to
        nodes = np.concatenate([factor.nodes for factor in self.factors])
        omega = np.union1d(
            log_grid(low, high, POINTS_PER_DECADE)[:-1], nodes[(nodes > low) & (nodes < high)]
        )
        omega = np.append(omega, high)
        locus = self.sample(omega[np.append(np.diff(omega) > FINEST * omega[1:], True)])
        while self.is_rational and not self.half_step and self._is_still_falling(locus):
            high = locus.omega[-1]
            locus = self.add(locus, log_grid(high, high * ABOVE_POLES, POINTS_PER_DECADE)[1:])
        return locus

    def add(self, locus: Locus, omega: Array) -> Locus:
        """Return the samples with those at `omega` put in their places."""
        if len(locus.omega) + len(omega) > MOST_POINTS:
            raise ReductionError(
                f"The Nyquist curve winds too often to be followed with {MOST_POINTS:,} points. "
                "Pass a delay through with_delay, not inside a function, or lower the loop's gain."
            )
        if not len(omega):
            return locus
        both = Locus(*map(np.concatenate, zip(locus, self.sample(omega), strict=True)))
        return both.at(np.unique(both.omega, return_index=True)[1])

    def refine(self, locus: Locus, is_coarse: Callable[[Locus], Array]) -> Locus:
        """Cut the intervals that `is_coarse` marks, until it marks none that can be cut."""
        while True:
            widths = np.diff(locus.omega)
            with np.errstate(all="ignore"):
                chosen = is_coarse(locus) & (widths > FINEST * locus.omega[1:])
            starts, count = locus.omega[:-1][chosen, None], len(locus.omega)
            cuts = starts + widths[chosen, None] * np.arange(1, PARTS) / PARTS
            locus = self.add(locus, cuts.ravel())
            if len(locus.omega) == count:
                return locus

    def delay_phase(self, locus: Locus) -> Array:
        """Return a bound on the phase lag, in radians, that delays add over each interval."""
        known = self.delay * np.diff(unwarp(locus.omega, self.half_step))
        return known + np.maximum(*ends(abs(locus.slope))) * np.diff(locus.omega)

    def is_unresolved(self, locus: Locus) -> Array:
        """Mark the intervals that do not resolve the loop without its delay."""
        low, high = np.minimum(*ends(locus.gain)), np.maximum(*ends(locus.gain))
        gain_jumps = np.log(high / low) > GAIN_STEP
        if self.hides_delay:
            return (gain_jumps & (high > RIPPLE) & (low < 1 / RIPPLE)) | self._departs_from_slopes(
                locus
            )
        phase_jumps = abs(np.angle(locus.undelayed[1:] / locus.undelayed[:-1])) > PHASE_STEP
        is_relevant = (high > 1 / RELEVANT_GAIN) & (low < RELEVANT_GAIN)
        is_accurate = np.maximum(*ends(locus.noise)) < 0.1 * PHASE_STEP
        return (gain_jumps | phase_jumps) & is_relevant & is_accurate

    def _is_still_falling(self, locus: Locus) -> bool:
        return bool(locus.gain[-2] > 1.1 * locus.gain[-1] > 1 / RELEVANT_GAIN)

    def _slope(self, omega: Array, responses: list[Array]) -> Array:
        """Add up the logarithmic slopes of the factors, each by its steepest channel."""
        slope = np.zeros(len(omega), dtype=complex)
        for factor, response in zip(self.factors, responses, strict=True):
            if self.hides_delay:
                change = np.log(factor.undelayed(omega * (1 + SLOPE_STEP)) / response)
                change = np.where(np.isfinite(change), change, 0.0).reshape(len(omega), -1)
                steepest = change[np.arange(len(omega)), abs(change).argmax(axis=1)]
                slope += steepest / (SLOPE_STEP * omega)
        return slope

    @abstractmethod
    def _measure(self, omega: Array, responses: list[Array]) -> tuple[Array, Array, Array, Array]:
        """Return the `values`, `undelayed`, `gain` and `noise` of a `Locus`."""

    @property
    def _below_poles(self) -> float:
        return SAFELY_BELOW_POLES

    def _departs_from_slopes(self, locus: Locus) -> Array:
        """Mark where the loop changes otherwise than its slopes say, as beside a narrow peak."""
        return np.zeros(len(locus.omega) - 1, dtype=bool)


class ScalarLoop(OpenLoop):
    """A loop of SISO factors."""

    def response(self, omega: Array) -> Array:
        """Return the response alone, which is cheaper than `sample`."""
        with np.errstate(all="ignore"):
            values = math.prod(factor.undelayed(omega)[:, 0, 0] for factor in self.factors)
            return values * np.exp(-1j * self.delay * unwarp(omega, self.half_step))

    def gain(self, omega: Array) -> Array:
        return abs(self.response(omega))

    def is_integrating_below(self, rate: float) -> bool:
        return bool(np.any(abs(self.unstable_poles) < rate))

    @property
    def _below_poles(self) -> float:
        return SAFELY_BELOW_POLES if self.hides_delay else BELOW_POLES

    def _departs_from_slopes(self, locus: Locus) -> Array:
        marked = np.zeros(len(locus.omega) - 1, dtype=bool)
        if len(marked) > MOST_PROBING_POINTS:
            return marked
        expected = sum(ends(locus.slope)) / 2 * np.diff(locus.omega)
        errors = np.log(locus.undelayed[1:] / locus.undelayed[:-1] * np.exp(-expected))
        # The phase of a delay that turns fast is too inaccurate to tell anything.
        errors = np.where(abs(expected.imag) < 2 * np.pi, abs(errors), abs(errors.real))
        sizes = np.nan_to_num(errors * np.minimum(np.maximum(*ends(locus.gain)), 1.0), posinf=0.0)
        marked[np.argsort(-sizes)[: MOST_PROBING_POINTS // 100]] = True
        return marked & (sizes > SLOPE_MISMATCH)

    def _measure(self, omega: Array, responses: list[Array]) -> tuple[Array, Array, Array, Array]:
        undelayed, noise = np.ones(len(omega), dtype=complex), np.zeros(len(omega))
        for factor, response in zip(self.factors, responses, strict=True):
            undelayed = undelayed * response[:, 0, 0]
            noise += factor.noise(omega) / np.maximum(abs(response[:, 0, 0]), 1e-300)
        values = undelayed * np.exp(-1j * self.delay * unwarp(omega, self.half_step))
        return values[:, None], undelayed, abs(undelayed), noise


class MatrixLoop(OpenLoop):
    """A loop with several channels somewhere, whose curves are the eigenvalues of L."""

    def _measure(self, omega: Array, responses: list[Array]) -> tuple[Array, Array, Array, Array]:
        angles = unwarp(omega, self.half_step)[:, None, None]
        delayed = [
            response * np.exp(-1j * angles * factor.delay)
            for factor, response in zip(self.factors, responses, strict=True)
        ]
        values = _eigenvalues(reduce(np.matmul, delayed))
        bounds = values
        if self.hides_delay or not self.has_one_delay:  # Perron's bound holds for any phases
            bounds = _eigenvalues(reduce(np.matmul, map(np.abs, responses)))
        gain = abs(bounds).max(axis=1)
        return values, gain.astype(complex), gain, np.zeros(len(omega))


def open_loop(plants: Sequence[Plant]) -> OpenLoop:
    return (ScalarLoop if all(plant.interface.is_siso for plant in plants) else MatrixLoop)(plants)


def ends(values: Array) -> tuple[Array, Array]:
    """Return the values at the left and at the right end of each interval."""
    return values[:-1], values[1:]


def common_half_step(plants: Sequence[Plant]) -> float:
    """Return the h of the factors' bilinear map, after checking that they form a loop."""
    sides = [plant.interface for plant in plants]
    if any(len(a.inputs) != len(b.outputs) for a, b in pairwise([*sides, sides[0]])):
        shapes = " times ".join(f"{len(side.outputs)}×{len(side.inputs)}" for side in sides)
        raise ReductionError(
            f"A loop of {shapes} does not close. Each system needs an input for each output of "
            "the next."
        )
    # python-control gives a constant no time base.
    timed = [
        plant.interface for plant in plants if plant.interface.dt is not None or plant.order
    ] or sides
    if not all(math.isclose(side.half_step, timed[0].half_step) for side in timed):
        raise ReductionError(
            f"The systems have the time bases {' and '.join(f'dt={side.dt}' for side in timed)}. "
            "Give all the same one, for instance with ct.c2d."
        )
    return timed[0].half_step


def _eigenvalues(matrices: Array) -> Array:
    finite = np.isfinite(matrices).all(axis=(1, 2))
    values = np.full(matrices.shape[:2], np.inf, dtype=complex)
    values[finite] = np.linalg.eigvals(matrices[finite])
    return values
