"""Notes on what in a record breaks the assumptions of its fit."""

import numpy as np

from ..._sources.records.record import Trace
from ..._typing import Array

_OUTLIER_SHARE, _OUTLIER_SIZE = 0.3, 15  # of the squared error, and in typical deviations
_QUIET_SAMPLES = 10  # before the input moves; fewer show no trend
_CLEAR_DRIFT = 3  # a trend's rise over those samples, in deviations about it
_HARMFUL_DRIFT = 0.2  # its rise over the whole record, as a share of the output's range


def outliers(trace: Trace, rest: Array, label: str) -> list[str]:
    """Return a note if a lone sample makes up much of the squared error."""
    errors = abs(rest - np.median(rest))
    worst = int(errors.argmax())
    nearby = np.median(errors[max(worst - 5, 0) : worst + 6])
    typical = max(np.quantile(errors, 0.9), nearby, 1e-3 * np.ptp(trace.values))
    is_lone = errors[worst] > _OUTLIER_SIZE * typical
    if not (is_lone and errors[worst] ** 2 > _OUTLIER_SHARE * (errors @ errors)):
        return []
    return [
        f"The sample of {label!r} at {trace.times[worst]:g} after the first, of value "
        f"{trace.values[worst]:g}, is far from all others and pulls the fit. If it is a fault, "
        "set it to NaN."
    ]


def early_drift(trace: Trace, label: str) -> list[str]:
    """Return a note if the output was not at rest before the input moved."""
    start = min((held.times[0] for held in trace.inputs.values() if len(held.times)), default=0)
    quiet = trace.times < start
    times, values = trace.times[quiet], trace.values[quiet]
    if len(times) < _QUIET_SAMPLES or not np.ptp(times):
        return []
    times, values = times - times.mean(), values - values.mean()
    slope = (times @ values) / (times @ times)
    is_clear = abs(slope) * np.ptp(times) > _CLEAR_DRIFT * np.std(values - slope * times)
    is_harmful = abs(slope) * trace.times[-1] > _HARMFUL_DRIFT * np.ptp(trace.values)
    if not (is_clear and is_harmful and np.ptp(values) > 0.02 * np.ptp(trace.values)):
        return []
    return [
        f"{label!r} drifts by {slope:.3g} per unit of time before the input moves, and the fit "
        "takes it to be at rest. If that drift goes on, subtract it from y."
    ]
