"""Boxes that cover all stable denominators of one order.

A stable denominator is a product of sections p₀ + p₁ s + p₂ s² with positive coefficients; at odd
order the last one is p₀ + p₁ s. Scaling a section changes no pole, so its largest coefficient may
be taken as 1, and the others then lie in [0, 1]. One choice of the largest coefficients is a
chart, and the charts are unit cubes. They reach poles at 0, on the axis and at infinity, so no
denominator lies outside them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from .._typing import Array

# A side that starts at 0 is cut at this share of its length: a smaller one crosses empty decades
# in fewer cuts, and leaves a wider piece behind.
_CUT_NEAR_ZERO = 0.25
# Rounding moves a double root by 1e-8, so roots count as out of order only beyond this ratio.
_SURELY_ABOVE = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Boxes:
    """Arrays of shape (order, boxes); sides 2k and 2k + 1 belong to section k."""

    low: Array
    high: Array
    power: Array  # of s, that each side multiplies

    @classmethod
    def charts(cls, order: int) -> "Boxes":
        """Return the cubes that cover every stable denominator."""
        choices = [
            list(combinations(range(len(sides) + 1), len(sides))) for sides in sections(order)
        ]
        power = np.array([sum(chart, ()) for chart in product(*choices)], dtype=np.int8).T
        return cls(np.zeros(power.shape), np.ones(power.shape), power)

    @classmethod
    def joined(cls, parts: Sequence["Boxes"]) -> "Boxes":
        return cls(
            np.hstack([part.low for part in parts]),
            np.hstack([part.high for part in parts]),
            np.hstack([part.power for part in parts]),
        )

    @property
    def order(self) -> int:
        return len(self.low)

    def __len__(self) -> int:
        return self.low.shape[1]

    def __getitem__(self, chosen: Array | slice) -> "Boxes":
        return Boxes(self.low[:, chosen], self.high[:, chosen], self.power[:, chosen])

    def at(self, position: Array | float) -> Array:
        """Return the points whose position along each side is given from -1 to 1."""
        return (self.low * (1 - position) + self.high * (1 + position)) / 2

    def half_width(self, side: int) -> Array:
        return (self.high[side] - self.low[side]) / 2

    def coefficients(self, points: Array, sides: range) -> Array:
        """Return p₀, p₁ and p₂ of one section, of shape (3, boxes)."""
        result = np.zeros((3, len(self)))
        result[: len(sides) + 1] = 1
        for side in sides:
            result[self.power[side], np.arange(len(self))] = points[side]
        return result

    def factors(self, points: Array) -> list[Array]:
        """Return the two or three coefficients of each section, with a column for each box."""
        return [self.coefficients(points, s)[: len(s) + 1] for s in sections(self.order)]

    def halved(self, sides: Array) -> "Boxes":
        """Cut each box across the given side; all lower halves come first."""
        where = sides, np.arange(len(self))
        low, high = self.low[where], self.high[where]
        below, above = self.high.copy(), self.low.copy()
        cut = np.where(low > 0, np.sqrt(low) * np.sqrt(high), _CUT_NEAR_ZERO * high)
        below[where] = above[where] = np.clip(cut, low, high)
        return Boxes.joined(
            [Boxes(self.low, below, self.power), Boxes(above, self.high, self.power)]
        )

    def are_redundant(self) -> Array:
        """Mark the boxes whose denominators all appear elsewhere, factored in the standard way.

        In that way the quadratic sections rise in frequency, and the real poles rise from each
        section to the next.
        """
        ends = [
            (self.coefficients(self.low, sides), self.coefficients(self.high, sides), len(sides))
            for sides in sections(self.order)
        ]
        redundant = np.zeros(len(self), dtype=bool)
        with np.errstate(divide="ignore", invalid="ignore"):  # NaN marks poles that may be complex
            for (low, high, _), (later_low, later_high, degree) in combinations(ends, 2):
                if degree == 2:
                    redundant |= low[0] * later_low[2] > _SURELY_ABOVE * later_high[0] * high[2]
                fast_at_least = _root_sum(low, high) / (2 * high[2])
                slow_at_most = 2 * later_high[0] / _root_sum(later_low, later_high)
                redundant |= fast_at_least > _SURELY_ABOVE * slow_at_most
        return redundant


def sections(order: int) -> list[range]:
    """Return the sides that belong to each section."""
    return [range(first, min(first + 2, order)) for first in range(0, order, 2)]


def _root_sum(low: Array, high: Array) -> Array:
    """Return the least p₁ + √(p₁² - 4 p₀ p₂) in a box, where its real poles are closest."""
    return low[1] + np.sqrt(low[1] ** 2 - 4 * _SURELY_ABOVE * high[0] * high[2])
