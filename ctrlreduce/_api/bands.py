"""The argument `band`: checking it, and choosing its criterion."""

import math
from typing import Any

import numpy as np

from .._criteria.band import BandIntegral, BandPeak, BandSum
from .._errors import ReductionError
from .._fitting.nonlinear import Nonlinearity
from .._sources.frequency_data import check_grid
from .._typing import Array, is_real
from ..metrics._pointwise import PointwiseError

_CRITERIA = {
    "h2": BandIntegral,
    "ise": BandIntegral,
    "hinf": BandPeak,
    "l2": BandSum,
    "l1": BandSum,
}
_NARROWEST = 1e-6  # a band's relative width; a narrower one is a single frequency to a grid
_LOWEST, _HIGHEST = 1e-100, 1e100  # the square of an edge has to fit a double, with room to spare
_SOLVES = 100  # on each of two scales, for an improper sparse plant; each is a factorisation


def check_band(band: Any) -> tuple[float, float]:
    """Return a user's band as two floats."""
    edges = np.array(band, dtype=object) if isinstance(band, tuple | list | np.ndarray) else None
    if edges is None or edges.shape != (2,) or not all(map(is_real, edges)):
        raise ReductionError(
            f"band must be a pair (low, high) in rad/s, such as (15, 60) or (0, np.inf), not "
            f"{band!r}. A list of frequencies goes in omega."
        )
    low, high = map(float, edges)
    if not 0 <= low < (1 - _NARROWEST) * high:
        raise ReductionError(
            f"band needs 0 <= low < high, which {band!r} is not. Widen or turn it."
        )
    if any(0 < edge < _LOWEST or _HIGHEST < edge < math.inf for edge in (low, high)):
        raise ReductionError(f"band={band!r} has an edge beyond 1e±100. Use 0 or np.inf for it.")
    return low, high


def band_criterion(
    name: str,
    error: PointwiseError,
    band: tuple[float, float],
    omega: Any,
    nonlinearity: Nonlinearity | None = None,
) -> BandSum:
    """Return the criterion over a band, or over those of the given frequencies that lie in it."""
    if name not in _CRITERIA:
        raise ReductionError(
            f"The objective {name!r} has no meaning on a band. Use one of {', '.join(_CRITERIA)}, "
            "or leave band out."
        )
    if (h := error.half_step) and band[0] >= (1 - _NARROWEST) * np.pi / (2 * h):
        raise ReductionError(
            f"The band starts at or beyond the Nyquist frequency, {np.pi / (2 * h):.6g} rad/s. "
            "Start it lower."
        )
    table = error.data_omega if omega is None else check_grid(omega, h)
    if table is None and error.weigh is None:
        raise ReductionError(
            "On a band, weight must be a SISO system or 'relative'. With a table of weights, pass "
            "its frequencies as omega."
        )
    return (_CRITERIA[name] if table is None else BandSum)(name, error, band, table, nonlinearity)


def frequencies_to_solve(omega: Any, band: tuple[float, float] | None) -> Array | None:
    """Return the grid on which an improper sparse plant is read: the user's, or one on the band."""
    if omega is not None or band is None or band[1] == math.inf:
        return omega
    low, high = band[0] or band[1] / _SOLVES**2, band[1]
    return np.union1d(np.geomspace(low, high, _SOLVES), np.linspace(low, high, _SOLVES))
