"""How the coefficients θ of the basis make a model, and which values of θ are allowed.

A space writes the model's step or impulse response as a fixed part plus θᵀφ(t). The fixed part
holds the unstable poles, and for a step the final value. The numerator degree and the DC gain are
then linear constraints on θ; see "The constraints" in docs/equations.md.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._fitting.denominators import Denominators
from ..._linear.realization import Realization
from ..._linear.split import split_integrators
from ..._linear.transition import Transition, advance
from ..._linear.tustin import from_impulse_form, impulse_form
from ..._sources.model import Model
from ..._typing import Array


@dataclass(frozen=True, eq=False)
class NumeratorSpace(ABC):
    """The part of a model that its denominator and delay do not decide."""

    unstable: Realization
    steady: float  # DC gain of the plant's stable part
    relative_degree: int
    match_dc: bool
    half_step: float
    plant_delay: float
    spare_input: float  # scales a free final value like the other coefficients

    @property
    @abstractmethod
    def fixed(self) -> Realization:
        """The system whose impulse response is the fixed part, at the plant's own delay."""

    @property
    @abstractmethod
    def spare_coefficients(self) -> int:
        """How many coefficients, 0 or 1, follow those of the basis."""

    def coefficients(self, order: int) -> int:
        return order + self.spare_coefficients

    def spare_responses(self, s: Array) -> Array:
        """Return what each spare coefficient adds to the response, in rows."""
        return np.full((self.spare_coefficients, len(s)), self.spare_input)

    @abstractmethod
    def factor(self, s: Array) -> Array:
        """Return what multiplies θᵀφ(s) in the model."""

    @abstractmethod
    def constraints(self, denominators: Denominators, delays: Array) -> tuple[Array, Array]:
        """Return orthonormal rows Q, (candidates, rows, coefficients), and t with ``Q θ = t``."""

    @abstractmethod
    def _stable_part(self, basis: Realization, spare: float, final: float) -> Realization: ...

    def model(self, denominators: Denominators, theta: Array, delay: float) -> Model:
        """Return the model of a single candidate."""
        order, delays = denominators.order, np.array([delay])
        A, B = denominators.state_matrix[0], denominators.input_vector.T
        basis = Realization(A, B, theta[None, :order], np.zeros((1, 1)))
        stable = self._stable_part(basis, theta[order:].sum(), self.final_values(delays).item())
        unstable = replace(self.unstable, B=self.advanced(self.unstable, delays).T)
        return Model(stable, unstable, self.relative_degree, delay)

    def advanced(self, system: Realization, delays: Array) -> Array:
        """Return the states of an impulse response when a model with each delay starts."""
        shifts = delays - self.plant_delay
        if not self.unstable.order or not shifts.any():
            return system.B.T
        if h := self.half_step:
            distinct, places = np.unique(shifts, return_inverse=True)
            return np.array([advance(system.A, system.B[:, 0], t, h) for t in distinct])[places]
        return Transition.exponential(shifts[:, None, None] * system.A).matrix @ system.B[:, 0]

    def final_values(self, delays: Array) -> Array:
        """Return the DC gain that the stable part needs if the step error is to die out."""
        return self.advanced(self._steady_step, delays) @ self._steady_step.C[0]

    @cached_property
    def _steady_step(self) -> Realization:
        return self.unstable.with_feedthrough(np.array([[self.steady]])).integrated

    @property
    def _spare_dynamics(self) -> Array | float:
        """A of the spare coefficients' responses in time, of which the first is a constant."""
        return 0.0

    def _vanishing_markov(
        self, denominators: Denominators, delays: Array, count: int
    ) -> tuple[Array, Array]:
        """Return the constraints that make the first Markov parameters of the response zero.

        Arnoldi's process keeps the rows orthonormal, and carries the fixed part's state along.
        """
        order, fixed, h = denominators.order, self.fixed, self.half_step
        size = order + self.spare_coefficients
        count = min(count, size)  # a further one is met through the parameterization's total lag
        if not count:
            return np.zeros((len(denominators.a), 0, size)), np.zeros((len(denominators.a), 0))
        if count == 1 and not h and size == order:  # the default: only the feedthrough vanishes
            rows = denominators.input_vector[:, None, :]
            lengths = np.sqrt(np.vecdot(rows, rows))
            start = self.advanced(fixed, delays) @ fixed.C.T
            return rows / lengths[..., None], -start / lengths
        vector = np.empty((len(denominators.a), size + fixed.order))
        vector[:, :order] = denominators.input_vector
        vector[:, order:size] = self.spare_input * np.eye(1, size - order)
        vector[:, size:] = self.advanced(fixed, delays)
        if h or count > 1:
            A = np.zeros((*vector.shape, vector.shape[1]))
            A[:, :order, :order], A[:, size:, size:] = denominators.state_matrix, fixed.A
            A[:, order:size, order:size] = self._spare_dynamics
            if h:  # the Markov parameters in z are the transform's derivatives at s = 1/h
                inverse = np.linalg.inv(np.eye(len(A[0])) - h * A)
                A, vector = inverse @ A, (inverse @ vector[..., None])[..., 0]
        rows = np.empty((len(vector), count, vector.shape[1]))
        for k in range(count):
            if k:
                vector = (A @ rows[:, k - 1, :, None])[..., 0]
            rows[:, k] = _orthonormal(vector, rows[:, :k], size)
        return rows[..., :size], rows[..., size:] @ -fixed.C[0]


