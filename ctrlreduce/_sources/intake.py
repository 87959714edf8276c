"""Checking what the user passes as a system, and turning it into a plant."""

import math
from typing import Any

import control as ct
import numpy as np
from scipy import signal

from .._delays.delayed import DelayedTransferFunction
from .._errors import ReductionError
from .._limits import MAX_DEGREE, MAX_STATES
from .._linear.descriptions import Channel, Description, Fractions, Matrices, Roots
from .._linear.realization import Realization
from .._linear.roots import in_exact_pairs
from .._typing import Array
from .advice import how_to_pass
from .base import Interface, Plant, Source
from .frequency_data import data_plant
from .function import function_plant
from .network import as_frequency_data, is_network
from .rational import RationalPlant
from .reading import rational_plant
from .records.record import is_record, read_record
from .sparse.intake import is_sparse_plant, sparse_plant
from .sparse.projection import Demand

RATIONAL_TYPES = ct.TransferFunction | ct.StateSpace | signal.lti | signal.dlti


def read_source(sys: Any, demand: Demand | None = None) -> Source:
    """Return the source that `sys` stands for; `sys` itself is only read."""
    return read_record(sys) if is_record(sys) else take_in(sys, demand=demand)


def take_in(sys: Any, like: Source | None = None, demand: Demand | None = None) -> Plant:
    """Return the plant that `sys` stands for, which must have a frequency response.

    A model that is to be compared with a plant is taken in `like` it, so that both draw the line
    between slow poles and integrators at the same place.
    """
    if is_sparse_plant(sys):
        return sparse_plant(sys, demand or Demand())
    sys = as_frequency_data(sys) if is_network(sys) else sys
    if isinstance(sys, ct.FrequencyResponseData):
        return data_plant(sys, _interface(sys))
    if isinstance(sys, RATIONAL_TYPES):
        return read_model(sys, like)
    if is_record(sys):
        raise ReductionError(
            "A record has no frequency response. Fit a model to it with reduce and use that, or "
            "check a model on it with metrics.rms_error."
        )
    if callable(sys) and not isinstance(sys, ct.InputOutputSystem | type):
        name = getattr(sys, "__name__", "")
        return function_plant(sys, name if name.isidentifier() else "plant")
    raise ReductionError(
        "Expected a linear system (TransferFunction, StateSpace, FrequencyResponseData, SciPy lti "
        f"or dlti, or a function of s), not {type(sys).__name__}. {how_to_pass(sys)}"
    )


def read_model(sys: Any, like: Source | None = None) -> RationalPlant:
    """Take in one of the `RATIONAL_TYPES`."""
    interface, rational, delay = _interface(sys), sys, 0.0
    if isinstance(sys, DelayedTransferFunction):
        rational, delay = sys.rational, sys.delay
    description = _describe(rational, centre=float(interface.half_step > 0))
    norm = None if like is None else like.boundary_norm
    return rational_plant(description, interface, delay, norm, sys)


def with_dead_time_split_off(sys: Any) -> Any:
    """Return a discrete transfer function with its factor z**-k as a delay, without states."""
    if type(sys) is not ct.TransferFunction or not sys.isdtime(strict=True) or sys.shape != (1, 1):
        return sys
    numerator, denominator = (
        _real(polynomial[0, 0]) for polynomial in (sys.num_array, sys.den_array)
    )
    shortest = max(len(np.trim_zeros(denominator, "b")), len(numerator) + 1)
    if shortest >= len(denominator):
        return sys
    names = {"name": sys.name, "inputs": sys.input_labels, "outputs": sys.output_labels}
    rational = ct.TransferFunction(numerator, denominator[:shortest], sys.dt, **names)
    return DelayedTransferFunction(rational, (len(denominator) - shortest) * float(sys.dt))


