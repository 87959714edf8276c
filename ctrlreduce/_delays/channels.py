"""The exact content of a delayed model, a fraction and a delay per channel, and its checks.

A state-space model is converted one channel at a time. The states that the channel cannot reach or
observe are dropped, and the rest give the coefficients. Those are accepted only if they reproduce
the user's own matrices at a test point beside each pole.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import control as ct
import numpy as np

from .._errors import ReductionError
from .._linear.descriptions import Matrices
from .._linear.polynomials import coefficients
from .._linear.realization import Realization
from .._linear.split import RESOLUTION
from .._typing import Array, is_real

# Delays that agree this closely are the same: 0.1 + 0.2 is 0.3, and 0.3/0.1 is three samples.
DELAY_ROUNDING = 1e-9
# Each sample of delay is one more coefficient, which python-control visits in a Python loop.
MAX_DELAY_SAMPLES = 1_000_000
# Beyond this degree the coefficients of an ordinary polynomial no longer determine its roots.
MAX_CHANNEL_STATES = 40
# The relative change in response that rounding to coefficients in z may cause. Less would refuse
# usable sample rates, and more would show in a step response.
SAMPLED_ACCURACY = 1e-3
# The same for coefficients in s, which lose far fewer digits.
_CONTINUOUS_ACCURACY = 1e-6
# Dropping states may change the response by this share, which leaves room within that accuracy.
_MINIMAL_ACCURACY = 1e-7

TimeBase: TypeAlias = float | bool | None


class Channel(NamedTuple):
    """``numerator/denominator``, in s or in z, followed by a delay in units of time."""

    numerator: Array
    denominator: Array
    delay: float


Channels: TypeAlias = list[list[Channel]]  # [output][input]


def each(channels: Channels) -> Iterator[Channel]:
    return (channel for row in channels for channel in row)


def without_delays(channels: Channels, dt: TimeBase, **names: Any) -> ct.TransferFunction:
    """Return the fractions as a plain transfer function that shares no array with them."""
    numerators = [[channel.numerator.copy() for channel in row] for row in channels]
    denominators = [[channel.denominator.copy() for channel in row] for row in channels]
    return ct.TransferFunction(numerators, denominators, dt, **names)


def read_channels(sys: Any) -> Channels:
    """Return the channels of a plain system, with no delay."""
    if not isinstance(sys, ct.TransferFunction | ct.StateSpace):
        raise ReductionError(
            f"A delay needs a TransferFunction or StateSpace, not {type(sys).__name__}. "
            "For a pure delay pass ct.tf(1, 1)."
        )
    if not sys.ninputs or not sys.noutputs:
        raise ReductionError("The system has no input or no output. Give it at least one of each.")
    if not math.isfinite(sys.dt or 0):
        raise ReductionError(f"The sample time dt={sys.dt} is not finite. Give it in seconds.")
    return [
        [Channel(*_fraction(sys, row, column), 0.0) for column in range(sys.ninputs)]
        for row in range(sys.noutputs)
    ]


def check_delay(delay: Any) -> float:
    """Return a user's delay as a float."""
    if not is_real(delay) or not math.isfinite(delay):
        raise ReductionError(f"A delay must be a finite number, not {delay!r}.")
    if delay < 0:
        raise ReductionError(f"The delay {delay} is negative, which is not causal. Use 0 or more.")
    return float(delay)


def check_delays(delay: Any, shape: tuple[int, int]) -> Array:
    """Return a user's delay, one number or one for each channel, as a matrix."""
    if not isinstance(delay, list | tuple | np.ndarray):
        return np.full(shape, check_delay(delay))
    try:
        entries = np.array(delay, dtype=object)
    except ValueError:  # arrays of different shapes
        entries = np.empty(len(delay), dtype=object)
    if entries.ndim and entries.shape != shape:
        raise ReductionError(
            f"The delays have the shape {entries.shape}, but the system has {shape[0]} output(s) "
            f"and {shape[1]} input(s). Give one number, or a {shape[0]}×{shape[1]} matrix with a "
            "row for each output."
        )
    checked = [check_delay(entry) for entry in np.broadcast_to(entries, shape).flat]
    return np.reshape(checked, shape)


def split_samples(delay: float, step: float) -> tuple[int, float]:
    """Return the delay in steps, rounded up, and the share of a step that this adds."""
    steps = delay / step
    if abs(steps - round(steps)) <= DELAY_ROUNDING * max(steps, 1.0):
        return round(steps), 0.0
    return math.ceil(steps), math.ceil(steps) - steps


def whole_samples(delay: float, dt: float | bool) -> int:
    """Return the number of samples in the delay of a discrete system; dt=True counts as 1."""
    check_sample_count(delay, dt)
    samples, excess = split_samples(delay, dt)
    if excess:
        raise ReductionError(
            f"The delay {delay:.12g} is {delay / dt:.12g} samples of dt={dt}, but a discrete "
            f"system needs a whole number. Use {(samples - 1) * dt:.12g} or {samples * dt:.12g}, "
            "or delay the continuous system and sample that with ct.c2d."
        )
    return samples


