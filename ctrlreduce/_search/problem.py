"""From a specification and an objective to the cost function at each order."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._errors import ReductionError
from .._linear.tustin import unwarp
from .._plants.grids import default_grid
from .._plants.model import Specification
from .._plants.plant import SMALL_ORDER, Plant, RationalPlant, ResponsePlant
from .._plants.sampling import Samples, sample
from .._typing import Array
from .costs.budget import Budget
from .costs.function import CostFunction
from .costs.norms import Squares
from .models.delays import delay_interval
from .models.numerators import DirectSpace, ImpulseSpace, IntegralSpace, NumeratorSpace, StepSpace
from .models.parameterization import Parameterization, Region
from .models.region import landmarks, region_for
from .objective import Objective
from .residuals.closed_form import ExactResiduals, Spectrum
from .residuals.frequency import FrequencyResiduals
from .residuals.linear_fit import Residuals
from .residuals.time import SampledTimeResiduals, TimeGrid, TimeResiduals
from .starts import valleys
from .vector_fitting import fitted_poles


def total_lag(spec: Specification[Plant]) -> float | None:
    """Return the sum of delay and lags that an all-pole model of an integrating plant must have.

    Only then does its ramp run along the plant's. None means that this does not apply.
    """
    plant = spec.plant
    if not isinstance(plant, RationalPlant) or spec.numdeg or not spec.match_dc:
        return None
    if not plant.kept.order == plant.integrators == 1 or not plant.interface.is_siso:
        return None
    lag = plant.delay - (plant.steady / (plant.kept.C @ plant.kept.B)).item()
    lag -= spec.order * plant.interface.half_step
    low, high = spec.delay_range
    if spec.order == 1 and plant.interface.half_step:
        return None  # whole samples cannot make up the lag by themselves
    return lag if (low < lag if spec.order > 1 else low <= lag <= high) else None


def with_free_offset(spec: Specification[Plant], objective: Objective) -> Specification[Plant]:
    """Drop the match of a ramp's offset where the objective is finite without it.

    The kept part still holds the velocity gain, which is an integrating plant's steady state.
    """
    is_free = spec.plant.integrators and objective.domain == "frequency"
    return replace(spec, match_dc=False) if is_free else spec


class FittingProblem:
    """Builds the cost functions of one call. Their orders count the stable poles only."""

    def __init__(self, spec: Specification[Plant], objective: Objective, budget: Budget) -> None:
        spec = with_free_offset(spec, objective)
        self.objective, self.budget, self.plant = objective, budget, spec.plant
        if isinstance(spec.plant, RationalPlant) and not objective.loss.needs_stable_plant:
            drifting = spec.plant.with_drift_kept
            if self._has_room_for(drifting, spec):
                self.plant = drifting
        plant = self.plant
        self.spec = replace(spec, plant=plant)
        self._kept = plant.kept
        # The integrator of a response is a term of the numerator's space, and not a pole to find.
        self._has_free_integrator = (
            isinstance(plant, ResponsePlant) and plant.interface.is_siso and plant.integrators > 0
        ) and objective.domain == "frequency"
        if self._has_free_integrator:
            self.spec = spec = replace(self.spec, order=spec.order - 1, numdeg=spec.order - 1)
        self.order = spec.order - self._kept.order
        self.is_exact = objective.has_closed_form and spec.keeps_delay
        self._spectra: dict[int, Spectrum] = {}
        self._delay_range = low, high = spec.delay_range
        if (lag := total_lag(self.spec)) is not None:
            high = min(high, low + (1 - 1e-6) * (lag - low))
            if dt := 2 * plant.interface.half_step:
                high = max(low, dt * np.floor(high / dt + 1e-9))
            self._delay_range = (low, high) if self.order else (lag, lag)

    def cost_at(self, order: int, *, is_target: bool = False) -> CostFunction:
        """Return the cost function at an order; any but the target's is the least-squares one."""
        plant, objective = self.plant, self.objective
        spec = self._spec_at(order)
        lag = max(plant.delay - self._delay_range[1], 0.0)
        marks = landmarks(plant, order, objective.samples, lag, self.is_scanned(order))
        timed = objective.samples is None and not self._has_closed_form(order, is_target)
        region = region_for(plant, marks, objective.samples, self._delay_hints[0], timed)
        coordinates = self._coordinates(order, region, total_lag(spec))
        residuals = self._residuals(spec, marks, region, timed)
        loss = objective.loss if is_target else Squares()
        is_least_squares = loss.is_least_squares and (residuals.is_linear or not is_target)
        return CostFunction(coordinates, residuals, loss, self.budget, is_target, is_least_squares)

    @property
    def is_cheap(self) -> bool:
        """Whether the cost is one channel's sum of squares, in closed form."""
        is_plain = self.objective.loss.is_least_squares and self.plant.interface.is_siso
        return self.is_exact and is_plain

    def is_scanned(self, order: int) -> bool:
        """Tell whether one scan can cover all models of this order."""
        return self.is_cheap and order <= 2 and total_lag(self.spec) is None

    def on_more_states(self, residuals: Any) -> Residuals:
        """Return the closed form on as many of the plant's states as the winner needs."""
        spectrum = self._spectrum(residuals.space, self.order, tuning.FINAL_STATES)
        return (
            residuals if spectrum is residuals.spectrum else replace(residuals, spectrum=spectrum)
        )

    def rough_objective(self) -> Objective | None:
        """Return a cheaper objective with nearly the same optima, if there is one worth having."""
        objective, samples = self.objective, self.objective.samples
        if self.is_exact or objective.loss.is_expensive or objective.domain == "record":
            return None
        if samples is None:
            return replace(objective, is_rough=True)
        most = max(tuning.ROUGH_SAMPLES, tuning.ROUGH_SAMPLES_PER_POLE * self.order)
        is_sum = objective.loss.is_least_squares and not (objective.resample or objective.nonlinear)
        if not is_sum or len(samples.omega) < 2 * most:
            return None
        return replace(objective, samples=samples.condensed(most))

    def _has_closed_form(self, order: int, is_target: bool) -> bool:
        """The ISE gives other integrals their starts, except the last under a time weight."""
        is_last = is_target or (order == self.order and self.objective.time_weighted)
        return self.is_exact or (self.spec.keeps_delay and not is_last)

    def _has_room_for(self, drifting: RationalPlant, spec: Specification[Plant]) -> bool:
        return drifting.kept.order <= min(spec.order - 1, spec.numdeg)

    def _coordinates(self, order: int, region: Region, lag: float | None) -> Parameterization:
        samples, dt = self.objective.samples, 2 * self.plant.interface.half_step
        floor = None if samples is None else samples.damping_floor
        return Parameterization(order, region, self._delay_range, floor, lag, dt)

    def _residuals(
        self, spec: Specification[Plant], marks: Array, region: Region, timed: bool
    ) -> Residuals:
        objective, h = self.objective, self.plant.interface.half_step
        space = self._space(spec, objective.domain, np.sqrt(region.low * region.high))
        if objective.samples is not None:
            return (objective.nonlinear or FrequencyResiduals)(space, objective.samples)
        if timed:
            grid = TimeGrid(marks, region, h, not spec.keeps_delay, objective.is_rough)
            kind = SampledTimeResiduals if h else TimeResiduals
            return kind(space, space.signal(self._rational.compact), grid, objective.time_weighted)
        constant = 0.0
        if h and isinstance(space, ImpulseSpace):
            constant = (self._feedthrough - space.feedthrough) / self._unit
        return ExactResiduals(space, self._search_spectrum(space, spec), self._unit, constant)

    @property
    def _unit(self) -> float:
        """What turns the root of an integral over the image into that of the plant's own sum."""
        dt = 2 * self.plant.interface.half_step
        return float(np.sqrt(dt or 1.0) ** (-1 if self.objective.domain == "step" else 1))

    def _search_spectrum(self, space: Any, spec: Specification[Plant]) -> Spectrum:
        order = spec.order - self._kept.order
        return self._spectrum(space, order, tuning.SEARCH_STATES + 4 * order)

    def _spectrum(self, space: Any, order: int, limit: int) -> Spectrum:
        """Return the response on as few of the plant's states as this order can tell apart."""
        plant, is_step = self._rational, self.objective.domain == "step"
        states = plant.compact.order
        if states > SMALL_ORDER:
            balancing = plant.transient_balancing if is_step else plant.impulse_balancing
            balanced = balancing.balanced
            shares = balancing.hankel_values[: balanced.order] * (balanced.B**2).sum(axis=1)
            tails = np.append(np.cumsum(shares[::-1])[::-1], 0.0)
            negligible = tails <= tuning.NEGLIGIBLE_ENERGY * tails[min(order + 1, balanced.order)]
            states = min(8 + min(int(negligible.argmax()), limit) // 8 * 8, balanced.order, states)
        if states not in self._spectra:
            is_cut = states < plant.compact.order
            signal = balancing.stable_truncation(states) if is_cut else space.signal(plant.compact)
            self._spectra[states] = Spectrum(signal)
        return self._spectra[states]

    @property
    def is_sampled(self) -> bool:
        """Whether the error is linear and on a grid, where vector fitting gives good starts."""
        objective = self.objective
        is_plain = objective.samples is not None and objective.nonlinear is None
        return is_plain and self.plant.interface.is_siso

    def fitted_starts(self, cost: CostFunction) -> Array:
        """Return starts that come straight from the response, where those are of use."""
        coordinates, delays = cost.coordinates, self._delay_hints[1]
        if self.objective.samples is None and self.spec.keeps_delay:
            return np.zeros((0, coordinates.dimensions))
        space = self._space(self._spec_at(coordinates.order), "step")
        guide = FrequencyResiduals(space, self._guiding_samples.thinned(tuning.GUIDE_SAMPLES))
        omega, weights = guide.samples.omega, guide.samples.weights
        targets = guide.remainder(delays) + space.final_values(delays)[:, None] * weights
        has_constant = space.half_step > 0 or space.relative_degree == 0
        known = (
            guide.spare_columns if self._has_free_integrator else weights[None][: int(has_constant)]
        )
        shape = coordinates.region, coordinates.order, known
        poles = fitted_poles(omega, weights, targets[:, None], *shape, guide.cancellation)
        points = coordinates.encode(poles, delays)
        return points[valleys(cost(points))] if len(points) > 1 else points

    def structure(self, order: int) -> tuple[int, int, int]:
        """Return what tells the problem at an order from those of other calls on the plant."""
        return order, self._kept.order, self._spec_at(order).numdeg

    def resonances_for(self, cost: CostFunction) -> Array:
        """Return the oscillating poles that a cost function feels, by rising frequency."""
        spectrum: Spectrum | None = getattr(cost.residuals, "spectrum", None)
        poles = self._poles if spectrum is None else spectrum.poles
        poles = poles[poles.imag > -poles.real]
        return poles[poles.imag.argsort()]

    @cached_property
    def _poles(self) -> Array:
        if not isinstance(self.plant, RationalPlant):
            return np.zeros(0, dtype=complex)
        poles = self.plant.compact.poles
        if len(poles) > tuning.RESONANCE_STATES:
            poles = self.plant.transient_balancing.balanced.truncated(tuning.RESONANCE_STATES).poles
        return poles

    @cached_property
    def _delay_hints(self) -> tuple[tuple[float, float], Array]:
        low, high = self._delay_range
        if low == high:
            return (low, high), np.array([low])
        samples = self._guiding_samples
        unwarped = replace(samples, omega=unwarp(samples.omega, self.plant.interface.half_step))
        return delay_interval(unwarped, self.plant.delay, self._delay_range)

    @cached_property
    def _guiding_samples(self) -> Samples:
        if self.objective.samples is not None:
            return self.objective.samples
        omega = default_grid(self.plant)  # these weights make a log grid's sum like the integral
        power = -0.5 if self.objective.domain == "step" else 0.5
        return sample(self.plant, omega, omega**power)

    @property
    def _feedthrough(self) -> float:
        return self.plant.feedthrough.item() if isinstance(self.plant, RationalPlant) else 0.0

    @property
    def _rational(self) -> RationalPlant:
        if not isinstance(self.plant, RationalPlant):
            raise ReductionError("Data and functions need a frequency objective such as 'l2'.")
        return self.plant

    def _spec_at(self, order: int) -> Specification[Plant]:
        """Return a lower order's specification, whose models are special cases of the higher's."""
        spec, kept = self.spec, self._kept.order
        numdeg = max(spec.numdeg - (self.order - order), min(spec.numdeg, kept))
        return replace(spec, order=order + kept, numdeg=numdeg)

    def _space(self, spec: Specification[Plant], domain: str, rate: float = 1.0) -> NumeratorSpace:
        h, delay = self.plant.interface.half_step, self.plant.delay
        shared = self._kept, self.plant.steady.item(), spec.relative_degree, spec.match_dc, h, delay
        if self._has_free_integrator:
            return IntegralSpace(*shared, 1 / np.sqrt(rate), 0.0, self.plant.gain, rate)
        if domain == "frequency" and isinstance(self.plant, ResponsePlant) and not spec.match_dc:
            return DirectSpace(*shared, 1 / np.sqrt(rate))
        if domain != "impulse":
            is_pinned = self.objective.pins_feedthrough and not spec.relative_degree
            return StepSpace(*shared, np.sqrt(rate), self._feedthrough if is_pinned else None)
        feedthrough = 0.0 if spec.relative_degree else self._feedthrough
        return ImpulseSpace(*shared, 0.0, feedthrough)
