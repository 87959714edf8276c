"""Plants given as frequency-response data or as a function of s."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._limits import MAX_GRID
from .._typing import Array, is_real
from .plant import Interface, Plant, ResponsePlant


def check_grid(omega: Any, half_step: float = 0.0) -> Array:
    """Return a user's frequencies as a float array, in the order given."""
    try:
        grid = np.atleast_1d(np.array(omega))
    except ValueError:
        grid = np.array([None])
    if grid.ndim != 1 or grid.dtype.kind not in "fiu":
        raise ReductionError("omega must be a one-dimensional array of real frequencies in rad/s.")
    if not len(grid):
        raise ReductionError("omega is empty. Give frequencies in rad/s, as np.logspace(-2, 2).")
    if len(grid) > MAX_GRID:
        raise ReductionError(f"omega has {len(grid):,} points; the limit is {MAX_GRID:,}. Thin it.")
    if not np.isfinite(grid).all():
        raise ReductionError("omega has a frequency that is not finite (NaN or inf). Remove it.")
    if grid.min() < 0:
        raise ReductionError("omega has a negative frequency. Give non-negative ones only.")
    if grid.max() * half_step > np.pi / 2 * (1 + 1e-9):
        raise ReductionError(
            f"omega goes beyond the Nyquist frequency, {np.pi / 2 / half_step:.6g} rad/s. "
            "End the grid there."
        )
    return grid.astype(float)


def data_plant(data: Any, interface: Interface) -> ResponsePlant:
    """Return the plant for a `FrequencyResponseData` object."""
    if not interface.is_siso:
        raise ReductionError("Frequency data must be SISO. Pick one channel, as in data[0, 0].")
    omega = check_grid(data.omega, interface.half_step)
    values = np.array(data.frdata, dtype=complex).reshape(-1)
    if not np.isfinite(values).all():
        first = omega[~np.isfinite(values)][0]
        raise ReductionError(
            f"The data is not finite (NaN or inf) at {first:.6g} rad/s. Remove that point."
        )
    return ResponsePlant(interface, None, omega, values)


def function_plant(function: Callable[[Any], Any], interface: Interface) -> ResponsePlant:
    """Return the plant for a function of complex s, which need not accept arrays."""

    takes_arrays = _takes_arrays(function)

    def evaluate(s: Array) -> Array:
        with np.errstate(all="ignore"):
            if takes_arrays:
                with suppress(TypeError, ValueError, ArithmeticError):
                    return _evaluate_all(function, s)
            return np.array([_evaluate_one(function, point) for point in s.tolist()], dtype=complex)

    integrators, gain = _behaviour_at_zero(evaluate)
    return ResponsePlant(interface, evaluate, gain=gain, integrators=integrators)


def with_stated_gain(plant: Plant, dcgain: Any) -> ResponsePlant:
    """Return the plant with the DC gain that the user states; ``inf`` means one integrator."""
    if not isinstance(plant, ResponsePlant):
        raise ReductionError("dcgain is for frequency data; this plant has its own. Leave it out.")
    if not is_real(dcgain) or np.isnan(dcgain):
        raise ReductionError(f"dcgain must be a real number, or inf, not {dcgain!r}.")
    if np.isinf(dcgain):
        return plant if plant.integrators else replace(plant, gain=None, integrators=1)
    return replace(plant, gain=float(dcgain), integrators=0)


def require_finite(values: Array, omega: Array) -> Array:
    """Return a plant's response at `omega`, unless some of it is NaN or infinite."""
    broken = ~np.isfinite(values).reshape(len(omega), -1).all(axis=1)
    if broken.any():
        raise ReductionError(
            f"The plant's response is not finite (NaN or inf) at {omega[broken][0]:.6g} rad/s. "
            "Mend the plant there, or pass an omega that avoids that frequency."
        )
    return values


def _takes_arrays(function: Callable[[Any], Any]) -> bool:
    """Tell whether an array gives what its points give; a matrix formula may only broadcast."""
    s = np.array([0.31 + 0.73j, 0.1 + 17j, 1e-3 + 2e-2j])
    with np.errstate(all="ignore"):
        try:
            together = _evaluate_all(function, s)
        except (TypeError, ValueError, ArithmeticError):
            return False
        try:
            apart = [_evaluate_one(function, point) for point in s.tolist()]
        except (ReductionError, AttributeError, IndexError):  # it takes nothing but arrays
            return True
        return bool(np.allclose(together, apart, rtol=1e-6, atol=0, equal_nan=True))


def _evaluate_all(function: Callable[[Any], Any], s: Array) -> Array:
    points = np.resize(s, max(len(s), 2))  # NumPy would let a single point pass for a scalar
    return np.asarray(function(points), dtype=complex).reshape(len(points))[: len(s)]


def _evaluate_one(function: Callable[[Any], Any], s: complex) -> complex:
    try:
        return complex(np.asarray(function(s), dtype=complex).item())
    except ArithmeticError:
        return complex(np.nan)
    except (TypeError, ValueError) as error:
        raise ReductionError(
            f"A plant function must take a complex s and return one number, but: {error}"
        ) from error


def _behaviour_at_zero(evaluate: Callable[[Array], Array]) -> tuple[int, float | None]:
    """Return the number of integrators q and the limit of s^q G(s) at 0, if there is one."""
    (value,) = evaluate(np.zeros(1, dtype=complex))
    if np.isfinite(value):
        if abs(value.imag) > 1e-9 * abs(value):
            raise ReductionError("The plant function is complex at s = 0. Pass a real system.")
        return 0, float(value.real)
    s = 1j * 10.0 ** -np.arange(-6.0, 20.0)
    values = evaluate(s)
    with np.errstate(all="ignore"):
        slopes = np.log10(abs(values[1:] / values[:-1]))
        # The slope settles at a whole number as s falls, until cancellation spoils it.
        settled = np.flatnonzero(abs(slopes - slopes.round()) < 1e-6)
    if not len(settled):
        return 0, None
    last = settled[-1]
    integrators = int(slopes[last].round())
    if integrators < 0:
        return 0, 0.0
    return integrators, float((values[last + 1] * s[last + 1] ** integrators).real)