@dataclass(frozen=True, eq=False)
class StepSpace(NumeratorSpace):
    """``R(s) = unstable(s) + final value + s θᵀφ(s)``; the DC match fixes the final value."""

    feedthrough: float | None = None  # pins that of a continuous model that may have one

    @property
    def fixed(self) -> Realization:
        return self._steady_step

    @property
    def spare_coefficients(self) -> int:
        return int(not self.match_dc)

    def factor(self, s: Array) -> Array:
        return s

    def constraints(self, denominators: Denominators, delays: Array) -> tuple[Array, Array]:
        if self.feedthrough is None:
            return self._vanishing_markov(denominators, delays, self.relative_degree)
        rows, targets = self._vanishing_markov(denominators, delays, 1)
        if not rows.size:  # nothing is left to choose
            return rows, targets
        first = denominators.input_vector[:, :1] if denominators.order else self.spare_input
        return rows, targets + self.feedthrough * rows[..., 0] / first

    def _stable_part(self, basis: Realization, spare: float, final: float) -> Realization:
        feedthrough = final + spare * self.spare_input + basis.C @ basis.B
        return Realization(basis.A, basis.B, basis.C @ basis.A, feedthrough)


@dataclass(frozen=True, eq=False)
class FreeGainSpace(StepSpace):
    """The same with a free final value, plus ``Σ k_i/s^i`` for the plant's integrators."""

    integrators: int = 1
    rate: float = 1.0  # scales each k like the other coefficients

    @property
    def spare_coefficients(self) -> int:
        return 1 + self.integrators

    def spare_responses(self, s: Array) -> Array:
        return self.spare_input * (self.rate / s) ** np.arange(self.spare_coefficients)[:, None]

    @property
    def _spare_dynamics(self) -> Array:
        return self.rate * np.eye(self.spare_coefficients, k=-1)

    def model(self, denominators: Denominators, theta: Array, delay: float) -> Model:
        count = self.integrators
        model = super().model(denominators, theta[:-count], delay)
        origin, rest = split_integrators(model.unstable, count)
        # The k_i are Markov parameters of the integrators, so they change its C.
        powers = [np.linalg.matrix_power(origin.A / self.rate, i) @ origin.B for i in range(count)]
        change = np.linalg.solve(np.hstack(powers).T, self.spare_input * self.rate * theta[-count:])
        return replace(model, unstable=replace(origin, C=origin.C + change) + rest)


