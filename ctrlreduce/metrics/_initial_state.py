"""What a model leaves of one trace, and whether the process was at rest when that began.

From rest, y = c + ŷ + e, with the model's response ŷ and the resting level c. Otherwise

    y = c + ŷ + Σ x_k f_k + e    for t ≥ L,

where the f_k are the free responses of the model's poles, and L is its delay. Before L the output
answers to inputs that nobody recorded, so those samples do not count. The input's own resting level
drops out with c, unless the model integrates; then it adds a ramp to the f_k.

Where the user has not said which holds, a likelihood ratio decides. With N samples and the mean
squares V of both errors, the process was not at rest if

    N log(V_rest / V_free) > τ^a χ²(number of f_k) + the scatter that leaving out samples causes.

A free response also soaks up some of any slow error, such as too low an order leaves. The error's
correlation time τ, in samples, allows for that; white noise has τ = 1.

Written as V_rest > κ V_free, the rule also ranks the best model from rest against the best from a
free state: the lower of V_rest and κ V_free wins.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .._linear.driven import driven_response, free_responses
from .._linear.realization import Realization
from .._sources.records.trace import Trace
from .._typing import Array

# The share of records from rest that are taken for others. A lower one misses more small states.
_FALSE_ALARMS = 0.003
# The power a. Where rest is likely and the input seldom moves, a free state may make up for too low
# an order, and spoil the gain. Elsewhere a needless one does little harm.
_RESTING, _UNKNOWN = 2.0, 0.5
_DECISIVE = 4.0  # the most for log κ; the tiny error of an exact fit is slow too
_ROUNDING = 1e-6  # an error below this share of the output's variation needs no explanation
_INDEPENDENT = 1e-9  # a weaker combination of free responses does not show in the samples


class Path(NamedTuple):
    """The model from one of a trace's inputs, in s or in the delta form of `_linear.driven`."""

    model: Realization
    delay: float
    integrators: int


class Remainder(NamedTuple):
    trace: Trace  # the samples that count, with `at_rest` decided
    unforced: Array  # y - ŷ at those
    errors: Array
    level: float  # c
    score: float  # the sum of squares, with the handicap κ where the data chose a free state


def remainder(trace: Trace, paths: Sequence[Path], dt: float) -> Remainder:
    """Return the errors of the model that has these paths, one for each of the trace's inputs."""
    pairs, delay = zip(paths, trace.inputs.values(), strict=True), max(p.delay for p in paths)
    rest = trace.values - sum(
        driven_response(path.model.evened(), held, trace.times, path.delay, dt)[0]
        for path, held in pairs
    )
    errors = rest - rest.mean()
    resting = Remainder(trace.assuming(True, 0), rest, errors, float(rest.mean()), errors @ errors)
    if trace.at_rest or not np.isfinite(resting.score):
        return resting
    if trace.at_rest is None and trace.lead_in.is_flat and trace.first_move > delay:
        return resting
    free, rank = _from_free_state(trace.assuming(False, delay), rest, paths, dt)
    if trace.at_rest is False:
        return free
    score = _handicapped(trace, free, rank)
    return free._replace(score=score) if score < resting.score else resting


def _free_rows(trace: Trace, paths: Sequence[Path], dt: float) -> Array:
    """Return the f_k, in rows: the free responses of each path in turn, and then any ramps."""
    ages, rows = trace.times - trace.times[0], []
    for model, _, integrators in paths:
        poles = model.poles[np.argsort(abs(model.poles), kind="stable")[integrators:]]
        rows += list(free_responses(poles, ages, dt)) if len(poles) else []
    rows += [(ages / ages[-1]) ** (k + 1) for k in range(max(p.integrators for p in paths))]
    return np.reshape(rows, (len(rows), len(ages)))


def _from_free_state(
    trace: Trace, rest: Array, paths: Sequence[Path], dt: float
) -> tuple[Remainder, int]:
    """Return what the best initial state leaves, and how many numbers were fitted for it."""
    rest, rows = rest[-len(trace.times) :], _free_rows(trace, paths, dt)
    rows = np.vstack([np.ones(len(rest)), rows[np.isfinite(rows).all(axis=1)]])
    weights, _, rank, _ = np.linalg.lstsq(rows.T, rest - rest.mean(), _INDEPENDENT)
    errors = rest - rest.mean() - weights @ rows
    level = float(rest.mean() + weights[0])
    return Remainder(trace, rest, errors, level, errors @ errors), int(rank) - 1


def _handicapped(trace: Trace, free: Remainder, rank: int) -> float:
    """Return N κ V_free."""
    samples, kept = len(trace.times), len(free.errors)
    spare = kept - 3 * rank - 2  # the model has about two parameters for each free response
    if spare < 1 or (trace.is_step_test and not _explains_lead_in(free)):
        return np.inf
    power = _RESTING if trace.suggests_rest and not trace.is_busy else _UNKNOWN
    correlation = _correlation_time(free.errors) ** power
    by_chance = correlation * special.chdtri(max(rank, 1), _FALSE_ALARMS)
    by_chance -= special.ndtri(_FALSE_ALARMS) * np.sqrt(2 * correlation * (samples - kept))
    handicap = np.exp(min(by_chance / spare, _DECISIVE))
    return float(samples * (handicap * free.score / kept + _ROUNDING**2 * trace.values.var()))


def _explains_lead_in(free: Remainder) -> bool:
    """After a single step a free response is just one more lag; only before it can it be real."""
    lead_in = slice(free.trace.lead_in.samples)
    return bool(lead_in.stop > 1 and free.errors[lead_in].var() < free.trace.values[lead_in].var())


def _correlation_time(errors: Array) -> float:
    """Return how many neighbouring errors say no more than a single independent one would."""
    size = fft.next_fast_len(2 * len(errors), real=True)
    covariances = fft.irfft(abs(fft.rfft(errors, size)) ** 2, size)[: len(errors)]
    end = int(np.argmax(covariances <= 0))
    return float(2 * covariances[:end].sum() / covariances[0] - 1) if end else 1.0
