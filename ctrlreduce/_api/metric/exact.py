"""Errors in time, which have closed forms."""

from dataclasses import replace

from ..._plants.model import Specification
from ..._plants.plant import Plant, RationalPlant
from ..._search.costs.energy import SquaresAndEnergy
from ..._search.objective import Objective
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

    def objective_for(self, spec: Specification[Plant]) -> Objective:
        assert isinstance(self._plant, RationalPlant)
        require_finite(self.name, self._plant, spec)
        if self.name == "ise+ire":
            return replace(self._objective, loss=SquaresAndEnergy(impulse_energy(self._plant)))
        if self.name == "h2" and self._half_step and not spec.keeps_delay:
            return IntegralMetric(self.name, self.error).objective_for(spec)
        return self._objective
