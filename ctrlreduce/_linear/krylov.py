"""Adaptive rational Krylov projection of a proper sparse model G onto a small dense one.

Each round projects (see `subspaces`) and then tests the result against direct solves at new
frequencies: in turn where the last round changed it most, and where the samples are thinnest for
the poles nearby. A solve that it misses joins the bases. It is accepted when it misses none, so
its error is measured at frequencies that it has not used. A finer projection goes on from there.
The dense work of a round grows with the cube of the size. So a large projection gets more tests in
each round, and a round that has failed also takes in the solves that it only just met.

A projection can have unstable poles that G lacks. Each is looked for in the sparse pencil. One that
is found there is interpolated and kept. The others are left out before the test, and a small lag
restores the DC gain.

Errors are relative to the envelope min(g, a/√ω, b√ω), where g, a and b are the peaks of |G|,
√ω |G - G(∞)| and |G - G(0)|/√ω. So one figure stands for the H∞, the H2 and the step error.
In a structure, a model's error lies far above the strongest mode, so its H2 error is many times its
peak error. Where rounds are dear, the first projection raises a by that factor, its slack.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._errors import ReductionError
from .._typing import Array
from .candidate import SAME_POLE, Candidate, make_candidate
from .extent import Extent
from .gains import magnitudes
from .grids import oscillating
from .pencil import ROUGH, Pencil, Solution
from .realization import Realization
from .subspaces import Subspaces

_FINEST, _COARSEST = 1e-10, 1e-4  # the range of the goal; rounding prevents a finer one
_MARGIN = 1e-2  # the goal, over the least error that a model of the order can have
# The first projection serves every order up to this; a higher one makes low orders wait.
_SHARED_ORDER = 20
_SETTLED = 0.1  # a goal that a round has changed by less than this share is not worked out again
# From the error of one projection to the goal of the next. A smaller factor costs more rounds of
# tests, and a larger one more states than a call needs.
_REFINEMENT = 30.0
_MOST_STATES, _MOST_ENTRIES = 800, 250_000_000  # of a basis: bounds on dense work and on memory
_MOST_ROUNDS = 60  # a last resort: the bases fill up or stall long before
_MOST_DIRECTIONS = 12  # from one solve; more fill the bases with one frequency
_MOST_UNSTABLE = 100  # unstable and undamped poles, each of which costs two factorisations
_FIRST_STRIDE = 100.0  # between the first frequencies
_FAINT = 1e-8  # of the gain so far; a first solve below it only serves as a test
# The numbers of new frequencies to pass: the least, the most that resonances and cheap solves raise
# it to, and the most where a round costs even more than those.
_CHECKS = 6, 60, 200
_NEAR_MISS = 0.1  # of the goal; these would be the next round's misses
_GROWTH = 2.2  # of the bases in one round; more spends vectors on what the first ones mend
_DEAR = 200  # states from which a round takes longer than its tests
_LENIENCE = 3.0  # a dear round is not repeated for a miss within so many times the goal
_MOST_SLACK = 10.0  # a search's H2 error may lie well below that of balanced truncation
_ROUND_COST = 0.05, 1e6  # dense work per cubed state and per round, in entries of an LU
# Rounding sets the limit once this many rounds have not halved the error, and the error is
# below that level or the bases have grown by less than that factor.
_STALL = 3, 1e-7, 1.05
_REFINEMENTS = 3  # factorisations in which a guess must settle on a pole
_WIDEST = 1e-10  # the least central rate over the fastest; below it that pole passes for infinite
_WHOLE_SLOPE = 0.15  # from a whole number; among its modes a beam's gain has a slope of 1.5 or 1.75
_BESIDE = 1e-6  # how far from a pole it is interpolated, relative to its modulus


class Watcher(NamedTuple):
    """Who is told of the work; by default nobody."""

    on_factorization: Callable[[], object] = tuple
    on_forecast: Callable[[float], object] = float  # gets the number that are likely still to come


@dataclass(frozen=True, eq=False)
class Projection:
    """A dense stand-in for a sparse model, and how far it can be trusted."""

    model: Realization
    error: float  # the largest at any direct solve, relative to the envelope
    goal: float  # the error that it was made for
    slack: float  # at most so many times larger is the error under the plain envelope
    is_finest: bool  # whether trying again would not lower the error
    order: int  # up to this it is known to be fine enough, without its Hankel values
    hankel_values: Callable[[], Array]  # of the stable part, over its peak gain
    peaks: tuple[float, float, float]  # g, a and b
    grid: Array  # frequencies that cover the band and each resonance
    envelope: Array  # on that grid

    @property
    def accuracy(self) -> float:
        """The finest goal that it stands for, under the plain envelope."""
        return self.slack * min(self.error, self.goal)


def goal_for(hankel_values: Array | None, order: int, tol: float) -> float:
    """Return the error allowed to a projection that is to be reduced to `order`, or to `tol`."""
    least = tol if hankel_values is None else min(hankel_values[order:].max(initial=0.0), tol)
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
        omega, values = self.omega, np.array(list(self.values.values()))
        gaps, scale = magnitudes(values - candidate.response_at(omega)), candidate.scale(omega)
        noise = np.array([self.noise.get(w, 0.0) for w in self.values])
        # A solve that refinement could not mend vouches for nothing finer, however well it is met.
        unmended = np.where(noise > ROUGH * abs(values).sum(axis=(1, 2)), noise, 0.0)
        return np.maximum(gaps, unmended) / scale, (gaps - noise) / scale


class Projector:
    """Makes one projection after another, each finer than the last."""

    def __init__(self, pencil: Pencil, extent: Extent, norm: float, watcher: Watcher) -> None:
        """`norm` decides what is an integrator, as in `split`."""
        self._extent, self._norm, self._watcher = extent, norm, watcher
        pencil = replace(pencil, on_factorization=watcher.on_factorization)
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

    def report_to(self, watcher: Watcher) -> None:
        """Tell this watcher of the work from now on."""
        self._watcher = watcher
        self._pencil = replace(self._pencil, on_factorization=watcher.on_factorization)

    def refine(self) -> None:
        """Add the next of the `projections`."""
        last = self.projections[-1] if self.projections else None
        finer = max(last.accuracy / _REFINEMENT, _FINEST) if last else None
        best, goal = self._best_candidate(finer)
        plain = replace(best, slack=1.0)
        if self._error(best) > _LENIENCE * goal:  # then it may be as large as a model's error
            best = plain
        errors, excess = self._samples.errors(best)
        is_stuck = (
            last is not None and excess.max() > goal and 2 * errors.max() > last.slack * last.error
        )
        g, a, b = best.peaks
        projection = Projection(
            model=best.model,
            error=float(errors.max()),
            goal=goal,
            slack=best.slack,
            is_finest=bool(is_stuck or min(goal, errors.max()) <= _FINEST),
            order=_SHARED_ORDER,
            hankel_values=lambda: best.hankel_values,
            peaks=(g, best.slack * a, b),
            grid=best.grid,
            envelope=best.scale(best.grid),
        )
        self._latest, self.projections = plain, (*self.projections, projection)

    def _best_candidate(self, fixed_goal: float | None) -> tuple[Candidate, float]:
        """Run rounds until the goal is met or out of reach; by default that of the shared order."""
        previous, best = None, self._latest
        goal, slack, is_settled = fixed_goal or _FINEST, 1.0, fixed_goal is not None
        history: list[tuple[float, int]] = []
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            size = self._spaces.absorb()
            candidate = make_candidate(self._spaces, self._extent, self._unstable, self._norm)
            if not is_settled:
                before, goal = goal, goal_for(candidate.hankel_values, _SHARED_ORDER, 1.0)
                is_settled = size > _DEAR and abs(goal / before - 1) < _SETTLED
                most = min(_MOST_SLACK, _COARSEST / goal)
                slack = np.clip(candidate.h2_slack(_SHARED_ORDER), 1, most) if is_settled else 1.0
            if slack > 1:
                candidate = replace(candidate, slack=float(slack))
            has_failed = self._test(candidate, previous, goal)
            best = min([candidate, best or candidate], key=self._error)
            history.append((self._error(best), size))
            is_stuck = self._spaces.absorb() == size or _has_stalled(history) or rounds_left < 3
            is_last = not has_failed or is_stuck
            if self._examine(candidate, is_last) and rounds_left:
                best, history, is_settled = None, [], fixed_goal is not None  # these lack a pole
            elif is_last:
                break
            previous = candidate
        return best if has_failed and best else candidate, goal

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

    def _sample(self, omega: float, expected: Any = None, allowed: float = 0) -> Solution | None:
        """Solve at a frequency and record the response.

        Return None if a pole lies exactly there, or if a rough solve is within `allowed` of the
        `expected` response, which saves the rest of the work.
        """
        with suppress(np.linalg.LinAlgError):
            factors = self._pencil.factor(1j * omega)
            self._entries = factors.entries
            if expected is not None and omega not in self._samples.values:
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

    def _test(self, candidate: Candidate, previous: Candidate | None, goal: float) -> bool:
        """Test at new frequencies, interpolate where that fails, and tell whether it did."""
        size, taken = self._spaces.size, 0
        affordable = int((_ROUND_COST[0] * size**3 + _ROUND_COST[1]) / self._entries)
        limit = min(_LENIENCE * goal, _COARSEST / candidate.slack) if size > _DEAR else goal
        # Leaving out the strays can spoil even the solves that were used.
        has_failed = self._samples.errors(candidate)[1].max() > max(limit, _STALL[1])
        checks = self._checks(candidate, affordable)
        points = np.array(list(self._frequencies(candidate, previous, goal, checks)))
        self._watcher.on_forecast(len(points) * self._rounds_left(previous, goal))
        expected, scales = candidate.response_at(points), candidate.scale(points)
        for omega, value, scale in zip(points.tolist(), expected, scales, strict=True):
            allowed = scale * (_NEAR_MISS * goal if has_failed else limit)
            if (solution := self._sample(omega, value, allowed)) is None:
                continue
            gap, noise = solution.value - value, float(np.linalg.norm(solution.error))
            if np.linalg.norm(gap, 2) > allowed + noise:
                self._interpolate(solution, gap, (goal * scale + noise) / 10)
                self._used.add(omega)
                has_failed, taken = True, taken + 1
                if taken > affordable + 1 or self._spaces.size > _GROWTH * size + 10:
                    break
        return bool(has_failed)

    def _checks(self, candidate: Candidate, affordable: int) -> int:
        """Return the number of new frequencies; a round costs as much as `affordable` solves."""
        least, usual, most = _CHECKS
        wanted = least + len(oscillating(candidate.model.poles)) + _ROUND_COST[1] / self._entries
        return int(min(wanted, np.clip(3 * affordable, usual, most)))

    def _rounds_left(self, previous: Candidate | None, goal: float) -> float:
        """Guess how many there are, this one included: each gains about a digit."""
        error = self._error(previous) if previous else 1.0
        return float(np.log10(np.clip(error / goal, 20, 1e5)))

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

    That is the envelope's crest: a structure's strong modes are slow, and its fastest pole may be
    1e10 times faster. A symmetric projection loses so little that the middle of the poles will do.
    """
    middle = 1.0137 * float(np.sqrt(extent.slowest * extent.fastest))
    if pencil.is_diffusive:
        return middle
    # Rounding scatters the infinite poles of a singular E, and a low rate brings them nearer.
    lowest = min(middle, _WIDEST * extent.fastest) if extent.has_regular_mass else middle
    if extent.at_zero is None:
        return _top_of_rigid_motion(pencil, lowest, middle)
    omega = _first_frequencies(extent)
    values = np.array([pencil.solve(1j * w).value for w in omega.tolist()])
    a = (magnitudes(values - extent.at_infinity) * np.sqrt(omega)).max()
    b = (magnitudes(values - extent.at_zero.value) / np.sqrt(omega)).max()
    lowest = max(lowest, extent.slowest)
    return float(np.clip(a / b, lowest, max(middle, extent.fastest))) if b else middle


def _top_of_rigid_motion(pencil: Pencil, lowest: float, highest: float) -> float:
    """Return the highest rate at which the gain goes as 1, 1/s or 1/s², if there is one."""
    rates = (highest / 10.0 ** np.arange(1 + int(np.log10(highest / lowest)))).tolist()
    with suppress(np.linalg.LinAlgError), np.errstate(divide="ignore", invalid="ignore"):
        gains = (np.log10(np.linalg.norm(pencil.solve(s).value - pencil.D)) for s in rates)
        for rate, (above, below) in zip(rates, pairwise(gains), strict=False):
            if abs(below - above - np.arange(3)).min() < _WHOLE_SLOPE:
                return rate
    return highest


def _is_among(pole: complex, poles: list[complex]) -> bool:
    return any(abs(other - pole) < _BESIDE * abs(pole) for other in poles)


def _has_stalled(history: list[tuple[float, int]]) -> bool:
    rounds, level, growth = _STALL
    if len(history) <= rounds:
        return False
    (old_error, old_size), (error, size) = history[-1 - rounds], history[-1]
    return 2 * error > old_error and (error < level or size < growth * old_size)
