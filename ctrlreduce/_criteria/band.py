"""The error between two frequencies.

With E the error at each frequency, the integrals of `parseval` become::

    H2² = (1/π) ∫ ‖E‖² dω,    ISE = (1/π) ∫ ‖E‖²/ω² dω,    from `low` to `high`,

and the H∞ error is the peak between those two. A model that need not follow the plant beyond an
edge errs most, and most unevenly, next to it. So the grid of a search crowds toward both edges, as
Chebyshev's points do. Where the error is known at some frequencies alone, those in the band count,
and an integral is their trapezoidal sum.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from .._errors import ReductionError
from .._fitting.nonlinear import Nonlinearity
from .._linear.gains import magnitudes
from .._linear.grids import (
    Response,
    around_poles,
    frequency_grid,
    log_grid,
    off_undamped,
    peaks_in_band,
    resolve,
    resonant,
    valleys,
)
from .._linear.tustin import unwarp, warp
from .._sources.model import Specification, Weighting
from .._sources.rational import RationalPlant
from .._sources.samples import Samples
from .._sources.weights import is_relative, weight_poles, weights_at
from .._structures.base import Structure
from .._typing import Array
from ..metrics._pointwise import PointwiseError
from .base import Fit, Present
from .grid_doubts import instability, missed_resonance, stray_peak
from .grid_objective import GridObjective, PeakObjective, QuadratureObjective
from .measures import require_finite_value
from .objective import Objective
from .parseval import axis_integral, density, require_roll_off
from .pointwise import PointwiseCriterion, require_enough

_ROUNDING = 1e-9  # a frequency this near an edge is in the band
_BELOW_NYQUIST = 1 - 1e-7  # a grid ends here, since the Nyquist frequency is warped to infinity
_LEAST_SPAN = 1e3  # of the grid of a band that reaches zero or infinity
# Chebyshev points, in the frequency and again in its logarithm: the fewest, and those for a pole.
_POINTS, _POINTS_PER_POLE, _PER_DECADE = 32, 4, 8
_SUMMED_POINTS = 128  # a sum has the same grid at every order
_RESONANCES = 60  # the strongest in the band get points of their own; more slow the search
_UNKNOWN_DAMPING = 1e-3  # stands in for that of a function's sharpest pole
# A function shows its resonances as kinks in a scan. So many get these neighbours in it.
_SCAN, _KINKS, _BESIDE_KINK = 2000, 20, np.array([-8, -3, -1, 0, 1, 3, 8])


class BandSum(PointwiseCriterion):
    """A norm of the error at fixed frequencies: those of a `table` in the band, or a grid's."""

    def __init__(
        self,
        name: str,
        error: PointwiseError,
        band: tuple[float, float],
        table: Array | None = None,
        nonlinearity: Nonlinearity | None = None,
    ) -> None:
        super().__init__(name, error, nonlinearity)
        self.band, self._given = band, table
        _ = self.points  # a bad weight, or an empty band, is an error of the call

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """The sorted frequencies that count, and the user's weights at them."""
        omega = self._grid(_SUMMED_POINTS) if self._given is None else self._given
        inside = np.flatnonzero(self._holds(omega) & ((omega > 0) | (self.name != "ise")))
        if len(np.unique(omega[inside])) < 2:
            raise ReductionError(
                f"The band holds fewer than two of the frequencies, which run from "
                f"{omega.min():.6g} to {omega.max():.6g} rad/s. Widen it, and give it in rad/s."
            )
        inside = inside[np.argsort(omega[inside], kind="stable")]
        if self.error.weigh is not None:
            return omega[inside], weights_at(self.error.weight, omega[inside], self.plant)
        return omega[inside], self.error.weights(omega)[inside]

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        if not self._admits(model):
            return math.inf
        return self._norm(partial(self.error.unweighted, model), model.stable.poles)

    @cached_property
    def reference(self) -> float:
        return self._norm(self._level, np.zeros(0))

    def grid_for(self, model: RationalPlant) -> tuple[Array, Array]:
        return self.points

    def by_channel(self, model: RationalPlant) -> tuple[Array, Array]:
        omega, weights = self.grid_for(model)
        errors, sizes = (
            np.linalg.norm(self._terms(values, omega, weights), self.measure.loss.power, axis=0)
            for values in (self.error.unweighted(model, omega), self._level(omega))
        )
        return errors, sizes

    def doubts(self, model: RationalPlant, fit: Fit) -> list[str]:
        error, omega = self.error, self.points[0]
        if not fit.is_optimum or error.weigh is None:
            return []
        notes = [] if self._given is None else missed_resonance(error, model, omega)
        return notes + (instability(error, model, omega, fit) or stray_peak(error, model, omega))

    def weighting(self) -> Weighting:
        omega, weights = self.points

        def sides(warped: Array) -> tuple[Array, Array | None, Array | None]:
            at = unwarp(warped, self.half_step) if self._given is None else omega
            left, right = self.error.sensitivities(at) or (None, None)
            return self.error.weights(at) if self._given is None else weights, left, right

        warped, varies = warp(omega, self.half_step), self.error.is_weighted
        return Weighting(warped, sides, self._given is None, is_band=True, varies=varies)

    def advice(self) -> str:
        return "Or narrow the band."

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        omega, weights = self.points
        require_enough(omega, weights, spec)
        watched = self._watched()
        omega, weights = np.append(omega, watched), np.append(weights, 0 * watched)
        ranks = np.argsort(omega, kind="stable")
        return GridObjective(
            structure,
            spec,
            self.measure.loss,
            samples=self._counted(omega[ranks], weights[ranks]),
            resample=None if self.error.data_omega is not None else self._unweighted_samples,
            nonlinearity=self._nonlinearity,
            weighs_dc=self.name == "ise" and not self.band[0],
        )

    def _norm(self, respond: Response, poles: Array) -> float:
        """Return the value for a response, of which `poles` are those that the plant lacks."""
        loss, (omega, weights) = self.measure.loss, self.points
        terms = self._terms(respond(omega), omega, weights)
        if loss.power == math.inf:
            return float(magnitudes(terms).max())
        return float(np.sum(abs(terms) ** loss.power) ** (loss.degree / loss.power))

    def _terms(self, values: Array, omega: Array, weights: Array) -> Array:
        return (weights * self._shares(omega))[:, None, None] * values

    def _shares(self, omega: Array) -> Array:
        """Return the factors of the errors at sorted frequencies, which make a sum an integral."""
        shares, h = 1.0 * (inside := self._holds(omega)), self.half_step
        if self.measure.domain != "frequency":
            gaps, warped = np.pad(np.diff(omega[inside]), 1), warp(omega[inside], h)
            heights = density(self.name, warped, h) * (1 + (h * warped) ** 2)
            shares[inside] = np.sqrt(heights * (gaps[1:] + gaps[:-1]) / 2)
        return shares

    def _holds(self, omega: Array) -> Array:
        low, high = self.band
        return (omega >= (1 - _ROUNDING) * low) & (omega <= (1 + _ROUNDING) * high)

    def _level(self, omega: Array) -> Array:
        """Return the response that the error is relative to, without the weight."""
        error = self.error
        return error.level(omega) if error.is_weighted else self.plant.response_to_fit(omega)

    def _counted(self, omega: Array, weights: Array) -> Samples:
        """Outside the band a pole may be as sharp as the plant's, whose flanks it stands for."""
        samples, poles = self._samples(omega, weights * self._shares(omega)), self.plant.poles
        if self.error.data_omega is not None:
            return samples
        own = (-poles.real / abs(poles)).min() if len(poles) else _UNKNOWN_DAMPING
        return replace(samples, unseen_damping=min(own / 2, samples.unseen_damping))

    def _unweighted_samples(self, warped: Array) -> Samples:
        return self._samples(unwarp(warped, self.half_step), np.ones(len(warped)))

    def _watched(self) -> Array:
        """Return frequencies outside the band, which show a search whether a loop is stable."""
        error = self.error
        if error.is_linear:
            return np.zeros(0)
        omega = error.data_omega
        omega = unwarp(error.whole_axis, self.half_step) if omega is None else omega
        return omega[~self._holds(omega)]

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """Those of a grid. It stops short of zero and infinity, where the error has settled."""
        (low, high), h = self.band, self.half_step
        high = min(high, _BELOW_NYQUIST * np.pi / (2 * h)) if h else high
        if low and high < math.inf:
            return low, high
        try:
            first, last = unwarp(self._axis[[0, -1]], h)
        except ReductionError:  # a function need not have a band of its own
            first, last = min(high, 1.0) / _LEAST_SPAN**2, _LEAST_SPAN**2 * (low or 1.0)
        if high == math.inf:
            high = max(last, _LEAST_SPAN * low)
            gains = magnitudes(self.plant.response_at(high * np.geomspace(0.01, 1, 16)))
            if gains[-1] > 2 * gains[0] and np.all(np.diff(gains) > 0):
                raise ReductionError("The plant's gain grows without bound. Give the band an end.")
        return low or min(first, high / _LEAST_SPAN), high

    def _grid(self, count: int) -> Array:
        """Return frequencies over the band that resolve the plant and the weight."""
        (low, high), h = self._ends, self.half_step
        shares = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
        parts = [log_grid(low, high, _PER_DECADE), low * (high / low) ** shares]
        parts += [low + (high - low) * shares] if h or self.band[1] < math.inf else []
        grid = self._off_poles(frequency_grid(warp(np.concatenate(parts), h), self._features))
        return unwarp(self._off_poles(resolve(self._gain, grid, 0.02)[0]), h)

    @cached_property
    def _features(self) -> Array:
        """The warped frequencies around the resonances in the band."""
        error, (low, high) = self.error, warp(np.array(self._ends), self.half_step)
        poles = np.concatenate([weight_poles(error.weight), *(side.poles for side in error.sides)])
        poles = resonant(poles)
        poles = poles[(poles.imag - 3 * poles.real > low) & (poles.imag + 3 * poles.real < high)]
        if len(poles) > _RESONANCES:
            poles = poles[np.argsort(-self._gain(poles.imag))[:_RESONANCES]]
        if all(side.order < math.inf for side in error.sides):
            return around_poles(poles)
        scan = self._off_poles(np.geomspace(low, high, _SCAN))
        bends = magnitudes(np.diff(error.level(unwarp(scan, self.half_step)), 2, axis=0))
        places = valleys(-bends, _KINKS)[:, None] + 1 + _BESIDE_KINK
        return np.append(around_poles(poles), scan[places.clip(0, len(scan) - 1)])

    def _gain(self, warped: Array) -> Array:
        return magnitudes(self._level(unwarp(warped, self.half_step)))

    def _off_poles(self, warped: Array) -> Array:
        return off_undamped(warped, np.concatenate([s.unstable_poles for s in self.error.sides]))


