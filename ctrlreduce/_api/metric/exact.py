"""Errors in time, which have closed forms."""

from dataclasses import replace

import numpy as np

from ..._linear.balancing import channel_energies
from ..._linear.tustin import impulse_form
from ..._plants.model import Specification
from ..._plants.plant import Plant, RationalPlant
from ..._search.costs.energy import SquaresAndEnergy
from ..._search.objective import Objective
from ..._typing import Array
from ...metrics._time import impulse_energy
from .base import Metric
from .integral import IntegralMetric
from .objectives import require_finite


class ExactMetric(Metric):
    """An error in time, from the closed forms of `metrics`."""

    is_plain = True

    def value(self, model: Plant, transient: bool = False) -> float:
        assert self._objective.exact is not None
        extra = {"transient": transient} if self._objective.domain == "step" else {}
        return self._objective.exact(self._plant, model, **extra)

    def relative(self, model: Plant, value: float) -> float:
        if self.name != "ise+ire":
            return super().relative(model, value)
        plain = ExactMetric("ise", self.error)  # the second term is no norm
        return plain.relative(model, plain.value(model))

    def by_channel(self, model: Plant) -> tuple[Array, Array]:
        """Return the norms of the step's or the impulse's transients, whatever the objective."""
        assert isinstance(self._plant, RationalPlant)
        assert isinstance(model, RationalPlant)
        h, sides = self._half_step, (self._plant.compact, model.stable)
        ours, theirs = (s.transient if self.name != "h2" else impulse_form(s, h) for s in sides)
        errors, sizes = channel_energies(ours - theirs), channel_energies(ours)
        if h and self.name == "h2":
            errors = 2 * h * errors + (self._plant.feedthrough - model.feedthrough) ** 2
            sizes = 2 * h * sizes + self._plant.feedthrough**2
        return np.sqrt(errors), np.sqrt(sizes)

    def objective_for(self, spec: Specification[Plant]) -> Objective:
        assert isinstance(self._plant, RationalPlant)
        require_finite(self.name, self._plant, spec)
        if self.name == "ise+ire":
            return replace(self._objective, loss=SquaresAndEnergy(impulse_energy(self._plant)))
        if self.name == "h2" and self._half_step and not spec.keeps_delay:
            return IntegralMetric(self.name, self.error).objective_for(spec)
        return self._objective
