"""Integrals of the error of the step or the impulse response."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._linear.balancing import channel_energies
from .._linear.tustin import impulse_form
from .._sources.base import name_unstable_poles
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .._structures.base import Structure
from .._typing import Array
from ..metrics._pointwise import PointwiseError
from ..metrics._time import impulse_energy
from .base import Present, or_nan
from .energy import SquaresAndEnergy
from .measures import require_finite_value
from .objective import Objective
from .parseval import ParsevalIntegral
from .plant_criterion import PlantCriterion, without_dynamics
from .time_objective import TimeObjective


class TimeIntegral(PlantCriterion):
    """An error in time, from the closed forms of `metrics`."""

    plant: RationalPlant
    is_plain = True

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        extra = {"transient": transient} if self.measure.domain == "step" else {}
        return self.measure.exact(self.plant, model, **extra)

    @cached_property
    def reference(self) -> float:
        plant = self.plant
        level = plant.steady if self.measure.domain == "step" else plant.stable.D
        # The plant itself may ring too long to integrate.
        return or_nan(lambda: self.value(without_dynamics(plant, level)))

    def by_channel(self, model: RationalPlant) -> tuple[Array, Array]:
        """Return the norms of the step's or the impulse's transients, whatever the measure."""
        h, sides, is_impulse = self.half_step, (self.plant.compact, model.stable), self.name == "h2"
        ours, theirs = (impulse_form(s, h) if is_impulse else s.transient for s in sides)
        errors, sizes = channel_energies(ours - theirs), channel_energies(ours)
        if h and is_impulse:
            errors = 2 * h * errors + (self.plant.feedthrough - model.feedthrough) ** 2
            sizes = 2 * h * sizes + self.plant.feedthrough**2
        return np.sqrt(errors), np.sqrt(sizes)

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        require_finite_value(self.name, spec)
        measure = self.measure
        if measure.domain == "step":
            return TimeObjective(structure, spec, measure.loss, "step", measure.time_weighted)
        if self.half_step and not spec.keeps_delay:
            on_frequencies = ParsevalIntegral(self.name, PointwiseError(self.plant))
            return on_frequencies.objective_for(structure, spec, present)
        # In continuous time, any other feedthrough than the plant's has an infinite H2 error.
        spec = replace(spec, pins_feedthrough=spec.pins_feedthrough or not self.half_step)
        return TimeObjective(structure, spec, measure.loss, "impulse")


class IseAndIre(TimeIntegral):
    """The papers' criterion. Its second term is no norm, so the relative error is the ISE's."""

    def relative(self, model: RationalPlant, value: float) -> float:
        plain = TimeIntegral("ise", self.plant)
        return plain.relative(model, plain.value(model))

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        objective = super().objective_for(structure, spec, present)
        energy = impulse_energy(self.plant)
        if energy == math.inf:
            raise ReductionError(
                f"The plant has {name_unstable_poles(self.plant) or 'feedthrough'}, so its impulse "
                "response energy is infinite and 'ise+ire' is undefined. Use objective='ise'."
            )
        if not spec.relative_degree and not self.half_step:
            raise ReductionError(
                "A model with feedthrough has infinite impulse response energy. With 'ise+ire', "
                "use a numdeg below the order."
            )
        return replace(objective, loss=SquaresAndEnergy(energy))
