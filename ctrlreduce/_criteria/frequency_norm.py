"""Sums and peaks of the error over frequencies."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._fitting.nonlinear import Nonlinearity
from .._linear.gains import magnitudes
from .._linear.grids import (
    around_poles,
    entry_peaks,
    frequency_grid,
    log_grid,
    peaks_in_band,
    resolve,
    resonant,
)
from .._linear.tustin import unwarp, warp
from .._sources.frequency_data import check_grid
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .._sources.samples import Samples
from .._sources.weights import is_relative, weights_at
from .._structures.base import Structure
from .._typing import Array
from ..metrics._pointwise import PointwiseError
from .base import Fit, Present
from .grid_doubts import instability, lost_decades, missed_resonance
from .grid_objective import GridObjective, PeakObjective
from .objective import Objective
from .pointwise import PointwiseCriterion, require_enough

# The resonances that a default grid resolves: that of a sum, and beyond one for each pole that of
# a peak. More slow the search.
_SUMMED_RESONANCES, _SPARE_RESONANCES = 12, 2
_FLANKS = np.array([[1.5, -0.4], [0.4, -1.5]])  # a resolved one has points there, in half widths


class FrequencyNorm(PointwiseCriterion):
    """A sum or a peak over frequencies."""

    def __init__(
        self, name: str, error: PointwiseError, omega: Any, nonlinearity: Nonlinearity | None = None
    ) -> None:
        super().__init__(name, error, nonlinearity)
        self._power = self.measure.loss.power
        self._given = error.data_omega if omega is None else check_grid(omega, self.half_step)
        self._counts_all_data = omega is None and error.data_omega is not None
        # Without a grid of the user's, a peak counts wherever it lies.
        self._is_free = self._power == math.inf and self._given is None and error.weigh is not None
        self.is_plain = self._is_free and not error.is_weighted
        if error.weight is not None:
            weights_at(error.weight, self._omega, self.plant)  # a bad one is an error of the call

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        if self.is_plain:
            return self.measure.exact(self.plant, model)
        if not self._admits(model):
            return math.inf
        return self._norm(self.error.of(model, self._grid_with_peaks(model)))

    def grid_for(self, model: RationalPlant) -> tuple[Array, Array] | None:
        if self.is_plain:
            return None
        return (omega := self._grid_with_peaks(model)), self.error.weights(omega)

    def doubts(self, model: RationalPlant, fit: Fit) -> list[str]:
        if not fit.is_optimum:
            return []
        notes = [] if self._given is None else missed_resonance(self.error, model, self._given)
        return notes + instability(self.error, model, self._omega, fit)

    def neglected(self, model: RationalPlant) -> list[str]:
        is_unweighted_data = self._counts_all_data and not self.error.is_weighted
        notes = lost_decades(self.plant, model, self._omega) if is_unweighted_data else []
        return notes or super().neglected(model)

    def by_channel(self, model: RationalPlant) -> tuple[Array, Array]:
        if not self._is_free:
            errors, power = self.error.of(model, self._omega), self._power
            return np.linalg.norm(errors, power, axis=0), np.linalg.norm(self._level, power, axis=0)
        poles = np.append(self.plant.poles, model.stable.poles)
        errors = self._channel_peaks(partial(self.error.of, model), poles)
        return errors, self._channel_peaks(self._level_at, self.plant.poles)

    def _channel_peaks(self, respond: Callable[[Array], Array], poles: Array) -> Array:
        def sizes(warped: Array) -> Array:
            return abs(respond(unwarp(warped, self.half_step)))

        return entry_peaks(sizes, warp(self._omega, self.half_step), poles)

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        omega, error, h = self._omega, self.error, self.half_step
        if self._is_free:
            omega = unwarp(self._with_resonances(warp(omega, h), spec.order + _SPARE_RESONANCES), h)
        weights = weights_at(error.weight, omega, self.plant)
        require_enough(omega, weights, spec)
        if not error.is_linear and error.data_omega is None and not self._is_free:
            watched = np.setdiff1d(unwarp(error.whole_axis, h), omega)
            omega, weights = np.append(omega, watched), np.append(weights, 0 * watched)
        ranks = np.argsort(omega, kind="stable")
        return (PeakObjective if self._is_free else GridObjective)(
            structure,
            spec,
            self.measure.loss,
            samples=self._samples(omega[ranks], weights[ranks]),
            resample=self._resample if error.data_omega is None else None,
            nonlinearity=self._nonlinearity,
        )

    def _grid_with_peaks(self, model: RationalPlant) -> Array:
        if not self._is_free:
            return self._omega
        h = self.half_step

        def size(warped: Array) -> Array:
            return magnitudes(self.error.of(model, unwarp(warped, h)))

        scan = warp(self._omega, h)
        scan = scan if self.error.is_linear else resolve(size, scan, 0.05, 3 * len(scan))[0]
        return np.union1d(self._omega, unwarp(peaks_in_band(size, scan, model.stable.poles)[0], h))

    @cached_property
    def _omega(self) -> Array:
        error, h = self.error, self.half_step
        if self._given is not None:
            return self._given
        if self._is_free and error.is_weighted and not is_relative(error.weight):
            return unwarp(self._axis, h)
        grid = error.default_band()
        if self._power < math.inf:
            return unwarp(self._with_resonances(self._within_weight(grid), _SUMMED_RESONANCES), h)
        # A peak can lie between, or far outside.
        below, above = log_grid(grid[0] / 30, grid[0], 2), log_grid(grid[-1], 1e4 * grid[-1], 4)
        outside = [] if is_relative(error.weight) else [below[:-1], above[1:]]
        grid = np.sort(np.concatenate([grid, np.sqrt(grid[1:] * grid[:-1]), *outside]))
        return unwarp(self._within_weight(grid), h)

    def _with_resonances(self, grid: Array, most: int) -> Array:
        """Return the warped frequencies, with more at the strongest resonances that they pass.

        The grid follows the plant's peak, but the error may be far smaller, and a model gets no
        pole that is sharper than the grid.
        """
        plant, h = self.plant, self.half_step
        poles = resonant(plant.poles)
        poles = poles[(poles.imag > grid[0]) & (poles.imag < grid[-1])]
        if not len(poles):
            return grid
        feet_and_top = unwarp(poles.imag + np.outer([2.5, -2.5, 0], poles.real), h)
        below, above, top = (plant.response_at(omega) for omega in feet_and_top)
        heights, centres = magnitudes(top - (below + above) / 2), feet_and_top[2]
        if self.error.weigh is not None:
            heights *= self._samples(centres, self.error.weights(centres)).strengths
        poles = poles[np.argsort(-heights, kind="stable")[:most]]
        starts, ends = np.searchsorted(grid, poles.imag + _FLANKS[..., None] * poles.real)
        return frequency_grid(grid, around_poles(poles[(starts == ends).any(axis=0)]))

    @property
    def _table(self) -> Array | None:
        return self._omega if self.error.weigh is None else self._given

    @cached_property
    def _level(self) -> Array:
        return self._level_at(self._omega)

    def _level_at(self, omega: Array) -> Array:
        """Return the response that the error is relative to.

        A weight says for itself which part of the plant matters, so under one all of it counts.
        """
        if self.error.is_weighted:
            return self.error.weighted_level(omega)
        return self.plant.response_to_fit(omega)

    @cached_property
    def reference(self) -> float:
        if not self.is_plain:
            return self._norm(self._level)

        def size(warped: Array) -> Array:
            return magnitudes(self.plant.response_to_fit(unwarp(warped, self.half_step)))

        return float(
            peaks_in_band(size, warp(self._omega, self.half_step), self.plant.poles)[1].max()
        )

    def _norm(self, errors: Array) -> float:
        power = self._power
        return float(
            magnitudes(errors).max() if power == math.inf else np.sum(abs(errors) ** power)
        )

    def _resample(self, warped: Array) -> Samples:
        """Off a fixed grid the weight may not be known, and the error only has to be seen."""
        omega = unwarp(warped, self.half_step)
        return self._samples(
            omega, self.error.weights(omega) if self._is_free else np.ones(len(omega))
        )
