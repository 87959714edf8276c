"""Between polynomial coefficients and realisations, accurately on widely spread poles."""

from fractions import Fraction
from math import comb, log2

import numpy as np

from .._errors import ReductionError
from .._typing import Array
from .realization import EPS, Realization
from .schur import eigenvalues

AVOID_POLYNOMIALS = (
    "Sample a StateSpace instead, as in ct.c2d(ct.ss(G), dt), or design a filter with "
    "output='zpk' and pass scipy.signal.dlti(z, p, k, dt=dt)."
)

# Backward errors, as shares of the sum of a polynomial's terms.
_COMMON = 50 * EPS  # a long product of factors leaves about this much at their roots
_SURELY_COMMON = 3 * EPS  # storing the coefficients leaves this much
_OFF_BOUNDARY = 10 * EPS  # with less at a frequency, a pole may as well lie on the boundary
_INVISIBLE = 1e-4  # a relative change of the response that a reading is allowed anywhere


def realize(numerator: Array, denominator: Array, discrete: bool = False) -> Realization:
    """Return a realisation of a proper fraction, with its common factors cancelled."""
    if not numerator.any():
        return Realization.static(np.zeros((1, 1)))
    numerator, denominator = numerator / denominator[0], denominator / denominator[0]
    centre = float(discrete)
    if not denominator[1:].any() and numerator[-1]:  # taps, or integrators: nothing can cancel
        return cascade(numerator, np.zeros(len(denominator) - 1, dtype=complex), centre)
    poles, zeros = roots_of(denominator, discrete, are_poles=True), roots_of(numerator, discrete)
    numerator, poles = _cancel(numerator, denominator, zeros, poles, centre)
    return cascade(numerator, poles, centre)


def cascade(numerator: Array, poles: Array, centre: float = 0.0) -> Realization:
    """Realise ``numerator / prod(s - poles)`` as a chain of sections in real Schur form.

    Unlike a companion form it holds each pole explicitly. Dividing by the slowest section first
    keeps the output weights accurate. `centre` is where DC lies: 0, or 1 in discrete time.
    """
    order = len(poles)
    upper = poles[poles.imag >= 0]
    upper = upper[np.argsort(abs(upper - centre), kind="stable")]
    distances = abs(upper - centre)
    slowest = distances[distances > 0].min(initial=np.inf) if distances.any() else 1.0
    A, C = np.zeros((order, order + 1)), np.zeros((1, order + 1))  # the last column is the input
    gains = np.maximum(distances, slowest)  # about unit DC gain for each section
    quotient = (numerator / np.prod(gains ** (1 + (upper.imag > 0)))).tolist()
    state = 0
    for pole, gain in zip(upper.tolist(), gains.tolist(), strict=True):
        if pole.imag:
            factor = [-2 * pole.real, pole.real**2 + pole.imag**2]
            (linear, constant), quotient = _divide(quotient, factor)
            coupling = -pole.imag * (pole.imag / gain)
            A[state : state + 2, state : state + 2] = [[pole.real, gain], [coupling, pole.real]]
            C[0, state : state + 2] = constant + linear * pole.real, linear * gain
        else:
            (C[0, state],), quotient = _divide(quotient, [-pole.real])
            A[state, state] = pole.real
        size = 2 if pole.imag else 1
        quotient = [coefficient * gain**size for coefficient in quotient]
        state += size
        A[state - 1, state] = gain
    D = np.array([[quotient[-1] if quotient else 0.0]])
    return Realization(A[:, :order].copy(), A[:, order:].copy(), C[:, :order], D)


def coefficients(model: Realization) -> tuple[Array, Array]:
    """Return the numerators, of shape (outputs, inputs, order + 1), and the monic denominator."""
    model = model.in_schur_form()
    T, Z = model.triangular
    B, order = Z.conj().T @ model.B, model.order
    states = np.zeros((order, B.shape[1], order + 1), dtype=complex)
    denominator = np.zeros(order + 1, dtype=complex)
    denominator[-1] = 1
    for i in reversed(range(order)):  # back substitution over a growing common denominator
        solved = states[i + 1 :]
        coupled = T[i, i + 1 :] @ solved.reshape(len(solved), states[i].size)
        states[i] = B[i][:, None] * denominator + coupled.reshape(states[i].shape)
        for polynomials in (solved, denominator):
            raised = polynomials[..., 1:].copy()
            polynomials *= -T[i, i]
            polynomials[..., :-1] += raised
    numerators = np.einsum("ok,kip->oip", model.C @ Z, states) + model.D[..., None] * denominator
    return numerators.real.copy(), denominator.real.copy()


