"""What the search needs for a plant with several inputs or outputs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import _tuning as tuning
from .._linear.realization import Realization
from .._plants.model import Model, Specification
from .._plants.plant import Plant, RationalPlant, gain_rank
from .._plants.sampling import Samples
from .._typing import Array
from .costs.custom import Custom
from .costs.function import CostFunction
from .models.directions import Pursuit, exact_products, sampled_products
from .models.matrix_space import MatrixSpace
from .models.numerators import DirectSpace
from .models.parameterization import Parameterization, Region
from .models.tangential import TangentialParameterization
from .objective import Objective
from .problem import FittingProblem
from .residuals.frequency import FrequencyResiduals
from .residuals.linear_fit import Residuals, as_real
from .residuals.matrix import MatrixFrequencyResiduals, MatrixLoopResiduals
from .residuals.matrix_closed_form import MatrixExactResiduals
from .vector_fitting import fitted_poles


class MatrixProblem(FittingProblem):
    """Each pole also has an input direction, and the numerator is a matrix."""

    def fitted_starts(self, cost: CostFunction) -> Array:
        """Where there are no classic starts, the strongest mixture of channels shows the poles."""
        plant, samples, coordinates = self.plant, self.objective.samples, cost.coordinates
        if isinstance(plant, RationalPlant) or samples is None or not coordinates.order:
            return np.zeros((0, coordinates.dimensions))
        samples = samples.thinned(tuning.GUIDE_SAMPLES)
        values = samples.values - plant.kept.response(1j * samples.omega)
        channels, weights = values.reshape(len(values), -1).T, samples.strengths
        mixture = np.linalg.svd(as_real(channels * weights), full_matrices=False)[0][:, 0]
        nothing, h = Realization.static(np.zeros((1, 1))), plant.interface.half_step
        space = DirectSpace(nothing, 0.0, 0, False, h, plant.delay, 1.0)
        guide = FrequencyResiduals(space, Samples(samples.omega, mixture @ channels, weights))
        poles = fitted_poles(guide, coordinates.region, coordinates.order, np.array([plant.delay]))
        poles = np.minimum(-abs(poles.real), -coordinates.region.slowest) + 1j * poles.imag
        return coordinates.encode(poles, plant.delay, self._pursuit.of_residues(poles))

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


def is_wide(spec: Specification[Plant], objective: Objective) -> bool:
    """Tell whether the transposed plant, with its fewer inputs, is the smaller problem."""
    outputs, inputs = spec.plant.steady.shape
    return inputs > outputs and (objective.samples is None or objective.samples.left is None)


class Transposing:
    """The same problem for the transposed plant."""

    def __init__(self, spec: Specification[Plant], objective: Objective) -> None:
        self.spec = replace(spec, plant=spec.plant.transposed)
        resample, loss = objective.resample, objective.loss
        if isinstance(loss, Custom):
            score = loss.function
            loss = Custom(lambda model: score(self.restore(model)))
        self.objective = replace(
            objective,
            loss=loss,
            samples=objective.samples and _transposed(objective.samples),
            resample=None if resample is None else lambda omega: _transposed(resample(omega)),
        )

    def restore(self, model: Model) -> Model:
        return replace(model, stable=model.stable.transposed, kept=model.kept.transposed)


def _transposed(samples: Samples) -> Samples:
    return replace(samples, values=samples.values.transpose(0, 2, 1))
