"""Errors on a grid of frequencies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linear.realization import Realization
from ..._linear.tustin import unwarp
from ..._plants.sampling import Samples
from ..._typing import Array
from ..models.denominators import Denominators
from ..models.numerators import NumeratorSpace
from .linear_fit import LinearFit, SampledResiduals, constrained_fit
from .orthogonal import orthogonal_fit

# Normal equations resolve errors down to about 1e-7 of the terms that cancel.
_MILD_CANCELLATION = 30


@dataclass(frozen=True, eq=False)
class FrequencyResiduals(SampledResiduals):
    """Complex residuals whose magnitudes are ``weight |G - R|``."""

    space: NumeratorSpace
    samples: Samples

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(self.samples.weights * self.samples.values))

    @property
    def length(self) -> int:
        return len(self.samples.omega)

    @property
    def is_well_conditioned(self) -> bool:
        """Whether normal equations, which are several times as fast as QR, are accurate enough."""
        return self.cancellation < _MILD_CANCELLATION

    def remainder(self, delays: Array) -> Array:
        """Return the weighted response that is left for the basis at each delay."""
        is_unshifted = len(delays) == 1 and delays[0] == self.space.plant_delay
        return self._unshifted if is_unshifted else self._shifted(delays)

    @cached_property
    def _unshifted(self) -> Array:
        return self._shifted(np.array([self.space.plant_delay]))

    def _shifted(self, delays: Array) -> Array:
        samples, space = self.samples, self.space
        angles = (delays - space.plant_delay)[:, None] * self._frequencies
        turned = np.empty(angles.shape, dtype=complex)
        np.cos(angles, out=turned.real)
        np.sin(angles, out=turned.imag)
        turned *= samples.weights * samples.values
        turned -= space.advanced(space.fixed, delays) @ self._fixed_response
        return turned

    def errors(self, fit: LinearFit) -> Array:
        fitted = (fit.theta[:, None, :] @ self._design(fit.denominators))[:, 0]
        return self.remainder(fit.delays) - fitted

    def solve(self, denominators: Denominators, delays: Array) -> LinearFit:
        design = self._design(denominators)
        rows, values = self.space.constraints(denominators, delays)
        target = self.remainder(delays)
        if not self.is_well_conditioned:
            constraints = rows, values
            return orthogonal_fit(
                denominators, delays, design, target, constraints, self.cancellation
            )
        theta, residuals = constrained_fit(design, target, rows, values)
        return LinearFit(denominators, delays, theta, residuals, rows, design)

    def _design(self, denominators: Denominators) -> Array:
        spare = self.space.spare_coefficients
        design = denominators.basis(self.samples.omega, self._gains, spare)
        design[:, denominators.order :] = self.spare_columns
        return design

    @cached_property
    def spare_columns(self) -> Array:
        """The rows of the design that do not depend on the poles."""
        return self.space.spare_responses(1j * self.samples.omega) * self.samples.weights

    @cached_property
    def _gains(self) -> Array:
        return self.space.factor(1j * self.samples.omega) * self.samples.weights

    @cached_property
    def _frequencies(self) -> Array:
        """The user's own, in which a delay's phase is linear."""
        return unwarp(self.samples.omega, self.space.half_step)

    @cached_property
    def _fixed_response(self) -> Array:
        """The weighted response of the fixed part to each of its states, one per row."""
        kept, fixed = self.space.kept, self.space.fixed
        if not fixed.order:
            return np.zeros((0, self.length))
        derivative = Realization(kept.A, fixed.A[:-1], kept.C, fixed.C)
        return derivative.response(1j * self.samples.omega)[:, 0].T * self.samples.weights
