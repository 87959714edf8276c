"""Products and quotients of matrices of delayed channels."""

import math
from functools import reduce

import numpy as np

from .._errors import ReductionError
from .channels import DELAY_ROUNDING, Channel, Channels


def multiply(left: Channels, right: Channels) -> Channels | None:
    """Return the matrix product, or None if an entry is a sum of terms with different delays.

    As in python-control, a SISO factor scales every channel of the other.
    """
    if _is_siso(left):
        return [[_series(left[0][0], channel) for channel in row] for row in right]
    if _is_siso(right):
        return multiply(right, left)
    if len(left[0]) != len(right):
        raise ReductionError(
            f"In A * B, A has {len(left[0])} input(s) but B has {len(right)} output(s). "
            "Make them match; the signal passes through B first."
        )
    product: Channels = [[] for _ in left]
    for entries, row in zip(product, left, strict=True):
        for column in zip(*right, strict=True):
            terms = [_series(*pair) for pair in zip(row, column, strict=True)]
            terms = [term for term in terms if term.numerator.any()] or [
                Channel(np.zeros(1), np.ones(1), 0.0)
            ]
            if not all(_is_same(term.delay, terms[0].delay) for term in terms):
                return None
            entries.append(reduce(_parallel, terms))
    return product


def divide(dividend: Channels, divisor: Channels) -> Channels:
    """Return the quotient by a SISO model, whose delay comes off that of every channel."""
    if not _is_siso(divisor):
        raise ReductionError(
            "Only a SISO system can divide, or be divided into, a model with delays. "
            "Divide channel by channel, as in H[0, 1] / H[0, 0]."
        )
    if not divisor[0][0].numerator.any():
        raise ReductionError("The divisor is zero. Divide by a system or a number that is not.")
    return [[_quotient(channel, divisor[0][0]) for channel in row] for row in dividend]


def _quotient(top: Channel, bottom: Channel) -> Channel:
    delay = 0.0 if _is_same(top.delay, bottom.delay) else top.delay - bottom.delay
    if delay < 0 and top.numerator.any():
        raise ReductionError(
            f"Dividing a delay of {top.delay:.6g} by one of {bottom.delay:.6g} is a prediction "
            f"by {-delay:.6g}, which no causal system makes. Divide by the divisor's .rational "
            "to leave its delay out."
        )
    inverse = Channel(bottom.denominator, bottom.numerator, 0.0)
    return _series(top._replace(delay=max(delay, 0.0)), inverse)


def _series(first: Channel, second: Channel) -> Channel:
    return Channel(
        np.convolve(first.numerator, second.numerator),
        np.convolve(first.denominator, second.denominator),
        first.delay + second.delay,
    )


def _parallel(first: Channel, second: Channel) -> Channel:
    """Return the sum of two channels that have the same delay."""
    if np.array_equal(first.denominator, second.denominator):
        return first._replace(numerator=np.polyadd(first.numerator, second.numerator))
    numerator = np.polyadd(
        np.convolve(first.numerator, second.denominator),
        np.convolve(second.numerator, first.denominator),
    )
    return Channel(numerator, np.convolve(first.denominator, second.denominator), first.delay)


def _is_siso(channels: Channels) -> bool:
    return len(channels) == len(channels[0]) == 1


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=DELAY_ROUNDING)
