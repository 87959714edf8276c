"""Checking what the user passes as a system, and turning it into a plant."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Any

import control as ct
import numpy as np
from scipy import signal

from .._delays.delayed import DelayedTransferFunction
from .._errors import ReductionError
from .._limits import MAX_DEGREE, MAX_STATES
from .._linear.polynomials import realize, vanishes_at_one
from .._linear.realization import EPS, Realization
from .._linear.split import Split, scale_states, split
from .._linear.tustin import to_continuous
from .._typing import Array
from .plant import Interface, Plant, RationalPlant
from .responses import data_plant, function_plant


def take_in(sys: Any, like: Plant | None = None) -> Plant:
    """Return the plant that `sys` stands for; `sys` itself is only read.

    A model that is to be compared with a plant is taken in `like` it, so that both draw the line
    between slow poles and integrators at the same place.
    """
    if isinstance(sys, signal.lti | signal.dlti):
        sys = _from_scipy(sys)
    if isinstance(sys, ct.FrequencyResponseData):
        return data_plant(sys, _interface(sys))
    if isinstance(sys, ct.TransferFunction | ct.StateSpace):
        return _rational_plant(sys, like.norm if isinstance(like, RationalPlant) else None)
    if callable(sys) and not isinstance(sys, ct.InputOutputSystem | ct.TimeResponseData | type):
        name = getattr(sys, "__name__", "")
        return function_plant(sys, Interface(name if name.isidentifier() else "plant"))
    hint = "Build one with ct.tf(num, den) or ct.ss(A, B, C, D)."
    if isinstance(sys, ct.InputOutputSystem):
        hint = "Linearise it with ct.linearize."
    elif isinstance(sys, ct.TimeResponseData):
        hint = "Time data is not supported; estimate a frequency response from it first."
    elif isinstance(getattr(sys, "model", None), ct.LTI):
        hint = "Pass its .model."
    raise ReductionError(
        "Expected a linear system (TransferFunction, StateSpace, FrequencyResponseData, SciPy lti "
        f"or dlti, or a function of s), not {type(sys).__name__}. {hint}"
    )


def _interface(sys: Any) -> Interface:
    if sys.dt is not None and not math.isfinite(sys.dt):
        raise ReductionError(f"The sample time dt={sys.dt} is not finite. Give it in seconds.")
    if not sys.ninputs or not sys.noutputs:
        raise ReductionError("The system has no input or no output. Give it at least one of each.")
    labels = tuple(sys.input_labels), tuple(sys.output_labels)
    kind = isinstance(sys, ct.StateSpace), isinstance(sys, DelayedTransferFunction)
    return Interface(sys.name, *labels, sys.dt, *kind)


def _from_scipy(sys: Any) -> Any:
    dt = sys.dt or 0
    if isinstance(sys, signal.StateSpace):
        return ct.ss(*(_real(matrix) for matrix in (sys.A, sys.B, sys.C, sys.D)), dt, name="plant")
    if isinstance(sys, signal.ZerosPolesGain):  # to_tf() would drop small leading coefficients
        numerator, denominator = signal.zpk2tf(sys.zeros, sys.poles, sys.gain)
    else:
        numerator, denominator = sys.num, sys.den
    rows = [[row] for row in _real(np.atleast_2d(numerator))]
    return ct.tf(rows, [[_real(denominator)] for _ in rows], dt, name="plant")


def _real(values: Any) -> Array:
    values = np.asarray(values)
    if np.iscomplexobj(values) and values.imag.any():
        raise ReductionError("The system has complex coefficients. Pass a real system.")
    values = np.array(values.real, dtype=float)
    if not np.all(abs(values) < 1e300):
        raise ReductionError(
            "The system has a coefficient that is not finite (NaN or inf). "
            "Check the computation that built it."
        )
    return values


def _rational_plant(sys: Any, norm: float | None) -> RationalPlant:
    interface, delay = _interface(sys), 0.0
    if isinstance(sys, DelayedTransferFunction):
        sys, delay = sys.rational, sys.delay
    h = interface.half_step
    if interface.is_state_space:
        _check_size(sys.nstates)
        given = scale_states(Realization(*map(_real, (sys.A, sys.B, sys.C, sys.D))))
    else:
        fractions = _fractions(sys)
        given = _realize_channels(fractions, discrete=bool(h))
    sizes = [math.log10(size) for m in (given.B, given.C) if (size := abs(m).max(initial=0.0))]
    if len(sizes) == 2 and abs(sum(sizes)) > 140:
        raise ReductionError(
            "The system's gain is beyond 1e±140, so its square does not fit a double. Rescale it."
        )
    image = _image(given, h)
    if norm is None:
        norm = max(abs(image.A).sum(axis=0).max(initial=0.0), 0.5 / h if h else 0.0)
    is_minimal = interface.is_siso and not interface.is_state_space
    parts = split(image, norm, minimal=is_minimal)
    steady, noise = _steady_state(parts, given, centre=float(h > 0))
    if not interface.is_state_space and not parts.integrators:
        for channel, fraction in fractions.items():
            if exact := _fraction_gain(*fraction, discrete=bool(h)):
                steady[channel] = exact[0] - parts.kept.dcgain[channel]
                noise[channel] += exact[1]
    return RationalPlant(
        interface=interface,
        stable=parts.stable,
        kept=parts.kept,
        integrators=parts.integrators,
        delay=delay,
        steady=steady,
        steady_noise=noise,
        feedthrough=given.D,
        norm=norm,
        is_minimal=is_minimal,
        notes=() if interface.is_state_space or not h else _coarseness(fractions.values()),
        given_order=len(sys.den[0][0]) - 1 if is_minimal else given.order,
    )


def _check_size(states: int) -> None:
    if states > MAX_STATES:
        raise ReductionError(
            f"The system has {states:,} states; the limit is {MAX_STATES:,}. "
            "Bring it below that with a sparse method first, for instance one of pyMOR's."
        )


def _fractions(sys: Any) -> dict[tuple[int, ...], tuple[Array, Array]]:
    fractions = {
        channel: (_real(sys.num_array[channel]), _real(sys.den_array[channel]))
        for channel in np.ndindex(sys.noutputs, sys.ninputs)
    }
    for numerator, denominator in fractions.values():
        if len(numerator) > len(denominator):
            raise ReductionError(
                f"The system is improper: numerator degree {len(numerator) - 1} exceeds the "
                f"denominator's, {len(denominator) - 1}. Split off the polynomial part, or add a "
                "roll-off."
            )
        if len(denominator) - 1 > MAX_DEGREE:
            raise ReductionError(
                f"The transfer function has degree {len(denominator) - 1:,}; the limit is "
                f"{MAX_DEGREE:,}. Pass it as a StateSpace."
            )
        if max(abs(numerator).max(), abs(denominator).max()) / 1e300 > abs(denominator[0]):
            raise ReductionError("The coefficients span over 300 decades. Rescale time or gain.")
    _check_size(sum(len(denominator) - 1 for _, denominator in fractions.values()))
    return fractions


def _realize_channels(
    fractions: dict[tuple[int, ...], tuple[Array, Array]], discrete: bool
) -> Realization:
    outputs, inputs = (np.eye(last + 1) for last in max(fractions))
    channels = []
    for (row, column), fraction in fractions.items():
        single, left, right = realize(*fraction, discrete), outputs[:, [row]], inputs[[column]]
        channels.append(
            replace(single, B=single.B @ right, C=left @ single.C, D=left @ single.D @ right)
        )
    return reduce(Realization.__add__, channels)


def _image(given: Realization, h: float) -> Realization:
    try:
        image = to_continuous(given, h)
        if h * abs(image.A.diagonal()).max(initial=0.0) < 1e11:
            return image
    except np.linalg.LinAlgError:
        pass
    raise ReductionError(
        "The system has a pole at z = -1, which is not supported. "
        "Move it slightly inside or outside the unit circle."
    )


def _steady_state(parts: Split, given: Realization, centre: float) -> tuple[Array, Array]:
    """Return the stable part's DC gain and a bound on its rounding error."""
    # The user's own matrices give the gain most accurately, unless it is infinite.
    is_whole = parts.stable.order + parts.kept.order == given.order and not parts.integrators
    model, centre = (given, centre) if is_whole else (parts.stable, 0.0)
    shifted = centre * np.eye(model.order) - model.A
    states, costates = np.linalg.solve(shifted, model.B), np.linalg.solve(shifted.T, model.C.T).T
    gain = model.D + model.C @ states
    noise = 1e-11 * (abs(model.D) + abs(model.C) @ abs(states))
    noise += 100 * EPS * abs(costates) @ abs(model.A) @ abs(states)
    return gain - parts.kept.dcgain if is_whole else gain, noise


