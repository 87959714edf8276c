"""The two-point method for a step test."""

import math
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from .._errors import ReductionError
from .._linear.polynomials import cascade
from .._linear.realization import Realization
from .._sources.model import Model, Specification

_SETTLED = 0.1  # the last share of the time gives the final value; more is less noisy, and lower


def two_point(spec: Specification[Any]) -> Model:
    """First order plus dead time through the points at 28.3% and 63.2% of the output's move.

    A lag T behind a delay L passes them at L + T/3 and L + T. They are read from the nearest
    monotone curve, so that noise does not cross a level early.
    """
    plant = spec.plant
    if plant.dt:
        raise _does_not_apply("it gives a model in s, and discrete=True asks for one in z")
    if not plant.is_single_step:
        raise _does_not_apply("it needs one record of one output under a single step from rest")
    if plant.integrators:
        raise _does_not_apply("an integrating process has no final value")
    (trace,) = plant.traces
    times, size = trace.times - trace.held.times[0], trace.held.levels[0]
    start = trace.values[: max(np.count_nonzero(times <= 0), 1)].mean()
    final = trace.values[times >= (1 - _SETTLED) * times[-1]].mean()
    gain = (final - start) / size if plant.gain is None else plant.gain.item()
    if not gain:
        raise _does_not_apply("the output ends where it began")
    shares = isotonic_regression((trace.values[times > 0] - start) / (gain * size)).x
    levels = 1 - math.exp(-1 / 3), 1 - math.exp(-1)
    if shares[-1] < levels[1]:
        raise _does_not_apply("the output never makes 63% of its move")
    early, late = np.interp(levels, np.append(0, shares.clip(0)), np.append(0, times[times > 0]))
    lag = min(1.5 * (late - early), late)  # a delay cannot be negative
    stable = cascade(np.array([gain / lag]), np.array([-1 / lag + 0j]))
    return Model(stable, Realization.static(np.zeros((1, 1))), 1, float(late - lag))


def _does_not_apply(reason: str) -> ReductionError:
    return ReductionError(
        f"The two-point method does not apply: {reason}. Use a search instead, as in "
        "reduce(sys, 1, method='mbde', delay=True)."
    )
