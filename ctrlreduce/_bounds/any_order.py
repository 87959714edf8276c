"""Lower bounds at every order at once, from singular values.

The H∞ error of a model with r stable poles is at least Hankel value r + 1 (Glover, 1984).

For the ISE and the H2 error, let f be the response to be matched. The integral operator with the
kernel √w(t) f(t + τ) √w(τ) has the squared Frobenius norm ∫ (w ∗ w) ‖f‖² dt, and for
w = 1/√(πt) the convolution w ∗ w is 1. A model with r poles gives a kernel of rank r, so its
squared error is at least the sum of the squared singular values after the r-th (Eckart-Young).

Any smaller w keeps the bound true. The one used is the trapezoid rule, in log x, for
1/√(πt) = ∫ exp(-xt) dx / (π √x), divided by the most that the rule can overshoot. Each of its
terms weights the Gramians as a shift of A by -x/2 does.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import svdvals

from .._linear.balancing import controllability_factor, observability_factor
from .._linear.realization import Realization
from .._sources.rational import SMALL_ORDER, RationalPlant
from .._typing import Array
from .approximation import Response
from .low_order import sharpened
from .rounding import ROUNDING, conditioning

BOUNDED_OBJECTIVES = ("ise", "h2", "hinf")

# The rule's step in log x; it costs 1.6% of the squared bound, and a finer one costs time.
_STEP = 1.5
# The shifts reach this far below the slowest decay and above the fastest pole. Lower ones are
# lumped into one, and leaving the higher ones out costs at most 2%.
_BELOW, _ABOVE = 0.01, 1e4
# The work is the number of shifts times the cube of the order. To keep it within this limit, a
# large model gets fewer shifts, and so a weaker bound.
_WORK, _FEWEST_SHIFTS = 1e9, 5
# A large plant is truncated where that costs the bounds up to this order about this share.
_ORDERS_OF_INTEREST, _TRUNCATION_LOSS = 60, 0.01
# SLICOT's Gramian factors lose digits at a complex pair that is almost a double real pole.
_FACTOR_ACCURACY = 1e-8


def lower_bounds(plant: RationalPlant, objective: str, *, sharpen: bool = True) -> Array:
    """Return, by order, values that no model with the plant's own delay can beat.

    `objective` is one of `BOUNDED_OBJECTIVES`. The bounds hold for any numerator and DC gain, and
    never rise with the order. They are infinite below the order of the unstable part. The last one
    is zero, and stands for all higher orders. `sharpen` spends some tens of milliseconds on making
    the lowest orders of a SISO plant tight.
    """
    bounds = np.zeros(plant.stable.order + 1)
    if plant.stable.B.any() and plant.stable.C.any():
        if objective == "hinf":
            found = _hankel(plant)
        else:
            response = Response(plant, objective)
            norms = _tails(response)
            found = response.value(sharpened(response, norms) if sharpen else norms)
        bounds[: len(found)] = found
    return np.append(np.full(plant.unstable.order, np.inf), bounds)


def _hankel(plant: RationalPlant) -> Array:
    stable, values = plant.stable, plant.balancing.hankel_values
    observability = observability_factor(stable.A, stable.C)
    noise = _rounding(stable, observability, controllability_factor(stable.A, stable.B))
    return np.maximum((1 - _FACTOR_ACCURACY) * values - noise, 0.0)


def _tails(response: Response) -> Array:
    """Return the bounds on the norm of the error, by the number of stable poles."""
    signal, distance = _truncated(response)
    if not signal.order or not signal.B.any() or not signal.C.any():
        return np.zeros(0)
    observability = controllability = np.zeros((0, signal.order))
    for shift, weight in zip(*_shifts(signal), strict=True):
        A = signal.A - shift / 2 * np.eye(signal.order)
        observability = _with_rows(
            observability, math.sqrt(weight) * observability_factor(A, signal.C)
        )
        controllability = _with_rows(
            controllability, math.sqrt(weight) * controllability_factor(A, signal.B)
        )
    tails = np.hypot.accumulate(svdvals(observability @ controllability.T)[::-1])[::-1]
    norms = (
        (1 - _FACTOR_ACCURACY) * tails
        - distance
        - _rounding(signal, observability, controllability)
    )
    return np.maximum(norms, 0.0)


def _truncated(response: Response) -> tuple[Realization, float]:
    """Return a smaller system in Schur form, and the distance of its response from f."""
    signal = response.signal
    if signal.order <= SMALL_ORDER:
        return signal, 0.0
    losses = response.truncation_losses()
    allowed = _TRUNCATION_LOSS * losses[min(_ORDERS_OF_INTEREST, len(losses) - 1)]
    count = int(np.count_nonzero(losses > allowed))
    if count > 0.8 * signal.order:
        return signal, 0.0
    small = response.balancing.stable_truncation(count)
    small = replace(small, D=signal.D)
    difference = signal - small
    observability = observability_factor(difference.A, difference.C)
    cancelling = (
        np.linalg.norm(observability, axis=0) * conditioning(-difference.poles)
    ) @ np.linalg.norm(difference.B, axis=1)
    return small, float(np.linalg.norm(observability @ difference.B) + ROUNDING * cancelling)


def _shifts(signal: Realization) -> tuple[Array, Array]:
    """Return x and c with ``Σ c exp(-xt) ≤ 1/√(πt)``, and nearly equal where the signal lives."""
    low, high = _BELOW * -signal.poles.real.max(), _ABOVE * abs(signal.poles).max()
    span = math.log(high / low)
    count = min(math.ceil(span / _STEP), max(_FEWEST_SHIFTS, int(_WORK / signal.order**3)))
    step = min(max(_STEP, span / count), 2 * _STEP)
    shifts = low * np.exp(step * np.arange(count + 1))
    weights = step / math.pi * np.sqrt(shifts)
    # All lower terms together exceed one at their mean shift, since exp is convex.
    weights[0] /= 1 - math.exp(-step / 2)
    shifts[0] *= (1 - math.exp(-step / 2)) / (1 - math.exp(-3 * step / 2))
    # By Poisson's formula the rule errs by at most 2 Σ |Γ(1/2 + 2πik/step)| / √π over k ≥ 1.
    decay = math.exp(-(math.pi**2) / step)
    return shifts, weights / (1 + 2 * math.sqrt(2) * decay / (1 - decay))


def _with_rows(factor: Array, rows: Array) -> Array:
    """Return a square factor of the sum of two Gramians."""
    return np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))


def _rounding(model: Realization, observability: Array, controllability: Array) -> float:
    """Return the allowance on the product of two Gramian factors, whatever the states' scaling."""
    terms = np.linalg.norm(observability, axis=0) * np.linalg.norm(controllability, axis=0)
    return float(ROUNDING * terms @ conditioning(-model.poles))
