"""The error of a candidate over time, as residuals for linear least squares.

This serves the IAE, ITAE and ITSE, and any fit of a delay, where `closed_form` does not apply.
Let τ be the time since the model started to respond, L the model's delay and L₀ the plant's. The
model's response is a fixed part, made of its steady state and the plant's unstable part, plus
Σ θ_i φ_i(τ). The φ_i are the orthonormal basis of the candidate's denominator, and θ stands for
its numerator. With f the plant's response less that fixed part, the error is

    e(τ) = f(τ + L - L₀) - Σ θ_i φ_i(τ).

A quadrature rule with the nodes τ_k and the weights w_k turns its integral into a sum of squares,

    ∫ e² dt ≈ Σ r_k²,    r_k = √w_k e(τ_k),

where w_k is multiplied by the time L + τ_k for the ITSE and the ITAE. The residuals r are linear
in θ, so one constrained least-squares fit gives the best numerator. The fit also returns the √w_k
as its `spacing`, from which the costs form ∫ |e| dt ≈ Σ √w_k |r_k|.

The nodes move with the model's start, so the φ_i are always sampled at the same τ_k, and the cost
is smooth in L. If L > L₀, the plant responds alone for a while. That interval, the "head", has a
Gauss rule of its own, and its residuals do not depend on θ.

The responses and the delay are exact, and only the sum over the nodes is approximate. In discrete
time the nodes are samples, and the integral is the sum over all samples. The errors that are
reported to the user come from `metrics`, not from here.
"""

from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from ..._fitting.coordinates import Region
from ..._fitting.denominators import Denominators
from ..._fitting.linear_fit import LinearFit, Residuals, constrained_fit
from ..._linear.quadrature import NODES, WEIGHTS
from ..._linear.realization import Realization
from ..._linear.signals import impulse_signal
from ..._linear.simulation import decaying_samples, free_outputs, free_states
from ..._linear.transition import Transition, advance
from ..._linear.tustin import impulse_form
from ..._typing import Array
from .numerators import NumeratorSpace

# The first step is this share of the fastest time constant. A longer one blurs the initial rise.
_FIRST_STEP = 0.1
# A block has about this many nodes over the least damping ratio, since a mode with the damping ζ
# oscillates for a number of periods in proportion to 1/ζ.
_NODES_PER_BLOCK = 20
# Limits on log₂ of that number. The lower keeps the trapezoidal rule accurate, and is one higher
# when a delay is fitted. The upper bounds the cost of a candidate.
_FEWEST_DOUBLINGS, _MOST_DOUBLINGS = 5, 10
# The grid lasts this many of the slowest time constants, after which 6e-6 of a mode is left.
_TIME_CONSTANTS = 12
# log₂ of the nodes in a block after the expected modes have died out. Only a candidate's stray slow
# pole can still show there, and few nodes are enough to penalise it.
_TAIL_DOUBLINGS = 6
# A first, rough search halves the nodes up to this often. More would rank its candidates wrongly.
_ROUGH_HALVINGS = 2
# A discrete pole nearer to z = 0 dies out within a sample or two, and counts as lying here.
_SMALLEST_RADIUS = 0.05
# In discrete time the grid allows for a pole this many times slower than the slowest expected one.
_SLOW_POLE_MARGIN = 10
# Delays that differ by less than this share are equal but for rounding.
_SAME_DELAY = 1e-14
# The head's panels, as shares of its length. They are short at first, where fast modes show.
_HEAD_EDGES = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4, 1])
_HEAD_NODES = (_HEAD_EDGES[:-1, None] + np.diff(_HEAD_EDGES)[:, None] * NODES).ravel()
_HEAD_WEIGHTS = (np.diff(_HEAD_EDGES)[:, None] * WEIGHTS).ravel()


