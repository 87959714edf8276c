"""Handing a model to the user in a form that holds it, under the one check of the promise."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._constraints.base import BrokenPromise, UnfitModel, broken
from .._errors import ReductionError
from .._sources.base import Interface, Source
from .._sources.handback import hand_back
from .._sources.intake import read_model
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._sources.samples import Guide
from .._structures.base import Structure
from .._structures.blocks import assembled
from .problem import Problem

_FAITHFUL = 1e-2  # a model that its own numbers miss by more than this share is not returned
# Rounding above this is held against the model's error, at the price of two more measurements.
_NOTICEABLE = 1e-7
_SPOILT = 1.1  # warns when rounding has raised that error by this factor


class Delivered(NamedTuple):
    reading: RationalPlant  # the user's object, which is `reading.given`, taken in anew
    notes: list[str]


def model_name(interface: Interface, method: str, order: int) -> str:
    """Return a model's default name."""
    # Two $ in a plot's title start mathtext, and python-control puts one in derived names.
    return f"{interface.name}_{method}{order}".replace("$", "_").replace(".", "_")


@dataclass(frozen=True, eq=False)
class Delivery:
    """The way out for the models of one problem."""

    problem: Problem
    method: str
    name: str | None  # the user's

    def checked(self, model: Model, spec: Specification[Any]) -> Delivered:
        """Return the checked object; a state-space one where coefficients cannot hold the model."""
        if pieces := self.problem.structure.pieces(spec, model):
            problem = replace(self.problem, structure=Structure(form=self._form(spec)))
            single = replace(self, problem=problem)
            blocks = {
                at: single.checked(own, part).reading.given for at, (part, own) in pieces.items()
            }
            system = assembled(blocks, spec.plant.interface, self._name(model))
            return Delivered(read_model(system), [])
        has_alternative = self._form(spec) == "tf" and spec.delays is None
        try:
            reading = self.verified(model, spec, self._form(spec))
            return Delivered(reading, self._losses(model, spec, reading) if has_alternative else [])
        except BrokenPromise as fault:
            alternative = self._as_state_space(model, spec) if has_alternative else None
            if alternative is None and isinstance(fault, UnfitModel):
                raise
            if spec.delays is not None and (model.order > 3 or spec.plant.interface.half_step):
                raise ReductionError(
                    f"{fault} A delayed model has polynomial coefficients, which may be too "
                    "coarse for it. Lower the order, or pass delay=False and form='ss'. "
                    f"{spec.plant.advice()}".strip()
                ) from None
            if alternative is None:
                raise ReductionError(f"{fault} Try a lower order, or another method.") from None
        cause = f"Polynomial coefficients cannot hold this model of order {model.order}"
        if self.problem.structure.form is not None:
            raise ReductionError(f"{cause}. Pass form='ss'.")
        return Delivered(
            alternative, [f"{cause}, so it is a StateSpace. Pass form='ss' to ask for one."]
        )

    def verified(self, model: Model, spec: Specification[Any], form: str) -> RationalPlant:
        """Store the model, read the user's object anew, and hold that against every constraint."""
        try:
            reading = read_model(self._stored(model, spec, form), like=spec.plant)
        except ReductionError as error:
            raise broken("cannot be stored accurately") from error
        unfit = None
        for constraint in self.problem.constraints:
            try:
                constraint.verify(spec, reading)
            except UnfitModel as fault:  # this says something only if the object is the model
                unfit = fault
        if _storage_error(spec.plant, model, reading) > _FAITHFUL:
            raise broken("cannot be stored accurately")
        if unfit is not None:
            raise unfit
        return reading

    def mended(
        self, model: Model, spec: Specification[Any], guide: Callable[[Model], Guide]
    ) -> list[Model] | None:
        """Return the models that the constraints, in turn, put in this one's place, if any does."""
        models = None
        with suppress(np.linalg.LinAlgError):
            for constraint in self.problem.constraints:
                own = models[0] if models else model
                mended = constraint.mended(spec, own, partial(guide, own))
                models = models if mended is None else mended
        return models

    def is_fit(self, model: Model, spec: Specification[Any]) -> bool:
        """Tell whether the model has no fault that only another model would be free of."""
        try:
            self.checked(model, spec)
        except ReductionError as fault:
            return not isinstance(fault, UnfitModel)
        return True

    def score(self, model: Model, spec: Specification[Any]) -> float:
        """Return the true value of the model as it would be returned, or else ``inf``."""
        with suppress(ReductionError, np.linalg.LinAlgError):
            return self.problem.criterion.value(self.checked(model, spec).reading)
        return math.inf

    def relative_error(self, model: Model, spec: Specification[Any]) -> float:
        return self._relative_error(
            read_model(self._stored(model, spec, self._form(spec)), spec.plant)
        )

    def candidate(self, model: Model, spec: Specification[Any]) -> Any:
        """Return a search's candidate as the user's object, unless a constraint rules it out."""
        with suppress(ReductionError, np.linalg.LinAlgError):
            system = self._stored(model, spec, self._form(spec))
            reading = cache(lambda: read_model(system, like=spec.plant))
            if all(constraint.admits(reading) for constraint in self.problem.constraints):
                return system
        return None

    def _stored(self, model: Model, spec: Specification[Any], form: str) -> Any:
        model = model if spec.delays is not None else replace(model, delay=None)
        gains = (constraint.gain_to_restore(spec, model) for constraint in self.problem.constraints)
        gain = next((gain for gain in gains if gain is not None), None)
        return hand_back(model, spec.plant.interface, self._name(model), form, gain)

    def _name(self, model: Model) -> str:
        interface = self.problem.source.interface
        return model_name(interface, self.method, model.order) if self.name is None else self.name

    def _form(self, spec: Specification[Any]) -> str:
        is_state_space = spec.plant.interface.is_state_space and spec.delays is None
        return self.problem.structure.form or ("ss" if is_state_space else "tf")

    def _as_state_space(self, model: Model, spec: Specification[Any]) -> RationalPlant | None:
        try:
            return self.verified(model, spec, "ss")
        except BrokenPromise:
            return None

    def _relative_error(self, reading: RationalPlant) -> float:
        criterion = self.problem.criterion
        return criterion.relative(reading, criterion.value(reading))

    def _losses(self, model: Model, spec: Specification[Any], reading: RationalPlant) -> list[str]:
        """Return notes on what the model loses by being a transfer function."""
        notes, channels = [], min(spec.plant.interface.shape)
        if channels > 1 and model.order and self.problem.structure.form is None:
            notes.append(
                f"A MIMO transfer function does not record that its channels share {model.order} "
                f"states, and ct.ss can turn it into {channels * model.order} or more. Pass "
                "form='ss' to get a StateSpace, or form='tf' if you need none."
            )
        is_moved = model.order > 3 and _storage_error(spec.plant, model, reading) > _NOTICEABLE
        if (
            is_moved
            and spec.plant is self.problem.source
            and (other := self._as_state_space(model, spec))
        ):
            ours, better = self._relative_error(reading), self._relative_error(other)
            if better < ours == math.inf:
                raise BrokenPromise("Rounding has moved the model's integrators.")
            if ours > _SPOILT * better + _NOTICEABLE:
                notes.append(
                    f"Rounding the polynomial coefficients has raised the relative error from "
                    f"{better:.2g} to {ours:.2g}. Pass form='ss' to avoid that."
                )
        return notes


def _storage_error(plant: Source, model: Model, result: RationalPlant) -> float:
    """Return how far rounding the returned numbers has moved the response, relative to it."""
    if not model.stable.order:
        return 0.0
    s = (0.2 + 1j) * abs(model.stable.poles)
    s = np.append(s, model.stable.poles.imag[model.stable.poles.imag > 0] * 1j)
    stable, unstable = model.stable.response(s), model.unstable.response(s)
    found = result.stable.response(s) + result.unstable.response(s)
    size = max(abs(stable).max(), abs(unstable).max(), abs(model.stable.dcgain).max())
    noise = plant.steady_noise.max()
    return float((abs(found - stable - unstable).max() - 1e3 * noise) / (size or 1.0))