def _coarseness(fractions: Iterable[tuple[Array, Array]]) -> tuple[str, ...]:
    """Return a note if rounding the coefficients in z can move the DC gain by over 0.3%."""
    for _, denominator in fractions:
        at_one, rounding = abs(math.fsum(denominator)), EPS * abs(denominator).sum()
        if at_one < 300 * rounding and not vanishes_at_one(denominator):
            return (
                "The sampling is so fast that rounding in the plant's coefficients may have moved "
                f"its DC gain by {rounding / at_one:.1%}. The model follows the coefficients as "
                "they are. Sample a StateSpace instead, as in ct.c2d(ct.ss(G), dt).",
            )
    return ()


def _fraction_gain(
    numerator: Array, denominator: Array, discrete: bool
) -> tuple[float, float] | None:
    """Return the DC gain from the coefficients and its rounding error, unless it is 0/0."""
    if not discrete:
        return (numerator[-1] / denominator[-1], 0.0) if denominator[-1] else None
    at_one, rounding = math.fsum(denominator), EPS * abs(denominator).sum()
    if abs(at_one) <= 100 * rounding and vanishes_at_one(denominator):
        return None
    gain = math.fsum(numerator) / at_one
    return gain, 4 * (EPS * abs(numerator).sum() + abs(gain) * rounding) / abs(at_one)
