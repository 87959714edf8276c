"""The responses of a batch of candidates' bases to a busy input on an even grid, by blocks.

There the state follows z[k] = Φ z[k-1] + v Δ[k], with one Φ for all steps. Cut the grid into blocks
of m points. Within a block, from the state x just before it,

    z[j] = Σ_{i ≤ j} Φ^(j-i) v Δ[i] + Φ^(j+1) x,

which for all blocks at once is one matrix product. The states x obey the same recursion with Φ^m,
on a grid that is m times shorter. No exponential is taken for any sample, and poles may coincide.
A delay's fraction of a step moves v on by that much.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._fitting.denominators import Denominators
from ..._linear.held import HeldInput
from ..._linear.simulation import free_states
from ..._linear.transition import Transition
from ..._typing import Array

_DOUBLINGS = 4  # a block has 2 to this power points; more cost arithmetic, and fewer cost passes
_BLOCK = 2**_DOUBLINGS
_NEGLIGIBLE = 1e-30  # in a power of Φ; products of such entries would be subnormal, and slow


class EvenBasis:
    """The bases on a grid of one `spacing`; if they are discrete, that is their sample time."""

    def __init__(self, denominators: Denominators, half_step: float, spacing: float) -> None:
        A, v = denominators.state_matrix, denominators.input_vector[..., None]
        self._A, self._spacing, self._is_discrete = A, spacing, half_step > 0
        if half_step:
            self._v = np.linalg.solve(np.eye(A.shape[1]) - half_step * A, v)
            step = Transition.bilinear(A, half_step)
        else:
            self._v, step = v, Transition.exponential(np.nan_to_num(A) * spacing)
        self._powers = [step.matrix]

    def free(self, times: Array) -> Array:
        """Return the free responses from the first of these times: (candidates, order, samples)."""
        ticks = np.round((times - times[0]) / self._spacing).astype(int)
        powers = self._first_powers(max(int(ticks[-1]).bit_length(), _DOUBLINGS))
        count, order = self._v.shape[:2]
        starts = free_states(powers[_DOUBLINGS:], self._v)[..., : ticks[-1] // _BLOCK + 1]
        within = free_states(powers[:_DOUBLINGS], np.broadcast_to(np.eye(order), self._A.shape))
        states = starts.mT[:, None] @ within.reshape(count, order, _BLOCK, order).mT
        return states.reshape(count, order, -1).take(ticks, axis=2)

    def states(self, held: HeldInput, times: Array, delays: Array) -> Array:
        """Return z, (candidates, order, samples), for one delay or one for each candidate."""
        shifts = np.ceil(delays / self._spacing - 1e-9)
        v, fractions = self._v, (shifts * self._spacing - delays).clip(0)
        if fractions.any() and not self._is_discrete:
            v = Transition.exponential(np.nan_to_num(self._A) * fractions[:, None, None]).matrix @ v
        # The grid's point 0 lies before the first step, and stands for all earlier times.
        ticks, samples = (np.round(x / self._spacing).astype(int) + 1 for x in (held.times, times))
        places = (samples - shifts.astype(int)[:, None]).clip(0)
        length = _BLOCK * (int(places.max()) // _BLOCK + 1)
        grid = self._on_grid(v, np.bincount(ticks, held.jumps, length)[:length].reshape(-1, _BLOCK))
        if len(places) == 1:
            return held.felt(self._A, grid.take(places[0], axis=2))
        return held.felt(
            self._A, np.array([z.take(at, 1) for z, at in zip(grid, places, strict=True)])
        )

    def _on_grid(self, v: Array, jumps: Array) -> Array:
        """Return z at all points, from the jumps with a row for each block."""
        (count, order, _), blocks = v.shape, len(jumps)
        powers = self._first_powers(_DOUBLINGS + (blocks - 1).bit_length())
        moved = free_states(powers[:_DOUBLINGS], np.concatenate([v, powers[0]], axis=2))
        moved = moved.reshape(count, order, _BLOCK, order + 1)
        pulse = np.concatenate([np.zeros((count, order, _BLOCK - 1)), moved[..., 0]], axis=2)
        effects = np.concatenate(
            [sliding_window_view(pulse, _BLOCK, axis=2)[:, :, ::-1], moved[..., 1:].mT], axis=2
        )
        ends = effects[:, :, :_BLOCK, -1] @ jumps.T
        for k, power in enumerate(powers[_DOUBLINGS:]):  # each pass doubles the blocks that count
            ends[..., 2**k :] += power @ ends[..., : -(2**k)]
        causes = np.zeros((count, 1, blocks, _BLOCK + order))
        causes[..., :_BLOCK], causes[:, 0, 1:, _BLOCK:] = jumps, ends[..., :-1].mT
        return (causes @ effects).reshape(count, order, -1)

    def _first_powers(self, count: int) -> list[Array]:
        """Return so many of Φ, Φ², Φ⁴, …"""
        while len(self._powers) < count:
            square = self._powers[-1] @ self._powers[-1]
            self._powers.append(square * (abs(square) > _NEGLIGIBLE))
        return self._powers[:count]