class TimeGrid:
    """The trapezoidal rule on a grid whose step grows with time.

    The nodes come in blocks of 2^m equal steps, and each block lasts as long as all before it
    together. Every step is thus the first one times a power of two, and repeated squaring of one
    transition matrix reaches all nodes. The `landmarks` are the poles that the grid must resolve.
    """

    def __init__(
        self, landmarks: Array, region: Region, half_step: float, shifted: bool, is_rough: bool
    ) -> None:
        self._half_step = h = half_step
        slowest = region.slowest
        if h:  # the samples decay and oscillate like continuous modes with the poles log(z)/dt
            z = (1 + h * landmarks) / (1 - h * landmarks)
            landmarks = np.log(np.where(abs(z) > _SMALLEST_RADIUS, z, _SMALLEST_RADIUS)) / (2 * h)
            slowest = min(slowest, -landmarks.real.max() / _SLOW_POLE_MARGIN)
        damping = (-landmarks.real / abs(landmarks)).min()
        wanted = np.ceil(np.log2(_NODES_PER_BLOCK / damping))
        doublings = int(np.clip(wanted, _FEWEST_DOUBLINGS + shifted, _MOST_DOUBLINGS))
        step = _FIRST_STEP / abs(landmarks).max()
        if is_rough:
            fewer = int(np.clip(doublings - _TAIL_DOUBLINGS, 0, _ROUGH_HALVINGS))
            doublings, step = doublings - fewer, step * 2**fewer
        # In discrete time the first step is 2^stride samples.
        self._stride = int(max(0, np.log2(step / (2 * h)))) if h else 0
        self._step = 2 * h * 2**self._stride if h else step
        first_block = self._step * 2**doublings
        later_blocks = int(max(1, np.ceil(np.log2(_TIME_CONSTANTS / (slowest * first_block)))))
        growth = np.arange(later_blocks)
        is_tail = first_block * 2.0**growth > _TIME_CONSTANTS / -landmarks.real.max()
        # The next three are exponents of 2: the start of each later block in first steps, and each
        # block's number of nodes and its step in first steps.
        self._starts = doublings + growth
        self._sizes = np.where(
            np.append(False, is_tail), min(doublings, _TAIL_DOUBLINGS), doublings
        )
        self._steps = np.append(doublings, self._starts) - self._sizes
        steps = self._step * np.repeat(2.0**self._steps, 2**self._sizes)
        self.times = np.cumsum(steps) - steps
        self.weights = (steps + np.append(2 * h, steps[:-1])) / (4 * h if h else 2)

    def sample(self, A: Array, B: Array) -> Array:
        """Return the states, (systems, states, nodes), of a stack of impulse responses."""
        h, first = self._half_step, B[..., None]
        if h:
            transition = Transition.bilinear(A, h)
            first = first + transition.increment @ first / 2  # (I - hA)⁻¹ B, as in `impulse_form`
        else:
            transition = Transition.exponential(A * self._step)
        powers = transition.powers(self._stride + self._starts[-1] + 1)[self._stride :]
        starts, parts = np.concatenate([first[None], powers[self._starts[0] :] @ first]), []
        for size in sorted(set(self._sizes.tolist()), reverse=True):  # blocks of one size at once
            chosen = self._sizes == size
            steps = self._steps[chosen]
            states = free_states((powers[steps + k] for k in range(size)), starts[chosen])
            parts.append(states.transpose(1, 2, 0, 3).reshape(*B.shape, len(steps) * 2**size))
        return np.concatenate(parts, axis=2)


class TimeResiduals(Residuals):
    """Residuals ``sqrt(w) e(t)``, where w is the node's weight, times t if `time_weighted`."""

    def __init__(
        self, space: NumeratorSpace, signal: Realization, grid: TimeGrid, time_weighted: bool
    ) -> None:
        self.space = space
        self._signal, self._grid, self._time_weighted = signal, grid, time_weighted
        self._target_at_nodes = signal.C @ grid.sample(signal.A[None], signal.B.T)[0]

    @cached_property
    def size(self) -> float:
        grid, space = self._grid, self.space
        level = (
            self._target_at_nodes
            if self._target_at_nodes.any()
            else abs(space.fixed.C).max(initial=1.0)
        )
        weights = grid.weights * (grid.times + space.plant_delay if self._time_weighted else 1.0)
        return float(np.sqrt(np.sum(weights * level**2)))

    @property
    def length(self) -> int:
        return len(self._grid.times)

    def solve(self, denominators: Denominators, delays: Array) -> LinearFit:
        grid = self._grid
        shifts = (delays - self.space.plant_delay)[:, None]
        shifts = np.where(abs(shifts) > _SAME_DELAY * self.space.plant_delay, shifts, 0.0)
        spacing = self._root_weights(grid.weights, delays[:, None] + grid.times)
        design = grid.sample(denominators.state_matrix, denominators.input_vector)
        design *= spacing[:, None, :]
        target = self._target(shifts + grid.times) if shifts.any() else self._target_at_nodes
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
        table, early = self._interpolant, times < 0
        values = table(np.minimum(times, table.x[-1]))[..., 0]
        values[early] = -self._fixed(times[early])
        return values

    def _fixed(self, times: Array) -> Array:
        """Return the response of the steady state and the unstable part."""
        fixed = self.space.fixed
        if not self.space.unstable.order or not times.size:
            return np.full(times.shape, (fixed.C @ fixed.B).item())
        transitions = Transition.exponential(times[..., None, None] * fixed.A)
        return transitions.matrix @ fixed.B[:, 0] @ fixed.C[0]

    @cached_property
    def _interpolant(self) -> PPoly:
        return impulse_signal(self._signal).interpolant()


class SampledTimeResiduals(TimeResiduals):
    """The same in discrete time, where every node and every delay is a whole number of samples."""

    def _head(self, lead: Array) -> tuple[Array, Array]:
        """Return the head as one residual r with a spacing σ, however many samples it has.

        They are chosen so that r² = Σ w e² and σ r = Σ w |e|, which is all that the costs use.
        """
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
        if not self.space.unstable.order or not times.size:
            return np.full(times.shape, (fixed.C @ fixed.B).item())
        samples = np.round(times / (2 * h)).astype(int)
        start = advance(fixed.A, fixed.B, 2 * h * samples.min(), h)
        blocks = free_outputs(Transition.bilinear(fixed.A, h), start, fixed.C, np.ptp(samples) + 1)
        return np.concatenate(list(blocks))[samples - samples.min(), 0]

    @cached_property
    def _sequence(self) -> Array:
        """The signal until it has died out, and a zero for all later samples."""
        signal, h = self._signal, self.space.half_step
        blocks = decaying_samples(signal.A, impulse_form(signal, h).B, signal.C, h)
        return np.append(np.concatenate(list(blocks)) if signal.order else [], 0.0)
