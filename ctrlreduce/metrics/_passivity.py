"""The margin of passivity of a user's system, and the bands in which it is negative.

For a model, the lowest margin on a grid is a level for the Hamiltonian test of `_linear.passivity`.
That shows any band which lies lower still, until there is none.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._errors import ReductionError, unknown_name
from .._linear.grids import frequency_grid, log_grid
from .._linear.passivity import (
    KINDS,
    ROUNDING,
    Kind,
    Scan,
    certain_grid,
    is_lossless,
    scan,
    whole_axis,
)
from .._linear.tustin import unwarp
from .._sources.base import Interface, Plant, Source
from .._sources.grids import default_grid
from .._sources.intake import take_in
from .._sources.rational import RationalPlant
from .._text import plain_spelling
from .._typing import Array
from ._brackets import roots

_LEVELS = 5  # each costs an eigenvalue problem, and the second seldom finds anything
_BEYOND_BAND, _PER_DECADE = 100, 40  # of the grid for a response that has no Hamiltonian


class Passivity(NamedTuple):
    """The margin of passivity, and the bands (low, high) in rad/s in which it is negative."""

    margin: float
    bands: list[tuple[float, float]]


def passivity(sys: Any, kind: str) -> Passivity:
    """Return the margin of passivity, and the bands of frequency in which it is violated.

    A model is tested at every frequency from zero to infinity, by the eigenvalues of its
    Hamiltonian pencil. Data is tested at its own frequencies. A function of s, or a model whose
    delays change the margin, is tested on a grid that reaches two decades beyond its dynamics.

    Parameters
    ----------
    sys : system, FrequencyResponseData or function of s
    kind : {"scattering", "impedance"}
        A scattering matrix is passive if its gain is at most 1. An impedance, or an admittance, is
        passive if it is positive real.

    Returns
    -------
    margin : float
        One less the peak of the largest singular value, or the least eigenvalue of (Z + Zᴴ)/2. It
        is negative only if there are bands, and ``-inf`` if a pole rules passivity out.
    bands : list of (float, float)
        Where the system is active, in rad/s. The last band may end at ``inf``.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import metrics
    >>> margin, bands = metrics.passivity(ct.tf(2, [1, 1]), "scattering")
    >>> round(margin, 9), [round(edge**2, 9) for edge in bands[0]]
    (-1.0, [0.0, 3.0])
    >>> metrics.passivity(ct.tf([1, 0], [1, 1, 1]), "impedance")
    Passivity(margin=0.0, bands=[])
    """
    chosen, plant = kind_named(kind, "kind"), take_in(sys)
    require_ports(chosen, plant.interface)
    return measured(chosen, plant)


def kind_named(name: Any, argument: str) -> Kind:
    spelling = plain_spelling(name) if isinstance(name, str) else ""
    if spelling not in KINDS:
        hint = " An admittance counts as 'impedance'." * (spelling == "admittance")
        raise ReductionError(unknown_name(f"value of {argument}", name, KINDS) + hint)
    return KINDS[spelling]


def require_ports(kind: Kind, interface: Interface) -> None:
    outputs, inputs = interface.shape
    if kind.bound is None and outputs != inputs:
        raise ReductionError(
            f"An impedance has one output for each input, and this system is {outputs}×{inputs}. "
            "Keep the pairs that form ports, or bound its gain with 'scattering'."
        )


def has_passive_poles(kind: Kind, plant: Source) -> bool:
    """Tell whether the poles that are not stable are those of a lossless impedance."""
    if not len(plant.unstable_poles):
        return True
    unknown = len(plant.unstable_poles) - plant.unstable.order  # integrators without a gain
    return kind.bound is None and unknown <= 1 and is_lossless(plant.unstable)


def measured(kind: Kind, plant: Plant, is_certain: bool = True) -> Passivity:
    """Return what `passivity` does; unless it `is_certain`, from a grid alone."""
    h, model = plant.interface.half_step, plant.realized()
    if not has_passive_poles(kind, plant):
        return Passivity(-math.inf, [(0.0, float(unwarp(np.array(math.inf), h)))])
    if (omega := plant.frequencies) is not None:
        values = plant.response_at(omega := np.unique(omega))
        found = Scan(omega, kind.margins(values), kind.sizes(values))
        return _summary(found, *(omega[ends] for ends in _runs(found)))
    if model is None or np.ptp(plant.delays) or (plant.delay and kind.bound is None):
        respond = plant.respond
        found = scan(kind, respond, _sampled_axis(plant))
    else:
        respond = partial(_stable_response, model)
        found = scan(kind, respond, whole_axis(model.poles))
        if is_certain:
            found = _to_the_lowest(kind, model, found)

    def margins(points: Array) -> Array:
        return kind.margins(respond(points.ravel())).reshape(points.shape)

    # A band ends where the margin changes sign, which may lie beyond a stretch of rounding.
    grid, (firsts, lasts) = found.omega, _runs(found)
    lows, highs = np.zeros(len(firsts)), np.full(len(lasts), math.inf)
    is_inner, has_end = firsts > 0, lasts < len(grid) - 1
    lows[is_inner] = roots(margins, grid[firsts[is_inner] - 1], grid[firsts[is_inner]])
    highs[has_end] = roots(margins, grid[lasts[has_end]], grid[lasts[has_end] + 1])
    return _summary(found, unwarp(lows, h), unwarp(highs, h))


def _stable_response(model: RationalPlant, warped: Array) -> Array:
    """A lossless part adds nothing to the margin."""
    return model.stable_response(1j * warped)


def _to_the_lowest(kind: Kind, model: RationalPlant, found: Scan) -> Scan:
    """Return the scan with every active band, and with the lowest margin of all."""

    def at(level: float) -> Scan:
        grid = frequency_grid(found.omega, certain_grid(kind, model.compact, level))
        return scan(kind, partial(_stable_response, model), grid)

    if found.is_active.any():
        found = at(0.0)
    for _ in range(_LEVELS):
        lowest = found.margins.min()
        found = at(lowest)
        if not np.any(found.margins < lowest - ROUNDING * found.sizes):
            break
    return found


def _sampled_axis(plant: Plant) -> Array:
    grid = default_grid(plant)
    wider = log_grid(grid[0] / _BEYOND_BAND, grid[-1] * _BEYOND_BAND, _PER_DECADE)
    axis = frequency_grid(wider, grid)
    with np.errstate(all="ignore"):  # a formula may overflow far above its band
        return axis[np.isfinite(plant.respond(axis)).all(axis=(1, 2))]


def _runs(found: Scan) -> tuple[Array, Array]:
    """Return the first and last index of each run of margins that is negative beyond rounding."""
    is_low = found.margins < 1e-3 * ROUNDING * found.sizes
    is_low[1:-1] = (
        found.margins[1:-1] < 0
    )  # at either end of the axis, a margin may only touch zero
    edges = np.flatnonzero(np.diff(is_low, prepend=False, append=False)).reshape(-1, 2)
    edges = edges[[found.is_active[first:end].any() for first, end in edges]]
    return edges[:, 0], edges[:, 1] - 1


def _summary(found: Scan, lows: Array, highs: Array) -> Passivity:
    bands, least = list(zip(lows.tolist(), highs.tolist(), strict=True)), found.margins.argmin()
    is_rounding = not bands and found.margins[least] < ROUNDING * found.sizes[least]
    return Passivity(0.0 if is_rounding else float(found.margins[least]), bands)
