"""A user's weight on the error, as its magnitude at each frequency."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from scipy import signal

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.quadrature import trapezoid_weights
from .._linear.tustin import unwarp
from .._typing import Array, is_real
from .base import Plant
from .grids import BAND_EDGE, default_grid, relative_grid
from .intake import take_in

_NO_GAIN = 1e-13  # a gain below this share of the highest is a zero, where no error is relative
_EVENING_STEPS = 60  # more only shrink the couplings of a triangular plant further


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
        return lambda omega: _reciprocal(magnitudes(plant.response_at(omega)))
    if isinstance(weight, ct.LTI) and weight.shape != (1, 1):
        raise ReductionError(
            "A MIMO weight needs a side of a MIMO plant: pass weight=(W, None) for the outputs, or "
            "(None, W) for the inputs."
        )
    if isinstance(weight, ct.TransferFunction):  # evaluated directly, since it may be improper
        dt = float(weight.dt or 0)
        return lambda omega: abs(
            weight.horner(np.exp(1j * omega * dt) if dt else 1j * omega, warn_infinite=False)
        ).ravel()
    if is_system(weight) and not isinstance(weight, ct.FrequencyResponseData):
        system = take_in(weight)
        return lambda omega: abs(system.response_at(omega)).ravel()
    return None


def weights_at(weight: Any, omega: Array, plant: Plant) -> Array:
    """Return the magnitude of a user's weight at `omega`."""
    if function := weight_function(weight, plant):
        values = function(omega)
    elif is_system(weight):
        values = take_in(weight).response_at(omega).ravel()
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
            "Give one weight for each frequency of omega, or a SISO system." + channels_hint(plant)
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
    """Return the poles of a weight's bilinear transform, near which a grid has to be fine."""
    if not is_system(weight) or isinstance(weight, ct.FrequencyResponseData):
        return np.zeros(0, dtype=complex)
    poles, h = weight.poles() if isinstance(weight, ct.LTI) else weight.poles, (weight.dt or 0) / 2
    poles = (poles[poles != -1] - 1) / (h * (poles[poles != -1] + 1)) if h else poles
    return np.asarray(poles[poles != 0], dtype=complex)


def channels_hint(plant: Plant) -> str:
    """Return the sentence on how to weigh the channels, if the plant has several."""
    return " For channels, pass a tuple (outputs, inputs)." * (plant.steady.size > 1)


def side_weights(pair: tuple[Any, Any], plant: Plant) -> list[Array | Plant]:
    """Return each of the two weights as a square matrix, or as a system that is one."""
    sides: list[Array | Plant] = []
    for given, size, name in zip(pair, plant.interface.shape, ("output", "input"), strict=True):
        side = take_in(given) if is_system(given) else _constant(given, size)
        shape = side.shape if isinstance(side, np.ndarray) else side.interface.shape
        if shape != (size, size) and not (is_system(given) and shape == (1, 1)):
            raise ReductionError(
                f"The {name} weight must be None, {size} numbers, or a {size}×{size} matrix or "
                f"system, since the plant has {size} {name}s. Pass weight=(outputs, inputs)."
            )
        if isinstance(side, np.ndarray) and not _is_invertible(side):
            raise ReductionError(
                f"The {name} weight must be finite and invertible. To drop a channel, leave it out "
                "of the plant, or give it a small weight."
            )
        sides.append(side)
    return sides


def evening_weights(plant: Plant, domain: str, omega: Array | None) -> tuple[Array, Array]:
    """Return diagonal weights under which all outputs, and all inputs, respond about equally.

    The response is the one that the objective of this `domain` measures, on the user's grid if any.
    """
    h = plant.interface.half_step

    def energies(warped: Array) -> Array:
        return (abs(plant.response_at(unwarp(warped, h))) ** 2).sum(axis=0)

    if (omega := plant.frequencies if omega is None else omega) is not None:
        return evened((abs(plant.response_at(omega)) ** 2).sum(axis=0))
    warped = default_grid(plant)
    if domain == "frequency" or (rational := plant.realized()) is None:
        # The band must not depend on the units either, so they are evened out roughly first.
        return evened(energies(relative_grid(plant.between(*evened(energies(warped))))))
    # The unstable part counts as if it were stable. Without it, a channel that has little else
    # would be magnified for the sake of its rounding.
    shift = 2 * rational.unstable_rates.max(initial=0.0) + warped[0] / BAND_EDGE
    points = np.append(0, 1j * warped)
    values = rational.stable_response(points) + rational.unstable.response(points + shift)
    if domain == "step":
        steps = np.append(0, trapezoid_weights(warped) / warped**2)
        values = (values - values[0]) * np.sqrt(steps)[:, None, None]
    return evened((abs(values[1:]) ** 2).sum(axis=0))


def evened(energies: Array) -> tuple[Array, Array]:
    """Return the diagonal matrices that give all rows, and all columns, equal energy (Sinkhorn)."""
    columns = np.ones(energies.shape[1])
    for _ in range(_EVENING_STEPS):
        rows = 1 / np.where((sums := (energies * columns).mean(axis=1)) > 0, sums, 1.0)
        columns = 1 / np.where((sums := (energies.T * rows).mean(axis=1)) > 0, sums, 1.0)
    return np.diag(np.sqrt(rows)), np.diag(np.sqrt(columns))


def _constant(given: Any, size: int) -> Array:
    values = np.array(1.0 if given is None else given, dtype=object)
    if not all(map(is_real, values.flat)):
        return np.zeros(0)
    values = values.astype(float)
    return np.diag(values) if values.ndim == 1 else values if values.ndim else values * np.eye(size)


def _is_invertible(matrix: Array) -> bool:
    sizes = abs(matrix).max(axis=1, keepdims=True)
    return bool(np.isfinite(matrix).all() and sizes.all()) and np.linalg.cond(matrix / sizes) < 1e14
