"""Adaptive rational Krylov projection of a proper sparse model G onto a small dense one.

Each round projects (see `subspaces`) and then tests the result against direct solves at new
frequencies: in turn where the last round changed it most, and where the samples are thinnest for
the poles nearby. A solve that it misses joins the bases. It is accepted when it misses none, so
its error is measured at frequencies that it has not used. A finer projection goes on from there.

A projection can have unstable poles that G lacks. Each is looked for in the sparse pencil. One that
is found there is interpolated and kept. The others are left out before the test, and a small lag
restores the DC gain.

Errors are relative to the envelope min(g, a/√ω, b√ω), where g, a and b are the peaks of |G|,
√ω |G - G(∞)| and |G - G(0)|/√ω. So one figure stands for the H∞, the H2 and the step error.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import ReductionError
from .._typing import Array
from .candidate import SAME_POLE, Candidate, make_candidate
from .extent import Extent
from .gains import magnitudes
from .grids import oscillating
from .pencil import Pencil, Solution
from .realization import Realization
from .subspaces import Subspaces

_FINEST, _COARSEST = 1e-10, 1e-4  # the range of the goal; rounding prevents a finer one
_MARGIN = 1e-2  # the goal, over the least error that a model of the order can have
# The first projection serves every order up to this; a higher one makes low orders wait.
_SHARED_ORDER = 20
# From the error of one projection to the goal of the next. A smaller factor costs more rounds of
# tests, and a larger one more states than a call needs.
_REFINEMENT = 30.0
_MOST_STATES, _MOST_ENTRIES = 800, 250_000_000  # of a basis: bounds on dense work and on memory
_MOST_ROUNDS = 60  # a last resort: the bases fill up or stall long before
_MOST_DIRECTIONS = 12  # from one solve; more fill the bases with one frequency
_MOST_UNSTABLE = 100  # unstable and undamped poles, each of which costs two factorisations
_FIRST_STRIDE = 100.0  # between the first frequencies
_FAINT = 1e-8  # of the gain so far; a first solve below it only serves as a test
_CHECKS = 6, 60  # new frequencies to pass; resonances and cheap solves raise their number
_ROUND_COST = 0.05, 1e6  # dense work per cubed state and per round, in entries of an LU
# Rounding sets the limit once this many rounds have not halved the error, and the error is
# below that level or the bases have grown by less than that factor.
_STALL = 3, 1e-7, 1.05
_REFINEMENTS = 3  # factorisations in which a guess must settle on a pole
P=[3,0.1,2.2,3,200]
_WIDEST = 1e-10
_BESIDE = 1e-6  # how far from a pole it is interpolated, relative to its modulus


@dataclass(frozen=True, eq=False)
class Projection:
    """A dense stand-in for a sparse model, and how far it can be trusted."""

    model: Realization
    error: float  # the largest at any direct solve, relative to the envelope
    goal: float  # the error that it was made for
    is_finest: bool  # whether trying again would not lower the error
    hankel_values: Array  # of the stable part, over its peak gain
    peaks: tuple[float, float, float]  # g, a and b
    grid: Array  # frequencies that cover the band and each resonance
    envelope: Array  # on that grid


def goal_for(hankel_values: Array, order: int, tol: float) -> float:
    """Return the error allowed to a projection that is to be reduced to `order`, or to `tol`."""
    least = min(hankel_values[order:].max(initial=0.0), tol)
    return float(np.clip(_MARGIN * least, _FINEST, _COARSEST))


@dataclass
class _Samples:
    """The direct solves on the imaginary axis."""

    values: dict[float, Array] = field(default_factory=dict)  # by frequency
    noise: dict[float, float] = field(default_factory=dict)

    @property
    def omega(self) -> Array:
        return np.array(list(self.values))

    def errors(self, candidate: Candidate) -> tuple[Array, Array]:
        """Return the error that each leaves possible, and the error that it proves."""
        omega = self.omega
        gaps = magnitudes(np.array(list(self.values.values())) - candidate.response_at(omega))
        scale, noise = candidate.scale(omega), [self.noise.get(w, 0.0) for w in self.values]
        return np.maximum(gaps, noise) / scale, (gaps - noise) / scale


class Projector:
    """Makes one projection after another, each finer than the last."""

    def __init__(
        self, pencil: Pencil, extent: Extent, norm: float, on_factorization: Callable[[], object]
    ) -> None:
        """`norm` decides what is an integrator, as in `split`."""
        self._extent, self._norm = extent, norm
        pencil = replace(pencil, on_factorization=on_factorization)
        rate = _central_rate(pencil, extent)
        self._pencil = pencil.equilibrated(rate).ordered(rate)
        capacity = min(_MOST_STATES, _MOST_ENTRIES // pencil.order, pencil.order)
        self._spaces = Subspaces(self._pencil, rate, capacity)
        self._samples = _Samples()
        self._used: set[float] = set()
        self._unstable: list[complex] = []  # poles of the sparse pencil, with Im ≥ 0
        self._cleared: list[complex] = []  # places where it has none that is unstable
        self._entries = 1
        self._latest: Candidate | None = None  # that of the last projection
        self.projections: tuple[Projection, ...] = ()
        self._start()

    @property
    def basis_entries(self) -> int:
        """How many numbers the bases hold, which is most of the memory in use."""
        return self._pencil.order * self._spaces.size * (1 if self._pencil.is_diffusive else 2)

    def report_to(self, on_factorization: Callable[[], object]) -> None:
        """Tell this function of each factorisation from now on."""
        self._pencil = replace(self._pencil, on_factorization=on_factorization)

    def refine(self) -> None:
        """Add the next of the `projections`."""
        last = self.projections[-1] if self.projections else None
        goal = max(min(last.error, last.goal) / _REFINEMENT, _FINEST) if last else None
        best = self._latest = self._best_candidate(goal)
        goal = goal or goal_for(best.hankel_values, _SHARED_ORDER, 1.0)
        errors, excess = self._samples.errors(best)
        is_stuck = last is not None and excess.max() > goal and 2 * errors.max() > last.error
        projection = Projection(
            model=best.model,
            error=float(errors.max()),
            goal=goal,
            is_finest=bool(is_stuck or min(goal, errors.max()) <= _FINEST),
            hankel_values=best.hankel_values,
            peaks=best.peaks,
            grid=best.grid,
            envelope=best.scale(best.grid),
        )
        self.projections += (projection,)

    def _best_candidate(self, fixed_goal: float | None) -> Candidate:
        """Run rounds until the goal is met or out of reach; by default that of the shared order."""
        previous, best = None, self._latest
        goal, is_settled = fixed_goal or _FINEST, bool(fixed_goal)
        history: list[tuple[float, int]] = []
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            self._spaces.absorb()
            size = self._spaces.size
            candidate = make_candidate(self._spaces, self._extent, self._unstable, self._norm)
            if not is_settled:
                before, goal = goal, goal_for(candidate.hankel_values, _SHARED_ORDER, 1.0)
                is_settled = goal > _FINEST and abs(goal / before - 1) < 0.1
            misses = self._test(candidate, previous, goal)
            best = min([candidate, best or candidate], key=self._error)
            history.append((self._error(best), size))
            is_stuck = self._spaces.size == size or _has_stalled(history) or rounds_left < 3
            is_last = not misses or is_stuck
            if self._examine(candidate, is_last) and rounds_left:
                best, history = None, []  # these lack a pole
            elif is_last:
                break
            previous = candidate
        return best if misses and best else candidate

    def _error(self, candidate: Candidate) -> float:
        return float(self._samples.errors(candidate)[0].max())

    def _start(self) -> None:
        if self._extent.at_zero is None:
            self._interpolate(self._pencil.solve(0.137 * self._extent.slowest))
        peak = 0.0
        for omega in _first_frequencies(self._extent).tolist():
            if solution := self._sample(omega):
                # Where nothing gets through, states and costates would make WᵀKV singular.
                gap = solution.value - self._extent.at_infinity
                peak = max(peak, float(np.linalg.norm(gap, 2)))
                self._interpolate(solution, gap, _FAINT * peak)
                if np.linalg.norm(gap, 2) >= _FAINT * peak:
                    self._used.add(omega)

    def _sample(self, omega: float, expected: Array | float = 0, allowed: float = -1) -> Solution | None:
        """Solve at a frequency and record the response.

        Return None if a pole lies exactly there, or if a rough solve is as `expected`.
        """
        with suppress(np.linalg.LinAlgError):
            factors = self._pencil.factor(1j * omega)
            self._entries = factors.entries
            if allowed > 0 and omega not in self._samples.values:
                value = self._pencil.rough_response(factors)
                if np.linalg.norm(value - expected) <= allowed:
                    self._samples.values[omega] = value
                    return None
            solution = self._pencil.solve(1j * omega, factors)
            self._samples.values[omega] = solution.value
            self._samples.noise[omega] = float(np.linalg.norm(solution.error))
            return solution
        return None

    def _interpolate(self, solution: Solution, gap: Array | None = None, least: float = 0) -> None:
        """Match a solve in the directions in which `gap`, by default all of it, reaches `least`."""
        gap = solution.value - self._pencil.D if gap is None else gap
        left, sizes, right = np.linalg.svd(gap, full_matrices=False)
        count = min(np.count_nonzero(sizes >= least), _MOST_DIRECTIONS)
        self._spaces.interpolate(solution, left[:, :count], right[:count].conj().T)

    def _test(self, candidate: Candidate, previous: Candidate | None, goal: float) -> int:
        """Test at new frequencies, interpolate where that fails, and return how often it did."""
        size, misses, taken = self._spaces.size, 0, 0
        affordable = int((_ROUND_COST[0] * size**3 + _ROUND_COST[1]) / self._entries)
        resonances = len(oscillating(candidate.model.poles))
        checks = _CHECKS[0] + int(resonances + _ROUND_COST[1] / self._entries)
        checks = min(checks, max(_CHECKS[1], min(P[4],int(P[0]*affordable))))
        points = np.array(list(self._frequencies(candidate, previous, goal, checks)))
        expected, scales = candidate.response_at(points), candidate.scale(points)
        for omega, value, scale in zip(points.tolist(), expected, scales, strict=True):
            least = P[1] if misses else P[3]
            if (solution := self._sample(omega, value, least * goal * scale)) is None:
                continue
            gap, noise = solution.value - value, float(np.linalg.norm(solution.error))
            excess = (np.linalg.norm(gap, 2) - noise) / (goal * scale)
            misses += excess > P[3]
            if excess > least:
                self._interpolate(solution, gap, (goal * scale + noise) / 10)
                self._used.add(omega)
                taken += 1
                if taken > affordable + 1 or self._spaces.size > P[2] * size + 10:
                    break
        self._spaces.absorb()
        return misses

    def _frequencies(
        self, candidate: Candidate, previous: Candidate | None, goal: float, count: int
    ) -> Iterator[float]:
        """Yield the unused samples that the candidate misses, and then `count` new frequencies."""
        solved, excess = self._samples.omega, self._samples.errors(candidate)[1]
        ranked = solved[np.argsort(-excess)[: np.count_nonzero(excess > goal)]]
        yield from [omega for omega in ranked.tolist() if omega not in self._used]
        grid, scale = candidate.grid, candidate.scale(candidate.grid)
        doubt = magnitudes(candidate.stray.response(1j * grid))
        if previous is not None:
            doubt += magnitudes(candidate.response - previous.response_at(grid))
        claims = [np.sqrt(magnitudes(candidate.response) / scale + goal), doubt / scale + goal]
        # A response changes over about the distance to the nearest pole.
        reach = abs(1j * grid[:, None] - np.append(candidate.model.poles, 0)).min(axis=1)
        distance = abs(np.log(grid[:, None] / solved)).min(axis=1)
        for turn in range(count):
            novelty = distance / (distance + 2 * reach / grid)
            omega = float(grid[np.argmax(claims[turn % 2] * novelty**2)])
            distance = np.minimum(distance, abs(np.log(grid / omega)))
            yield omega

    def _examine(self, candidate: Candidate, is_last: bool) -> bool:
        """Look in the pencil for the stray poles, and tell whether a new unstable one was found.

        Most strays vanish by themselves, so until the last round only the strongest are tried.
        """
        strays, known = candidate.strays_by_strength(), len(self._unstable)
        for stray in strays.tolist() if is_last else strays[: 2 + known].tolist():
            if _is_among(stray, self._cleared):
                continue
            self._cleared.append(stray)
            with suppress(np.linalg.LinAlgError):
                for guess in self._pencil.poles_near(stray + _BESIDE * abs(stray)).tolist():
                    self._verify(complex(guess.real, abs(guess.imag)), candidate)
        return len(self._unstable) > known

    def _verify(self, pole: complex, candidate: Candidate) -> None:
        """Keep an unstable pole if a factorisation right beside it finds it again.

        From afar, a pencil that is far from normal shows poles that it does not have.
        """
        for _ in range(_REFINEMENTS):
            if not candidate.is_unsafe(pole) or _is_among(pole, self._unstable):
                return
            found = self._pencil.poles_near(pole + _BESIDE * abs(pole))
            if not len(found):
                return
            guess, pole = pole, complex(found[np.argmin(abs(found - pole))])
            if abs(pole - guess) < SAME_POLE * abs(pole) and candidate.is_unsafe(pole):
                self._keep(pole)
                return

    def _keep(self, pole: complex) -> None:
        pole = pole if pole.imag > _BESIDE * abs(pole) else complex(pole.real)
        self._unstable.append(pole)
        if sum(1 + bool(own.imag) for own in self._unstable) > _MOST_UNSTABLE:
            raise ReductionError(
                f"The plant has more than {_MOST_UNSTABLE} unstable or undamped poles, and a model "
                "would have to keep them all. Check the sign of A: a stiffness matrix K enters as "
                "-K. Or add damping, or move every pole to the left by "
                "passing A - alpha * E; in discrete time, scale A down."
            )
        self._interpolate(self._pencil.solve(pole + _BESIDE * abs(pole)))


def _first_frequencies(extent: Extent) -> Array:
    count = 2 + int(np.log(extent.fastest / extent.slowest) / np.log(_FIRST_STRIDE))
    return np.geomspace(0.73 * extent.slowest, 1.37 * extent.fastest, count)


def _central_rate(pencil: Pencil, extent: Extent) -> float:
    """Return the rate at which the projection's rounding is to be least.

    That is the middle of the poles, or the envelope's crest where very slow poles hardly show.
    """
    middle = 1.0137 * float(np.sqrt(extent.slowest * extent.fastest))
    if pencil.is_diffusive or extent.at_zero is None:
        return middle
    omega = _first_frequencies(extent)
    values = np.array([pencil.solve(1j * w).value for w in omega.tolist()])
    a = (magnitudes(values - extent.at_infinity) * np.sqrt(omega)).max()
    b = (magnitudes(values - extent.at_zero.value) / np.sqrt(omega)).max()
    lowest = min(middle, max(extent.slowest, _WIDEST * extent.fastest))
    return float(np.clip(a / b, lowest, max(middle, extent.fastest))) if b else middle


def _is_among(pole: complex, poles: list[complex]) -> bool:
    return any(abs(other - pole) < _BESIDE * abs(pole) for other in poles)


def _has_stalled(history: list[tuple[float, int]]) -> bool:
    rounds, level, growth = _STALL
    if len(history) <= rounds:
        return False
    (old_error, old_size), (error, size) = history[-1 - rounds], history[-1]
    return 2 * error > old_error and (error < level or size < growth * old_size)
