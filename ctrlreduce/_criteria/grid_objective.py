"""The objective of an error on a grid of frequencies.

A grid does not see a resonance that fits between its points, and a search would place one there to
gain a little on the neighbours. So the coordinates have a floor on the damping, which follows the
gaps of the grid. Refining a winner checks what lies between the points. Where those frequencies
count, they join the grid. Where they do not, the floor is lifted if the evidence supports that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from .._fitting.coordinates import Modes, Parameterization
from .._fitting.cost import CostFunction
from .._fitting.linear_fit import LinearFit, Residuals, SampledResiduals
from .._fitting.minimax import level_peaks
from .._fitting.nonlinear import Nonlinearity
from .._linear.gains import magnitudes
from .._linear.grids import around_poles, frequency_grid, peaks_in_band
from .._sources.model import Model, Specification
from .._sources.samples import Guide, Samples, resolving
from .._structures.directions import Products, sampled_products
from .._structures.substitution import Substitution
from .._typing import Array
from .detuning import best_detuned, watched_below
from .objective import SAMPLES_PER_POLE, Effort, Objective, PlantObjective, Solve, Winner, polished
from .region import region_for

# Long data is first searched on so many points, or so many for each pole.
_COARSE_SAMPLES = 150
_SMALL = 10_000  # samples times poles; a search with fewer takes a fraction of a second
_GUESSED_ORDERS = 2  # below the asked one, where a known plant's own poles serve further down
# A loop does not feel a pole far beyond the last frequency where it has this share of its gain.
# Such poles would only fake huge derivatives.
_FELT_GAIN, _BEYOND_FELT = 0.01, 300
_PEAK_ROUNDS, _PEAK_EXCESS = 5, 2e-4  # a peak between the points that is no higher is left alone
_DATA_EVIDENCE = 0.25  # a sharper resonance must cut the cost on data to this, or it fits noise
_PEAK_ALLOWANCE = 1.5  # on a known plant, it may raise the largest error by this factor


@dataclass(frozen=True, eq=False, kw_only=True)
class GridObjective(PlantObjective):
    """A loss on the errors at fixed frequencies."""

    is_continuum: ClassVar[bool] = False  # whether the frequencies between the samples count

    samples: Samples
    resample: Callable[[Array], Samples] | None  # at any warped frequencies; None for data
    nonlinearity: Nonlinearity | None = None
    weighs_dc: bool = False  # whether the weight grows without bound toward zero frequency

    def __post_init__(self) -> None:
        is_plain = self.loss.is_least_squares and self.samples.left is None
        self.structure.require_room(self.spec, len(self.samples.omega), is_plain)

    @property
    def effort(self) -> Effort:
        return Effort.GLANCE if self.nonlinearity is None else Effort.STARTS

    @property
    def minds_numerator(self) -> bool:
        """That doubles the time. It seldom pays for a sum of squares of one channel, or of many."""
        if not self.loss.is_least_squares or self.nonlinearity or self.spec.fits_delay:
            return True
        return not self.structure.is_cheap and self.samples.values.size * self.order < _SMALL

    @property
    def lower_orders(self) -> range:
        has_guesses = len(self.spec.plant.poles) and self.spec.keeps_delay
        is_guess = has_guesses and self.effort is Effort.GLANCE and not self.loss.is_least_squares
        is_guess = is_guess and self.structure.is_cheap
        return range(max(self.order - _GUESSED_ORDERS, 0) if is_guess else 0, self.order)

    def variants(self) -> list[tuple[Objective, Substitution]]:
        if not (self.spec.frees_integrators and self.nonlinearity and self.resample is None):
            return super().variants()
        samples = watched_below(self.samples, self.nonlinearity)
        return PlantObjective.variants(replace(self, samples=samples))

    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        if not cost.coordinates.dimensions:
            return np.zeros((0, 0))
        return self._fitted_starts(cost)

    def errors_by_frequency(self, cost: CostFunction, modes: Modes) -> tuple[Array, Array] | None:
        if self.effort is not Effort.GLANCE or not cost.budget.remaining:
            return None
        coordinates = replace(cost.coordinates, order=modes.poles.shape[1])
        point = coordinates.encode(modes.poles[:1], modes.delays[:1], modes.directions[:1])
        cost.budget.record(1)
        residuals: Any = cost.residuals
        errors = residuals.errors(residuals.solve(*coordinates.decode(point)))
        return self.samples.omega, abs(errors[0])

    def coarse(self) -> Objective | None:
        most = max(_COARSE_SAMPLES, SAMPLES_PER_POLE * self.order)
        is_sum = self.loss.is_least_squares and self.nonlinearity is None
        if not is_sum or len(self.samples.omega) < 2 * most:
            return None
        return replace(self, samples=self.samples.condensed(most))

    def refined(self, cost: CostFunction, point: Array) -> Winner:
        if self.spec.frees_integrators and self.nonlinearity is not None:
            point = best_detuned(cost, point)
        return self._between_points(*super().refined(cost, point))

    def guide_near(self, model: Model) -> Guide:
        is_exact = self.loss.is_least_squares and self.nonlinearity is None
        shows_offset = (
            self.weighs_dc and self.nonlinearity is None
        ) or not self.spec.plant.integrators
        return Guide(self._samples_near(model), self.loss.power, is_exact, shows_offset)

    def _samples_near(self, model: Model) -> Samples:
        """Return the samples; where all frequencies count, with the model's resonances too."""
        if not self.is_continuum or self.resample is None:
            return self.samples
        return self.resample(resolving(model.compact.poles, self.samples.omega))

    def _between_points(self, cost: CostFunction, point: Array) -> Winner:
        """Lift the damping floor, and keep the sharper model if the evidence supports it."""
        coordinates, floor = cost.coordinates, None
        lighter = point.copy()
        lighter[:, 1 : coordinates.order : 2] -= 0.01
        is_held = coordinates.decode(lighter)[0].a > 0.995 * coordinates.decode(point)[0].a
        if self.nonlinearity is not None or not is_held.any():
            return cost, point
        if self.resample is None:  # a decade outside its band, data shows no peak at all
            ends = self.samples.damping_floor[0][[0, 0, -1, -1]] + np.log([0.2, 0.21, 4.8, 5])
            floor = ends, np.log([0.3, 1e-10, 1e-10, 0.3])
        free = replace(cost, coordinates=coordinates.with_floor(floor), is_reported=False)
        (before,) = cost(point)
        sharper, (after,) = free.loss.polish(free, coordinates.without_floor(point))
        if self.resample is None:
            return (free, sharper) if after < _DATA_EVIDENCE * before else (cost, point)
        fits = cost.solve(point), free.solve(sharper)
        peaks = abs(fits[1].denominators.poles()[0])
        allowed = self._errors(cost, fits[0], np.union1d(self.samples.omega, peaks)).max()
        is_true = self._errors(cost, fits[1], peaks).max() <= _PEAK_ALLOWANCE * allowed
        return (free, sharper) if after < before and is_true else (cost, point)

    def _errors(self, cost: CostFunction, fit: LinearFit, warped: Array) -> Array:
        assert self.resample is not None
        errors = _with_samples(cost, self.resample(warped)).errors(fit)
        return np.nan_to_num(abs(errors[0]), posinf=0.0)

    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]:
        structure, samples, h = self.structure, self.samples, self._half_step
        positive = samples.omega[samples.omega > 0]
        # The Nyquist frequency is warped to infinity, and no pole needs to follow it there.
        low, high = np.minimum(positive[[0, -1]], 30 / h if h else np.inf).tolist()
        fastest = math.inf if self.nonlinearity is None else _BEYOND_FELT * self._last_felt
        region = region_for(spec, self._delay_hints[0], band=(low, high), fastest=fastest)
        coordinates = structure.coordinates(spec, region, lambda poles: self._products(poles))
        residuals = structure.on_frequencies(spec, region, samples, self.nonlinearity)
        return coordinates.with_floor(samples.damping_floor), residuals

    def _substituted(self, substitution: Substitution) -> Self:
        resample, changed = self.resample, substitution.samples
        return replace(
            super()._substituted(substitution),
            samples=changed(self.samples),
            resample=None if resample is None else lambda warped: changed(resample(warped)),
        )

    @cached_property
    def _products(self) -> Products:
        plant, samples = self.spec.plant, self.samples.thinned()
        rest = samples.values - plant.unstable.response(1j * samples.omega) - plant.steady
        omega, weights = samples.omega, samples.strengths
        free = None if self.spec.match_dc else weights
        return sampled_products(omega, 1j * omega * weights, weights[:, None, None] * rest, free)

    @cached_property
    def _last_felt(self) -> float:
        """The highest frequency at which the loop still has gain; for the ν-gap, the plant."""
        samples: Any = self.samples
        gains = magnitudes(samples.left @ samples.values @ samples.right @ samples.coupling)
        gains *= samples.weights
        return float(samples.omega[gains >= _FELT_GAIN * gains.max()][-1])

    @property
    def _half_step(self) -> float:
        return self.spec.plant.interface.half_step

    @property
    def _is_sampled(self) -> bool:
        return True

    @property
    def _needs_drift(self) -> bool:
        return self.weighs_dc or self.nonlinearity is not None

    @property
    def _guide(self) -> Samples:
        return self.samples