@dataclass(frozen=True, eq=False)
class ImpulseSpace(NumeratorSpace):
    """``R(s) = feedthrough + (1 - hs) (fixed(s) + θᵀφ(s))``, for the H2 error.

    In discrete time the feedthrough is one more sample, so it may move at a price.
    """

    feedthrough: float = 0.0

    @cached_property
    def fixed(self) -> Realization:
        return impulse_form(self.unstable, self.half_step)

    @property
    def spare_coefficients(self) -> int:
        return int(self.half_step > 0 and self.relative_degree == 0)

    def factor(self, s: Array) -> Array:
        return 1 - self.half_step * s

    def constraints(self, denominators: Denominators, delays: Array) -> tuple[Array, Array]:
        count = max(self.relative_degree - 1, 0)
        rows, targets = self._vanishing_markov(denominators, delays, count)
        size = rows.shape[2]
        if not self.match_dc or count >= size:
            return rows, targets
        gain = np.empty((len(rows), size + 1))
        gain[:, : denominators.order] = denominators.basis(np.zeros(1), np.ones(1))[..., 0].real
        gain[:, denominators.order : size] = np.sqrt(2 * self.half_step)
        gain[:, size] = self.final_values(delays) - self._constant
        earlier = np.concatenate([rows, targets[..., None]], axis=2)
        joined = np.concatenate([earlier, _orthonormal(gain, earlier, size)[:, None]], axis=1)
        return joined[..., :size], joined[..., size]

    @property
    def _constant(self) -> float:
        """The stable part's feedthrough: the transformed unstable part has one of its own."""
        return self.feedthrough - self.fixed.D.item()

    def _stable_part(self, basis: Realization, spare: float, final: float) -> Realization:
        feedthrough = np.array([[self._constant + spare * np.sqrt(2 * self.half_step)]])
        return from_impulse_form(basis.with_feedthrough(feedthrough), self.half_step)


@dataclass(frozen=True, eq=False)
class DirectSpace(ImpulseSpace):
    """The same form for a response whose DC gain is free, as is any feedthrough.

    A `StepSpace` would hold the huge gain of a nearly integrating model as a term, and lose the
    high frequencies in the difference.
    """

    @property
    def spare_coefficients(self) -> int:
        return int(self.relative_degree == 0)

    def _stable_part(self, basis: Realization, spare: float, final: float) -> Realization:
        feedthrough = np.array([[spare * self.spare_input]])
        return from_impulse_form(basis.with_feedthrough(feedthrough), self.half_step)


@dataclass(frozen=True, eq=False)
class IntegralSpace(DirectSpace):
    """``R(s) = k/s + D + (1 - hs) θᵀφ(s)``: an integrating response with a feedthrough."""

    rate: float = 1.0  # scales k like the other coefficients

    @property
    def spare_coefficients(self) -> int:
        return 2

    def spare_responses(self, s: Array) -> Array:
        return self.spare_input * np.array([np.ones(len(s)), self.rate / s])

    def constraints(self, denominators: Denominators, delays: Array) -> tuple[Array, Array]:
        count = len(denominators.a)
        return np.zeros((count, 0, denominators.order + 2)), np.zeros((count, 0))

    def model(self, denominators: Denominators, theta: Array, delay: float) -> Model:
        zero, gain = np.zeros((1, 1)), self.spare_input * self.rate * theta[None, -1:]
        unstable = Realization(zero, np.ones((1, 1)), gain, zero)
        return replace(super().model(denominators, theta[:-1], delay), unstable=unstable)


def _orthonormal(vector: Array, rows: Array, size: int) -> Array:
    """Orthonormalise the first `size` entries against `rows`; the other entries follow along."""
    for _ in range(2 if rows.shape[1] else 0):
        overlaps = rows[..., :size] @ vector[:, :size, None]
        vector = vector - (overlaps * rows).sum(axis=1)
    leading = vector[:, :size]
    return vector / np.sqrt(np.einsum("ij,ij->i", leading, leading))[:, None]
