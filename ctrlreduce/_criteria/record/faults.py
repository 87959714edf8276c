"""Notes on what in a record breaks the assumptions of its fit."""

from collections.abc import Sequence

import numpy as np

from ..._sources.records.trace import Trace
from ...metrics._initial_state import Path, Remainder, remainder
from .free_start import has_better_free_start

_OUTLIER_SHARE, _OUTLIER_SIZE = 0.3, 15  # of the squared error, and in typical deviations
_QUIET_SAMPLES = 10  # before the input moves; fewer show no trend
_HARMFUL_DRIFT = 0.2  # a trend's rise over the whole record, as a share of the output's range
_LATE, _SAME_SLOPE = 0.25, 0.25  # a trend lasts if that last share has its slope to this share


def outliers(left: Remainder, name: str) -> list[str]:
    """Return a note if a lone sample makes up much of the squared error."""
    trace, errors = left.trace, abs(left.errors - np.median(left.errors))
    worst = int(errors.argmax())
    nearby = np.median(errors[max(worst - 5, 0) : worst + 6])
    typical = max(np.quantile(errors, 0.9), nearby, 1e-3 * np.ptp(trace.values))
    is_lone = errors[worst] > _OUTLIER_SIZE * typical
    if not (is_lone and errors[worst] ** 2 > _OUTLIER_SHARE * (errors @ errors)):
        return []
    return [
        f"The sample of {name} at {max(trace.times[worst], 0):g} after the first, of value "
        f"{trace.values[worst]:g}, is far from all others and pulls the fit. If it is a fault, "
        "set it to NaN."
    ]


def false_rest(
    trace: Trace, paths: Sequence[Path], dt: float, name: str, delays: tuple[float, float]
) -> list[str]:
    """Return a note if the data contradicts the user's word that the process was at rest."""
    if not (trace.is_stated and trace.at_rest):
        return []
    seems_to_rest = remainder(trace.judged(), paths, dt).trace.at_rest and not _drifts(trace)
    if seems_to_rest and not has_better_free_start(trace, paths, dt, delays):
        return []
    return [
        f"{name} does not seem to start at rest, as at_rest=True says, so the model and its "
        "standard errors may be wrong. Leave at_rest out, and the initial state is fitted."
    ]


def unexplained_drift(left: Remainder, name: str) -> list[str]:
    """Return a note if the output drifts before the input moves, and no initial state is why."""
    trace, slope = left.trace, left.trace.lead_in.slope
    if not _drifts(trace):
        return []
    late = trace.times >= trace.times[-1] - _LATE * np.ptp(trace.times)
    if late.sum() >= _QUIET_SAMPLES and trace.times[late][0] > trace.last_move:
        signals = np.column_stack([trace.values[late], left.errors[late]])
        lasting, unexplained = np.polyfit(trace.times[late] / trace.times[-1], signals, 1)[0] / (
            slope * trace.times[-1]
        )
        if abs(lasting - 1) < _SAME_SLOPE < unexplained:
            return [
                f"{name} drifts by {slope:.3g} per unit of time before the input moves, and still "
                "does at the end, which the model takes for a response. Subtract that trend from y."
            ]
    if not (trace.is_step_test and trace.lead_in_of(left.errors).drifts):
        return []
    return [
        f"{name} drifts by {slope:.3g} per unit of time before the input moves, and no initial "
        "state of this model explains that. Raise the order, or let the process settle first."
    ]


def _drifts(trace: Trace) -> bool:
    lead_in = trace.lead_in
    is_harmful = abs(lead_in.slope) * trace.times[-1] > _HARMFUL_DRIFT * np.ptp(trace.values)
    return bool(lead_in.samples >= _QUIET_SAMPLES and lead_in.drifts and is_harmful)
