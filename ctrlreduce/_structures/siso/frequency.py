"""The errors of SISO candidates on a grid of frequencies.

With the weights W, the plant's stated delay L₀ and the model's delay L::

    r = W (G(jω) exp(jω (L - L₀)) - fixed part - θᵀ design)

Turning the plant by the model's delay leaves |r| as it is, and keeps the design free of the delay.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._fitting.denominators import Denominators
from ..._fitting.linear_fit import LinearFit, Linearisation, SampledResiduals, constrained_fit
from ..._fitting.nonlinear import penalised, winding
from ..._fitting.orthogonal import MILD_CANCELLATION, orthogonal_fit
from ..._linear.realization import Realization
from ..._linear.tustin import unwarp
from ..._typing import Array
from .jacobian import linearised_on_grid
from .numerators import NumeratorSpace


@dataclass(frozen=True, eq=False)
class FrequencyResiduals(SampledResiduals):
    """Complex residuals whose magnitudes are ``weight |G - R|``."""

    space: NumeratorSpace

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(self._weighted_response))

    @property
    def length(self) -> int:
        return len(self.samples.omega)

    @property
    def is_well_conditioned(self) -> bool:
        """Whether normal equations, which are several times as fast as QR, are accurate enough."""
        return self.cancellation < MILD_CANCELLATION

    def remainder(self, delays: Array) -> Array:
        """Return the weighted response that is left for the basis at each delay."""
        is_unshifted = len(delays) == 1 and delays[0] == self.space.plant_delay
        return self._unshifted if is_unshifted else self._shifted(delays)

    @cached_property
    def _unshifted(self) -> Array:
        return self._shifted(np.array([self.space.plant_delay]))

    def _shifted(self, delays: Array) -> Array:
        space = self.space
        angles = (delays - space.plant_delay)[:, None] * self._frequencies
        turned = np.empty(angles.shape, dtype=complex)
        np.cos(angles, out=turned.real)
        np.sin(angles, out=turned.imag)
        turned *= self._weighted_response
        turned -= space.advanced(space.fixed, delays) @ self._fixed_response
        return turned

    def errors(self, fit: LinearFit) -> Array:
        fitted = (fit.theta[:, None, :] @ self._design(fit.denominators))[:, 0]
        linear = self.remainder(fit.delays) - fitted
        if self.nonlinearity is None:
            return linear
        return self.nonlinearity.of_numbers(linear, self._coupling_at(fit.delays))

    def completed(self, fit: LinearFit) -> LinearFit:
        if self.nonlinearity is None:
            return fit
        linear, coupling = fit.residuals, self._coupling_at(fit.delays)
        true = self.nonlinearity.of_numbers(linear, coupling)
        return replace(fit, residuals=penalised(true, linear, winding(1 - coupling * linear)))

    def linearised(
        self, cost: Any, points: Array, terms: Any, upper: Array
    ) -> Linearisation | None:
        has_closed_form = self.is_linear and self.is_well_conditioned
        return linearised_on_grid(cost, self, points, upper) if has_closed_form else None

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
        return self.space.spare_responses(1j * self.samples.omega) * self.samples.strengths

    def _coupling_at(self, delays: Array) -> Array:
        """Return the coupling for residuals that leave each model's own delay out."""
        if not delays.any():
            return self._coupling
        return self._coupling * np.exp(-1j * delays[:, None] * self._frequencies)

    @cached_property
    def _coupling(self) -> Array:
        """The two sides enter the weight by their magnitude, so their phase goes in here."""
        samples = self.samples
        assert samples.coupling is not None
        assert samples.left is not None
        return (samples.coupling * np.exp(1j * np.angle(samples.left * samples.right)))[:, 0, 0]

    @cached_property
    def _weighted_response(self) -> Array:
        return self.samples.strengths * self.samples.values[:, 0, 0]

    @cached_property
    def _gains(self) -> Array:
        return self.space.factor(1j * self.samples.omega) * self.samples.strengths

    @cached_property
    def _frequencies(self) -> Array:
        """The user's own, in which a delay's phase is linear."""
        return unwarp(self.samples.omega, self.space.half_step)

    @cached_property
    def _fixed_response(self) -> Array:
        """The weighted response of the fixed part to each of its states, one per row."""
        unstable, fixed = self.space.unstable, self.space.fixed
        if not fixed.order:
            return np.zeros((0, self.length))
        derivative = Realization(unstable.A, fixed.A[:-1], unstable.C, fixed.C)
        return derivative.response(1j * self.samples.omega)[:, 0].T * self.samples.strengths
