"""The samples of one output in one experiment, and what they show before the input moves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._linear.held import SAME_INSTANT, HeldInput
from ..._typing import Array

# Times may miss a discrete model's samples by this share of its sample time. More would accept more
# jitter, but compare the model with outputs from noticeably other times.
JITTER = 0.05
_ONE_MOVE = 2.5  # samples; a step or a pulse that is over so soon has a response like a free one
_MANY_MOVES = 50  # of an input; no free response can imitate the response to so many
_SIGNIFICANT = 3  # standard errors of the lead-in's slope; a fit then has the last word
# A clear drift rises by so many deviations about its trend, by so many of the noise, and by this
# share of the output's range.
_CLEAR_DRIFT, _ABOVE_NOISE, _MATERIAL = 3, 5, 0.02
_LONG_LEAD_IN = 10  # samples; so many without a movement make rest the likelier start
_FLAT = 0.05  # a flat lead-in's slope, kept up to the end, would cover less of that range
_MAD_OF_CURVATURE = 0.6745 * 6**0.5  # the median second difference of unit white noise


class LeadIn(NamedTuple):
    """What the output does before any input moves."""

    samples: int
    slope: float = 0.0
    moves: bool = False  # by more than noise would
    drifts: bool = False  # clearly, and by enough to matter
    is_flat: bool = False  # so precisely that no drift which matters could hide in it


@dataclass(frozen=True, eq=False)
class Trace:
    """The samples of one output, and the inputs, less their earlier levels, that drove it."""

    times: Array
    values: Array
    inputs: dict[int, HeldInput]  # by their index in the interface
    output: int
    before: Array  # those earlier levels, for all inputs
    at_rest: bool | None = True  # None if only a model can tell
    is_stated: bool = False  # whether `at_rest` is the user's word
    recording: int = 0  # its place in the user's list
    jumps: bool = False  # whether the output does at the very time of an impulse, in z

    @property
    def held(self) -> HeldInput:
        """The input, where there is only one."""
        (held,) = self.inputs.values()
        return held

    @cached_property
    def step(self) -> float:
        """The usual time between samples."""
        steps = np.diff(self.times)
        steps = steps[steps > 8 * SAME_INSTANT * self.times[-1]]
        return float(np.median(steps)) if len(steps) else float(self.times[-1])

    @property
    def first_move(self) -> float:
        return float(min(held.times.min(initial=np.inf) for held in self.inputs.values()))

    @property
    def last_move(self) -> float:
        return float(max(held.times.max(initial=0.0) for held in self.inputs.values()))

    @property
    def is_step_test(self) -> bool:
        """Whether no input moves more than once, so that only the lead-in can show a state."""
        moves = [held.times for held in self.inputs.values() if len(held.times)]
        return all(np.ptp(times) <= _ONE_MOVE * self.step for times in moves)

    @property
    def is_busy(self) -> bool:
        return all(len(held.times) >= _MANY_MOVES for held in self.inputs.values())

    @cached_property
    def lead_in(self) -> LeadIn:
        return self.lead_in_of(self.values)

    @property
    def suggests_rest(self) -> bool:
        """Whether anything speaks for rest before a model is known."""
        if not (lead_in := self.lead_in).samples:  # the user knew the input's earlier level
            return True
        if self.is_step_test:
            return not lead_in.drifts
        return not lead_in.moves and (lead_in.is_flat or lead_in.samples >= _LONG_LEAD_IN)

    def horizon(self, held: HeldInput) -> float:
        """Return how long the output was watched after an input first moved."""
        return float(self.times[-1] - held.times[0]) if len(held.times) else 0.0

    def lead_in_of(self, signal: Array) -> LeadIn:
        """Return what a signal at these samples does at first, on the output's own scale."""
        count = int(np.searchsorted(self.times, self.first_move))
        if count < 2 or len(signal) < 3 or not np.ptp(self.times[:count]):
            return LeadIn(count)
        times, values = (own[:count] - own[:count].mean() for own in (self.times, signal))
        slope, extent = float(times @ values / (times @ times)), np.ptp(self.values)
        # A few samples do not tell their own noise, and a curve is none.
        noise = max(np.median(abs(np.diff(signal, 2))) / _MAD_OF_CURVATURE, 1e-9 * extent)
        scatter = max(np.linalg.norm(values - slope * times) / max(count - 2, 1) ** 0.5, noise)
        noise = max(noise, np.diff(values).std() / 2**0.5)
        error, rise = scatter / np.linalg.norm(times), abs(slope) * np.ptp(times)
        drifts = rise > max(_CLEAR_DRIFT * scatter, _ABOVE_NOISE * noise, _MATERIAL * extent)
        moves = drifts or abs(slope) > _SIGNIFICANT * error or scatter > _CLEAR_DRIFT * noise
        is_flat = count > 2 and (abs(slope) + 2 * error) * self.times[-1] < _FLAT * extent
        return LeadIn(count, slope, bool(moves), bool(drifts), bool(is_flat and not moves))

    def judged(self) -> "Trace":
        """Return the trace without a stated `at_rest`; a step test rests unless it shows more."""
        rests = self.is_step_test and not self.lead_in.moves
        return replace(self, at_rest=True if rests else None, is_stated=False)

    def assuming(self, at_rest: bool, delay: float) -> "Trace":
        """Return the trace with the samples that count for a model with this delay.

        Unless the process was at rest, those within the delay answer to inputs from before the
        record. But a long delay must not hide the response to the recorded ones. So half of the
        samples before the input's last move always count, and there the earlier input is `before`.
        """
        first, moved = np.searchsorted(
            self.times, [delay - SAME_INSTANT * self.times[-1], self.last_move]
        )
        kept = slice(0 if at_rest else min(first, moved // 2), None)
        return replace(self, times=self.times[kept], values=self.values[kept], at_rest=at_rest)

    def is_sampled_at(self, dt: float) -> bool:
        return bool(abs(self.times / dt - np.round(self.times / dt)).max() <= JITTER)

    def sampled(self, dt: float) -> "Trace":
        """Return the trace as a discrete model sees it, with all times on its clock."""
        inputs = {index: held.sampled(dt, JITTER) for index, held in self.inputs.items()}
        return replace(self, times=in_order(dt * np.round(self.times / dt)), inputs=inputs)


def in_order(times: Array) -> Array:
    """A row that shares its time with the next was taken just before whatever that one changes."""
    is_early = np.diff(times, append=np.inf) == 0
    return times - is_early * (4 * SAME_INSTANT * times[-1])
