"""Plants given as frequency-response data or as a function of s."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._limits import MAX_GRID
from .._typing import Array, is_real
from .plant import Interface, Plant, RationalPlant, ResponsePlant

_PROBES = np.array([0.31 + 0.73j, 0.1 + 17j, 1e-3 + 2e-2j])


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
    omega = check_grid(data.omega, interface.half_step)
    values = np.array(data.frdata, dtype=complex).transpose(2, 0, 1)
    if (is_broken := ~np.isfinite(values).all(axis=(1, 2))).any():
        raise ReductionError(
            f"The data is not finite (NaN or inf) at {omega[is_broken][0]:.6g} rad/s. "
            "Remove that point."
        )
    return ResponsePlant(interface, None, omega, values[:, 0, 0] if interface.is_siso else values)


def function_plant(function: Callable[[Any], Any], name: str) -> ResponsePlant:
    """Return the plant for a function of complex s, which need not accept arrays."""
    with np.errstate(all="ignore"):
        shape = _shape_of(function)
        all_at_once = _array_form(function, shape)

    def evaluate(s: Array) -> Array:
        with np.errstate(all="ignore"):
            if all_at_once is not None:
                with suppress(TypeError, ValueError, ArithmeticError):
                    return all_at_once(s)
            values = [_evaluate_one(function, point, shape) for point in s.tolist()]
            return np.array(values, dtype=complex).reshape(len(s), *shape)

    sizes = shape or (1, 1)
    outputs, inputs = (
        tuple(f"{c}[{i}]" for i in range(n)) for c, n in zip("yu", sizes, strict=True)
    )
    return ResponsePlant(Interface(name, inputs, outputs), evaluate).with_behaviour_at_zero()


def with_stated_gain(plant: Plant, dcgain: Any) -> ResponsePlant:
    """Return the plant with the DC gain that the user states; ``inf`` means one integrator."""
    if not isinstance(plant, ResponsePlant):
        raise ReductionError("dcgain is for data; this plant has its own. Leave it out.")
    # The channels of a record share one number.
    if not plant.interface.is_siso and (plant.function or plant.omega is not None):
        gain = np.array(dcgain, dtype=object)
        if gain.shape != plant.interface.shape or not all(
            is_real(g) and abs(g) < np.inf for g in gain.flat
        ):
            raise ReductionError(
                f"dcgain must be a finite matrix of shape {plant.interface.shape}. For channels "
                "that integrate, add per_channel=True."
            )
        return replace(plant, gain=gain.astype(float), integrators=0)
    if not is_real(dcgain) or np.isnan(dcgain):
        raise ReductionError(f"dcgain must be a real number, or inf, not {dcgain!r}.")
    if np.isinf(dcgain):
        return plant if plant.integrators else replace(plant, gain=None, integrators=1)
    return replace(plant, gain=float(dcgain), integrators=0)


def without_stated_delays(plant: Plant) -> Plant:
    """Return a delayed MIMO plant as a function, whose delays a model has to imitate."""
    if not isinstance(plant, RationalPlant) or not np.any(plant.delays):
        return plant
    if plant.kept.order > plant.integrators:
        raise ReductionError("An unstable MIMO plant has to keep its delays. Leave delay out.")
    interface = replace(plant.interface, has_delay=False)
    function = ResponsePlant(interface, lambda s: plant.respond(s.imag))
    if plant.integrators:
        return function.with_behaviour_at_zero()
    return replace(function, gain=plant.dcgain)


def require_finite(values: Array, omega: Array) -> Array:
    """Return a plant's response at `omega`, unless some of it is NaN or infinite."""
    broken = ~np.isfinite(values).reshape(len(omega), -1).all(axis=1)
    if broken.any():
        raise ReductionError(
            f"The plant's response is not finite (NaN or inf) at {omega[broken][0]:.6g} rad/s. "
            "Mend the plant there, or pass an omega that avoids that frequency."
        )
    return values


def _shape_of(function: Callable[[Any], Any]) -> tuple[int, ...]:
    """Return (outputs, inputs), or () for a function that gives one number."""
    try:
        shape = np.shape(function(complex(_PROBES[0])))
    except (TypeError, ValueError, ArithmeticError, AttributeError, IndexError):
        return ()  # it may take nothing but arrays
    if math.prod(shape) > 1 and len(shape) != 2:
        raise ReductionError(
            f"A plant function must return one number or a matrix, not the shape {shape}. For one "
            "input and several outputs, return a column."
        )
    return shape if math.prod(shape) > 1 else ()


def _array_form(
    function: Callable[[Any], Any], shape: tuple[int, ...]
) -> Callable[[Array], Array] | None:
    """Return the function for arrays, unless a matrix formula in it merely broadcasts."""

    def all_at_once(s: Array) -> Array:
        points = np.resize(s, max(len(s), 2))  # NumPy would let a single point pass for a scalar
        values = np.asarray(function(points), dtype=complex).reshape(*shape, len(points))
        return np.moveaxis(values, -1, 0)[: len(s)]

    try:
        together = all_at_once(_PROBES)
    except (TypeError, ValueError, ArithmeticError):
        return None
    try:
        apart = [_evaluate_one(function, point, shape) for point in _PROBES.tolist()]
    except (ReductionError, AttributeError, IndexError):  # it takes nothing but arrays
        return all_at_once
    return all_at_once if np.allclose(together, apart, rtol=1e-6, atol=0, equal_nan=True) else None


def _evaluate_one(function: Callable[[Any], Any], s: complex, shape: tuple[int, ...]) -> Array:
    try:
        return np.asarray(function(s), dtype=complex).reshape(shape)
    except (ArithmeticError, np.linalg.LinAlgError):
        return np.full(shape, np.nan)
    except (TypeError, ValueError) as error:
        raise ReductionError(
            f"A plant function must take a complex s and return a number or a matrix, but: {error}"
        ) from error