class PeakObjective(GridObjective):
    """The largest error at any frequency, of which the samples are only a first guess."""

    is_continuum = True

    def relative_error(self, cost: CostFunction, lowest: float) -> float:
        is_plain = not self.spec.plant.integrators and (self.samples.strengths == 1).all()
        if not (is_plain and self.structure.is_cheap) or self.spec.plant.unstable.order:
            return math.inf
        return lowest / (abs(self.samples.values).max() or np.nan)

    def _between_points(self, cost: CostFunction, point: Array) -> Winner:
        """Add the frequencies where the error peaks between the samples, and polish again."""
        assert self.resample is not None
        omega, best, lowest = self.samples.omega, (cost, point), np.inf
        for rounds_left in range(_PEAK_ROUNDS, -1, -1):
            fit = cost.solve(point)
            errors, poles = partial(self._errors, cost, fit), fit.denominators.poles()[0]
            places, heights = peaks_in_band(errors, omega, poles, 4 * point.size + 4, zooms=2)
            if heights.max() < lowest:
                best, lowest = (cost, point), heights.max()
            if heights.max() <= (1 + _PEAK_EXCESS) * abs(fit.gains).max() or not rounds_left:
                break
            after = np.searchsorted(omega, places).clip(1, len(omega) - 1)
            flanks = (2 * places + omega[[after - 1, after]]) / 3  # a peak moves with the poles
            omega = np.union1d(omega, np.append(places, flanks))
            cost, point = _moved_to(self.resample(omega), cost, point, fit)
            point = level_peaks(cost, point[0])[0][None]
        return best


