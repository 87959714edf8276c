"""Taylor models: a polynomial in ξ, and a radius that holds the rest for all ξ in [-1, 1]^r.

Every coefficient is an array, so one model stands for many boxes, and for many nodes in each.
The polynomial keeps the cancellation between the nodes of a sum, which a radius would lose.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._typing import Array

# A higher degree closes larger boxes, at a higher cost for each.
DEGREE = 2
TINY = float(np.finfo(float).tiny)

# Keyed by the sorted indices of a monomial's variables: (0, 0, 2) is ξ₀² ξ₂.
Terms: TypeAlias = dict[tuple[int, ...], Array]


@dataclass(frozen=True, eq=False)
class Taylor:
    """A function that is within `radius` of the polynomial `terms`."""

    terms: Terms
    sizes: list[Array]  # bounds on the modulus of the polynomial's part of each degree
    radius: Array

    @classmethod
    def from_terms(cls, terms: Terms, radius: Array) -> "Taylor":
        sizes = [np.zeros_like(radius) for _ in range(DEGREE + 1)]
        for monomial, coefficient in terms.items():
            sizes[len(monomial)] += abs(coefficient)
        return cls(terms, sizes, radius)

    @classmethod
    def fraction(cls, centre: Array, top: Terms, bottom: Terms, reach: Array) -> "Taylor":
        """Expand ``centre + top / (1 + bottom)`` for linear forms with |bottom| ≤ reach < 1."""
        terms, sizes = {(): centre, **top}, [abs(centre), largest_modulus(top)]
        ratio = {monomial: -coefficient for monomial, coefficient in bottom.items()}
        for _ in range(DEGREE - 1):
            top = _product(top, ratio)
            terms |= top
            sizes.append(sizes[-1] * reach)
        return cls(terms, sizes, sizes[-1] * reach / (1 - reach))

    def __mul__(self, other: "Taylor") -> "Taylor":
        parts = [
            sum(
                self.sizes[own] * other.sizes[degree - own]
                for own in range(max(0, degree - DEGREE), min(degree, DEGREE) + 1)
            )
            for degree in range(2 * DEGREE + 1)
        ]
        radius = self.radius * (sum(other.sizes) + other.radius) + sum(self.sizes) * other.radius
        sizes = [np.asarray(part) for part in parts[: DEGREE + 1]]
        return Taylor(_product(self.terms, other.terms), sizes, radius + sum(parts[DEGREE + 1 :]))

    def affine(self, scale: float, shift: float = 0.0, slack: float = 0.0) -> "Taylor":
        """Return ``scale * self + shift``, with `slack` added to the radius."""
        terms = {monomial: scale * coefficient for monomial, coefficient in self.terms.items()}
        terms[()] = terms[()] + shift
        return Taylor.from_terms(terms, abs(scale) * self.radius + slack)

    def real_sum(self, weights: Array) -> "Taylor":
        """Return the real part of the weighted sum over the first axis, that of the nodes."""
        if weights.ndim == 1:
            terms = {monomial: (weights @ value).real for monomial, value in self.terms.items()}
            return Taylor.from_terms(terms, abs(weights) @ self.radius)
        terms = {
            monomial: np.einsum("nb,nb->b", weights, value).real
            for monomial, value in self.terms.items()
        }
        return Taylor.from_terms(terms, np.einsum("nb,nb->b", abs(weights), self.radius))

    def curvature(self, variables: int) -> Array:
        """Share the size of the terms above the linear ones among their variables."""
        shares = np.zeros((variables, *self.radius.shape))
        for monomial, coefficient in self.terms.items():
            if len(monomial) > 1:
                share = abs(coefficient) / len(monomial)
                for variable in monomial:
                    shares[variable] += share
        return shares

    def affine_part(self, variables: int) -> Array:
        """Return the constant and the linear coefficients, stacked along a new first axis."""
        return np.stack([self.terms[()], *(self.terms[j,] for j in range(variables))])


def combination(*parts: tuple[Array | float, Taylor]) -> Taylor:
    """Return the sum of weight × model over the given pairs."""
    terms: Terms = {}
    for weight, model in parts:
        for monomial, coefficient in model.terms.items():
            terms[monomial] = terms.get(monomial, 0.0) + weight * coefficient
    radius = np.sum([abs(weight) * model.radius for weight, model in parts], axis=0)
    return Taylor.from_terms(terms, radius)


def lowest(model: Taylor) -> Array:
    """Return a lower bound of a real model: exact in each ξ_j and ξ_j², by moduli in the rest."""
    bound = model.terms[()] - model.radius
    for monomial, coefficient in model.terms.items():
        if len(monomial) == 1:
            slope, curvature = abs(coefficient), model.terms[monomial * 2]
            step = slope / np.maximum(np.maximum(2 * curvature, slope), TINY)
            step = np.where(curvature > 0, step, 1.0)
            bound = bound + step * (curvature * step - slope)
        elif len(monomial) > 2 or len(set(monomial)) == 2:
            bound = bound - abs(coefficient)
    return bound


def largest_modulus(linear: Terms) -> Array:
    """Return the largest modulus of a linear form in one or two variables; it is at a corner."""
    first, *others = linear.values()
    if not others:
        return abs(first)
    (second,) = others
    return np.maximum(abs(first + second), abs(first - second))


def _product(first: Terms, second: Terms) -> Terms:
    """Multiply two polynomials, and leave out the terms above the degree."""
    terms: Terms = {}
    for left, a in first.items():
        for right, b in second.items():
            if len(left) + len(right) <= DEGREE:
                monomial = tuple(sorted(left + right))
                terms[monomial] = terms[monomial] + a * b if monomial in terms else a * b
    return terms
