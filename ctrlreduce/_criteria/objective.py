"""A criterion in the form in which a search evaluates it, for one structure at one order.

The true value of a model is too slow for thousands of candidates. So each criterion has an
objective: residuals in closed form, on a grid or at a record's samples. It also knows where the
poles are likely to lie, and how to refine a winner toward the true value.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from .._fitting.budget import Budget
from .._fitting.coordinates import Modes, Parameterization
from .._fitting.cost import CostFunction, Loss
from .._fitting.linear_fit import Residuals
from .._fitting.norms import Squares
from .._linear.grids import oscillating
from .._linear.tustin import unwarp
from .._sources.model import Model, Specification
from .._sources.samples import Guide, Samples
from .._structures.base import Structure
from .._structures.substitution import Substitution
from .._typing import Array
from .delay_hints import delay_interval

SAMPLES_PER_POLE = 16  # of long data, show where the poles belong

Winner: TypeAlias = tuple[CostFunction, Array]  # the point has the shape (1, coordinates)
Solve: TypeAlias = Callable[["Objective", int], Model]  # searches with a part of the budget


class Effort(Enum):
    """How a search treats the lower orders, whose optima are its warm starts."""

    FULL = auto()  # each is searched like the asked one, so the error never rises with the order
    STARTS = auto()  # each is polished from its warm starts alone
    GLANCE = auto()  # the starts are good by themselves, and a few steps rank them


@dataclass(frozen=True, eq=False)
class Objective(ABC):
    """`order` counts the stable poles, which are the ones that a search places."""

    structure: Structure
    spec: Specification[Any]
    loss: Loss

    @property
    def order(self) -> int:
        return self.spec.stable_order

    @property
    def effort(self) -> Effort:
        return Effort.STARTS

    @property
    def lower_orders(self) -> range:
        """The orders whose optima lead to starts for the asked one."""
        return range(self.order)

    @property
    def has_rivals(self) -> bool:
        """Whether the search can miss the optimum so often that simpler routes are worth a try."""
        return not self.loss.is_expensive

    @property
    def may_persist(self) -> bool:
        """Whether further runs are worth their time when the starts end in different minima."""
        return True

    @property
    def minds_numerator(self) -> bool:
        """Whether a model with a shorter numerator is among the simpler routes worth a try."""
        return True

    def is_scanned(self, order: int) -> bool:
        """Tell whether one scan can cover all models of this order."""
        return False

    def spec_at(self, order: int) -> Specification[Any]:
        return self.structure.lowered(self.spec, order)

    def key(self, order: int) -> tuple[int, ...]:
        """Return what tells the problem at an order from the others of a call."""
        spec, plant = self.spec_at(order), self.spec.plant
        unstable = plant.unstable.order, plant.integrators
        return order, *unstable, spec.numdeg, spec.match_dc, spec.pins_feedthrough

    def cost_at(self, order: int, budget: Budget, *, is_target: bool = False) -> CostFunction:
        """Return the cost function at an order; any but the target's is the least-squares one."""
        coordinates, residuals = self._parts(self.spec_at(order), is_target)
        loss = self.loss if is_target else Squares()
        is_least_squares = loss.is_least_squares and (residuals.is_linear or not is_target)
        return CostFunction(coordinates, residuals, loss, budget, is_target, is_least_squares)

    @abstractmethod
    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]: ...

    @abstractmethod
    def variants(self) -> list[tuple["Objective", Substitution]]:
        """Return the objectives that are to be searched in this one's place."""

    def fallbacks(self, mended: Model) -> list[tuple["Objective", Substitution]]:
        """Return further variants, if the best model had to be mended and may be a poor one."""
        return []

    @abstractmethod
    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        """Return starts that come straight from the response."""

    def extended(self, cost: CostFunction, lower: Modes) -> Array:
        """Return starts that keep more of a lower order's optima than their poles."""
        return np.zeros((0, cost.coordinates.dimensions))

    def resonances(self, cost: CostFunction) -> Array:
        """Return the oscillating poles that a cost function feels, by rising frequency."""
        poles = oscillating(self._felt_poles(cost))
        return poles[poles.imag.argsort()]

    def _felt_poles(self, cost: CostFunction) -> Array:
        return self.spec.plant.resonances()

    def errors_by_frequency(self, cost: CostFunction, modes: Modes) -> tuple[Array, Array] | None:
        """Return a grid and the first model's errors on it, if they show where a pair is missed."""
        return None

    def rearranged(self, cost: CostFunction, point: Array, solve: Solve) -> Array:
        """Return starts near a minimum that no descent from it would reach."""
        return np.zeros((0, cost.coordinates.dimensions))

    def coarse(self) -> "Objective | None":
        """Return a cheaper objective with nearly the same optima, if there is one worth having."""
        return None

    def refined(self, cost: CostFunction, point: Array) -> Winner:
        """Return a minimum of the cost, moved toward the minimum of the true value."""
        if (harder := cost.residuals.hardened()) is None:
            return cost, point
        return polished(replace(cost, residuals=harder, is_reported=False), point)

    def relative_error(self, cost: CostFunction, lowest: float) -> float:
        """Return about the relative error at this cost, or ``inf`` if that is not known."""
        return math.inf

    def guide_near(self, model: Model) -> Guide:
        """Return the criterion on frequencies that resolve a finished model, to mend it by."""
        raise NotImplementedError


def polished(cost: CostFunction, point: Array) -> Winner:
    return cost, cost.loss.polish(cost, point)[0]


@dataclass(frozen=True, eq=False)
class PlantObjective(Objective):
    """What the objectives on a plant with a frequency response share."""

    def variants(self) -> list[tuple[Objective, Substitution]]:
        """Near-integrators are best copied, but a model that ignores them may have more room."""
        form = self.structure.substitution(self.spec, self._is_sampled)
        if self._is_sampled and form.spec.plant.integrators:
            # A grid does not need the ramp's offset, and its slope is in the unstable part.
            form = replace(form, spec=replace(form.spec, match_dc=False))
        drift = None
        if not self.loss.needs_stable_plant:
            drift = self.structure.drift_substitution(form.spec, self._needs_drift)
        forms = [form] if drift is None else [form.then(drift), *[form] * (not self._needs_drift)]
        return [(self._substituted(own), own) for own in forms]

    def _substituted(self, substitution: Substitution) -> Self:
        spec = self.structure.narrowed(substitution.spec)
        loss = self.loss.through(substitution.restore)
        return replace(self, spec=spec, loss=loss)

    @property
    @abstractmethod
    def _is_sampled(self) -> bool:
        """Whether the error counts at some frequencies alone."""

    @property
    @abstractmethod
    def _needs_drift(self) -> bool:
        """Whether any change in the plant's near-integrators would swamp the error."""

    @property
    @abstractmethod
    def _guide(self) -> Samples:
        """Samples on which a fit is about as good as under this objective."""

    def _fitted_starts(self, cost: CostFunction) -> Array:
        spec, delays = self.spec_at(cost.coordinates.order), self._delay_hints[1]
        samples = (
            self._guide
            if len(self._guide.omega) <= SAMPLES_PER_POLE * spec.order
            else self._guide.thinned()
        )
        return self.structure.fitted_starts(spec, cost, samples, delays)

    @cached_property
    def _delay_hints(self) -> tuple[tuple[float, float], Array]:
        low, high = self.spec.delay_range
        if low == high:
            return (low, high), np.array([low])
        plant, samples = self.spec.plant, self._guide.thinned()
        omega = unwarp(samples.omega, plant.interface.half_step)
        return delay_interval(omega, samples.values[:, 0, 0], plant.delay, (low, high))
