"""Each objective and structure as one problem: approximate a function of time by r exponentials.

A model has a finite error only if it holds the plant's integrators and unstable poles, with their
residues. Its other r poles give a stable, strictly proper g, and its squared error is

    constant + ‖f - g‖²,    where perhaps g(p) is prescribed at one real point p.

For the ISE, f is the transient of the step response, and a model without feedthrough fixes g at
p = 1/h, with h half the sample time. At h = 0 that means the value of g at time zero. For the H2
error, f is the impulse response, and the DC gain fixes g at p = 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .._linear.balancing import Balancing
from .._linear.realization import Realization
from .._linear.tustin import from_impulse_form, impulse_form
from .._sources.model import Model
from .._sources.rational import RationalPlant
from .._typing import Array
from .allpass import orthonormal_chain


@dataclass(frozen=True, eq=False)
class Response:
    """The function f that an objective, "ise" or "h2", compares."""

    plant: RationalPlant
    objective: str

    @cached_property
    def signal(self) -> Realization:
        """The system whose impulse response is f, in real Schur form."""
        stable, h = self.plant.stable, self.plant.interface.half_step
        signal = stable.transient if self.objective == "ise" else impulse_form(stable, h)
        return signal.with_feedthrough(np.zeros_like(signal.D))

    @property
    def balancing(self) -> Balancing:
        is_step = self.objective == "ise"
        return self.plant.transient_balancing if is_step else self.plant.impulse_balancing

    def truncation_losses(self) -> Array:
        """Return, by order, an estimate of the norm of what balanced truncation takes from f."""
        balanced = self.balancing.balanced
        shares = self.balancing.hankel_values[: balanced.order] * np.sum(balanced.C**2, axis=0)
        return np.sqrt(np.append(np.cumsum(shares[::-1])[::-1], 0.0))

    def value(self, norm: Array | float) -> Array:
        """Return the objective's value for an error of the given norm."""
        return np.asarray(self._unit * norm) ** self.power

    def norm(self, value: float) -> float:
        """Invert `value`."""
        return value ** (1 / self.power) / self._unit

    @property
    def power(self) -> int:
        return 2 if self.objective == "ise" else 1

    @property
    def _unit(self) -> float:
        """The factor from the norm of a bilinear transform to that over the samples."""
        dt = 2 * self.plant.interface.half_step or 1.0
        return dt ** (-0.5 if self.objective == "ise" else 0.5)


@dataclass(frozen=True)
class Constraint:
    """``g(point) = value``, where g(∞) stands for the limit of s g(s)."""

    point: float
    value: float
    noise: float  # how far rounding may have moved `value`
    spare: float = 0.0  # a free first sample can absorb a mismatch m, adding m²/spare to the error


@dataclass(frozen=True, eq=False)
class Approximation(Response):
    """The problem for a SISO plant and one structure of the model."""

    has_feedthrough: bool
    match_dc: bool

    @property
    def constant(self) -> float:
        """The squared error of a first sample that the model cannot follow."""
        h = self.plant.interface.half_step
        if self.objective == "ise" or self.has_feedthrough or not h:
            return 0.0
        return self.plant.feedthrough.item() ** 2 / (2 * h)

    @property
    def constraint(self) -> Constraint | None:
        plant, h = self.plant, self.plant.interface.half_step
        steady, noise = plant.steady.item(), plant.steady_noise.item()
        if self.objective == "h2":
            spare = 2 * h * self.has_feedthrough
            return Constraint(0.0, steady - self._direct, noise, spare) if self.match_dc else None
        if self.has_feedthrough:
            return None
        if not h:
            return Constraint(math.inf, -steady, noise)
        return Constraint(1 / h, -h * (steady + self._unstable_sample), h * noise)

    def best_model(self, factors: Sequence[Array]) -> Model:
        """Return the model with the given sections and the best numerator."""
        A, b = orthonormal_chain(factors)
        theta, direct = self._projection(A, b), self._direct
        if constraint := self.constraint:
            point = constraint.point
            row = b if point == math.inf else np.linalg.solve(point * np.eye(len(A)) - A, b)
            multiplier = (constraint.value - row @ theta) / (row @ row + constraint.spare)
            theta, direct = theta + multiplier * row, direct + multiplier * constraint.spare
        plant = self.plant
        g = Realization(A, b[:, None], theta[None], np.array([[direct]]))
        if self.objective == "ise":  # steady + s g(s)
            stable = replace(g, C=g.C @ A, D=plant.steady + g.C @ g.B)
        else:
            stable = from_impulse_form(g, plant.interface.half_step)
        delay = plant.delay if plant.interface.has_delay else None
        return Model(stable, plant.unstable, int(not self.has_feedthrough), delay)

    def _projection(self, A: Array, b: Array) -> Array:
        """Return ∫ f(t) exp(At) b dt, from a Sylvester equation in the two Schur forms."""
        signal = self.signal
        T, Z = signal.triangular
        S, U = Realization(A, b[:, None], b[None], signal.D).triangular
        states = -np.outer(U.conj().T @ b, Z.conj().T @ signal.B).astype(complex)
        for i in reversed(range(len(S))):
            known = states[i] - S[i, i + 1 :] @ states[i + 1 :]
            states[i] = solve_triangular(T + S[i, i] * np.eye(len(T)), known)
        return (U @ states @ (signal.C @ Z)[0]).real

    @property
    def _unstable_sample(self) -> float:
        """The unstable part's share in the first sample of a discrete plant."""
        return impulse_form(self.plant.unstable, self.plant.interface.half_step).D.item()

    @property
    def _direct(self) -> float:
        """The feedthrough of the model's stable part, before any constraint moves it."""
        return self.plant.feedthrough.item() * self.has_feedthrough - self._unstable_sample
