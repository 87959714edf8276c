"""The public measures, which take the user's systems in and hand the work on."""

import math
import warnings
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._errors import ReductionError, ReductionWarning
from .._sources.base import Plant, Source, rational
from .._sources.frequency_data import check_grid
from .._sources.intake import take_in
from .._sources.rational import RationalPlant
from .._sources.sparse.projection import Demand
from .._sources.weights import weights_at
from .._typing import Array, is_real
from . import _frequency, _time
from ._gap import gap


def ise(G: Any, R: Any, *, transient: bool = False) -> float:
    """Return the integral over [0, ∞) of the squared difference of the step responses.

    It is computed from Gramian factors, with no simulation, and is never negative.

    Parameters
    ----------
    G, R : TransferFunction, StateSpace or DelayedTransferFunction
    transient : bool, default False
        Score the transients alone, ignoring a difference in DC gain. This is for models copied
        from print, whose rounded coefficients miss the gain.

    Returns
    -------
    float
        ``inf`` if the DC gains differ beyond rounding.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import metrics
    >>> round(12 * metrics.ise(ct.tf(1, [1, 1]), ct.tf(2, [1, 2])), 12)
    1.0
    """
    return _time.step_error(*_rational_pair(G, R), transient=transient)


def itse(G: Any, R: Any, *, transient: bool = False) -> float:
    """Return ∫ t e(t)² dt for the step error e; the arguments are those of `ise`."""
    return _time.step_error(*_rational_pair(G, R), time_weighted=True, transient=transient)


def iae(G: Any, R: Any, *, transient: bool = False) -> float:
    """Return the integral of the absolute step error; the arguments are those of `ise`."""
    return _time.step_error(*_rational_pair(G, R), squared=False, transient=transient)


def itae(G: Any, R: Any, *, transient: bool = False) -> float:
    """Return the integral of t times the absolute step error; the arguments are those of `ise`."""
    pair = _rational_pair(G, R)
    return _time.step_error(*pair, squared=False, time_weighted=True, transient=transient)


def ire(G: Any) -> float:
    """Return the impulse response energy ∫ g(t)² dt, which is the squared H2 norm.

    It is ``inf`` for a system that is not stable, and for a continuous one with feedthrough.
    """
    return _time.impulse_energy(rational(take_in(G)))


def h2_error(G: Any, R: Any) -> float:
    """Return the H2 norm of G - R; ``inf`` if continuous systems differ in feedthrough."""
    return _time.h2_error(*_rational_pair(G, R))


def hinf_error(G: Any, R: Any) -> float:
    """Return the H∞ norm of G - R: the peak of its largest singular value over frequency.

    The peak is located between the samples of a grid that resolves every pole of both systems.
    `G` may also be a function of s, or data, whose own frequencies are then used.
    """
    return _frequency.hinf_error(*take_in_pair(G, R))


def nugap(G: Any, R: Any) -> float:
    """Return Vinnicombe's ν-gap, from 0 to 1: how far apart two systems are in feedback.

    A controller that stabilises `G` with a generalised stability margin above the gap stabilises
    `R` too. The gap is the peak of the chordal distance between the frequency responses, or 1 if
    the winding condition fails. Unlike the other measures it depends on the units of the signals.
    Data and functions are taken to be stable apart from their integrators.

    References
    ----------
    G. Vinnicombe, Frequency domain uncertainty and the graph topology, IEEE Transactions on
    Automatic Control 38, 1993.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import metrics
    >>> round(metrics.nugap(ct.tf(100, [2, 1]), ct.tf(100, [2, -1])), 3)
    0.02
    >>> metrics.nugap(ct.tf(0.1, [1, 1]), ct.tf(0.1, [1, -1]))
    1.0
    """
    return gap(*take_in_pair(G, R))


def frequency_error(G: Any, R: Any, omega: ArrayLike, p: float = 2, *, weight: Any = None) -> float:
    """Return the sum over `omega` of ``|weight * (G - R)| ** p``.

    Parameters
    ----------
    G, R : system, FrequencyResponseData or function of s
    omega : array_like
        Frequencies in rad/s.
    p : float, default 2
        2 gives the objective "l2" and 1 gives "l1". ``inf`` gives the largest weighted error.
    weight : array_like, system or "relative", optional
        One weight per frequency, a system whose magnitude is the weight, or one over `G`'s gain.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import metrics
    >>> round(metrics.frequency_error(ct.tf(2, [1, 1]), ct.tf(1, [1, 1]), [0, 1]), 12)
    1.5
    """
    if not is_real(p) or not p > 0:
        raise ReductionError(f"p must be a positive number, not {p!r}.")
    plant, model = take_in_pair(G, R, omega)
    grid = check_grid(omega, plant.interface.half_step)
    weights = weights_at(weight, grid, plant)
    for note in _projection_doubts(plant, model, (grid, weights)):
        warnings.warn(note, ReductionWarning, stacklevel=2)
    return _frequency.grid_error(plant, model, grid, weights, p)


def hankel_values(G: Any) -> Array:
    """Return the Hankel singular values, largest first.

    Each integrator or unstable pole gives ``inf``, and a state that does not show in the response
    gives about zero. A delay is left out. No model of order r has an H∞ error below entry r.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import metrics
    >>> metrics.hankel_values(ct.tf(4, [1, 2]))
    array([1.])
    """
    return rational(take_in(G)).hankel_values


def take_in_pair(G: Any, R: Any, omega: Any = None) -> tuple[Plant, Plant]:
    order = R.nstates if isinstance(R, ct.StateSpace) else 0
    if isinstance(R, ct.TransferFunction):
        order = max(map(len, R.den_array.flat)) - 1
    plant = take_in(G, demand=Demand(order, omega=omega))
    model = take_in_model(R, plant)
    if omega is None:
        for note in _projection_doubts(plant, model) or _projection_doubts(model, plant):
            warnings.warn(note, ReductionWarning, stacklevel=3)
    return plant, model


def _projection_doubts(
    plant: Plant, model: Plant, grid: tuple[Array, Array] | None = None
) -> list[str]:
    is_comparable = plant.projection_error is not None and model.order < math.inf
    return plant.doubts(rational(model), lambda: grid) if is_comparable else []


def take_in_model(R: Any, plant: Source) -> Plant:
    """Take in a model, and check that it can be compared with the plant."""
    model = take_in(R, like=plant)
    shapes = [f"{len(s.interface.outputs)}×{len(s.interface.inputs)}" for s in (plant, model)]
    if shapes[0] != shapes[1]:
        raise ReductionError(
            f"The systems are {shapes[0]} and {shapes[1]}. Compare systems of the same size."
        )
    return in_time_base_of(plant, model, R)


def in_time_base_of(plant: Source, model: Plant, R: Any) -> Plant:
    """Return `model`, the reading of `R`, if it has the plant's time base."""
    ours, theirs = plant.interface, model.interface
    if not np.isclose(ours.half_step, theirs.half_step, rtol=1e-9, atol=0):
        is_gain = not model.order and theirs.dt is None
        if is_gain:  # python-control gives a constant no time base
            return take_in(type(R)(R, dt=ours.dt), like=plant)
        raise ReductionError(
            f"The systems have the time bases dt={ours.dt} and dt={theirs.dt}. "
            "Give both the same one, for instance with ct.c2d."
        )
    return model


def _rational_pair(G: Any, R: Any) -> tuple[RationalPlant, RationalPlant]:
    plant, model = take_in_pair(G, R)
    return rational(plant), rational(model)
