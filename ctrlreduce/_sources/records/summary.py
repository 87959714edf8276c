"""A long record in few numbers, on which the global search costs the same at any length.

Samples are averaged in blocks, which keeps what they say against noise. The blocks are short after
a step, where the output moves fast. An input too busy for blocks says enough in its first part.
An output that rings within a block would lose its ringing, so there one sample stands for each, as
it does for a discrete model, which has no output between its samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._linear.held import HeldInput
from ..._typing import Array
from .trace import Trace

_SIZES = 300, 600  # the second for a busy input; more rank near rivals truly, at a linear cost
_REAL_MOVE = 0.1  # of the input's span; a higher one takes more of its moves for noise
_BLURRED = 0.15  # of that span, may be averaged away; more covers more time, less exactly
_AT_REST = 8  # blocks before the first real move, where there is only a level to find
_RINGING = 0.1  # of the output's variation; a scatter beyond the noise that means would lose
_BUSY = 32  # from one step in so many points on, it is faster to visit a whole grid
_EVEN = 1e-6  # of a sample; times that are this near a grid count as on it in a search


@dataclass(frozen=True, eq=False)
class Stretch:
    """The samples of a trace, or the means of blocks of them, and its one input."""

    times: Array
    values: Array
    shares: Array  # of all samples, that each value stands for
    held: HeldInput
    at_rest: bool
    spacing: float = 0.0  # of a grid from 0 that holds all times, if the input is busy on one
    scatter: float = 0.0  # the RMS of the samples about those means, which no model explains


# A stretch for each trace of one output.
Readings = Sequence[Stretch]


def all_readings(traces: Sequence[Trace], stride: int = 1) -> Readings:
    """Return every so many samples."""
    return _weighed([_picked(trace, slice(None, None, stride)) for trace in traces], traces)


def summary(traces: Sequence[Trace], is_discrete: bool) -> Readings:
    """Return a few hundred readings of each trace, with an input of about as many steps."""
    return _weighed([_summary(trace, is_discrete) for trace in traces], traces)


def _weighed(stretches: Readings, traces: Sequence[Trace]) -> Readings:
    """Let every sample of every trace count alike."""
    counts = np.array([len(trace.times) for trace in traces])
    return [
        replace(own, shares=share * own.shares, scatter=share**0.5 * own.scatter)
        for own, share in zip(stretches, counts / counts.sum(), strict=True)
    ]


def _picked(trace: Trace, samples: Array | slice) -> Stretch:
    times, held = trace.times[samples], trace.held
    held = replace(
        held, times=held.times[: (felt := held.locate(times)[0][-1])], levels=held.levels[:felt]
    )
    step = float(trace.times[-1] / max(round(trace.times[-1] / trace.step), 1))
    ticks = np.append(times, held.times) / step
    is_even = abs(ticks - ticks.round()).max() <= _EVEN and (np.diff(times) > step / 2).all()
    is_busy = _BUSY * min(len(times), len(held.times)) > times[-1] / step
    shares, spacing = np.full(len(times), 1 / len(times)), step if is_even and is_busy else 0.0
    return Stretch(times, trace.values[samples], shares, held, bool(trace.at_rest), spacing)


def _summary(trace: Trace, is_discrete: bool) -> Stretch:
    held = trace.held
    for size in _SIZES:
        if max(len(trace.times), len(held.times)) <= size:
            return _picked(trace, slice(None))
        start, end = window(trace, size // 2)
        if end == len(trace.times):
            break
    times, values = trace.times[:end], trace.values[:end]
    firsts = np.union1d(
        np.linspace(0, start, _AT_REST).astype(int), _blocks(trace, start, end, size)
    )
    counts = np.diff(firsts, append=end)
    centres, means = (np.add.reduceat(signal, firsts) / counts for signal in (times, values))
    scatter = np.sqrt(np.mean((values - np.repeat(means, counts)) ** 2))
    if len(firsts) == end or is_discrete or _rings(values, scatter):
        return replace(_picked(trace, firsts), shares=counts / end)
    is_felt = held.times <= times[-1]
    held = replace(held, times=held.times[is_felt], levels=held.levels[is_felt])
    if len(held.times) > size:
        edges = np.union1d(times[firsts], [held.times[0], times[-1]])
        held = HeldInput(edges[:-1], held.means(edges))
    return Stretch(centres, means, counts / end, held, bool(trace.at_rest), 0.0, float(scatter))


def _rings(values: Array, scatter: float) -> bool:
    """Tell whether the scatter in the blocks is signal, which differences show less than noise."""
    noise = np.mean(np.diff(values, 2) ** 2) / 6
    return bool(scatter**2 > 2 * noise + _RINGING**2 * values.var())


def window(trace: Trace, blocks: int) -> tuple[int, int]:
    """Return the samples, from the first real move, over which so many blocks follow the input."""
    held, end = trace.held, len(trace.times)
    levels = held.level(held.locate(trace.times)[0])
    start = int(np.argmax(abs(levels) >= _REAL_MOVE * abs(levels).max())) if trace.at_rest else 0
    while end - start > 2 * blocks:
        firsts = np.linspace(start, end, blocks, endpoint=False).astype(int)
        counts = np.diff(firsts, append=end)
        means = np.add.reduceat(levels[:end], firsts) / counts
        if np.std(levels[start:end] - np.repeat(means, counts)) <= _BLURRED * held.span:
            break
        end = start + max((end - start) // 2, 2 * blocks)
    return start, end


def _blocks(trace: Trace, start: int, end: int, size: int) -> Array:
    """Return each block's first sample; half of them lie evenly, and half crowd after the steps."""
    if end - start <= size:
        return np.arange(start, end)
    held, samples = trace.held, np.arange(start, end)
    steps = np.searchsorted(trace.times, held.times[abs(held.jumps) >= _REAL_MOVE * held.span])
    steps = np.union1d(start, steps)
    crowding = 1 / (1 + samples - steps[np.searchsorted(steps, samples, side="right") - 1])
    density = size / 2 * (crowding / crowding.sum() + 1 / len(samples))
    return samples[np.diff(np.floor(np.cumsum(density)), prepend=-1) > 0]
