"""Integrals of the error over time, by quadrature from the model's own start.

The responses at the nodes and the delay are exact; only the sum over the nodes is approximate.
"""

from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from ... import _tuning as tuning
from ..._linear.realization import Realization
from ..._linear.signals import NODES, WEIGHTS, impulse_signal, sampled_sequence
from ..._linear.tustin import advance, impulse_form, to_discrete
from ..._typing import Array
from ..models.denominators import Denominators, exp_minus_identity
from ..models.numerators import NumeratorSpace
from ..models.parameterization import Region
from .linear_fit import LinearFit, Residuals, constrained_fit

# The plant's lead over the model, in panels that crowd toward its start.
_HEAD_EDGES = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4, 1])
_HEAD_NODES = (_HEAD_EDGES[:-1, None] + np.diff(_HEAD_EDGES)[:, None] * NODES).ravel()
_HEAD_WEIGHTS = (np.diff(_HEAD_EDGES)[:, None] * WEIGHTS).ravel()


class TimeGrid:
    """Nodes in blocks, each as long as all before it; few once the landmarks have died out."""

    def __init__(
        self, landmarks: Array, region: Region, half_step: float, shifted: bool, is_rough: bool
    ) -> None:
        self._half_step = h = half_step
        slowest = region.slowest
        if h:  # what matters is how the samples decay and turn
            z = (1 + h * landmarks) / (1 - h * landmarks)
            landmarks = np.log(np.where(abs(z) > 0.05, z, 0.05)) / (2 * h)
            slowest = min(slowest, -landmarks.real.max() / 10)
        damping = (-landmarks.real / abs(landmarks)).min()
        nodes = tuning.NODES_PER_BLOCK / damping
        self._doublings = int(np.clip(np.ceil(np.log2(nodes)), 5 + shifted, 10))
        step = tuning.FIRST_TIME_STEP / abs(landmarks).max()
        if is_rough:
            fewer = int(np.clip(self._doublings - tuning.TAIL_DOUBLINGS, 0, tuning.ROUGH_HALVINGS))
            self._doublings, step = self._doublings - fewer, step * 2**fewer
        self._skipped = int(max(0, np.log2(step / (2 * h)))) if h else 0
        self._step = 2 * h * 2**self._skipped if h else step
        block = 2**self._doublings
        blocks = tuning.TIME_CONSTANTS / (slowest * self._step * block)
        self._levels = int(max(1, np.ceil(np.log2(blocks))))
        self._powers = np.append(0, np.arange(self._levels))  # of 2, in each block's length
        starts = self._step * block * 2.0 ** self._powers[1:]
        is_tail = np.append(False, starts > tuning.TIME_CONSTANTS / -landmarks.real.max())
        self._sizes = np.where(
            is_tail, min(self._doublings, tuning.TAIL_DOUBLINGS), self._doublings
        )
        self._powers = self._powers + self._doublings - self._sizes  # now, in its step
        steps = self._step * np.repeat(2.0**self._powers, 2**self._sizes)
        self.times = np.cumsum(steps) - steps
        self.weights = (steps + np.append(2 * h, steps[:-1])) / (4 * h if h else 2)

    def sample(self, A: Array, start: Array) -> Array:
        """Return the states, (systems, states, nodes), of a stack of impulse responses."""
        h, start = self._half_step, start[..., None]
        if h:
            inverse = np.linalg.inv(np.eye(A.shape[-1]) - h * A)
            jumps, start = [2 * h * inverse @ A], inverse @ start
        else:
            jumps = [exp_minus_identity(A * self._step)]
        for _ in range(self._skipped + self._levels + self._doublings - 1):
            jumps.append(2 * jumps[-1] + jumps[-1] @ jumps[-1])
        stack = np.stack(jumps[self._skipped :], axis=1) + np.eye(A.shape[-1])
        first = start[:, None]
        starts, parts = np.concatenate([first, stack[:, self._doublings :] @ first], axis=1), []
        for size in np.unique(self._sizes)[::-1]:
            states, powers = starts[:, self._sizes == size], self._powers[self._sizes == size]
            for doubling in range(size):
                states = np.concatenate([states, stack[:, powers + doubling] @ states], axis=-1)
            nodes = len(powers) * 2**size
            parts.append(states.transpose(0, 2, 1, 3).reshape(len(A), A.shape[-1], nodes))
        return np.concatenate(parts, axis=2)


