"""The structure of a model with one input and one output: a fraction, times a delay."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._fitting.coordinates import Parameterization, Region
from ..._fitting.cost import CostFunction
from ..._fitting.linear_fit import Residuals, SampledResiduals
from ..._fitting.nonlinear import Nonlinearity
from ..._linear.grids import valleys
from ..._linear.polynomials import coefficients
from ..._linear.realization import Realization
from ..._linear.simulation import impulse_samples
from ..._sources.base import name_unstable_poles
from ..._sources.model import Model, Specification
from ..._sources.rational import RationalPlant
from ..._sources.records.summary import Readings
from ..._sources.samples import Samples
from ..._typing import Array
from ..base import Domain, Structure, signal_of, unit_of
from ..directions import Products
from ..spectrum import Spectrum
from ..substitution import Substitution, with_drift_copied
from ..vector_fitting import fitted_poles
from .closed_form import ExactResiduals
from .factoring import factored
from .frequency import FrequencyResiduals
from .numerators import (
    DirectSpace,
    FreeGainSpace,
    ImpulseSpace,
    IntegralSpace,
    NumeratorSpace,
    StepSpace,
)
from .record import IntegratingSpace, RecordResiduals
from .time import SampledTimeResiduals, TimeGrid, TimeResiduals

_IDLE_ZERO = 300  # a zero this far beyond the poles is tried as delay; nearer ones seldom pass
_SHORTER = 0.99  # a fitted delay below this share of the stated one draws a note
_LONG_CHAIN = 6  # as do this many samples of dead time, held as poles
_NEAR_ZERO = 0.7  # rounding scatters a chain of a hundred such poles this far from z = 0


@dataclass(frozen=True, eq=False)
class Siso(Structure):
    """``n(s)/d(s) exp(-delay s)``, with n of degree `numdeg`."""

    is_cheap = True

    chose_delay: bool = False  # whether the user said anything about the delay

    def specify(self, spec: Specification[Any]) -> Specification[Any]:
        plant, order = spec.plant, spec.order
        copied = plant.unstable.order
        # An integrator of unknown gain is a factor 1/s, which lowers the numerator's degree.
        numdeg = order - max(not plant.feedthrough.any(), len(plant.unstable_poles) - copied)
        lacks_room = numdeg < copied and spec.match_dc and plant.order < math.inf
        if (asked := self.degree_at(order)) is not None:
            numdeg = min(numdeg, asked) if self.numdeg is None and asked < order else asked
        elif lacks_room and spec.fits_delay:
            numdeg = 0  # the delay stands in for the stable dynamics
        elif lacks_room:
            numdeg = order
            spec = spec.noting(
                f"Order {order} is taken up by the plant's {name_unstable_poles(plant)}, so the "
                "model has a feedthrough in place of the stable dynamics. Raise the order to avoid "
                "it."
            )
        if spec.match_dc and not numdeg and plant.has_zero_gain:
            spec = spec.noting(
                "The plant's DC gain is zero, so the only model with numdeg=0 that matches it is "
                "zero. Raise the order or numdeg."
            )
        return replace(spec, numdeg=numdeg)

    def substitution(self, spec: Specification[Any], is_sampled: bool) -> Substitution:
        """Factor the unstable poles out, unless the model can hold them as a term of its own."""
        plant = spec.plant
        if _unknown_integrators(spec):
            has_own_term = plant.integrators == 1 and not spec.relative_degree
            return Substitution(spec) if has_own_term else factored(spec, is_sampled)
        has_offset = spec.match_dc and not (is_sampled and plant.integrators)
        has_room = spec.numdeg >= plant.unstable.order - (not has_offset)
        is_ramp = has_offset and _total_lag(spec) is not None
        return Substitution(spec) if has_room or is_ramp else factored(spec, is_sampled)

    def drift_substitution(self, spec: Specification[Any], is_step: bool) -> Substitution | None:
        drifting = spec.plant.without_drift()
        if drifting is spec.plant or drifting.unstable.order > min(spec.order - 1, spec.numdeg):
            return None
        # A changed residue would upset the step error, and all Markov parameters but the first.
        frees_gain = spec.match_dc and not (is_step or drifting.integrators)
        return with_drift_copied(spec, drifting, frees_gain and spec.relative_degree <= 1)

    def narrowed(self, spec: Specification[Any]) -> Specification[Any]:
        if (lag := _total_lag(spec)) is None:
            return spec
        low, high = spec.delay_range
        high = min(high, low + (1 - 1e-6) * (lag - low))  # the poles need some of the lag too
        if dt := 2 * spec.plant.interface.half_step:
            high = max(low, dt * np.floor(high / dt + 1e-9))
        return replace(spec, delays=(low, high) if spec.stable_order else (lag, lag))

    def coordinates(
        self, spec: Specification[Any], region: Region, products: Products | None = None
    ) -> Parameterization:
        order, dt = spec.stable_order, 2 * spec.plant.interface.half_step
        return Parameterization(order, region, spec.delay_range, None, _total_lag(spec), dt)

    def in_closed_form(
        self, spec: Specification[Any], region: Region, domain: Domain, spectrum: Spectrum
    ) -> Residuals:
        unit, constant = unit_of(spec, domain), 0.0
        if domain == "impulse" and spec.plant.interface.half_step and spec.relative_degree:
            constant = spec.plant.feedthrough.item() / unit  # the first sample, which is missed
        return ExactResiduals(_space(spec, domain, region), spectrum, unit, constant)

    def in_time(
        self,
        spec: Specification[Any],
        region: Region,
        domain: Domain,
        grid: TimeGrid,
        by_time: bool,
    ) -> Residuals:
        kind = SampledTimeResiduals if spec.plant.interface.half_step else TimeResiduals
        return kind(_space(spec, domain, region), signal_of(spec.plant, domain), grid, by_time)

    def on_frequencies(
        self,
        spec: Specification[Any],
        region: Region,
        samples: Samples,
        nonlinearity: Nonlinearity | None,
    ) -> SampledResiduals:
        shared, rate = _space_arguments(spec), region.middle
        space: NumeratorSpace
        if _unknown_integrators(spec):
            space = IntegralSpace(*shared, 1 / np.sqrt(rate), rate=rate)
        elif spec.frees_integrators and spec.plant.integrators:
            usual = vars(_space(spec, "step", region))
            space = FreeGainSpace(**usual, integrators=spec.plant.integrators, rate=rate)
        elif spec.match_dc or spec.plant.unstable.order or spec.pins_feedthrough:
            space = _space(spec, "step", region)
        else:
            space = DirectSpace(*shared, 1 / np.sqrt(rate))
        return FrequencyResiduals(space, samples, nonlinearity)

    def on_record(
        self, spec: Specification[Any], region: Region, readings: Readings, keeps_design: bool
    ) -> Residuals:
        """An integrator is a fixed factor here, and the space is that of the rest."""
        plant, excess = spec.plant, spec.relative_degree - spec.plant.integrators
        h = plant.interface.half_step
        shared = plant.unstable, plant.steady.item(), max(excess, 0), spec.match_dc, h, 0.0
        space = StepSpace(*shared, np.sqrt(region.middle))
        if plant.integrators:
            space = IntegratingSpace(*shared, space.spare_input, has_feedthrough=excess < 0)
        return RecordResiduals(space, readings, keeps_design)

    def fitted_starts(
        self, spec: Specification[Any], cost: CostFunction, samples: Samples, delays: Array
    ) -> Array:
        region, weights = cost.coordinates.region, samples.strengths
        space = _space(spec, "step", region)
        guide = FrequencyResiduals(space, samples)
        targets = guide.remainder(delays) + space.final_values(delays)[:, None] * weights
        known = [weights] if space.half_step or not space.relative_degree else []
        known += [weights / (1j * samples.omega)] if _unknown_integrators(spec) else []
        terms = np.reshape(known, (len(known), len(weights)))
        poles = fitted_poles(
            samples.omega,
            weights,
            targets[:, None],
            region,
            spec.stable_order,
            terms,
            guide.cancellation,
        )
        points = cost.coordinates.encode(poles, delays)
        return points[valleys(cost(points))] if len(points) > 1 else points

    def tidied(self, spec: Specification[Any], model: Model) -> Model | None:
        """Drop a zero that the search has sent toward infinity, or a needless change of delay.

        A fitted delay does the work of such a zero, and what is left of it would read as an
        inverse response. Beside a feedthrough, the least change of delay is a large error at
        frequencies beyond any grid.
        """
        plant = spec.plant
        if not spec.fits_delay or plant.interface.half_step:
            return None
        if plant.feedthrough.any() and spec.admits(undelayed := replace(model, delay=plant.delay)):
            return undelayed
        if model.unstable.order:
            return None
        numerator = coefficients(model.stable)[0][0, 0, model.relative_degree :]
        far_away = _IDLE_ZERO * abs(model.stable.poles).max()
        if len(numerator) < 2 or far_away * abs(numerator[0]) >= abs(numerator[1]):
            return None
        delay = float(np.clip(model.delay - numerator[0] / numerator[1], *spec.delay_range))
        return replace(model, relative_degree=model.relative_degree + 1, delay=delay)

    def doubts(self, spec: Specification[Any], model: RationalPlant) -> list[str]:
        return ([] if self.chose_delay else _counted_delay(spec)) + _shortened_delay(spec, model)


def _unknown_integrators(spec: Specification[Any]) -> bool:
    return len(spec.plant.unstable_poles) > spec.plant.unstable.order


def _space_arguments(
    spec: Specification[Any],
) -> tuple[Realization, float, int, bool, float, float]:
    plant, h = spec.plant, spec.plant.interface.half_step
    return plant.unstable, plant.steady.item(), spec.relative_degree, spec.match_dc, h, plant.delay


def _space(spec: Specification[Any], domain: Domain, region: Region) -> NumeratorSpace:
    feedthrough = 0.0 if spec.relative_degree else spec.plant.feedthrough.item()
    if domain == "impulse":
        return ImpulseSpace(*_space_arguments(spec), 0.0, feedthrough)
    is_pinned = spec.pins_feedthrough and not spec.relative_degree
    return StepSpace(
        *_space_arguments(spec), np.sqrt(region.middle), feedthrough if is_pinned else None
    )


def _total_lag(spec: Specification[Any]) -> float | None:
    """Return the sum of delay and lags that an all-pole model of an integrating plant must have.

    Only then does its ramp run along the plant's. None means that this does not apply.
    """
    plant, h = spec.plant, spec.plant.interface.half_step
    if spec.numdeg or not spec.match_dc or not plant.unstable.order == plant.integrators == 1:
        return None
    lag = (
        plant.delay - (plant.steady / (plant.unstable.C @ plant.unstable.B)).item() - spec.order * h
    )
    low, high = spec.delay_range
    if spec.order == 1 and h:
        return None  # whole samples cannot make up the lag by themselves
    return lag if (low < lag if spec.order > 1 else low <= lag <= high) else None


def _counted_delay(spec: Specification[Any]) -> list[str]:
    plant, h = spec.plant, spec.plant.interface.half_step
    poles = plant.poles if h else np.zeros(0)
    chain = int(np.count_nonzero(abs(1 + h * poles) < _NEAR_ZERO * abs(1 - h * poles)))
    if spec.delays is not None or chain < _LONG_CHAIN or spec.order >= plant.order:
        return []
    samples = abs(impulse_samples(plant.stable + plant.unstable, h, 2 * chain + 2)).ravel()
    silent = int(np.argmax(samples > 1e-9 * samples.max())) - 1
    if silent < _LONG_CHAIN:
        return []
    return [
        f"The plant has a dead time of {min(silent, chain)} samples, as poles at z = 0 that the "
        "model has to imitate. Pass delay=True to give it a delay that does not count toward order."
    ]


def _shortened_delay(spec: Specification[Any], model: RationalPlant) -> list[str]:
    stated = spec.plant.delay
    if not spec.fits_delay or not model.delay < _SHORTER * stated <= spec.delay_range[1]:
        return []
    return [
        f"The fitted delay, {model.delay:.3g}, is shorter than the plant's own, so a controller "
        f"tuned on the model may destabilise the plant. Pass delay=({stated!r}, np.inf), or raise "
        "the order."
    ]
