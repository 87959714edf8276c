"""Taylor models of the functions of a denominator's sections, over boxes of their coefficients.

The all-pass φ(x) = d(-x)/d(x) is a product over the sections p₀ + p₁ s + p₂ s². In a box the
coefficients are affine in ξ ∈ [-1, 1]^r, so each factor has the form

    centre + top(ξ) / (1 + bottom(ξ)),

with two linear forms. Where |bottom| < 1, the geometric series gives a polynomial and a bound on
its remainder. In a wider box, a disc that holds all values of the factor takes its place.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from .._typing import Array
from .boxes import Boxes, sections
from .rounding import ROUNDING
from .taylor import TINY, Taylor, Terms, combination, largest_modulus

# A series is used only if the box changes its denominator by less than this share. Nearer to 1 it
# serves wider boxes, but magnifies rounding.
_REACH = 0.8


@dataclass(frozen=True, eq=False)
class AllPass:
    """φ(x) = d(-x)/d(x) for the denominators d in each box, in arrays of shape (nodes, boxes)."""

    factors: tuple[Taylor, ...]  # one for each section
    shares: tuple[list[Array], ...]  # of each side in its section's radius

    @classmethod
    def over(cls, boxes: Boxes, nodes: Array) -> "AllPass":
        parts = [_section(boxes, sides, nodes) for sides in sections(boxes.order)]
        return cls(*zip(*parts, strict=True))

    @cached_property
    def model(self) -> Taylor:
        return reduce(Taylor.__mul__, self.factors)

    def blame(self, weights: Array) -> Array:
        """Return each side's part in the remainder, summed over the nodes with the weights."""
        blame = []
        for own, shares in zip(self.factors, self.shares, strict=True):
            slack = own.radius
            for other in self.factors:
                if other is not own:
                    modulus = np.minimum(other.sizes[0] + other.sizes[1] + other.radius, 1)
                    slack = slack * modulus + own.sizes[2] * other.sizes[1]
            slack = slack * weights
            blame += [np.einsum("nb,nb->b", slack, share) for share in shares]
        return np.array(blame)


def allpass_values(factors: list[Array], x: Array) -> Array:
    """Return φ at the column `x` for single denominators, given by their sections."""
    values = np.ones_like(x)
    for p in factors:
        even = p[0] + p[2] * x * x if len(p) == 3 else p[0]
        values = values * ((even - p[1] * x) / (even + p[1] * x))
    return values


def damping_powers(degree: int, at_infinity: bool) -> tuple[int, int]:
    """Return i and j such that -p_i/p_j is the sum of a section's poles, or of their inverses."""
    return (degree - 1, degree) if at_infinity else (1, 0)


def damping(boxes: Boxes, at_infinity: bool) -> tuple[Taylor, Array, Array]:
    """Return the sum of the ratios of `damping_powers` over the sections.

    Also return the boxes in which the model holds, since the sum is unbounded on some faces of
    the charts, and the relative slack that each side causes.
    """
    parts, blame = [], []
    holds = np.ones(len(boxes), dtype=bool)
    for sides in sections(boxes.order):
        above, below = damping_powers(len(sides), at_infinity)
        middle = boxes.coefficients(boxes.at(0.0), sides)
        centre = middle[above] / middle[below]
        top: Terms = {}
        bottom: Terms = {}
        for side in sides:
            width = boxes.half_width(side) / middle[below]
            bottom[side,] = width * (boxes.power[side] == below)
            top[side,] = width * (boxes.power[side] == above) - centre * bottom[side,]
            # The second term is the curvature of 1/√K, which the least-squares point ignores.
            blame.append(centre * (bottom[side,] >= _REACH) + top[side,] ** 2 / centre)
        reach = largest_modulus(bottom)
        holds &= reach < _REACH
        series = Taylor.fraction(centre, top, bottom, np.minimum(reach, _REACH))
        parts.append((1.0, replace(series, radius=series.radius + ROUNDING * centre)))
    total = combination(*parts)
    return total, holds, np.array(blame) / total.terms[()]


def _section(boxes: Boxes, sides: range, nodes: Array) -> tuple[Taylor, list[Array]]:
    """Return d(-x)/d(x) of one section at the nodes, and each side's share in its radius."""
    powers = np.stack([np.ones_like(nodes), nodes, nodes * nodes], axis=1)
    middle = boxes.coefficients(boxes.at(0.0), sides)
    inverse = 1 / (powers @ middle)
    centre = 1 - 2 * nodes[:, None] * middle[1] * inverse
    bottom: Terms = {
        (side,): powers[:, boxes.power[side]] * inverse * boxes.half_width(side) for side in sides
    }
    top: Terms = {
        (side,): bottom[side,] * (np.where(boxes.power[side] == 1, -1.0, 1.0) - centre)
        for side in sides
    }
    reach = largest_modulus(bottom)
    series = Taylor.fraction(centre, top, bottom, np.minimum(reach, _REACH))

    # The value is 1 - 2 p₁/(p₁ + Z), and Z = p₀/x + p₂ x has a positive real part. So it lies in a
    # disc that touches the unit circle at 1, however wide the box is.
    low, high = (boxes.coefficients(end, sides) for end in (boxes.low, boxes.high))
    least = (1 / nodes).real[:, None] * low[0] + nodes.real[:, None] * low[2]
    disc = high[1] / (high[1] + least)
    converges = (reach < _REACH) & (series.radius < disc)
    terms = {monomial: value * converges for monomial, value in series.terms.items()}
    terms[()] = np.where(converges, centre, 1 - disc)
    sizes = [abs(terms[()]), *(size * converges for size in series.sizes[1:])]
    model = Taylor(terms, sizes, np.where(converges, series.radius, disc))
    if len(sides) == 1:
        return model, [np.ones_like(disc)]
    first, second = (abs(value) for value in bottom.values())
    share = first / (first + second + TINY)
    return model, [share, 1 - share]
