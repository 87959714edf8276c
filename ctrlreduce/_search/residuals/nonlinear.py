"""Errors that are a function, at each frequency, of the linear error r = weight (G - R).

Both kinds here have a return difference D = 1 - coupling × r, which is 1 for the plant itself, and
hold only while D does not wind about the origin. See "Loops and the ν-gap" in docs/equations.md.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ... import _tuning as tuning
from ..._typing import Array
from .frequency import FrequencyResiduals
from .linear_fit import LinearFit


class NonlinearResiduals(FrequencyResiduals, ABC):
    """The numerator starts from the linear fit, and the polish moves it on the true error."""

    is_linear = False

    def errors(self, fit: LinearFit) -> Array:
        linear = super().errors(fit)
        return self._true(linear, self._coupling(fit.delays))

    def completed(self, fit: LinearFit) -> LinearFit:
        """Return the true errors; a candidate that winds gets its linear ones, magnified.

        So it loses to every other, yet a descent from it still leads toward the plant.
        """
        coupling = self._coupling(fit.delays)
        is_wound = winds(1 - coupling * fit.residuals)[:, None]
        true = self._true(fit.residuals, coupling)
        return replace(fit, residuals=np.where(is_wound, tuning.PENALTY * fit.residuals, true))

    @abstractmethod
    def _true(self, linear: Array, coupling: Array) -> Array: ...

    def _coupling(self, delays: Array) -> Array:
        """Return the coupling for residuals that leave each model's own delay out."""
        assert self.samples.coupling is not None
        if not delays.any():
            return self.samples.coupling
        return self.samples.coupling * np.exp(-1j * delays[:, None] * self._frequencies)


class LoopResiduals(NonlinearResiduals):
    """T - T_R = r / D, where D = (1 + P R)/(1 + P G)."""

    def _true(self, linear: Array, coupling: Array) -> Array:
        return linear / (1 - coupling * linear)


class ChordalResiduals(NonlinearResiduals):
    """The chordal distance. The weight is 1/(1 + |G|²), and the coupling the conjugate of G."""

    def _true(self, linear: Array, coupling: Array) -> Array:
        level = 1 + abs(coupling) ** 2
        return linear * np.sqrt(level / (1 + abs(coupling.conj() - level * linear) ** 2))


def winds(differences: Array) -> Array:
    """Tell whether the phase ends half a turn from its start, or jumps too far to be followed."""
    verdicts, is_far = np.zeros(len(differences), dtype=bool), (differences.real <= 0).any(axis=1)
    steps = np.angle(differences[is_far, 1:] * differences[is_far, :-1].conj())
    is_abrupt = abs(steps).max(axis=1, initial=0.0) > tuning.PHASE_STEP
    verdicts[is_far] = is_abrupt | (abs(steps.sum(axis=1)) > np.pi / 2)
    return verdicts
