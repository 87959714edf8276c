"""The difference between the responses of two rational plants, with their delays exact.

Let the delays be L₁ ≤ L₂, and call L₂ - L₁ the lead. From L₁ to L₂, the head, the error is the
earlier plant's response alone. After L₂ it is the difference of two rational responses,

    e(L₂ + t) = C₁ exp(A₁ t) [exp(A₁ (L₂ - L₁)) B₁] - C₂ exp(A₂ t) B₂,

so advancing B₁ by the lead takes the place of any Padé approximant. The error dies out only if the
unstable parts, which include the integrators, then cancel. That is tested by comparing their
transfer functions at a few complex points.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linear.realization import Realization
from .._linear.simulation import impulse_samples
from .._linear.transition import advance
from .._sources.rational import RationalPlant
from .._typing import Array

# Splitting off the unstable part costs digits, so two that agree to this share count as equal.
_SPLIT_ROUNDING = 1e-7
# Rounding in the largest term of an unstable part reaches its other terms by about these shares:
# from 1/s² into 1/s, and from any term into the steady state.
_INTO_INTEGRATOR, _INTO_STEADY_STATE = 1e-12, 1e-11
# DC gains that agree to this share are equal. Any true difference makes the step error infinite.
_SAME_GAIN = 5e-10
# The direction of the test points in the s-plane: off both axes, and unlikely to meet a pole.
_PROBE_DIRECTION = 0.37 + 1.13j


def channel_pairs(
    plant: RationalPlant, model: RationalPlant
) -> list[tuple[RationalPlant, RationalPlant]]:
    """Return the channels of both if their delays differ, so that each has a lead of its own."""
    if plant.extra_delays is None and model.extra_delays is None:
        return []
    return [(plant.channel(*at), model.channel(*at)) for at in np.ndindex(plant.interface.shape)]


@dataclass(frozen=True, eq=False)
class Difference:
    """Two plants in the order in which they start to respond."""

    early: RationalPlant
    late: RationalPlant

    @classmethod
    def between(cls, first: RationalPlant, second: RationalPlant) -> "Difference":
        return cls(first, second) if first.delay <= second.delay else cls(second, first)

    @property
    def lead(self) -> float:
        lead, dt = self.late.delay - self.early.delay, 2 * self.half_step
        return round(lead / dt) * dt if dt else lead

    @property
    def half_step(self) -> float:
        return self.early.interface.half_step

    @property
    def head(self) -> Realization:
        """The model whose response is the error during the lead."""
        return self.early.compact + self.early.unstable

    def head_samples(self) -> Array:
        """Return the head's impulse response in discrete time, up to the later plant's start."""
        h = self.half_step
        return impulse_samples(self.head, h, round(self.lead / (2 * h)) + 1)

    def advance(self, model: Realization) -> Realization:
        """Return the model whose impulse response is `model`'s from the end of the lead on."""
        if not self.lead or not model.order:
            return model
        with np.errstate(over="ignore", invalid="ignore"):
            return replace(model, B=advance(model.A, model.B, self.lead, self.half_step))

    @cached_property
    def unstable_parts_cancel(self) -> bool:
        """Whether the growing and undamped terms of the two responses are the same."""
        early, late = self.advance(self.early.unstable), self.late.unstable
        if not early.order and not late.order:
            return True
        if not np.isfinite(early.B).all():
            return False
        probes = self._probes()
        first, second = early.response(probes), late.response(probes)
        sizes, rates = abs(first).max(axis=(1, 2)), abs(probes)
        noise = _SPLIT_ROUNDING * sizes
        if self.late.integrators > 1:
            noise = noise + _INTO_INTEGRATOR * (sizes * rates).max() / rates
        return bool(np.all(abs(first - second).max(axis=(1, 2)) <= noise))

    def steady_error(self) -> Array:
        """Return the final step error, or 0 if it is rounding; the unstable parts must cancel."""
        unstable_step = self.advance(self.early.unstable.integrated)
        offset = unstable_step.C @ unstable_step.B
        error = self.early.steady + offset - self.late.steady
        size = abs(self.early.steady) + abs(offset) + abs(self.late.steady)
        noise = self.early.steady_noise + self.late.steady_noise
        if self.early.unstable.order:
            unstable = abs(self.early.unstable.response(self._probes()))
            noise = noise + _SPLIT_ROUNDING * (size + unstable.min(axis=0))
            noise = noise + _INTO_STEADY_STATE * unstable.max(axis=0)
        return np.where(abs(error) > _SAME_GAIN * size + noise.max(), error, 0.0)

    def _probes(self) -> Array:
        """Return points near each unstable pole and, for integrators, at the other time scales."""
        rates = [1 / plant.delay for plant in (self.early, self.late) if plant.delay]
        for plant in (self.early, self.late):
            rates += plant.unstable_rates.tolist()
            if plant.stable.order:
                rates += [abs(plant.stable.poles).min(), abs(plant.stable.poles).max()]
        return _PROBE_DIRECTION * np.array(rates or [1.0])
