"""The result of `certify`."""

import html
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context
from typing import Any

from .pickling import HoldsSystems


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Certificate(HoldsSystems):
    """A model, and a value that no model of its structure can beat; `certify` returns one.

    It prints as one sentence.

    Attributes
    ----------
    model : TransferFunction, StateSpace or DelayedTransferFunction
        The best model that the search or the proof met.
    value : float
        The objective, measured on `model` and the whole plant.
    lower_bound : float
        No model of the structure has a lower value. It holds whether or not `proved` does.
    proved : bool
        Whether ``value <= (1 + gap) * lower_bound``, or the model is the plant itself.
    gap : float
        The relative gap that was asked for.
    order, numdeg : int
    objective : str
    match_dc : bool
    evaluations : int
        Boxes of denominators that the proof assessed.
    reason : str
        Why it is not proved, and what may help; empty if it is.
    """

    model: Any
    value: float
    lower_bound: float
    proved: bool
    gap: float
    order: int
    numdeg: int
    objective: str
    match_dc: bool
    evaluations: int
    reason: str

    def __repr__(self) -> str:
        name = "ISE" if self.objective == "ise" else "H2 error"
        if self.proved and not self.lower_bound:
            return (
                f"Proved: {self.model.name} is the plant in its minimal form, "
                f"so its {name} is zero but for rounding."
            )
        # Six digits, or as many as the gap needs; the bound is rounded down to stay true.
        digits = max(6, 2 - Context().create_decimal_from_float(self.gap).adjusted())
        bound = float(Context(digits, ROUND_FLOOR).create_decimal_from_float(self.lower_bound))
        claim = (
            f"no {self._structure()} has an {name} below {bound:.{digits}g}, "
            f"and {self.model.name} has {self.value:.{digits}g}"
        )
        asked = f"{100 * self.gap:g}%"
        if self.proved:
            return f"Proved to within {asked}: {claim}."
        return f"Not proved to within {asked}: {claim}; {self.reason}."

    def _repr_html_(self) -> str:
        sentence = html.escape(repr(self))
        return f'<p class="tex2jax_ignore mathjax_ignore">{sentence}</p>{self.model._repr_html_()}'

    def _structure(self) -> str:
        kind = "proper" if self.numdeg == self.order else "strictly proper"
        shared = ["DC gain"] * self.match_dc + ["delay"] * hasattr(self.model, "delay")
        ending = f" with the plant's {' and '.join(shared)}" if shared else ""
        return f"{kind} model of order {self.order}{ending}"


Certificate.__module__ = "ctrlreduce"