def check_sample_count(delay: float, dt: float) -> None:
    if delay > MAX_DELAY_SAMPLES * dt:
        raise ReductionError(
            f"The delay {delay:.6g} is {delay / dt:.3g} samples; the limit is "
            f"{MAX_DELAY_SAMPLES:,}. Use a longer sample time."
        )


def _fraction(sys: Any, row: int, column: int) -> tuple[Array, Array]:
    if isinstance(sys, ct.TransferFunction):
        return _finite(sys.num_array[row, column]), _finite(sys.den_array[row, column])
    matrices = sys.A, sys.B[:, [column]], sys.C[[row]], sys.D[[row]][:, [column]]
    is_discrete = sys.isdtime(strict=True)
    given = Matrices(Realization(*map(_finite, matrices)), float(is_discrete))
    for model in given.realizations():
        if not sys.issiso():
            model = _without_hidden_states(_connected_part(model), is_discrete)
        if model.order > MAX_CHANNEL_STATES:
            raise ReductionError(
                f"Polynomial coefficients cannot hold {model.order} states accurately. Reduce the "
                f"system to {MAX_CHANNEL_STATES} states or fewer first, and add the delay to the "
                "result."
            )
        numerators, denominator = coefficients(model)
        points = _probes(model, is_discrete)
        exact, _, slack = (part[:, 0, 0] for part in given.evaluate(points))
        for numerator in (numerators[0, 0, model.relative_degree() :], numerators[0, 0]):
            values = np.polyval(numerator, points) / np.polyval(denominator, points)
            if _agrees(
                values, exact, SAMPLED_ACCURACY if is_discrete else _CONTINUOUS_ACCURACY, 30 * slack
            ):
                return numerator, denominator
    if is_discrete:
        raise ReductionError(
            "The sampling is too fast for polynomials in z to hold this system. Use a longer "
            "sample time, or put the delay on the continuous system."
        )
    raise ReductionError(
        "Polynomial coefficients cannot hold this system accurately. Reduce it first, and add the "
        "delay to the result."
    )


def _finite(values: Any) -> Array:
    values = np.array(values, dtype=float)
    if not np.isfinite(values).all():
        raise ReductionError("The system has a coefficient that is not finite (NaN or inf).")
    return values


def _connected_part(model: Realization) -> Realization:
    """Drop the states that lie on no path from the input to the output, which rounds nothing."""
    links, reached, seen = model.A != 0, model.B[:, 0] != 0, model.C[0] != 0
    while True:
        more_reached, more_seen = reached | (links @ reached), seen | (seen @ links)
        if (more_reached == reached).all() and (more_seen == seen).all():
            break
        reached, seen = more_reached, more_seen
    used = reached & seen
    return Realization(model.A[used][:, used], model.B[used], model.C[:, used], model.D)


def _without_hidden_states(model: Realization, is_discrete: bool) -> Realization:
    """Drop the states of the other channels, if the response confirms that they have no effect."""
    if model.order < 2:
        return model
    shift = np.eye(model.order) * is_discrete
    rate, input_scale, output_scale = (
        abs(m).max() or 1.0 for m in (model.A - shift, model.B, model.C)
    )
    normalised = ct.ss(
        (model.A - shift) / rate, model.B / input_scale, model.C / output_scale, 0, name="channel"
    )
    points = _probes(model, is_discrete)
    for tolerance in (1e-9, 1e-12):
        least = normalised.minreal(tolerance)
        if least.nstates == model.order:
            break
        small = Realization(
            least.A, least.B * input_scale, least.C * output_scale, model.D
        ).in_schur_form()
        A = np.where(abs(small.A) > RESOLUTION, small.A, 0.0)  # an integrator stays exactly one
        small = Realization(rate * A + np.eye(len(A)) * is_discrete, small.B, small.C, small.D)
        if _agrees(
            small.response(points)[:, 0, 0], model.response(points)[:, 0, 0], _MINIMAL_ACCURACY
        ):
            return small
    return model


def _probes(model: Realization, is_discrete: bool) -> Array:
    """Return a point in s or z beside each pole, at about the pole's distance from DC."""
    distances = abs(model.poles - is_discrete)
    distances = distances[distances > 1e-7 * distances.max(initial=0.0)]
    return is_discrete + (0.6 + 0.9j) * (distances if len(distances) else np.ones(1))


def _agrees(values: Array, exact: Array, tolerance: float, slack: Array | float = 0.0) -> bool:
    allowed = tolerance * (abs(exact) + 1e-6 * abs(exact).max()) + slack
    return bool(np.all(abs(values - exact) <= allowed))
