"""Handing a model to the user in a form that holds it, under the check of the promise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .._errors import ReductionError
from .._plants.handback import hand_back
from .._plants.model import Model, Specification
from .._plants.plant import Interface, Plant, RationalPlant
from .options import Options
from .promise import BrokenPromise, UnstableLoop, check_promise, storage_error

_NOTICEABLE = 1e-7  # rounding above this is held against the model's error, at two more metrics
_SPOILT = 1.1  # warns when rounding has raised that error by this factor

Delivered = tuple[Any, RationalPlant, list[str]]  # the user's object, its reading, and notes


def model_name(interface: Interface, method: str, order: int) -> str:
    """Return a model's default name."""
    # Two $ in a plot's title start mathtext, and python-control puts one in derived names.
    return f"{interface.name}_{method}{order}".replace("$", "_").replace(".", "_")


@dataclass(frozen=True, eq=False)
class Delivery:
    """The way out for the models of one call."""

    plant: Plant
    method: str
    options: Options
    partner: Plant | None
    relative_error: Callable[[RationalPlant], float]

    def unchecked(self, model: Model, spec: Specification[Plant], form: str | None = None) -> Any:
        """Return the user's object, by default in the form that the call asks for."""
        model = model if spec.delays is not None else replace(model, delay=None)
        name = self.options.name
        name = model_name(self.plant.interface, self.method, model.order) if name is None else name
        return hand_back(model, self.plant, name, spec.match_dc, form or self._form(spec))

    def checked(self, model: Model, spec: Specification[Plant]) -> Delivered:
        """Return the checked object; a state-space one where coefficients cannot hold the model."""
        has_alternative = self._form(spec) == "tf" and spec.delays is None
        try:
            system, reading = self._attempt(model, spec, self._form(spec))
            return system, reading, self._losses(model, spec, reading) if has_alternative else []
        except BrokenPromise as broken:
            alternative = self._as_state_space(model, spec) if has_alternative else None
            if alternative is None and isinstance(broken, UnstableLoop):
                raise
            if spec.delays is not None and (model.order > 3 or self.plant.interface.half_step):
                raise ReductionError(
                    f"{broken} A delayed model has polynomial coefficients, which may be too "
                    "coarse for it. Lower the order, or pass delay=False and form='ss'."
                ) from None
            if alternative is None:
                raise ReductionError(f"{broken} Try a lower order, or another method.") from None
        cause = f"Polynomial coefficients cannot hold this model of order {model.order}"
        if self.options.form is not None:
            raise ReductionError(f"{cause}. Pass form='ss'.")
        return *alternative, [f"{cause}, so it is a StateSpace. Pass form='ss' to ask for one."]

    def _form(self, spec: Specification[Plant]) -> str:
        is_state_space = self.plant.interface.is_state_space and spec.delays is None
        return self.options.form or ("ss" if is_state_space else "tf")

    def _attempt(
        self, model: Model, spec: Specification[Plant], form: str
    ) -> tuple[Any, RationalPlant]:
        system = self.unchecked(model, spec, form)
        return system, check_promise(self.plant, model, system, spec.match_dc, self.partner)

    def _as_state_space(
        self, model: Model, spec: Specification[Plant]
    ) -> tuple[Any, RationalPlant] | None:
        try:
            return self._attempt(model, spec, "ss")
        except BrokenPromise:
            return None

    def _losses(self, model: Model, spec: Specification[Plant], result: RationalPlant) -> list[str]:
        """Return notes on what the model loses by being a transfer function."""
        notes, interface = [], self.plant.interface
        channels = min(len(interface.inputs), len(interface.outputs))
        if channels > 1 and model.order and self.options.form is None:
            notes.append(
                f"A MIMO transfer function does not record that its channels share {model.order} "
                f"states, and ct.ss can turn it into {channels * model.order} or more. Pass "
                "form='ss' to get a StateSpace, or form='tf' if you need none."
            )
        is_moved = model.order > 3 and storage_error(self.plant, model, result) > _NOTICEABLE
        if is_moved and (alternative := self._as_state_space(model, spec)):
            ours, better = self.relative_error(result), self.relative_error(alternative[1])
            if better < ours == math.inf:
                raise BrokenPromise("Rounding has moved the model's integrators.")
            if ours > _SPOILT * better + _NOTICEABLE:
                notes.append(
                    f"Rounding the polynomial coefficients has raised the relative error from "
                    f"{better:.2g} to {ours:.2g}. Pass form='ss' to avoid that."
                )
        return notes