class _WholeBand(BandSum):
    """A norm over every frequency of the band, of which a search has only samples."""

    _objective: ClassVar[Callable[..., GridObjective]]

    def grid_for(self, model: RationalPlant) -> tuple[Array, Array]:
        omega = unwarp(self._scan(model.stable.poles), self.half_step)
        return omega, self.error.weights(omega)

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        omega = np.union1d(self._grid(max(_POINTS, _POINTS_PER_POLE * spec.order)), self._watched())
        return type(self)._objective(
            structure,
            spec,
            self.measure.loss,
            samples=self._resample(warp(omega, self.half_step)),
            resample=self._resample,
            nonlinearity=self._nonlinearity,
            weighs_dc=self.name == "ise" and not self.band[0],
        )

    def _resample(self, warped: Array) -> Samples:
        omega = unwarp(warped, self.half_step)
        return self._counted(omega, self.error.weights(omega))

    def _scan(self, poles: Array) -> Array:
        """Return the warped grid, with points around the resonances among further poles."""
        grid = warp(self.points[0], self.half_step)
        return self._off_poles(frequency_grid(grid, around_poles(poles)))

    def _weighted(self, respond: Response, warped: Array) -> Array:
        omega = unwarp(warped, self.half_step)
        return self.error.weights(omega)[:, None, None] * respond(omega)

    @property
    def _open_ends(self) -> tuple[bool, bool]:
        """Whether the error counts beyond the grid; a relative one ends with the plant's gain."""
        (low, high), is_absolute = self.band, not is_relative(self.error.weight)
        return is_absolute and not low, is_absolute and high == math.inf and not self.half_step


