"""Realisations straight from zeros and poles, and roots as exact as their coefficients allow."""

from functools import reduce

import numpy as np

from .._typing import Array
from .polynomials import cascade, scaled_roots
from .realization import EPS, Realization

_Section = tuple[list[complex], list[complex]]  # its zeros and its poles


def realize_roots(zeros: Array, poles: Array, gain: float, centre: float) -> Realization:
    """Return ``gain ∏(x - zeros) / ∏(x - poles)`` as a chain of sections of order two at most.

    Complex roots come in exact pairs. `centre` is where DC lies: 0, or 1 in discrete time.
    """
    zeros, poles = without_common_roots(zeros, poles)
    if not gain or not len(poles):
        return Realization.static(np.array([[gain]]))
    sections = _paired(zeros - centre, poles - centre)
    levels = _log_gains(sections, poles, centre)
    chain, before = [], 0.0
    for index, peak in _in_level_order(levels):
        own_zeros, own_poles = sections[index]
        numerator = np.atleast_1d(np.poly(own_zeros)).real * np.exp(before - peak)
        chain.append(cascade(numerator, np.array(own_poles, dtype=complex)))
        before = peak
    whole = reduce(lambda first, then: then * first, chain)
    rest = np.sign(gain) * np.exp(np.log(abs(gain)) + before)
    A = whole.A + centre * np.eye(whole.order)
    return Realization(A, whole.B, rest * whole.C, rest * whole.D)


def in_exact_pairs(roots: Array) -> Array | None:
    """Return the roots with rounding taken out of their symmetry; None if they have none."""
    is_real = abs(roots.imag) <= 100 * EPS * abs(roots)
    upper, lower = (roots[~is_real & (sign * roots.imag > 0)] for sign in (1, -1))
    distances = abs(upper[:, None] - lower.conj()).min(axis=1, initial=np.inf)
    if len(upper) != len(lower) or np.any(distances > 1e-7 * abs(upper)):
        return None
    return np.concatenate([roots[is_real].real, upper, upper.conj()])


def without_common_roots(zeros: Array, poles: Array) -> tuple[Array, Array]:
    """Return the zeros and the poles less those that coincide to rounding."""
    is_left, left = np.ones(len(poles), dtype=bool), []
    for zero in zeros:
        same = is_left & (abs(poles - zero) <= 50 * EPS * abs(zero))
        same &= np.sign(poles.imag) == np.sign(zero.imag)
        if same.any():
            is_left[same.argmax()] = False
        else:
            left.append(zero)
    return np.array(left, dtype=complex), poles[is_left]


