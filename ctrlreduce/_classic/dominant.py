"""Dominant-pole retention."""

import numpy as np

from .._delays.process import merge_multiple_roots
from .._errors import ReductionError
from .._plants.model import Model, Specification
from .._plants.plant import RationalPlant
from .._typing import Array
from .moments import Expansion, from_poles


def dominant_pole(spec: Specification[RationalPlant]) -> Model:
    """Shamash (1975): keep the slowest poles and match the first moments."""
    expansion = Expansion(spec)
    h = expansion.half_step
    poles = slowest_poles(merge_multiple_roots(expansion.system.poles), expansion.order, h)
    if poles is None:
        raise ReductionError(
            f"Order {spec.order} would split a complex pair, and the plant has no real stable "
            f"pole to keep in its place. Use order {spec.order + 1}, or a search such as 'mbde'."
        )
    return expansion.matched(from_poles(poles))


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
