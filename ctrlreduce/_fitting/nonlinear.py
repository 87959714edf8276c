"""Errors that are a function, at each frequency, of a linear error r.

Such an error, as that of a closed loop, has a return difference ``D = I - coupling × r``, which is
the identity for the plant itself. It means something only while det D does not wind about the
origin. The numerator starts from the fit of r, and the polish moves it on the true error.
"""

from abc import ABC, abstractmethod

import numpy as np

from .._typing import Array

# A candidate that winds is scored by its linear error times this. So it loses to every other, yet
# a descent from it still leads toward the plant.
_PENALTY = 1e4
_PHASE_STEP = 2.4  # radians between samples; with more, the direction of the turn is a guess


class Nonlinearity(ABC):
    """The true error, from the linear one."""

    @abstractmethod
    def coupling(self, omega: Array) -> Array:
        """Return the matrices that multiply the unweighted r in D, at the user's frequencies."""

    @abstractmethod
    def of_numbers(self, linear: Array, coupling: Array) -> Array:
        """Return the true error of a model with one input and one output."""

    def of_matrices(self, linear: Array, differences: Array) -> Array:
        """Return that of a MIMO model, given r and D."""
        raise NotImplementedError

    def sides(self, true: Array, differences: Array, coupling: Array) -> tuple[Array, Array]:
        """Return the matrices between which a change of r gives that of a MIMO model's error."""
        raise NotImplementedError


def penalised(true: Array, linear: Array, winds: Array) -> Array:
    """Return each candidate's true errors, or its magnified linear ones if it winds."""
    return np.where(winds[:, *[None] * (true.ndim - 1)], _PENALTY * linear, true)


def winding(determinants: Array) -> Array:
    """Mark the candidates whose det D winds about the origin."""
    winds, is_far = np.zeros(len(determinants), dtype=bool), (determinants.real <= 0).any(axis=1)
    steps = np.angle(determinants[is_far, 1:] * determinants[is_far, :-1].conj())
    is_abrupt = abs(steps).max(axis=1, initial=0.0) > _PHASE_STEP
    winds[is_far] = is_abrupt | (abs(steps.sum(axis=1)) > np.pi / 2)
    return winds
