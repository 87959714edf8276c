"""What a model in z takes from a record: its sample time, and whether it needs a feedthrough."""

from collections.abc import Sequence

import numpy as np

from ..._errors import ReductionError
from ..._linear.held import Impulse
from .trace import JITTER, Trace

_SAME_RATE = 1.5  # a trace whose step is less than so many of the shortest skips no sample
_ABOVE_NOISE = 3  # times the median second difference, which is 1.65 deviations of white noise
# A jump is at least this share of the output's range: from a row at rest, and from the record's
# last quarter, which may not have settled.
_EXACT_JUMP, _ROUGH_JUMP = 1e-6, 0.05


def common_sample_time(traces: Sequence[Trace], is_list: bool) -> float:
    """Return the shortest sample time, on whose grid all traces have to lie."""
    shortest = min(trace.step for trace in traces)
    fastest = [trace for trace in traces if trace.step < _SAME_RATE * shortest]
    dt = _sample_time(max(fastest, key=lambda trace: len(trace.times)))
    if not (off := [trace for trace in traces if not trace.is_sampled_at(dt)]):
        return dt
    remedy = "Leave discrete out, and sample the model with model.sample(dt)."
    uneven = next((own for own in off if not own.is_sampled_at(_sample_time(own))), None)
    if uneven is None:
        rates = dict.fromkeys(f"{_sample_time(trace):.6g}" for trace in traces)
        raise ReductionError(
            "discrete=True needs even samples on one grid, but the sample times "
            f"{' and '.join(rates)} are not multiples of the shortest. {remedy}"
        )
    dt, place = _sample_time(uneven), f" of recording {uneven.recording}" * is_list
    if (np.round(np.diff(uneven.times) / dt) == 1).all():  # new times would close any gap
        remedy += f" If only the clock jitters, pass t={dt:.6g} * np.arange(len(t))."
    raise ReductionError(
        f"discrete=True needs even samples, but some times{place} lie over {JITTER:.0%} of a "
        f"sample away from the multiples of {dt:.6g}. {remedy}"
    )


def jumps_at_once(trace: Trace) -> bool:
    """Tell whether the output has clearly left its resting level at the very time of an impulse."""
    if not all(isinstance(held, Impulse) for held in trace.inputs.values()):
        return False
    before = trace.values[trace.times < 0]
    after, extent = trace.values[len(before) :], np.ptp(trace.values)
    if len(after) < 3 or trace.times[len(before)] > JITTER * trace.step:
        return False
    jump = after[0] - (before if len(before) else after[3 * len(after) // 4 :]).mean()
    noise = _ABOVE_NOISE * np.median(abs(np.diff(after, 2)))
    least = min(noise, extent / 4) + extent * (_EXACT_JUMP if len(before) else _ROUGH_JUMP)
    return bool(abs(jump) > least)


def _sample_time(trace: Trace) -> float:
    samples = np.round(np.diff(trace.times) / trace.step).sum()
    return float(f"{np.ptp(trace.times) / samples:.12g}") if samples else trace.step