class QuadratureObjective(GridObjective):
    """An integral over frequency, whose nodes are the samples."""

    is_continuum = True

    def coarse(self) -> Objective | None:
        return None

    def _between_points(self, cost: CostFunction, point: Array) -> Winner:
        """Polish again on twice the nodes and on the model's resonances."""
        assert self.resample is not None
        fit, omega = cost.solve(point), self.samples.omega
        omega = frequency_grid(omega, around_poles(fit.denominators.poles()[0]))
        samples = self.resample(np.union1d(omega, np.sqrt(omega[1:] * omega[:-1])))
        return polished(*_moved_to(samples, cost, point, fit))


def _with_samples(cost: CostFunction, samples: Samples) -> SampledResiduals:
    assert isinstance(cost.residuals, SampledResiduals)
    return replace(cost.residuals, samples=samples)


def _moved_to(samples: Samples, cost: CostFunction, point: Array, fit: LinearFit) -> Winner:
    """Return the same model on other samples, whose gaps decide anew how sharp it may be."""
    coordinates = cost.coordinates.with_floor(samples.damping_floor)
    start = cost.coordinates.without_floor(point)
    finer = replace(
        cost, coordinates=coordinates, residuals=_with_samples(cost, samples), is_reported=False
    )
    return finer, start if cost.is_least_squares else finer.locate(start, fit.theta)
