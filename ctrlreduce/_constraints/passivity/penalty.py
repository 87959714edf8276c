"""The error plus a penalty on activity, and its descent in the coefficients and the poles.

    cost = Σ ‖error‖² + ρ Σₖ qₖ ‖(Hₖ - δₖI)₋‖²

Hₖ is the Hermitian part at the k-th frequency of a grid that follows the poles, and (·)₋ keeps its
negative eigenvalues. The weight qₖ is the step in the phase of the model's denominator, so a sharp
resonance counts as much as a broad one, and the whole axis has a finite weight.

For fixed poles the cost is convex in Θ. With H = W diag(λ) Wᴴ, its second derivative weighs the
entry (i, j) of Wᴴ ΔH W by the divided difference (λᵢ₋ - λⱼ₋)/(λᵢ - λⱼ). So Newton's method sees the
curvature of the passive set, and needs no distinct eigenvalues. Cutting planes see neither: on a
nearly lossless 4-port, whose singular values are all near 1, hundreds of rounds did not converge.

The poles of a free fit are seldom the best for a passive one. They move by Levenberg-Marquardt
steps, after each of which Θ is settled anew.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..._linear.least_distance import Infeasible, LeastDistance
from ..._linear.passivity import whole_axis
from ..._typing import Array
from .frame import Frame, Probe
from .task import Task

_SETTLED = 1e-3  # Newton's method ends when a step gains less than this share of the cost
_NEWTON_STEPS, _CORRECTIONS = 30, 2  # at most: for a new weight, and after a move of the poles
_HALVINGS = 12  # of a Newton step, which does not see where the model is about to turn active
_REPAIRS = 8  # steps in the poles, where no Θ meets the equations
_BATCH_ENTRIES = 1_000_000  # of the largest array; more would leave the cache
_LEAST_WEIGHT = 0.03  # in radians, for the decades between poles, where the phase stands still
# Moving a pole by its own decay rate counts as this share of the cost: at first, and at most.
FIRST_DAMPING, MOST_DAMPING = 0.1, 1e3

Floor: TypeAlias = Callable[[Array], Array]  # the least decay rates of these poles


@dataclass(frozen=True, eq=False)
class Penalized:
    """A model with its cost. A violation of one share of the gain costs `stiffness` such errors."""

    task: Task
    frame: Frame
    stiffness: float
    inward: float = 0.0  # δ, as a share of the gain
    dips: tuple[float, ...] = ()  # further frequencies for the grid, while the poles stay

    @cached_property
    def error(self) -> float:
        return self.task.cost(self.frame, self._bases[0])

    @cached_property
    def penalty(self) -> float:
        return float(self._weights @ (self._shortfalls**2).sum(axis=1))

    @property
    def cost(self) -> float:
        return self.error + self.penalty

    @property
    def violation(self) -> float:
        """By what share of the gain the margin falls short of δ, at worst."""
        return float((self._shortfalls[:, 0] / self.task.sizes_at(self._grid)).max())

    def settled(self, steps: int = _NEWTON_STEPS, enough: float = 0.0) -> "Penalized":
        """Return the best Θ for these poles, or the first whose cost is below `enough`."""
        now = self
        for _ in range(steps):
            are_met = self.task.linearized(now.frame, False)[2]
            if are_met and now.cost < enough:
                break
            step = now.program().solve()[0]
            # Only a whole step leads to the equations.
            trials = (now.changed(step / 2**k) for k in range(_HALVINGS))
            trial = next((own for own in trials if not are_met or own.cost < now.cost), now)
            now, before = trial, now.cost
            if are_met and now.cost >= (1 - _SETTLED) * before:
                break
        return now

    def moved(self, damping: float, floor: Floor) -> "Penalized | None":
        """Return the model after one step of the poles, if it is a better one."""
        with suppress(Infeasible, np.linalg.LinAlgError):
            trial = self._stepped(damping, floor).repaired(floor)
            trial = trial.settled(_CORRECTIONS, enough=(1 - 10 * _SETTLED) * self.cost)
            is_seen = np.all(-trial.frame.poles.real > floor(trial.frame.poles) / 2)
            return trial if is_seen and trial.cost < self.cost else None
        return None

    def repaired(self, floor: Floor) -> "Penalized":
        """Return a model nearby that meets the equations, with other poles if it needs them."""
        now = self
        for _ in range(_REPAIRS):
            if self.task.linearized(now.frame, False)[2]:
                return now
            if self.task.linearized((own := now.settled(1)).frame, False)[2]:
                return own
            if self.task.has_fixed_poles:
                break
            now = now._stepped(MOST_DAMPING, floor)
        raise Infeasible

    def program(self, damping: float | None = None) -> LeastDistance:
        """Return the Newton step's problem; the poles move only if there is a `damping`."""
        moves = damping is not None
        gram, gradient = self._with_poles if moves else self._quadratic(False)
        if damping is not None:
            rates = np.tile(_decay_by_state(self.frame), self.frame.B.shape[1])
            gram = gram + np.diag(np.pad(damping * self.cost / rates, (len(gram) - len(rates), 0)))
        return LeastDistance(gram, gradient, *self.task.linearized(self.frame, moves)[:2])

    def changed(self, step: Array) -> "Penalized":
        """Return the model with this step in its free coefficients."""
        frame = self.frame.changed(self.task.ties @ step)
        other = replace(self, frame=frame)
        vars(other).update({name: getattr(self, name) for name in ("_grid", "_bases", "_weights")})
        return other

    def _stepped(self, damping: float, floor: Floor) -> "Penalized":
        frame, program = self.frame, self.program(damping)
        poles, right = np.linalg.eig(frame.A)
        least = floor(poles)
        if (is_near := (-poles.real < 3 * least) & (poles.imag > 0)).any():
            left = np.linalg.solve(right, frame.B)[is_near]
            slopes = (left[:, :, None] * right.T[is_near, None]).real.reshape(len(left), -1)
            probe = Probe(poles.real, np.zeros((len(left), frame.theta.size)), -slopes)
            program.add(self.task.rows(probe, True), (least + poles.real)[is_near].clip(max=0))
        change, feedback = np.split(program.solve()[0], [self.task.ties.shape[1]])
        frame = frame.changed(self.task.ties @ change).fed_back(feedback)
        if not (np.isfinite(frame.A).all() and np.all(frame.poles.real < 0)):
            raise Infeasible
        return Penalized(self.task, frame.normalized(), self.stiffness, self.inward)

    @cached_property
    def _with_poles(self) -> tuple[Array, Array]:
        return self._quadratic(True)

    def _quadratic(self, moves: bool) -> tuple[Array, Array]:
        """Return half the cost's second derivative, and half its fall, by the free unknowns."""
        task, frame = self.task, self.frame
        gram, gradient = task.normal_equations(frame, self._bases[0], moves)
        units = np.eye(count := math.prod(frame.shape)).reshape(-1, *frame.shape)
        changes = task.sense.hermitian(np.vstack([units, 1j * units])) - task.sense.hermitian(
            0 * units[:1]
        )
        active = np.flatnonzero(self._shortfalls[:, 0] > 0)
        batch = max(1, _BATCH_ENTRIES // (count * max(frame.theta.size, changes[0].size)))
        for start in range(0, len(active), batch):
            at = active[start : start + batch]
            values, vectors = np.linalg.eigh(self._hermitian[at])
            lows, sizes = self._weights[at, None] * values.clip(max=0), abs(values) + 1e-300
            # The divided differences: 1 between negative eigenvalues, and 0 between positive ones.
            shares = -(lows[:, None] + lows[..., None]) / (sizes[:, None] + sizes[..., None])
            turned = vectors.conj().mT[:, None] @ changes @ vectors[:, None]
            slopes = -np.einsum("kdii,ki->kd", turned, lows).real
            roots = (np.sqrt(shares)[:, None] * turned).reshape(len(at), 2 * count, -1).view(float)
            own = frame.quadratic(self._bases[1][at], roots @ roots.mT, slopes, moves)
            gram, gradient = gram + own[0], gradient + own[1]
        return task.tied(gram, gradient)

    @cached_property
    def _grid(self) -> Array:
        return np.union1d(whole_axis(self.frame.poles), self.dips)

    @cached_property
    def _bases(self) -> tuple[Array, Array]:
        return self.frame.basis(self.task.samples.omega), self.frame.basis(self._grid)

    @cached_property
    def _weights(self) -> Array:
        phases = np.angle(1j * self._grid[:, None] - self.frame.poles).sum(axis=1)
        steps = np.gradient(phases) + _LEAST_WEIGHT
        unit = self.stiffness * self.task.energy / steps.sum()
        return unit * steps / self.task.sizes_at(self._grid) ** 2

    @cached_property
    def _hermitian(self) -> Array:
        """H - δI on the grid."""
        task, grid = self.task, self._grid
        hermitian = task.sense.hermitian(self.frame.values(self._bases[1]))
        shifts = self.inward * task.sizes_at(grid) * task.taper(grid)
        return hermitian - shifts[:, None, None] * np.eye(hermitian.shape[1])

    @cached_property
    def _shortfalls(self) -> Array:
        return (-np.linalg.eigvalsh(self._hermitian)).clip(0)


def damping_floor(task: Task, start: Frame) -> Floor:
    """Return the decay rates that the samples can see, or that the nearest pole had at first."""
    places, dampings = task.samples.damping_floor
    known = start.poles

    def floor(poles: Array) -> Array:
        if not len(poles):
            return np.zeros(0)
        seen = abs(poles) * np.exp(np.interp(np.log(abs(poles)), places, dampings))
        return np.minimum(seen, -known.real[abs(poles[:, None] - known).argmin(axis=1)])

    return floor


def _decay_by_state(frame: Frame) -> Array:
    """Return the decay rate of each state's pole; the two states of a pair share theirs."""
    rates, pairs = -frame.A.diagonal(), np.flatnonzero(frame.A.diagonal(-1))
    rates[pairs] = rates[pairs + 1] = (rates[pairs] + rates[pairs + 1]) / 2
    return abs(rates)
