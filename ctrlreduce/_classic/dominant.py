"""Dominant-pole retention."""

from .._delays.process import merge_multiple_roots
from .._errors import ReductionError
from .._linear.roots import slowest_poles
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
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
