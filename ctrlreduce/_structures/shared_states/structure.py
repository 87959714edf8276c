"""The structure of a MIMO model whose channels share their states."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._fitting.coordinates import Parameterization, Region
from ..._fitting.cost import CostFunction
from ..._fitting.linear_fit import Residuals, SampledResiduals
from ..._fitting.nonlinear import Nonlinearity
from ..._limits import MAX_JACOBIAN_ENTRIES, MAX_SHARED_ENTRIES
from ..._sources.model import Specification
from ..._sources.samples import Samples
from ..._typing import Array
from ..base import Domain, Structure, unit_of
from ..directions import Products, Pursuit, residue_directions
from ..spectrum import Spectrum
from ..substitution import Substitution, transposed, with_drift_copied
from ..vector_fitting import along_the_grid, fitted_poles, strongest_mixtures
from .chains import TangentialParameterization
from .closed_form import MatrixExactResiduals
from .frequency import MatrixFrequencyResiduals
from .numerators import MatrixSpace


class SharedStates(Structure):
    """``(C (sI - A)⁻¹ B + D) exp(-delay s)``. Each pole has an input direction, and C is linear."""

    _most_entries = MAX_SHARED_ENTRIES
    _remedy = "Pass common_poles=True, which takes far more, or use fewer frequencies or channels."

    def specify(self, spec: Specification[Any]) -> Specification[Any]:
        """Only the feedthrough is a choice: the plant's, none, or a free one."""
        order = spec.order
        if not spec.keeps_delay:
            raise ReductionError(
                "A MIMO model with shared states keeps the plant's own delay. For a delay in each "
                "channel, add per_channel=True."
            )
        if self.numdeg not in (None, order - 1, order):
            raise ReductionError(
                f"numdeg={self.numdeg} has no meaning for a MIMO model. Leave it out for the "
                "plant's own feedthrough, pass feedthrough=True or False, or add per_channel=True."
            )
        return spec

    def lowered(self, spec: Specification[Any], order: int) -> Specification[Any]:
        """Below the rank of the gain, an order serves as a start only with a free feedthrough."""
        can_pin = order == spec.stable_order or not spec.match_dc or order >= spec.poles_for_gain
        lower = super().lowered(spec, order)
        if not (spec.pins_feedthrough and can_pin):
            return replace(lower, numdeg=lower.order, pins_feedthrough=False)
        return replace(lower, numdeg=lower.order - spec.relative_degree)

    def substitution(self, spec: Specification[Any], is_sampled: bool) -> Substitution:
        outputs, inputs = spec.plant.interface.shape
        return transposed(spec) if inputs > outputs else Substitution(spec)

    def drift_substitution(self, spec: Specification[Any], is_step: bool) -> Substitution | None:
        if (drifting := spec.plant.without_drift()) is spec.plant:
            return None
        needed = (
            replace(spec, plant=drifting).poles_for_gain * spec.pins_feedthrough * spec.match_dc
        )
        has_room = drifting.unstable.order + max(needed, 1) <= spec.order
        return with_drift_copied(spec, drifting, frees_gain=False) if has_room else None

    def coordinates(
        self, spec: Specification[Any], region: Region, products: Products | None = None
    ) -> Parameterization:
        assert products is not None
        order, inputs = spec.stable_order, len(spec.plant.interface.inputs)
        return TangentialParameterization(
            order, region, spec.delay_range, inputs=inputs, complete=Pursuit(products)
        )

    def in_closed_form(
        self, spec: Specification[Any], region: Region, domain: Domain, spectrum: Spectrum
    ) -> Residuals:
        space, poles = self.space(spec, domain), region.landmarks
        distances = abs(1 - space.half_step * poles if space.is_step else poles)
        leverage = float(np.min(-2 * poles.real / distances**2))
        return MatrixExactResiduals(space, spectrum, unit_of(spec, domain), leverage)

    def on_frequencies(
        self,
        spec: Specification[Any],
        region: Region,
        samples: Samples,
        nonlinearity: Nonlinearity | None,
    ) -> SampledResiduals:
        free = spec.plant.integrators * (spec.frees_integrators and nonlinearity is not None)
        space = replace(self.space(spec, "step"), free_integrators=free)
        return MatrixFrequencyResiduals(space, samples, nonlinearity)

    def require_room(self, spec: Specification[Any], frequencies: int, is_plain: bool) -> None:
        (outputs, inputs), order = spec.plant.interface.shape, spec.order
        size = f"{outputs * inputs:,} channels × {frequencies:,} frequencies"
        if (entries := outputs * inputs * frequencies) * order > self._most_entries:
            raise ReductionError(
                f"{size} × order {order} is over the limit of {self._most_entries:,}. "
                f"{self._remedy}"
            )
        parameters = order * (inputs + outputs * spec.residue_rank)
        if not is_plain and entries * parameters > MAX_JACOBIAN_ENTRIES:
            raise ReductionError(
                f"{size} × {parameters:,} parameters is over the limit of "
                f"{MAX_JACOBIAN_ENTRIES:,} for 'hinf', 'l1', a loop or a system as a weight on one "
                "side. Use objective='l2' without those, fewer frequencies or a lower order."
            )

    def fitted_starts(
        self, spec: Specification[Any], cost: CostFunction, samples: Samples, delays: Array
    ) -> Array:
        """Return the poles that serve all channels, each with the direction of its residue."""
        coordinates, omega, weights = cost.coordinates, samples.omega, samples.strengths
        values = samples.values - spec.plant.unstable.response(1j * omega)
        targets, region = strongest_mixtures(values, weights)[None], coordinates.region
        order, start = coordinates.order, along_the_grid(omega, coordinates.order)
        poles = fitted_poles(omega, weights, targets, region, order, weights[None], np.inf, start)
        poles = np.minimum(-abs(poles.real), -region.slowest) + 1j * poles.imag
        return coordinates.encode(poles, delays, residue_directions(omega, weights, values, poles))

    def space(self, spec: Specification[Any], domain: Domain) -> MatrixSpace:
        plant, h, is_step = spec.plant, spec.plant.interface.half_step, domain == "step"
        # An impulse response does not show a continuous model's feedthrough, which sets the gain.
        match_dc = spec.match_dc and (is_step or spec.pins_feedthrough or h > 0)
        parts = plant.unstable, plant.steady, spec.feedthrough
        return MatrixSpace(*parts, h, plant.delay, is_step, match_dc, spec.pins_feedthrough)