def _interface(sys: Any) -> Interface:
    if sys.dt is not None and not 0 <= sys.dt < math.inf:
        raise ReductionError(f"The sample time dt={sys.dt} is not finite. Give it in seconds.")
    is_state_space = isinstance(sys, ct.StateSpace | signal.StateSpace)
    if isinstance(sys, ct.LTI):
        name, inputs, outputs, dt = sys.name, sys.input_labels, sys.output_labels, sys.dt
    else:
        shape = sys.D.shape if is_state_space else (len(_scipy_rows(sys)), 1)
        outputs, inputs = (
            [f"{c}[{i}]" for i in range(n)] for c, n in zip("yu", shape, strict=True)
        )
        name, dt = "plant", sys.dt or 0
    if not inputs or not outputs:
        raise ReductionError("The system has no input or no output. Give it at least one of each.")
    has_delay = isinstance(sys, DelayedTransferFunction)
    return Interface(name, tuple(inputs), tuple(outputs), dt, is_state_space, has_delay)


def _scipy_rows(sys: Any) -> Array:
    """Return the zeros, or the numerator, of each output."""
    return np.atleast_2d(sys.zeros if isinstance(sys, signal.ZerosPolesGain) else sys.num)


def _describe(sys: Any, centre: float) -> Description:
    if isinstance(sys, ct.StateSpace | signal.StateSpace):
        _check_size(len(sys.A))
        return Matrices(Realization(*map(_real, (sys.A, sys.B, sys.C, sys.D))), centre)
    if isinstance(sys, signal.ZerosPolesGain):
        return Roots(_roots(sys), centre)
    given: dict[Channel, Any]
    if isinstance(sys, ct.TransferFunction):
        given = {key: (sys.num_array[key], sys.den_array[key]) for key in np.ndindex(sys.shape)}
    else:
        given = {(i, 0): (row, sys.den) for i, row in enumerate(_scipy_rows(sys))}
    fractions = {channel: _fraction(*pair) for channel, pair in given.items()}
    _check_size(sum(len(denominator) - 1 for _, denominator in fractions.values()))
    return Fractions(fractions, centre)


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


def _check_size(states: int) -> None:
    if states > MAX_STATES:
        raise ReductionError(
            f"The system has {states:,} states; the limit is {MAX_STATES:,}. "
            "Pass ctrlreduce.descriptor(A, B, C, D), best with a sparse A."
        )


def _check_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise ReductionError(
            f"The system is improper: numerator degree {zeros} exceeds the denominator's, {poles}. "
            "Add a roll-off, or split off the polynomial part. For FIR taps the denominator is "
            "[1] + [0] * (len(taps) - 1)."
        )


def _fraction(numerator: Any, denominator: Any) -> tuple[Array, Array]:
    numerator, denominator = _real(numerator), _real(denominator)
    numerator = numerator[np.argmax(numerator != 0) :] if numerator.any() else numerator[:1]
    _check_proper(len(numerator) - 1, len(denominator) - 1)
    if (degree := np.flatnonzero(denominator)[-1]) > MAX_DEGREE:
        raise ReductionError(
            f"The transfer function has {degree:,} poles away from the origin; the limit is "
            f"{MAX_DEGREE:,}. Build it as a StateSpace from its parts, or fit its frequency "
            "response: ct.frd(sys, omega)."
        )
    if max(abs(numerator).max(), abs(denominator).max()) / 1e300 > abs(denominator[0]):
        raise ReductionError("The coefficients span over 300 decades. Rescale time or gain.")
    return numerator, denominator


def _roots(sys: Any) -> dict[Channel, tuple[Array, Array, float]]:
    rows = _scipy_rows(sys)
    channels: dict[Channel, tuple[Array, Array, float]] = {}
    _check_size(len(rows) * len(sys.poles))
    for row, gain in enumerate(np.broadcast_to(_real(sys.gain), len(rows)).tolist()):
        _real(abs(np.append(rows[row], sys.poles)))
        zeros, poles = (in_exact_pairs(np.array(r, dtype=complex)) for r in (rows[row], sys.poles))
        if zeros is None or poles is None:
            raise ReductionError(
                "The system has a complex root without its conjugate. Pass a real system."
            )
        _check_proper(len(zeros), len(poles))
        channels[row, 0] = zeros, poles, gain
    return channels
