"""A plant given as a function of s."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.grids import (
    OFF_ROUND,
    Response,
    find_peaks,
    log_grid,
    require_finite,
    resolve,
    with_flanks,
)
from .._typing import Array
from .base import Band, Interface
from .grids import BAND_EDGE
from .integrators import behaviour_at_zero
from .loop_factor import Factor, function_factor
from .observed import ObservedPlant

_PROBES = np.array([0.31 + 0.73j, 0.1 + 17j, 1e-3 + 2e-2j])


_SCAN = np.logspace(-12, 12, 24 * 8 + 1) * OFF_ROUND


@dataclass(frozen=True, eq=False)
class FunctionPlant(ObservedPlant):
    """A plant that can be evaluated at any frequency."""

    function: Callable[[Array], Array] = field(kw_only=True)  # of the bilinear transform's s

    def respond(self, warped: Array) -> Array:
        return self.function(1j * warped)

    def bounded_response(self, warped: Array) -> Array:
        """Return the response times (s/(1 + s/corner))^q, which cancels its integrators."""
        s = 1j * warped[:, None, None]
        with np.errstate(invalid="ignore", over="ignore"):
            return self.respond(warped) * (s / (1 + s / self._corner)) ** self.origin_power

    def loop_factor(self) -> Factor:
        return function_factor(self)

    def channel(self, output: int, input_: int) -> Self:
        return super().channel(output, input_).with_behaviour_at_zero()

    def with_behaviour_at_zero(self) -> Self:
        """Return the plant with the gain and the integrators that it shows near s = 0."""
        power, gain = behaviour_at_zero(self.function)
        return replace(self, gain=gain, origin_power=power)

    @cached_property
    def band(self) -> Band:
        return _scanned_band(self)

    @cached_property
    def _corner(self) -> float:
        """Where the integrators give way to a feedthrough, so that s^q G would grow for ever."""
        if not self.origin_power:
            return math.inf
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = magnitudes(np.nan_to_num(self.respond(_SCAN))) * _SCAN**self.origin_power
        if not sizes[-1] > 5 * sizes[-9]:
            return math.inf
        first = sizes[0] if self.gain is None else np.linalg.norm(self.gain, 2)
        return float(_SCAN[np.argmax(sizes > 2 * first)])

    def _with_response(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, function=lambda s: change(self.function(s)))


def function_plant(function: Callable[[Any], Any], name: str) -> FunctionPlant:
    """Return the plant for a function of complex s, which need not accept arrays."""
    with np.errstate(all="ignore"):
        shape = _shape_of(function)
        all_at_once = _array_form(function, shape)
    sizes = shape or (1, 1)

    def evaluate(s: Array) -> Array:
        with np.errstate(all="ignore"):
            if all_at_once is not None:
                with suppress(TypeError, ValueError, ArithmeticError):
                    return all_at_once(s).reshape(len(s), *sizes)
            values = [_evaluate_one(function, point, shape) for point in s.tolist()]
            return np.array(values, dtype=complex).reshape(len(s), *sizes)

    outputs, inputs = (
        tuple(f"{c}[{i}]" for i in range(n)) for c, n in zip("yu", sizes, strict=True)
    )
    return FunctionPlant(
        Interface(name, inputs, outputs), function=evaluate
    ).with_behaviour_at_zero()


def _scanned_band(plant: FunctionPlant) -> Band:
    scan = _SCAN
    values = plant.bounded_response(scan)
    finite = np.flatnonzero(np.isfinite(values).all(axis=(1, 2)))
    if len(finite) and finite[-1] + 1 < len(scan):
        # A formula may overflow far above its band, once the response has died out.
        end = finite[-1] + 1
        if abs(values[end - 1]).max() < 1e-6 * abs(values[finite]).max():
            scan, values = scan[:end], values[:end]
    require_finite(values, scan)

    def size(omega: Array) -> Array:
        return magnitudes(require_finite(plant.bounded_response(omega), omega))

    start, sizes = values[0] if plant.gain is None else plant.gain, magnitudes(values)
    # Far below the band, rounding may have moved a pole at the origin, so the scan starts above.
    first = int(np.argmax(magnitudes(values - start) <= 1e-5 * sizes.max()))
    scan, values, sizes, final = scan[first:], values[first:], sizes[first:], sizes[-1]
    alive = np.flatnonzero(magnitudes(values - start) > 1e-4 * sizes.max())
    if not len(alive) or alive[0] == 0 or (plant.gain is None and not plant.integrators):
        raise ReductionError(
            "The plant function shows no settled dynamics between 1e-12 and 1e12 rad/s, so there "
            "is no default grid for it. Pass omega."
        )
    top = np.flatnonzero(abs(sizes - final) > 1e-5 * sizes.max()).max(initial=0)
    top = min(max(top + 1, alive[0] + 40), len(scan) - 1)
    scan, _ = resolve(size, log_grid(scan[alive[0] - 1], scan[top], 60), 1e-3, most=6000)
    peaks, heights = find_peaks(size, scan, most=40)
    level = BAND_EDGE * max(heights.max(), np.max(abs(start)))
    low = _crossing(lambda omega: magnitudes(plant.bounded_response(omega) - start) > level, scan)
    high = _crossing(lambda omega: abs(size(omega) - final) > level, scan[::-1])
    is_sharp = heights > 1.05 * np.maximum(size(peaks * 0.8), size(peaks * 1.25))
    peaks = peaks[is_sharp & (heights > level)]
    if not 100 * low < high < scan[-1]:  # a flat or endlessly rippling magnitude
        high, peaks = 1e3 * low, peaks[peaks < 1e4 * low]
    return Band(*with_flanks(low, high, peaks), peaks)


def _crossing(holds: Response, scan: Array) -> float:
    """Return where `holds` first turns true along `scan`; its start if there is no such place."""
    for _ in range(5):
        first = int(np.argmax(holds(scan)))
        if first == 0:
            break
        scan = np.geomspace(scan[first - 1], scan[first], 33)
    return float(scan[0])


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
    except (TypeError, ValueError, ArithmeticError, AssertionError):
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
