"""Sums and peaks of the error over frequencies."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._linear.gains import magnitudes
from ..._linear.tustin import unwarp, warp
from ..._plants.grids import around_poles, log_grid, peaks_in_band, resolve
from ..._plants.model import Specification
from ..._plants.plant import Plant, RationalPlant, ResponsePlant
from ..._plants.responses import check_grid
from ..._plants.sampling import Samples, response_at
from ..._plants.weights import is_relative, weights_at
from ..._search.objective import Objective
from ..._typing import Array
from ...metrics._pointwise import PointwiseError
from .base import Metric, poles_of, require_enough
from .grid_doubts import instability, missed_resonance

# The resonances that a default grid resolves: that of a sum, and beyond one for each pole that of
# a peak. More slow the search.
_SUMMED_RESONANCES, _SPARE_RESONANCES = 12, 2
_FLANKS = np.array([[1.5, -0.4], [0.4, -1.5]])  # a resolved one has points there, in half widths


class GridMetric(Metric):
    """A sum or a peak over frequencies."""

    def __init__(self, name: str, error: PointwiseError, omega: Any) -> None:
        super().__init__(name, error)
        h, is_peak = self._half_step, self._objective.loss.power == math.inf
        given = error.data_omega if omega is None else check_grid(omega, h)
        # Without a grid of the user's, a peak counts wherever it lies.
        self._is_free = is_peak and given is None and error.weigh is not None
        self._given = given
        if error.weight is not None:
            weights_at(error.weight, self._omega, self._plant)  # a bad one is an error of the call

    @property
    def is_plain(self) -> bool:
        error = self.error
        return self.name == "nugap" or (self._is_free and not error.is_weighted)

    def value(self, model: Plant, transient: bool = False) -> float:
        omega = self.grid_for(model)
        if omega is None:
            assert self._objective.exact is not None
            return self._objective.exact(self._plant, model)
        return self._norm(self.error.of(model, omega)) if self.admits(model) else math.inf

    def grid_for(self, model: Plant) -> Array | None:
        if self.is_plain or not self._is_free:
            return None if self.is_plain else self._omega
        h = self._half_step

        def size(image: Array) -> Array:
            return magnitudes(self.error.of(model, unwarp(image, h)))

        scan = warp(self._omega, h)
        scan = scan if self.error.is_linear else resolve(size, scan, 0.05, 3 * len(scan))[0]
        return np.union1d(self._omega, unwarp(peaks_in_band(size, scan, poles_of(model))[0], h))

    def doubts(self, model: Plant, spec: Specification[Plant]) -> list[str]:
        notes = [] if self._given is None else missed_resonance(self.error, model, self._given)
        return notes + instability(self.error, model, self._omega, spec)

    def by_channel(self, model: Plant) -> tuple[Array, Array]:
        omega, plant, power = self._omega, self._plant, self._objective.loss.power
        level = self.error.weighted_level(omega)
        if not self.error.is_weighted and isinstance(plant, RationalPlant):
            level = plant.stable_response(1j * warp(omega, self._half_step))
        errors, sizes = (
            np.linalg.norm(m, power, axis=0) for m in (self.error.of(model, omega), level)
        )
        return errors, sizes

    def objective_for(self, spec: Specification[Plant]) -> Objective:
        omega, h = self._omega, self._half_step
        if self._is_free:
            omega = unwarp(self._with_resonances(warp(omega, h), spec.order + _SPARE_RESONANCES), h)
        weights = weights_at(self.error.weight, omega, self._plant)
        require_enough(omega, weights, spec)
        if not self.error.is_linear and self.error.data_omega is None and not self._is_free:
            watched = np.setdiff1d(unwarp(self.error.whole_axis, h), omega)
            omega, weights = np.append(omega, watched), np.append(weights, 0 * watched)
        ranks = np.argsort(omega, kind="stable")
        samples = self._samples(omega[ranks], weights[ranks])
        return self._sampled(samples, resample=self._resample if self._is_free else None)

    @cached_property
    def _omega(self) -> Array:
        error, h = self.error, self._half_step
        if self._given is not None:
            return self._given
        if self._is_free and error.is_weighted and not is_relative(error.weight):
            return unwarp(self._axis, h)
        grid = error.default_band()
        if self._objective.loss.power < math.inf:
            return unwarp(self._with_resonances(self._within_weight(grid), _SUMMED_RESONANCES), h)
        # A peak can lie between, or far outside.
        below, above = log_grid(grid[0] / 30, grid[0], 2), log_grid(grid[-1], 1e4 * grid[-1], 4)
        outside = [] if is_relative(error.weight) else [below[:-1], above[1:]]
        grid = np.sort(np.concatenate([grid, np.sqrt(grid[1:] * grid[:-1]), *outside]))
        return unwarp(self._within_weight(grid), h)

    def _with_resonances(self, grid: Array, most: int) -> Array:
        """Return the image's frequencies, with more at the strongest resonances that they pass.

        The grid follows the plant's peak, but the error may be far smaller, and a model gets no
        pole that is sharper than the grid.
        """
        plant, h = self._plant, self._half_step
        poles = plant.compact.poles if isinstance(plant, RationalPlant) else np.zeros(0)
        poles = poles[(poles.imag > np.maximum(-3 * poles.real, grid[0])) & (poles.imag < grid[-1])]
        if not len(poles):
            return grid
        feet_and_top = unwarp(poles.imag + np.outer([2.5, -2.5, 0], poles.real), h)
        below, above, top = (response_at(plant, omega) for omega in feet_and_top)
        heights, centres = magnitudes(top - (below + above) / 2), feet_and_top[2]
        if self.error.weigh is not None:
            heights *= self._samples(centres, self.error.weights(centres)).strengths
        poles = poles[np.argsort(-heights, kind="stable")[:most]]
        starts, ends = np.searchsorted(grid, poles.imag + _FLANKS[..., None] * poles.real)
        flanks = around_poles(poles[(starts == ends).any(axis=0)])
        grid = np.union1d(grid, flanks[(grid[0] < flanks) & (flanks < grid[-1])])
        return grid[np.diff(grid, prepend=0) > 1e-9 * grid]

    @property
    def _table(self) -> Array | None:
        return self._omega if self.error.weigh is None else self._given

    @cached_property
    def _reference(self) -> float:
        if self.name == "nugap":
            return 1.0
        plant, omega = self._plant, self._omega
        if self._is_free and isinstance(plant, ResponsePlant) and plant.integrators:
            # Without its integrators the response has a peak, as a rational plant's stable part has.
            s = 1j * warp(omega, self._half_step)[:, None, None]
            ramp = 0.0 if plant.gain is None else plant.gain / s**plant.origin_power
            if not self.error.is_weighted:
                return self._norm(self.error.level(omega) - ramp)
        if not self.error.is_weighted:
            return super()._reference
        # A weight says for itself which part of the plant matters, so here all of it counts.
        return self._norm(self.error.weighted_level(self._omega))

    def _norm(self, errors: Array) -> float:
        power = self._objective.loss.power
        return float(
            magnitudes(errors).max() if power == math.inf else np.sum(abs(errors) ** power)
        )

    def _resample(self, image: Array) -> Samples:
        omega = unwarp(image, self._half_step)
        return self._samples(omega, self.error.weights(omega))
