"""Errors at the samples of a record.

With u the input less its earlier level and z the basis's state under its steps (`held_basis`), a
model R(s) = final + s θᵀφ(s) with the delay L gives

    y(t) = resting level + final · u(t - L) + θᵀz(t - L).

All but the poles and L is linear. The resting level drops out when every signal is taken about its
mean. An integrating model is R(s)/s, whose terms are the integrals of these.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._fitting.denominators import Denominators
from ..._fitting.linear_fit import LinearFit, Residuals, constrained_fit
from ..._linear.realization import Realization
from ..._sources.model import Model
from ..._sources.records.summary import Readings
from ..._typing import Array
from .held_basis import basis_states
from .numerators import StepSpace

_BATCH_ENTRIES = 30_000  # of the designs: fewer calls into NumPy, and arrays that leave the cache


@dataclass(frozen=True, eq=False)
class IntegratingSpace(StepSpace):
    """A `StepSpace` times 1/s; its final value is the slope of the step response."""

    has_feedthrough: bool = False  # takes a second spare coefficient

    @property
    def spare_coefficients(self) -> int:
        return 1 + self.has_feedthrough

    def model(self, denominators: Denominators, theta: Array, delay: float) -> Model:
        order, zero = denominators.order, np.zeros((1, 1))
        spare = self.spare_input * theta[None, order:]
        A, B = denominators.state_matrix[0], denominators.input_vector.T
        stable = Realization(A, B, theta[None, :order], zero + spare[:, 1:].sum())
        unstable = Realization(zero, np.ones((1, 1)), spare[:, :1], zero)
        return Model(stable, unstable, self.relative_degree + (not self.has_feedthrough), delay)


@dataclass(frozen=True, eq=False)
class RecordResiduals(Residuals):
    """Real residuals whose norm is the RMS error."""

    space: StepSpace
    readings: Readings
    keeps_design: bool = False  # for a loss that moves the numerator; it is large

    @cached_property
    def target(self) -> Array:
        return self._centred(self.readings.values.copy())

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(self.target))

    @property
    def length(self) -> int:
        return len(self.readings.times)

    def solve(self, denominators: Denominators, delays: Array) -> LinearFit:
        rows, values = self.space.constraints(denominators, delays)
        count, size = len(rows), rows.shape[2]
        theta, residuals = np.empty((count, size)), np.empty((count, self.length + 1))
        residuals[:, -1] = self.readings.scatter
        batch, designs = max(1, _BATCH_ENTRIES // (self.length * size)), []
        for first in range(0, count, batch):
            own = slice(first, first + batch)
            part = Denominators(denominators.a[own], denominators.b[own], denominators.p[own])
            design, fixed = self.columns(part, delays[own] if len(delays) > 1 else delays)
            theta[own], residuals[own, :-1] = constrained_fit(
                design, self.target[None] - fixed, rows[own], values[own]
            )
            designs += [design] * self.keeps_design
        whole = np.concatenate(designs) if designs else None
        return LinearFit(denominators, delays, theta, residuals, rows, whole)

    def columns(self, denominators: Denominators, delays: Array) -> tuple[Array, Array | float]:
        """Return the weighted response to each coefficient, and that of a stated gain."""
        space, held, order = self.space, self.readings.held, denominators.order
        counts, ages = held.locate(self.readings.times, delays[:, None])
        level, states = held.level(counts), basis_states(denominators, held, counts, ages)
        spares = [level]
        if isinstance(space, IntegratingSpace):  # z' = A z + v u', so ∫z = A⁻¹ (z - v u)
            states -= denominators.input_vector[..., None] * level[:, None, :]
            states = np.linalg.inv(denominators.state_matrix) @ states
            spares = [held.integral(counts, ages), level]
        design = np.empty((len(states), order + space.spare_coefficients, self.length))
        design[:, :order] = states
        for place, spare in zip(range(order, design.shape[1]), spares, strict=False):
            design[:, place] = space.spare_input * spare
        return self._centred(design), space.steady and self._centred(space.steady * level)

    @cached_property
    def _weights(self) -> Array:
        return np.sqrt(self.readings.shares)

    def _centred(self, signals: Array) -> Array:
        """Take the signals about their means and weigh them, in place."""
        signals -= (signals @ self.readings.shares)[..., None]
        signals *= self._weights
        return signals