def _divide(polynomial: list[float], factor: list[float]) -> tuple[list[float], list[float]]:
    """Return remainder and quotient for the monic divisor whose lower terms are `factor`."""
    degree = len(factor)
    work = [0.0] * max(0, degree - len(polynomial)) + polynomial
    for i in range(len(work) - degree):
        for offset, coefficient in enumerate(factor, start=1):
            work[i + offset] -= work[i] * coefficient
    return work[-degree:], work[:-degree]


def _cancel(
    numerator: Array, denominator: Array, zeros: Array, poles: Array, centre: float
) -> tuple[Array, Array]:
    """Return the numerator and poles that are left when the common factors are divided out.

    A multiple root is computed far from its true place, so a root counts as common when it makes
    both polynomials vanish to rounding, not when two computed roots coincide.
    """
    integrators = int(np.count_nonzero(poles == centre))
    shared = min(int(np.count_nonzero(zeros == centre)), integrators)
    for _ in range(shared):
        numerator = _without_root_at_dc(numerator, centre)
        zeros = np.delete(zeros, np.argmax(zeros == centre))
    for _ in range(integrators):  # held aside, so that dividing out other roots cannot move them
        denominator = _without_root_at_dc(denominator, centre)
    poles = poles[poles != centre]
    while len(zeros) and len(poles):
        near = abs(zeros[:, None] - poles) < 0.05 * abs(poles - centre)
        roots = np.concatenate([zeros[near.any(axis=1)], poles[near.any(axis=0)]])
        if not len(roots):
            break
        roots = np.concatenate([roots.real, roots[roots.imag > 0]])
        errors = np.maximum(_backward_error(numerator, roots), _backward_error(denominator, roots))
        if len(numerator) < 3 or len(denominator) < 3:
            errors[roots.imag != 0] = np.inf
        errors[_would_show(numerator, denominator, roots, errors, centre)] = np.inf
        if not errors.min() < _COMMON:
            break
        root = roots[errors.argmin()]
        for factor in [root, root.conjugate()] if root.imag else [root]:
            numerator, denominator = _deflate(numerator, factor), _deflate(denominator, factor)
        numerator, denominator = numerator.real, denominator.real
        zeros, poles = (roots_of(p, bool(centre)) for p in (numerator, denominator))
    return numerator, np.append(poles, [centre] * (integrators - shared))


def _without_root_at_dc(polynomial: Array, centre: float) -> Array:
    """Divide by s, or by z - 1 without letting the remainder move the roots at z = 0."""
    if not centre:
        return polynomial[:-1]
    core = np.trim_zeros(polynomial, "b")
    return np.append(np.cumsum(core)[:-1], polynomial[len(core) :])


def _would_show(
    numerator: Array, denominator: Array, roots: Array, errors: Array, centre: float
) -> Array:
    """Mark the stable roots whose cancellation would change the response by more than rounding.

    Close to the stability boundary, a pole and a zero that all but coincide still make a deep
    notch. Cancelling moves each polynomial by its backward error at the root, which counts against
    what is left of it at the nearest frequency.
    """
    is_stable = abs(roots) < 1 if centre else roots.real < 0
    nearest = np.exp(1j * np.angle(roots)) if centre else 1j * roots.imag
    top, bottom = (_backward_error(p, nearest) for p in (numerator, denominator))
    is_visible = errors > _INVISIBLE * np.minimum(top, bottom)
    return is_stable & (bottom > _OFF_BOUNDARY) & (errors > _SURELY_COMMON) & is_visible