class TimeResiduals(Residuals):
    """Residuals ``sqrt(w) e(t)``, where w is the node's weight, times t if `time_weighted`."""

    def __init__(
        self, space: NumeratorSpace, signal: Realization, grid: TimeGrid, time_weighted: bool
    ) -> None:
        self.space = space
        self._signal, self._grid, self._time_weighted = signal, grid, time_weighted
        self._aligned = signal.C @ grid.sample(signal.A[None], signal.B.T)[0]

    @cached_property
    def size(self) -> float:
        grid, space = self._grid, self.space
        level = self._aligned if self._aligned.any() else abs(space.fixed.C).max(initial=1.0)
        weights = grid.weights * (grid.times + space.plant_delay if self._time_weighted else 1.0)
        return float(np.sqrt(np.sum(weights * level**2)))

    @property
    def length(self) -> int:
        return len(self._grid.times)

    def solve(self, denominators: Denominators, delays: Array) -> LinearFit:
        grid = self._grid
        shifts = (delays - self.space.plant_delay)[:, None]
        shifts = np.where(abs(shifts) > 1e-14 * self.space.plant_delay, shifts, 0.0)
        spacing = self._root_weights(grid.weights, delays[:, None] + grid.times)
        design = grid.sample(denominators.state_matrix, denominators.input_vector)
        design *= spacing[:, None, :]
        target = self._target(shifts + grid.times) if shifts.any() else self._aligned
        rows, values = self.space.constraints(denominators, delays)
        theta, residuals = constrained_fit(design, spacing * target, rows, values)
        head, head_spacing = self._head(np.maximum(shifts, 0.0))
        residuals = np.hstack([residuals, np.broadcast_to(head, (len(theta), head.shape[1]))])
        spacing = np.hstack([spacing, head_spacing])
        return LinearFit(denominators, delays, theta, residuals, rows, design, spacing)

    def _head(self, lead: Array) -> tuple[Array, Array]:
        """Return the residuals, and their spacing, while only the plant has started."""
        times = lead * _HEAD_NODES
        spacing = self._root_weights(lead * _HEAD_WEIGHTS, self.space.plant_delay + times)
        return spacing * (self._target(times) + self._fixed(times) if lead.any() else 0.0), spacing

    def _root_weights(self, weights: Array, times: Array) -> Array:
        return np.sqrt(weights * (times if self._time_weighted else np.ones_like(times)))

    def _target(self, times: Array) -> Array:
        """Return the plant's response less the fixed part, at times since the plant started."""
        table, early = self._table, times < 0
        values = table(np.minimum(times, table.x[-1]))[..., 0]
        values[early] = -self._fixed(times[early])
        return values

    def _fixed(self, times: Array) -> Array:
        fixed = self.space.fixed
        if not self.space.kept.order or not times.size:
            return np.full(times.shape, (fixed.C @ fixed.B).item())
        flows = exp_minus_identity(times[..., None, None] * fixed.A)
        return (fixed.B + flows @ fixed.B)[..., 0] @ fixed.C[0]

    @cached_property
    def _table(self) -> PPoly:
        return impulse_signal(self._signal).interpolant()


class SampledTimeResiduals(TimeResiduals):
    """The same in discrete time, where every node and every delay is a whole number of samples."""

    def _head(self, lead: Array) -> tuple[Array, Array]:
        """Return one residual with the head's sum of squares; its spacing gives the other sum."""
        dt = 2 * self.space.half_step
        counts = np.round(lead / dt).astype(int)
        times = dt * np.arange(counts.max(initial=0))
        errors = abs(self._target(times) + self._fixed(times)) if len(times) else times
        weights = self._root_weights(np.ones(len(times)), self.space.plant_delay + times) ** 2
        squares, sizes = (np.append(0, np.cumsum(weights * errors**p))[counts] for p in (2, 1))
        return np.sqrt(squares), sizes / np.sqrt(np.where(squares > 0, squares, 1.0))

    def _target(self, times: Array) -> Array:
        samples, early = np.round(times / (2 * self.space.half_step)), times < -self.space.half_step
        values = self._sequence[samples.clip(0, len(self._sequence) - 1).astype(int)]
        values[early] = -self._fixed(times[early])
        return values

    def _fixed(self, times: Array) -> Array:
        h = self.space.half_step
        fixed = impulse_form(self.space.fixed, h)
        if not self.space.kept.order or not times.size:
            return np.full(times.shape, (fixed.C @ fixed.B).item())
        samples = np.round(times / (2 * h)).astype(int)
        start = advance(fixed.A, 2 * h * samples.min(), h) @ fixed.B
        blocks = sampled_sequence(to_discrete(fixed, h).A, start, fixed.C, np.ptp(samples) + 1)
        return np.concatenate(list(blocks))[samples - samples.min(), 0]

    @cached_property
    def _sequence(self) -> Array:
        """The signal until it has died out, and a zero for all later samples."""
        signal, h = self._signal, self.space.half_step
        blocks = sampled_sequence(to_discrete(signal, h).A, impulse_form(signal, h).B, signal.C)
        return np.append(np.concatenate(list(blocks)) if signal.order else [], 0.0)
