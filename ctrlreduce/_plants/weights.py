"""A user's weight on the error, as its magnitude at each frequency."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from scipy import signal

from .._errors import ReductionError
from .._typing import Array
from .grids import magnitudes
from .intake import take_in
from .plant import Plant
from .sampling import response_at

_NO_GAIN = 1e-13  # a gain below this share of the highest is a zero, where no error is relative


def is_relative(weight: Any) -> bool:
    """Tell whether the weight is "relative"; any other text is an error."""
    if isinstance(weight, str) and weight != "relative":
        raise ReductionError(f"The only weight with a name is 'relative', not {weight!r}.")
    return isinstance(weight, str)


def is_system(weight: Any) -> bool:
    return isinstance(weight, ct.LTI | signal.lti | signal.dlti)


def weight_function(weight: Any, plant: Plant) -> Callable[[Array], Array] | None:
    """Return the weight as a function of the user's frequencies, unless it is only a table."""
    if weight is None:
        return lambda omega: np.ones(len(omega))
    if is_relative(weight):
        return lambda omega: _reciprocal(magnitudes(response_at(plant, omega)))
    if isinstance(weight, ct.TransferFunction):  # evaluated directly, since it may be improper
        dt = float(weight.dt or 0)
        return lambda omega: abs(
            weight.horner(np.exp(1j * omega * dt) if dt else 1j * omega, warn_infinite=False)
        ).ravel()
    if is_system(weight) and not isinstance(weight, ct.FrequencyResponseData):
        system = take_in(weight)
        return lambda omega: abs(response_at(system, omega)).ravel()
    return None


def weights_at(weight: Any, omega: Array, plant: Plant) -> Array:
    """Return the magnitude of a user's weight at `omega`."""
    if function := weight_function(weight, plant):
        values = function(omega)
    elif is_system(weight):
        values = response_at(take_in(weight), omega).ravel()
    else:
        try:
            values = np.asarray(weight)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "fiubc":
            raise ReductionError(
                "weight must be an array of numbers, a SISO system or 'relative'. For a function "
                "of the frequency, pass omega, and pass its values there."
            )
        if values.dtype.kind != "c" and np.any(values < 0):
            raise ReductionError("weight has a negative entry. Use weights of 0 or more.")
    if values.shape != omega.shape:
        raise ReductionError(
            f"weight has shape {values.shape}, but there are {len(omega)} frequencies. "
            "Give one weight for each frequency of omega, or a SISO system."
        )
    if not np.isfinite(values).all() or not values.any():
        raise ReductionError(
            "weight must be finite at every frequency, and not zero at all of them. Pass an omega "
            "that avoids its poles."
        )
    return abs(values).astype(float)


def _reciprocal(gains: Array) -> Array:
    return 1 / np.where(gains > _NO_GAIN * gains.max(), gains, np.inf)


def weight_poles(weight: Any) -> Array:
    """Return the poles of a weight's image, near which a grid has to be fine."""
    if not is_system(weight) or isinstance(weight, ct.FrequencyResponseData):
        return np.zeros(0, dtype=complex)
    poles, h = weight.poles() if isinstance(weight, ct.LTI) else weight.poles, (weight.dt or 0) / 2
    poles = (poles[poles != -1] - 1) / (h * (poles[poles != -1] + 1)) if h else poles
    return np.asarray(poles[poles != 0], dtype=complex)