def _backward_error(polynomial: Array, points: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        terms = np.vander(points, len(polynomial)) * polynomial
        return np.fmin(abs(terms.sum(axis=1)) / np.maximum(abs(terms).sum(axis=1), 1e-300), np.inf)


def _deflate(polynomial: Array, root: complex) -> Array:
    """Divide by (s - root) from both ends toward the largest term, which is stable for any root."""
    if root == 0:
        return polynomial[:-1]
    degree = len(polynomial) - 1
    with np.errstate(divide="ignore"):
        meeting = np.argmax(np.log(abs(polynomial)) - np.arange(degree + 1) * np.log(abs(root)))
    quotient = np.zeros(degree + 1, dtype=complex)  # the spare last entry stays zero
    for i in range(meeting):
        quotient[i] = polynomial[i] + root * quotient[i - 1]
    for i in range(degree, meeting, -1):
        quotient[i - 1] = (quotient[i] - polynomial[i]) / root
    return quotient[:-1]


def roots_of(polynomial: Array, discrete: bool, are_poles: bool = False) -> Array:
    """Return the roots, exactly 0 or 1 where the coefficients say so to rounding.

    Fast sampling crowds roots about z = 1, so those are found from the Taylor series there.
    """
    if not discrete:
        return scaled_roots(polynomial)
    core = np.trim_zeros(polynomial, "b")
    origin = np.zeros(len(polynomial) - len(core), dtype=complex)
    degree = len(core) - 1
    series, noise = _series_about_one(core, terms=min(degree + 1, 8))
    ones = _roots_at_one(series, noise)
    if are_poles and not ones and abs(series[0]) <= noise[0]:
        raise ReductionError(
            "The coefficients of this discrete transfer function do not determine its slow poles: "
            f"the sampling is too fast for polynomials in z. {AVOID_POLYNOMIALS}"
        )
    if 0 < degree <= 40 and -core[1] / core[0] > degree / 2:
        others = 1 + scaled_roots(_series_about_one(core, degree + 1)[0][ones:][::-1])
    else:
        for _ in range(ones):
            core = np.cumsum(core)[:-1]
        others = np.roots(core)  # the unit circle sets the scale
    return np.concatenate([np.ones(ones), others, origin])


def scaled_roots(polynomial: Array) -> Array:
    """Return the roots, found in the unit of s that makes their geometric mean about one.

    LAPACK's balancing stalls on a long companion matrix whose entries all fall or all rise, and
    stable roots then come out unstable. The unit is a power of two, so scaling does not round.
    """
    nonzero = np.flatnonzero(polynomial)
    if not len(nonzero):
        return np.zeros(0, dtype=complex)
    core = polynomial[nonzero[0] : nonzero[-1] + 1]
    degree, origin = len(core) - 1, np.zeros(len(polynomial) - 1 - nonzero[-1], dtype=complex)
    if not degree:
        return origin
    exponent = round((log2(abs(core[-1])) - log2(abs(core[0]))) / degree)
    companion = np.eye(degree, k=-1)
    with np.errstate(over="ignore"):
        companion[0] = np.ldexp(core[1:] / -core[0], -exponent * np.arange(1, degree + 1))
    if not np.isfinite(companion[0]).all():  # the roots span more decades than any unit can hold
        return np.roots(polynomial).astype(complex)
    return np.append(2.0**exponent * eigenvalues(companion), origin)


def vanishes_at_one(polynomial: Array) -> bool:
    """Tell whether z = 1 is a root, to rounding."""
    return _roots_at_one(*_series_about_one(polynomial, min(len(polynomial), 8))) > 0


def _series_about_one(polynomial: Array, terms: int) -> tuple[Array, Array]:
    """Return the exact leading Taylor coefficients at z = 1, and their uncertainty."""
    rising = [Fraction(coefficient) for coefficient in polynomial[::-1].tolist()]
    rows = [[comb(i, j) * value for i, value in enumerate(rising)] for j in range(terms)]
    series = np.array([float(sum(row)) for row in rows])
    return series, EPS * np.array([sum(abs(float(term)) for term in row) for row in rows])


def _roots_at_one(series: Array, noise: Array) -> int:
    """Count the roots at z = 1: those within rounding of it and well apart from the rest."""
    lost = int(np.argmax(abs(series) > 100 * noise))
    for count in range(lost, 0, -1):
        radius = (max(noise[0], abs(series[0])) / max(abs(series[count]), 1e-300)) ** (1 / count)
        following = abs(series[count + 1]) if count + 1 < len(series) else 0.0
        nearest = 0.03 if series[:count].any() else 0.3  # our own models hold it exactly
        if radius * following < nearest * abs(series[count]):
            return count
    return 0
