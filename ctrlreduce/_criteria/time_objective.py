"""The objective of an error in time: in closed form where there is one, or else by quadrature."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._fitting.coordinates import Parameterization
from .._fitting.cost import CostFunction
from .._fitting.linear_fit import Residuals
from .._linear.grids import off_undamped, require_finite
from .._linear.quadrature import trapezoid_weights
from .._sources.grids import default_grid
from .._sources.model import Model, Specification
from .._sources.rational import SMALL_ORDER
from .._sources.samples import Guide, Samples, resolving
from .._structures.base import Domain, signal_of
from .._structures.directions import exact_products
from .._structures.siso.time import TimeGrid
from .._structures.spectrum import Spectrum
from .._typing import Array
from .objective import Effort, Objective, PlantObjective, Solve, Winner, polished
from .region import region_for

# A large plant is cut to so many balanced states: beyond 4 for each pole in the search, and in the
# winner's last polish, which gains 9% on a lightly damped chain of 1,000 states. States with this
# share of the least possible error are left out anyway.
_SEARCH_STATES, _FINAL_STATES, _NEGLIGIBLE_ENERGY = 40, 400, 1e-7
_SLIGHT_ENERGY, _MOST_SEARCH_STATES = 0.01, 240  # the search takes more states, down to this share
# A pole that is so many times slower than the plant's would stretch the quadrature's horizon.
_SLOW_MARGIN = 30


@dataclass(frozen=True, eq=False)
class TimeObjective(PlantObjective):
    """A loss on the error of the step or the impulse response."""

    domain: Domain = "step"
    time_weighted: bool = False
    is_coarse: bool = False  # a first search may use fewer nodes
    _spectra: dict[int, Spectrum] = field(default_factory=dict, init=False)

    @cached_property
    def _is_exact(self) -> bool:
        return self.loss.power == 2 and not self.time_weighted and self.spec.keeps_delay

    @cached_property
    def effort(self) -> Effort:
        is_cheap = self._is_exact and self.loss.is_least_squares and self.structure.is_cheap
        return Effort.FULL if is_cheap else Effort.STARTS

    @property
    def has_rivals(self) -> bool:
        return super().has_rivals and not self._is_exact

    def is_scanned(self, order: int) -> bool:
        # An all-pole model of a ramp has its total lag fixed, which a scan knows nothing of.
        is_tied = self.spec.plant.integrators and not self.spec.numdeg
        return self.effort is Effort.FULL and order <= 2 and not is_tied

    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        if self.spec.keeps_delay:  # the balanced reductions are better guesses then
            return np.zeros((0, cost.coordinates.dimensions))
        return self._fitted_starts(cost)

    def coarse(self) -> Objective | None:
        return None if self._is_exact or self.loss.is_expensive else replace(self, is_coarse=True)

    def refined(self, cost: CostFunction, point: Array) -> Winner:
        """Polish on as many of the plant's states as the winner can tell apart."""
        cost, point = super().refined(cost, point)
        if not self._is_exact:
            return cost, point
        if (fuller := self._spectrum(self.order, _FINAL_STATES)) is self._spectrum(self.order):
            return cost, point
        region, space = cost.coordinates.region, cost.residuals.space
        residuals: Any = self.structure.in_closed_form(self.spec, region, self.domain, fuller)
        finer = replace(cost, residuals=replace(residuals, space=space), is_reported=False)
        return polished(finer, point)

    def relative_error(self, cost: CostFunction, lowest: float) -> float:
        if self.effort is not Effort.FULL:
            return math.inf
        return lowest ** (1 / cost.loss.degree) / (cost.residuals.size or np.nan)

    def guide_near(self, model: Model) -> Guide:
        """By Parseval's theorem; the squared error stands in for the other integrals."""
        plant, h = self.spec.plant, self.spec.plant.interface.half_step
        warped = resolving(np.append(plant.resonances(), model.compact.poles))
        warped = off_undamped(warped, plant.unstable_poles)
        roots = warped if self.domain == "step" else np.hypot(1, h * warped)
        weights = np.sqrt(trapezoid_weights(warped)) / roots
        samples = Samples(warped, plant.rational_response(warped), weights)
        return Guide(samples, is_exact=self._is_exact and self.loss.is_least_squares)

    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]:
        structure, order, delays = self.structure, spec.stable_order, self._delay_hints[0]
        # The ISE gives other integrals their starts, except the last under a time weight.
        is_last = is_target or (order == self.order and self.time_weighted)
        if self._is_exact or (self.spec.keeps_delay and not is_last):
            region = region_for(spec, delays, is_exhaustive=self.is_scanned(order))
            spectrum = self._spectrum(order)
            residuals = structure.in_closed_form(spec, region, self.domain, spectrum)
        else:
            region = region_for(spec, delays, slow_margin=_SLOW_MARGIN)
            h = spec.plant.interface.half_step
            grid = TimeGrid(region.landmarks, region, h, not spec.keeps_delay, self.is_coarse)
            residuals = structure.in_time(spec, region, self.domain, grid, self.time_weighted)
        return structure.coordinates(spec, region, self._products), residuals

    def _products(self, poles: Array) -> tuple[Array, Array]:
        spectrum = self._spectrum(self.order)
        return exact_products(spectrum.response)(poles)

    def _felt_poles(self, cost: CostFunction) -> Array:
        spectrum: Spectrum | None = getattr(cost.residuals, "spectrum", None)
        return super()._felt_poles(cost) if spectrum is None else spectrum.poles

    def _spectrum(self, order: int, limit: int = 0) -> Spectrum:
        """Return the response on as few of the plant's states as this order can tell apart."""
        plant = self.spec.plant
        states, limit = plant.compact.order, limit or _SEARCH_STATES + 4 * order
        if states > SMALL_ORDER:
            balancing = (
                plant.transient_balancing if self.domain == "step" else plant.impulse_balancing
            )
            balanced = balancing.balanced
            shares = balancing.hankel_values[: balanced.order] * (balanced.B**2).sum(axis=1)
            tails = np.append(np.cumsum(shares[::-1])[::-1], 0.0)
            negligible = tails <= _NEGLIGIBLE_ENERGY * tails[min(order + 1, balanced.order)]
            # A cut that is much of the error would rank the minima wrongly.
            is_slight = tails <= _SLIGHT_ENERGY * tails[min(order + 1, balanced.order)]
            limit = max(limit, min(int(is_slight.argmax()), _MOST_SEARCH_STATES))
            # Whole multiples of 8 let neighbouring orders share one spectrum.
            states = min(8 + min(int(negligible.argmax()), limit) // 8 * 8, balanced.order, states)
        if states not in self._spectra:
            is_cut = states < plant.compact.order
            signal = (
                balancing.stable_truncation(states) if is_cut else signal_of(plant, self.domain)
            )
            self._spectra[states] = Spectrum(signal)
        return self._spectra[states]

    @property
    def _is_sampled(self) -> bool:
        return False

    @property
    def _needs_drift(self) -> bool:
        return self.domain == "step"

    @cached_property
    def _guide(self) -> Samples:
        warped = default_grid(plant := self.spec.plant)
        # These weights make a sum over a logarithmic grid like the integral.
        weights = warped ** (-0.5 if self.domain == "step" else 0.5)
        return Samples(warped, require_finite(plant.rational_response(warped), warped), weights)
