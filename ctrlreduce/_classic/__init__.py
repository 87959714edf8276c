"""The deterministic methods, and their table."""

from collections.abc import Callable
from dataclasses import dataclass

from .._linear.passivity import Kind
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .balanced import balanced
from .coprime import coprime
from .dominant import dominant_pole
from .half_rule import half_rule
from .hankel import hankel
from .irka import irka
from .modal import count_poles, modal
from .pade import pade
from .passive import passive_balanced
from .polynomial import differentiation, stability_equation
from .routh import routh, routh_hurwitz, routh_pade
from .two_point import two_point


@dataclass(frozen=True)
class Classic:
    """A method and the kind of request that it can honour."""

    run: Callable[[Specification[RationalPlant]], Model]
    state_space: bool = False  # takes MIMO and match_dc=False, but decides the numerator itself
    makes_delay: bool = False  # gives an all-pole model with a delay of its own choosing
    is_weighted: bool = False  # follows a weight, or that of a closed loop
    for_feedback: bool = False  # `compare` adds it only where the error is one in feedback
    takes: str = "model"  # the kind of source
    takes_band: bool = False
    # For a method that keeps the plant's own poles: how many of them lie in a band.
    count_poles: Callable[[RationalPlant, tuple[float, float]], float] | None = None
    run_passive: Callable[[Specification[RationalPlant], Kind], Model] | None = None


CLASSICS = {
    "pade": Classic(pade),
    "routh": Classic(routh),
    "routh-hurwitz": Classic(routh_hurwitz),
    "routh-pade": Classic(routh_pade),
    "stability-equation": Classic(stability_equation),
    "differentiation": Classic(differentiation),
    "dominant-pole": Classic(dominant_pole),
    "half-rule": Classic(half_rule, makes_delay=True),
    "two-point": Classic(two_point, makes_delay=True, takes="record"),
    "balanced": Classic(
        balanced, state_space=True, is_weighted=True, takes_band=True, run_passive=passive_balanced
    ),
    "hankel": Classic(hankel, state_space=True),
    "irka": Classic(irka, state_space=True),
    "coprime": Classic(coprime, state_space=True, for_feedback=True),
    "modal": Classic(modal, state_space=True, takes_band=True, count_poles=count_poles),
}
