"""Posing the problem: from a spec and a goal to a landscape at each order."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._errors import ReductionError
from .._linear.balancing import Balancing
from .._linear.realization import Realization
from .._plants.grids import default_grid
from .._plants.plant import SMALL_ORDER, Plant, RationalPlant
from .._plants.sampling import Samples, sample
from .._plants.specification import Specification
from .._typing import Array
from .costs.budget import Meter
from .costs.function import Landscape
from .costs.norms import Squares
from .models.delays import delay_region
from .models.numerators import Form, ImpulseForm, StepForm
from .models.parameterization import Family
from .models.region import landmarks, scales_for
from .objective import Goal
from .residuals.closed_form import ExactResiduals, Spectrum
from .residuals.frequency import FrequencyResiduals
from .residuals.linear_fit import Residuals
from .residuals.time import Clock, TimeResiduals


def total_lag(spec: Specification[Plant]) -> float | None:
    """Return the sum of delay and lags that an all-pole model of an integrating plant must have.

    Only then does its ramp run along the plant's. None means that this does not apply.
    """
    plant = spec.plant
    if not isinstance(plant, RationalPlant) or spec.numdeg or not spec.match_dc:
        return None
    if not plant.kept.order == plant.integrators == 1:
        return None
    lag = plant.delay - (plant.steady / (plant.kept.C @ plant.kept.B)).item()
    lag -= spec.order * plant.interface.half_step
    low, high = spec.delay_range
    return lag if (low < lag if spec.order > 1 else low <= lag <= high) else None


class Posing:
    """Builds the landscapes of one call. Their orders count the stable poles only."""

    def __init__(self, spec: Specification[Plant], goal: Goal, meter: Meter) -> None:
        self.goal, self.meter, self.plant = goal, meter, spec.plant
        if isinstance(spec.plant, RationalPlant) and not goal.needs_stable_plant:
            drifting = spec.plant.with_drift_kept
            if drifting.kept.order <= min(spec.order - 1, spec.numdeg):
                self.plant = drifting
        plant = self.plant
        self.spec = replace(spec, plant=plant)
        if isinstance(plant, RationalPlant):
            self._kept, self._steady = plant.kept, plant.steady.item()
        else:
            self._kept, self._steady = Realization.static(np.zeros((1, 1))), plant.gain or 0.0
        self.order = spec.order - self._kept.order
        self.is_exact = goal.samples is None and spec.keeps_delay and not goal.by_quadrature
        self._spectra: dict[int, Spectrum] = {}
        self._delay_range = low, high = spec.delay_range
        if (lag := total_lag(self.spec)) is not None:
            high = min(high, low + (1 - 1e-6) * (lag - low))
            self._delay_range = (low, high) if self.order else (lag, lag)

    def landscape(self, order: int, *, is_target: bool = False) -> Landscape:
        """Return the landscape at an order; any but the target's is the least-squares one."""
        plant, goal = self.plant, self.goal
        spec = self._spec_at(order)
        lag = max(plant.delay - self._delay_range[1], 0.0)
        marks = landmarks(plant, order, goal.samples, lag)
        timed = goal.samples is None and not self.is_exact
        scales = scales_for(plant, marks, goal.samples, self._delay_hints[0], timed)
        floor = None if goal.samples is None else goal.samples.damping_floor()
        family = Family(order, scales, self._delay_range, floor, total_lag(spec))
        step_form = self._step_form(spec, np.sqrt(scales.low * scales.high))
        form = self._impulse_form(spec) if goal.domain == "impulse" else step_form
        residuals: Residuals
        if goal.samples is not None:
            residuals = FrequencyResiduals(step_form, goal.samples)
        elif self.is_exact:
            residuals = self.exact_residuals(form, order, 40 + 4 * order)
        else:
            clock = Clock(marks, scales, form.half_step, shifted=not spec.keeps_delay)
            residuals = TimeResiduals(form, self._signal(form), clock, goal.time_weighted)
        criterion = goal.criterion if is_target else Squares()
        return Landscape(family, residuals, criterion, self.meter, is_target)

    def exact_residuals(self, form: Form, order: int, most_states: int) -> ExactResiduals:
        """Return the closed form on as few of the plant's states as this order can tell apart."""
        states = self._rational.compact.order
        if states > SMALL_ORDER:
            balancing = self._signal_balancing(form)
            balanced = balancing.balanced
            shares = balancing.hankel_values[: balanced.order] * balanced.B[:, 0] ** 2
            tails = np.append(np.cumsum(shares[::-1])[::-1], 0.0)
            needed = np.argmax(tails <= 1e-7 * tails[min(order + 1, balanced.order)])
            states = min(8 * (1 + min(int(needed), most_states) // 8), balanced.order, states)
        if states not in self._spectra:
            is_whole = states == self._rational.compact.order
            signal = self._signal(form) if is_whole else balancing.stable_truncation(states)
            self._spectra[states] = Spectrum(signal)
        h, constant = form.half_step, 0.0
        unit = np.sqrt(2 * h) ** (1 if isinstance(form, ImpulseForm) else -1) if h else 1.0
        if h and isinstance(form, ImpulseForm):
            constant = (self._rational.feedthrough.item() - form.feedthrough) / unit
        return ExactResiduals(form, self._spectra[states], float(unit), constant)

    def guide(self, order: int) -> FrequencyResiduals | None:
        """Return the frequency-domain problem for vector fitting, where that is a useful start."""
        if self.goal.samples is None and self.spec.keeps_delay:
            return None
        form = self._step_form(self._spec_at(order), 1.0)
        return FrequencyResiduals(form, self._guiding_samples.thinned(400))

    def structure(self, order: int) -> tuple[int, int, int]:
        """Return what tells the problem at an order from those of other calls on the plant."""
        return order, self._kept.order, self._spec_at(order).numdeg

    @property
    def likely_delays(self) -> Array:
        return self._delay_hints[1]

    @cached_property
    def resonances(self) -> Array:
        """The plant's oscillating poles, by rising frequency."""
        if not isinstance(self.plant, RationalPlant):
            return np.zeros(0, dtype=complex)
        poles = self.plant.compact.poles
        if len(poles) > 160:
            poles = self.plant.transient_balancing.balanced.truncated(160).poles
        poles = poles[poles.imag > -poles.real]
        return poles[np.argsort(poles.imag)]

    @cached_property
    def _delay_hints(self) -> tuple[tuple[float, float], Array]:
        low, high = self._delay_range
        if low == high:
            return (low, high), np.array([low])
        return delay_region(self._guiding_samples, self.plant.delay, self._delay_range)

    @cached_property
    def _guiding_samples(self) -> Samples:
        if self.goal.samples is not None:
            return self.goal.samples
        omega = default_grid(self.plant)  # these weights make a log grid's sum like the integral
        return sample(self.plant, omega, omega ** (-0.5 if self.goal.domain == "step" else 0.5))

    @property
    def _rational(self) -> RationalPlant:
        if not isinstance(self.plant, RationalPlant):
            raise ReductionError("Data and functions need a frequency objective such as 'l2'.")
        return self.plant

    def _spec_at(self, order: int) -> Specification[Plant]:
        """Return the spec at a lower order, whose models are special cases of the higher one's."""
        spec, kept = self.spec, self._kept.order
        numdeg = max(spec.numdeg - (self.order - order), min(spec.numdeg, kept))
        return replace(spec, order=order + kept, numdeg=numdeg)

    def _impulse_form(self, spec: Specification[Plant]) -> Form:
        feedthrough = 0.0 if spec.relative_degree else self._rational.feedthrough.item()
        return ImpulseForm(*self._form_fields(spec), feedthrough)

    def _step_form(self, spec: Specification[Plant], rate: float) -> StepForm:
        return StepForm(*self._form_fields(spec), rate)

    def _form_fields(
        self, spec: Specification[Plant]
    ) -> tuple[Realization, float, int, bool, float, float]:
        h, delay = self.plant.interface.half_step, self.plant.delay
        return self._kept, self._steady, spec.relative_degree, spec.match_dc, h, delay

    def _signal(self, form: Form) -> Realization:
        return form.signal(self._rational.compact)

    def _signal_balancing(self, form: Form) -> Balancing:
        if isinstance(form, StepForm):
            return self._rational.transient_balancing
        return self._rational.impulse_balancing
