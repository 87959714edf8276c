"""Where the dynamics of a sparse model lie, and what its response does at infinity.

If A and E are regular, the power method gives the slowest and the fastest rate. With a singular E
the response is a strictly proper part plus a polynomial. Direct solves up the real axis then show
whether its changes die out or grow, whatever the index and the structure of the equations.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._errors import ReductionError
from .._typing import Array
from .pencil import Pencil, Solution, spectral_radius

_SOLID_MASS = 1e10  # an E of worse condition is scanned, which is slower and always safe
_STRIDE = 100.0  # between the points of the scan; a shorter one costs more factorisations
_BEYOND = 1e8  # times the fastest single equation; a longer scan finds fainter polynomial parts
_MOST_POINTS = 30  # sixty decades; more could overflow
_SIGNIFICANT = 30  # times its rounding bound, for a change of the response to count
_SETTLED = 1e-2  # a smaller change of the first Markov parameter shows no further pole
_BLIND_SPAN = 1e-5  # the first guess at the slowest rate over the fastest, if A is singular


class Extent(NamedTuple):
    """The two ends of a model's frequency axis."""

    slowest: float
    fastest: float
    at_zero: Solution | None  # None if there is a pole at the origin
    at_infinity: Array | None  # None if the model is improper
    has_regular_mass: bool  # whether E is regular


def find_extent(pencil: Pencil, floor: float = 0.0) -> Extent:
    """Return the extent; a pole slower than `floor` counts as one at the origin."""
    typical, top = _equation_rates(pencil)
    at_zero, slowest = _at_origin(pencil, floor)
    limit: Array | None
    if mass := pencil.regular_factors(pencil.E, _SOLID_MASS):
        fastest, limit = spectral_radius(mass, pencil.A) or typical, pencil.D
    else:
        if at_zero is None:
            _require_regular(pencil, typical)
        fastest, limit = _toward_infinity(pencil, min(slowest or typical, typical), top)
    slowest = min(slowest or _BLIND_SPAN * fastest, fastest)
    return Extent(slowest, fastest, at_zero, limit, mass is not None)


def _equation_rates(pencil: Pencil) -> tuple[float, float]:
    """Return the median and the highest ratio of A to E among the differential equations."""
    stiffness, mass = (abs(M) @ np.ones(pencil.order) for M in (pencil.A, pencil.E))
    moving = (stiffness > 0) & (mass > 0)
    rates = stiffness[moving] / mass[moving] if moving.any() else np.ones(1)
    return float(np.median(rates)), float(rates.max())


def _at_origin(pencil: Pencil, floor: float) -> tuple[Solution | None, float | None]:
    factors = pencil.regular_factors(-pencil.A)
    if factors is None:
        return None, None
    longest = spectral_radius(factors, pencil.E)
    if longest * floor > 1:
        return None, None
    return pencil.solve(0.0, factors), 1 / longest if longest else None


def _require_regular(pencil: Pencil, rate: float) -> None:
    points = (0.61 + 0.79j) * rate * np.array([1.0, 1e-4, 1e4])
    if not any(pencil.regular_factors(s * pencil.E - pencil.A) for s in points):
        raise ReductionError(
            "The pencil sE - A is singular at every s, so the equations do not determine the "
            "state. Remove the equations that repeat others and the states that appear in none; "
            "in a circuit, ground one node."
        )


def _toward_infinity(pencil: Pencil, start: float, top: float) -> tuple[float, Array | None]:
    """Return a rate beyond the poles that show in the response, and its limit if it has one."""
    count = min(_MOST_POINTS, 3 + int(np.log(_BEYOND * top / start) / np.log(_STRIDE)))
    scan = []
    for s in 0.0137 * start * _STRIDE ** np.arange(count):  # off the round numbers
        with suppress(np.linalg.LinAlgError):
            solution = pencil.solve(s, rough=np.inf)  # what rounding the matrices may do is no pole
            scan.append((s, solution.value, solution.noise))
    points, values, noise = map(np.array, zip(*scan, strict=True))
    changes = np.diff(values, axis=0)
    changes[abs(changes) <= _SIGNIFICANT * (noise[1:] + noise[:-1])] = 0
    sizes = abs(changes).max(axis=(1, 2))
    if not sizes.any():
        return start, values[0]
    last = np.flatnonzero(sizes)[-1]
    if last and sizes[last] > np.sqrt(_STRIDE) * sizes[last - 1]:
        return float(points[last]), None
    markov = points[: last + 1, None, None] * changes[: last + 1]
    moving = np.flatnonzero(
        abs(np.diff(markov, axis=0)).max(axis=(1, 2)) > _SETTLED * abs(markov).max()
    )
    limit = values[last + 1] + changes[last] / (_STRIDE - 1)  # what is left decays like 1/s
    is_decaying = abs(limit - pencil.D) <= abs(changes[last]) / 10 + _SIGNIFICANT * noise[last + 1]
    return float(points[moving.max(initial=0) + 1]), np.where(is_decaying, pencil.D, limit)
