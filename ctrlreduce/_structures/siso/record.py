"""Errors at the samples of a record.

With u the input less its earlier level and z the basis's state under its steps (`held_basis`), a
model R(s) = final + s θᵀφ(s) with the delay L gives

    y(t) = resting level + final · u(t - L) + θᵀz(t - L).

All but the poles and L is linear. The resting level drops out when every signal is taken about its
mean. An integrating model is R(s)/s, whose terms are the integrals of these; in discrete time its
factor is dt/(z - 1), which is (1 - hs)/s.

A trace that does not start at rest adds xᵀφ(t), the basis's own free responses, and for an
integrator a ramp. They drop out in the same way, by projection.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._fitting.denominators import Denominators
from ..._fitting.linear_fit import LinearFit, Residuals, constrained_fit, gram_matrices, solve_each
from ..._linear.realization import Realization
from ..._linear.tustin import from_impulse_form
from ..._sources.model import Model
from ..._sources.records.summary import Readings, Stretch
from ..._typing import Array
from .even_basis import EvenBasis
from .held_basis import HeldBasis
from .numerators import StepSpace

BATCH_ENTRIES = 200_000  # of the designs: fewer calls into NumPy, and arrays that leave the cache
# Ridges on the free responses, by each one's energy and by the largest. The first allows for poles
# that two channels share, and the second for a mode that is over before the second sample.
_OWN_RIDGE, _COMMON_RIDGE = 1e-13, 1e-24


class Columns(NamedTuple):
    """The weighted terms of one stretch about their means: (candidates, terms, samples)."""

    design: Array  # the response to each coefficient
    fixed: Array | float  # that of a stated gain, without the middle axis
    free: Array  # the free responses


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
        feedthrough = spare[:, 1:].sum() - self.half_step * spare[:, :1]
        stable = from_impulse_form(
            Realization(A, B, theta[None, :order], feedthrough), self.half_step
        )
        unstable = Realization(zero, np.ones((1, 1)), spare[:, :1], zero)
        return Model(stable, unstable, self.relative_degree + (not self.has_feedthrough), delay)


@dataclass(frozen=True, eq=False)
class RecordResiduals(Residuals):
    """Real residuals whose norm is the RMS error."""

    space: StepSpace
    readings: Readings
    keeps_design: bool = False  # for a loss that moves the numerator; it is large

    @cached_property
    def targets(self) -> list[Array]:
        return [_centred(own.values.copy(), own) for own in self.readings]

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(np.concatenate(self.targets)))

    @cached_property
    def length(self) -> int:
        return sum(len(own.times) for own in self.readings)

    def solve(self, denominators: Denominators, delays: Array) -> LinearFit:
        rows, values = self.space.constraints(denominators, delays)
        count, size = len(rows), rows.shape[2]
        theta, residuals = np.empty((count, size)), np.empty((count, self.length + 1))
        residuals[:, -1] = np.linalg.norm([own.scatter for own in self.readings])
        batch, designs = max(1, BATCH_ENTRIES // (self.length * size)), []
        for first in range(0, count, batch):
            own = slice(first, first + batch)
            columns = self.columns(
                denominators.candidates(own), delays[own] if len(delays) > 1 else delays
            )
            design, target = projected(columns, self.targets)
            theta[own], residuals[own, :-1] = constrained_fit(
                design, target, rows[own], values[own]
            )
            designs += [design] * self.keeps_design
        whole = np.concatenate(designs) if designs else None
        return LinearFit(denominators, delays, theta, residuals, rows, whole)

    def columns(self, denominators: Denominators, delays: Array) -> list[Columns]:
        h, spacings = self.space.half_step, {own.spacing for own in self.readings}
        bases: dict[float, HeldBasis | EvenBasis] = {
            spacing: EvenBasis(denominators, h, spacing)
            if spacing and denominators.order and spacing < (3 * h or np.inf)  # in z, one sample
            else HeldBasis(denominators, h)
            for spacing in spacings
        }
        return [
            self._columns(own, bases[own.spacing], denominators, delays) for own in self.readings
        ]

    def _columns(
        self,
        stretch: Stretch,
        basis: HeldBasis | EvenBasis,
        denominators: Denominators,
        delays: Array,
    ) -> Columns:
        space, held, times, order = self.space, stretch.held, stretch.times, denominators.order
        counts, ages = held.locate(times, delays[:, None])
        level, states = held.level(counts), basis.states(held, times, delays)
        spares, free = [level], states[:, :0] if stretch.at_rest else basis.free(times)
        if isinstance(space, IntegratingSpace):  # z' = A z + v u', so ∫z = A⁻¹ (z - v u)
            moved = states - denominators.input_vector[..., None] * level[:, None, :]
            states = np.linalg.inv(denominators.state_matrix) @ moved - space.half_step * states
            spares = [held.integral(counts, ages), level]
            if not stretch.at_rest:  # scaled like a basis function, to a unit integral square
                ramp = np.broadcast_to(times * times[-1] ** -1.5, (len(free), 1, len(times)))
                free = np.concatenate([free, ramp], axis=1)
        design = np.empty((len(states), order + space.spare_coefficients, len(times)))
        design[:, :order] = states
        for place, spare in zip(range(order, design.shape[1]), spares, strict=False):
            design[:, place] = space.spare_input * spare
        fixed = space.steady and _centred(space.steady * level, stretch)
        return Columns(_centred(design, stretch), fixed, _centred(free, stretch))


def projected(columns: Sequence[Columns], targets: Sequence[Array]) -> tuple[Array, Array]:
    """Return the design and the target of all stretches, without what free responses explain.

    This overwrites the columns.
    """
    designs, rests = [], []
    for (design, fixed, free), target in zip(columns, targets, strict=True):
        rest = np.broadcast_to(target - fixed, (len(design), len(target)))[:, None]
        if count := free.shape[1]:
            gram = gram_matrices(free)
            energies = gram.reshape(len(gram), -1)[:, :: count + 1]
            energies += _OWN_RIDGE * energies + _COMMON_RIDGE * energies.max(axis=1, keepdims=True)
            states = solve_each(gram, np.concatenate([free @ design.mT, free @ rest.mT], axis=2))
            design -= states.mT[:, :-1] @ free
            rest = rest - states.mT[:, -1:] @ free
        designs.append(design)
        rests.append(rest[:, 0])
    if len(designs) == 1:  # a long record's design is too large to copy for nothing
        return designs[0], rests[0]
    return np.concatenate(designs, axis=2), np.hstack(rests)


def _centred(signals: Array, stretch: Stretch) -> Array:
    """Take the signals about their means and weigh them, in place."""
    signals -= (signals @ stretch.shares / stretch.shares.sum())[..., None]
    signals *= np.sqrt(stretch.shares)
    return signals
