"""A long record in few numbers, on which the global search costs the same at any length.

Samples are averaged in blocks, which keeps what they say against noise. The blocks are short after
a step, where the output moves fast. An input too busy for blocks says enough in its first part.
"""

from dataclasses import dataclass

import numpy as np

from ..._linear.held import HeldInput
from ..._typing import Array
from .record import Trace

_SIZES = 300, 600  # the second for a busy input; more rank near rivals truly, at a linear cost
_REAL_MOVE = 0.1  # of the input's span; a higher one takes more of its moves for noise
_BLURRED = 0.15  # of that span, may be averaged away; more covers more time, less exactly
_AT_REST = 8  # blocks before the first real move, where there is only a level to find


@dataclass(frozen=True, eq=False)
class Readings:
    """The samples of an output, or the means of blocks of them, and its one input."""

    times: Array
    values: Array
    shares: Array  # of all samples, that each value stands for
    held: HeldInput
    scatter: float = 0.0  # the RMS of the samples about those means, which no model explains
    is_whole: bool = True  # nothing of the record was averaged or left out


def all_readings(trace: Trace) -> Readings:
    count = len(trace.times)
    return Readings(trace.times, trace.values, np.full(count, 1 / count), trace.held)


def summary(trace: Trace) -> Readings:
    """Return a few hundred readings, with an input of about as many steps at most."""
    held = trace.held
    for size in _SIZES:
        if max(len(trace.times), len(held.times)) <= size:
            return all_readings(trace)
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
    is_felt = held.times <= times[-1]
    held = HeldInput(held.times[is_felt], held.levels[is_felt])
    if len(held.times) > size:
        edges = np.union1d(times[firsts], [held.times[0], times[-1]])
        held = HeldInput(edges[:-1], held.means(edges))
    return Readings(centres, means, counts / end, held, float(scatter), is_whole=False)


def window(trace: Trace, blocks: int) -> tuple[int, int]:
    """Return the samples, from the first real move, over which so many blocks follow the input."""
    held, end = trace.held, len(trace.times)
    levels = held.level(held.locate(trace.times)[0])
    start = int(np.argmax(abs(levels) >= _REAL_MOVE * abs(levels).max()))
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
