"""Where a record's poles are likely to lie, from the subspace that its past predicts.

Stack windows of the past inputs and outputs, of the future inputs, and of the future outputs. What
the past explains of the future outputs, beyond what the future inputs do, lies in the span of
(C, CA, CA², …), whatever the initial state. A triangular factor isolates that part, its leading
singular vectors give the span, and shifting them by one sample gives A. This is Verhaegen's MOESP
with past outputs as instruments. It finds several resonances at once, where a scan finds one.
Outputs with the same poles have the same span, so their parts are stacked.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from .trace import Trace

_WINDOW = 20  # samples at least; more resist noise better, at a quadratic cost
_MOST_SAMPLES = 2048  # of all traces of an output together
_STRIDES = 1, 4, 16  # slow poles hardly move within a window of neighbouring samples


class Subspaces:
    """The spans at several sample rates, from which poles of any order follow."""

    def __init__(self, traces: Sequence[Trace], order: int, delay: float, integrates: bool) -> None:
        self._spans: dict[float, Array] = {}
        window, finest = max(_WINDOW, 2 * order), min(trace.step for trace in traces)
        groups: dict[tuple[int, ...], list[Trace]] = {}
        for trace in traces:
            groups.setdefault((trace.output, *trace.inputs), []).append(trace)
        for step in finest * np.array(_STRIDES):
            explained = []
            for group in groups.values():
                most = max(_MOST_SAMPLES // len(group), 8 * window)
                parts = [_signals(own, step, finest, most, delay, integrates) for own in group]
                windows = [_windows(part, window) for part in parts if part.shape[1] > 3 * window]
                if windows and len(stack := np.vstack(windows)) > stack.shape[1]:
                    factor = np.asarray(np.linalg.qr(stack, mode="r"))
                    explained.append(factor[window * len(group[0].inputs) : -window, -window:])
            if explained:
                self._spans[step] = np.linalg.svd(np.vstack(explained), full_matrices=False)[2].T

    def poles(self, order: int, dt: float) -> Array:
        """Return a row of poles for each rate, in s; a discrete model's may alternate in sign."""
        rows = []
        for step, span in self._spans.items():
            z = np.linalg.eigvals(np.linalg.lstsq(span[:-1, :order], span[1:, :order])[0]) + 0j
            z = z if np.isclose(step, dt, atol=0) else np.where(z.imag == 0, abs(z), z)
            rows.append(np.log(z + 1e-9) / step)
        return np.reshape(rows, (len(rows), order))


def _signals(
    trace: Trace, step: float, finest: float, most: int, delay: float, integrates: bool
) -> Array:
    """Return the delayed inputs and then the output, in rows, as means over even steps."""
    start = max(trace.times[0], min(trace.first_move, trace.times[-1]) - _WINDOW * step)
    count, stride = min(int((trace.times[-1] - start) / step), most), round(step / finest)
    if count < 2:
        return np.zeros((0, 0))
    times = start + finest * np.arange(count * stride)
    output = np.interp(times, trace.times, trace.values).reshape(count, stride).mean(axis=1)
    edges = start - delay + step * np.arange(count + 1)
    inputs = [held.means(edges) / (held.span or 1.0) for held in trace.inputs.values()]
    return np.array([*inputs, np.gradient(output) if integrates else output])


def _windows(signals: Array, window: int) -> Array:
    """Return a row for each time: the future inputs, the past of all, and the future output."""
    views = sliding_window_view(signals, 2 * window, axis=1)
    stack = np.hstack([*views[:-1, :, window:], *views[:, :, :window], views[-1, :, window:]])
    return stack - stack.mean(axis=0)
