"""Methods that lower the degree of the numerator and of the denominator by one rule."""

import numpy as np

from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._typing import Array
from .moments import Expansion, from_poles


def differentiation(spec: Specification[RationalPlant]) -> Model:
    """Gutman, Mannerfelt and Molander (1982): differentiate the reciprocal polynomials."""
    expansion = Expansion(spec)
    numerator, denominator = expansion.fraction
    return expansion.model(
        _differentiated(numerator, expansion.numdeg), _differentiated(denominator, expansion.order)
    )


def stability_equation(spec: Specification[RationalPlant]) -> Model:
    """Chen, Chang and Han (1979): drop the largest roots of the even and of the odd parts."""
    expansion = Expansion(spec)
    numerator, denominator = expansion.fraction
    denominator = _without_largest_roots(denominator, expansion.order)
    numerator = _without_largest_roots(numerator, expansion.numdeg)
    if np.isfinite(numerator).all():
        return expansion.model(numerator, denominator)
    return expansion.matched(denominator).noting(
        "The stability equations of the numerator have complex roots that this order would "
        "split, so the numerator matches the first moments instead."
    )


def _differentiated(rising: Array, degree: int) -> Array:
    """Apply p ← p - (s/n) p′ until the degree n is low enough."""
    for current in range(len(rising) - 1, degree, -1):
        rising = rising[:-1] * (1 - np.arange(current) / current)
    return rising


def _without_largest_roots(rising: Array, degree: int) -> Array:
    """Return the shortened polynomial, or NaN where that would split a complex pair of roots."""
    if len(rising) <= degree + 1:
        return rising
    reduced = np.zeros(degree + 1)
    for parity in (0, 1):
        part, target = rising[parity::2], reduced[parity::2]
        if not part[: len(target)].any():
            continue
        lowest = np.flatnonzero(part)[0]
        roots = np.roots(part[lowest:][::-1]).astype(complex)
        roots = roots[np.argsort(abs(roots), kind="stable")][: len(target) - 1 - lowest]
        if np.sign(roots.imag).sum():
            return np.full(degree + 1, np.nan)
        target[lowest : lowest + len(roots) + 1] = part[lowest] * from_poles(roots)
    return reduced