class BandIntegral(_WholeBand):
    """The H2 error or the ISE."""

    _objective = QuadratureObjective

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        if self._open_ends[1]:
            require_roll_off(self.name, self.error)
        if self.plant.order < math.inf and (self._pins_feedthrough or self._needs_gain):
            require_finite_value(self.name, spec)
        spec = replace(spec, pins_feedthrough=spec.pins_feedthrough or self._pins_feedthrough)
        return super().objective_for(structure, spec, present)

    @cached_property
    def reference(self) -> float:
        """The plant's level counts without a constant that would make its integral infinite."""
        (low, high), limit = self._ends, np.zeros(1)
        if self._open_ends[0] and (self.name == "ise" or self.error.weighs_dc_infinitely):
            limit = self._level(np.array([low / _LEAST_SPAN])).real
        elif self._pins_feedthrough:
            limit = self._level(np.array([high * _LEAST_SPAN])).real
        total, _ = self._integral(lambda omega: self._level(omega) - limit, np.zeros(0))
        return total

    @property
    def _pins_feedthrough(self) -> bool:
        return self.name == "h2" and self._open_ends[1] and self._weighs_infinity

    @property
    def _needs_gain(self) -> bool:
        return self.name == "ise" and self._open_ends[0] and not self._is_settled

    def _norm(self, respond: Response, poles: Array) -> float:
        value, diverges = self._integral(respond, poles)
        is_rounding = value <= 1e-6**self.measure.loss.degree * self.reference
        return math.inf if diverges and not is_rounding else value

    def _integral(self, respond: Response, poles: Array) -> tuple[float, bool]:
        def integrand(warped: Array) -> Array:
            squares = (abs(self._weighted(respond, warped)) ** 2).sum(axis=(1, 2))
            return squares * density(self.name, warped, self.half_step)

        axis = warp(self.points[0], self.half_step)
        total, diverges = axis_integral(integrand, axis, poles, self._open_ends)
        return total ** (self.measure.loss.degree / 2), diverges


class BandPeak(_WholeBand):
    """The H∞ error."""

    _objective = PeakObjective

    def _norm(self, respond: Response, poles: Array) -> float:
        def size(warped: Array) -> Array:
            return magnitudes(self._weighted(respond, warped))

        scan, (to_zero, to_infinity) = warp(self.points[0], self.half_step), self._open_ends
        low = abs(poles).min(initial=np.inf) / _LEAST_SPAN if to_zero else np.inf
        high = abs(poles).max(initial=0.0) * _LEAST_SPAN if to_infinity else 0.0
        whole = log_grid(min(low, scan[0]), max(high, scan[-1]), _PER_DECADE)
        scan = frequency_grid(np.append(whole, scan), around_poles(self.plant.poles))
        scan = resolve(size, self._off_poles(scan), 0.05, 3 * len(scan))[0]
        return float(peaks_in_band(size, scan, poles)[1].max())
