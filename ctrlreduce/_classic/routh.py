"""The three methods built on the Routh array."""

import numpy as np

from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._typing import Array
from .moments import Expansion


def routh(spec: Specification[RationalPlant]) -> Model:
    """Hutton and Friedland (1975): truncate the α expansion of the reciprocal denominator.

    Their β table gives the numerator that matches the first moments.
    """
    expansion = Expansion(spec)
    order = expansion.order
    rows = routh_array(expansion.denominator(2 * order + 2), order + 1)
    older, convergent = np.ones(1), np.ones(1)
    with np.errstate(all="ignore"):
        for k in range(order):
            raised = np.append(rows[k, 0] / rows[k + 1, 0] * convergent, 0.0)
            older, convergent = convergent, np.polyadd(raised, older)
        return expansion.matched(convergent / convergent[0])


def routh_hurwitz(spec: Specification[RationalPlant]) -> Model:
    """Krishnamurthy and Seshadri (1978): read both polynomials off their Routh arrays."""
    expansion = Expansion(spec)
    numerator, denominator = expansion.fraction
    return expansion.model(
        _from_array(numerator, expansion.numdeg), _from_array(denominator, expansion.order)
    )


def routh_pade(spec: Specification[RationalPlant]) -> Model:
    """Pal (1979): the denominator from the Routh array, the numerator from the moments."""
    expansion = Expansion(spec)
    return expansion.matched(_from_array(expansion.fraction[1], expansion.order))


def routh_array(leading_first: Array, rows: int) -> Array:
    """Return the first rows of the Routh array; a zero pivot gives non-finite entries."""
    table = np.zeros((max(rows, 2), len(leading_first) // 2 + 2))
    for row in (0, 1):
        table[row, : len(leading_first[row::2])] = leading_first[row::2]
    with np.errstate(all="ignore"):
        for row in range(2, rows):
            above, pivot = table[row - 2], table[row - 1]
            table[row, :-1] = above[1:] - above[0] / pivot[0] * pivot[1:]
    return table


def _from_array(rising: Array, degree: int) -> Array:
    """Return the polynomial of the given degree that two successive rows of the array hold."""
    dropped = len(rising) - 1 - degree
    if dropped <= 0 or not degree:
        return rising[: degree + 1]
    upper, lower = routh_array(rising[::-1], dropped + 2)[-2:]
    return np.column_stack([upper, lower]).ravel()[: degree + 1][::-1]
