"""What the search needs for a plant with several inputs or outputs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import _tuning as tuning
from .._plants.model import Model, Specification
from .._plants.plant import Plant, RationalPlant, gain_rank
from .._typing import Array
from .costs.function import CostFunction
from .models.directions import Pursuit, exact_products, residue_directions, sampled_products
from .models.matrix_space import MatrixSpace
from .models.parameterization import Parameterization, Region
from .models.tangential import TangentialParameterization
from .objective import Objective
from .problem import FittingProblem
from .residuals.linear_fit import Residuals
from .residuals.matrix import MatrixFrequencyResiduals, MatrixLoopResiduals
from .residuals.matrix_closed_form import MatrixExactResiduals
from .vector_fitting import fitted_poles, strongest_mixtures


class MatrixProblem(FittingProblem):
    """Each pole also has an input direction, and the numerator is a matrix."""

    def fitted_starts(self, cost: CostFunction) -> Array:
        """Return vector fitting's poles for all channels, each with its residue's direction."""
        plant, samples, coordinates = self.plant, self.objective.samples, cost.coordinates
        if samples is None or not coordinates.order:
            return np.zeros((0, coordinates.dimensions))
        samples = samples.thinned(tuning.GUIDE_SAMPLES)
        values = samples.values - plant.kept.response(1j * samples.omega)
        targets = strongest_mixtures(values, samples.strengths)[None]
        grid = samples.omega, samples.strengths
        poles = fitted_poles(
            *grid, targets, coordinates.region, coordinates.order, samples.strengths[None], np.inf
        )
        poles = np.minimum(-abs(poles.real), -coordinates.region.slowest) + 1j * poles.imag
        directions = residue_directions(*grid, values, poles)
        return coordinates.encode(poles, plant.delay, directions)

    def structure(self, order: int) -> tuple[int, int, int]:
        return order, self._kept.order, self._spec_at(order).pins_feedthrough

    def _has_room_for(self, drifting: RationalPlant, spec: Specification[Plant]) -> bool:
        needed = gain_rank(drifting) if spec.pins_feedthrough and spec.match_dc else 0
        return drifting.kept.order + max(needed, 1) <= spec.order

    def _spec_at(self, order: int) -> Specification[Plant]:
        """Below the rank of the gain, an order serves as a start only with a free feedthrough."""
        is_pinned = self.spec.pins_feedthrough and (
            order == self.order or not self.spec.match_dc or order >= gain_rank(self.plant)
        )
        return replace(self.spec, order=order + self._kept.order, pins_feedthrough=is_pinned)

    def _coordinates(self, order: int, region: Region, lag: float | None) -> Parameterization:
        floor = super()._coordinates(order, region, lag).damping_floor
        inputs = self.plant.steady.shape[1]
        return TangentialParameterization(
            order, region, self._delay_range, floor, inputs=inputs, complete=self._pursuit
        )

    def _residuals(
        self, spec: Specification[Plant], marks: Array, region: Region, timed: bool
    ) -> Residuals:
        objective, space = self.objective, self._matrix_space(spec)
        if objective.samples is not None:
            kind = MatrixLoopResiduals if objective.nonlinear else MatrixFrequencyResiduals
            return kind(space, objective.samples)
        h, decays = space.half_step, -2 * marks.real
        leverages = decays / abs(1 - h * marks if space.is_step else marks) ** 2
        spectrum = self._search_spectrum(space, spec)
        return MatrixExactResiduals(space, spectrum, self._unit, float(leverages.min()))

    def _matrix_space(self, spec: Specification[Plant]) -> MatrixSpace:
        plant, h = self.plant, self.plant.interface.half_step
        is_step = self.objective.domain != "impulse"
        is_pinned = spec.pins_feedthrough or self.objective.pins_feedthrough
        if not is_step and not h:  # any other feedthrough has an infinite H2 error
            is_pinned = is_pinned or spec.order == self.spec.order
        match_dc = spec.match_dc and (is_step or is_pinned or h > 0)
        return MatrixSpace(
            plant.kept, plant.steady, plant.feedthrough, h, is_step, match_dc, is_pinned
        )

    @cached_property
    def _pursuit(self) -> Pursuit:
        plant, samples = self.plant, self.objective.samples
        if samples is not None:
            samples = samples.thinned(tuning.GUIDE_SAMPLES)
            rest = samples.values - plant.kept.response(1j * samples.omega) - plant.steady
            weights = samples.strengths
            target = weights[:, None, None] * rest
            return Pursuit(sampled_products(samples.omega, 1j * samples.omega * weights, target))
        spectrum = self._search_spectrum(self._matrix_space(self.spec), self.spec)
        return Pursuit(exact_products(spectrum.response))


def is_wide(spec: Specification[Plant]) -> bool:
    """Tell whether the transposed plant, with its fewer inputs, is the smaller problem."""
    outputs, inputs = spec.plant.steady.shape
    return inputs > outputs


class Transposing:
    """The same problem for the transposed plant."""

    def __init__(self, spec: Specification[Plant], objective: Objective) -> None:
        self.spec = replace(spec, plant=spec.plant.transposed)
        resample, rivals = objective.resample, objective.rivals
        self.objective = replace(
            objective.through(self.restore),
            samples=objective.samples and objective.samples.transposed,
            resample=resample and (lambda omega: resample(omega).transposed),
            rivals=rivals and (lambda: [self.restore(rival) for rival in rivals()]),
        )

    def restore(self, model: Model) -> Model:
        return replace(model, stable=model.stable.transposed, kept=model.kept.transposed)