def exact_values(polynomial: Array, points: Array) -> Array:
    """Evaluate in integer arithmetic, where Horner's rule would cancel to noise."""
    ratios = [coefficient.as_integer_ratio() for coefficient in polynomial.tolist()]
    unit = max(denominator for _, denominator in ratios)
    integers = [numerator * (unit // denominator) for numerator, denominator in ratios]
    values = []
    for point in points.tolist():
        (x, x_unit), (y, y_unit) = point.real.as_integer_ratio(), point.imag.as_integer_ratio()
        step = max(x_unit, y_unit)
        x, y, real, imaginary, power = x * (step // x_unit), y * (step // y_unit), 0, 0, 1
        for integer in integers:
            real, imaginary = real * x - imaginary * y + integer * power, real * y + imaginary * x
            power *= step
        scale = unit * power // step
        values.append(complex(real / scale, imaginary / scale))
    return np.array(values)


def polished_roots(polynomial: Array) -> Array:
    """Return the roots of the coefficients as they stand, by the Durand-Kerner iteration."""
    core = np.trim_zeros(polynomial, "b")
    roots = scaled_roots(core)
    # Starts that are symmetric could never turn two real roots into a pair, or back.
    roots *= 1 + 1e-7 * np.exp(1j * (1 + np.arange(len(roots))))
    moving = np.arange(len(roots))
    for _ in range(100):
        if not len(moving):
            break
        gaps = roots[moving, None] - roots
        gaps[gaps == 0] = 1
        # This needs no derivative, whose coefficients would round.
        steps = exact_values(core, roots[moving]) / (core[0] * gaps.prod(axis=1))
        roots[moving] -= steps
        moving = moving[abs(steps) > 2 * EPS * abs(roots[moving])]
    is_real = abs(roots.imag) <= 1e-9 * abs(roots)
    upper = roots[~is_real & (roots.imag > 0)]
    origin = np.zeros(len(polynomial) - len(core))
    return np.concatenate([roots[is_real].real, upper, upper.conj(), origin])


def _paired(zeros: Array, poles: Array) -> list[_Section]:
    """Give each zero to the nearest section that has room, so that no section's gain is wild."""
    sections: list[_Section] = [([], [p, p.conjugate()]) for p in poles[poles.imag > 0].tolist()]
    reals = poles[poles.imag == 0]
    for zero in _place(zeros[zeros.imag > 0], sections):  # these need two real poles each
        nearest = _distances(np.array([zero]), reals)[0].argsort()
        sections.append(([zero, zero.conjugate()], reals[nearest[:2]].tolist()))
        reals = reals[nearest[2:]]
    sections += [([], [pole]) for pole in reals.tolist()]
    _place(zeros[zeros.imag == 0], sections)
    return sections


def _place(zeros: Array, sections: list[_Section]) -> list[complex]:
    """Add zeros, with their conjugates, to the sections; return those that found no room."""
    distances = _distances(zeros, np.array([poles[0] for _, poles in sections]))
    waiting = dict(enumerate(zeros.tolist()))
    for index, place in zip(
        *np.unravel_index(distances.argsort(None), distances.shape), strict=True
    ):
        if (zero := waiting.get(int(index))) is not None:
            (own_zeros, own_poles), added = sections[place], {zero, zero.conjugate()}
            if len(own_zeros) + len(added) <= len(own_poles):
                own_zeros += added
                del waiting[int(index)]
    return list(waiting.values())


def _distances(zeros: Array, poles: Array) -> Array:
    """Return relative distances, by which a root at DC is nearest to the slowest other root."""
    least = 1e-20 * max(abs(zeros).max(initial=0.0), abs(poles).max(initial=0.0)) or 1.0
    sizes = np.sqrt(abs(zeros[:, None]) + least) * np.sqrt(abs(poles) + least)
    return abs(zeros[:, None] - poles) / sizes


def _log_gains(sections: list[_Section], poles: Array, centre: float) -> Array:
    """Return the log magnitude of each section, just off the boundary beside every pole."""
    if centre:
        angles = np.concatenate([abs(np.angle(poles)), abs(poles - 1), np.linspace(0.1, 3, 8)])
        points = np.expm1((1e-3 + 1j) * angles[angles > 0])
    else:
        points = (1e-3 + 1j) * (abs(poles[poles != 0]) if poles.any() else np.ones(1))
    return np.array(
        [
            np.log(abs(points[:, None] - zeros) + 1e-300).sum(axis=1)
            - np.log(abs(points[:, None] - own) + 1e-300).sum(axis=1)
            for zeros, own in sections
        ]
    )


def _in_level_order(levels: Array) -> list[tuple[int, float]]:
    """Return the sections, each with the log peak of the chain up to it.

    Rounding between two sections counts with the peak of all before times that of all after, so
    the next section is always the one that keeps this product least.
    """
    waiting, total, done, order = list(range(len(levels))), levels.sum(axis=0), 0 * levels[0], []
    while waiting:
        heads = done + levels[waiting]
        best = int(np.argmin(heads.max(axis=1) + (total - heads).max(axis=1)))
        done = heads[best]
        order.append((waiting.pop(best), float(done.max())))
    return order


def slowest_poles(poles: Array, count: int, h: float = 0.0) -> Array | None:
    """Return the poles that decay most slowly, or None if complex pairs cannot make `count`.

    Where the count would split a pair, the next real pole takes its place, or else the pair
    replaces the fastest real one.
    """
    upper = poles[poles.imag >= 0]
    decay = -upper.real / abs(1 - h * upper) ** 2  # in discrete time, (1 - |z|²)/4h
    upper = upper[np.lexsort((abs(upper), np.log(decay).round(7)))]
    is_pair = upper.imag > 0
    reals, pairs = upper[~is_pair], upper[is_pair]
    whole_pairs = int(is_pair[np.cumsum(1 + is_pair) <= count].sum())
    for taken in (whole_pairs, whole_pairs + 1):
        if taken <= len(pairs) and 0 <= count - 2 * taken <= len(reals):
            return np.concatenate([reals[: count - 2 * taken], pairs[:taken], pairs[:taken].conj()])
    return None
