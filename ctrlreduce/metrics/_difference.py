"""The difference between the responses of two rational plants, with their delays exact."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linear.realization import Realization
from .._linear.simulation import impulse_samples
from .._linear.transition import advance
from .._plants.plant import RationalPlant
from .._typing import Array


def channel_pairs(
    plant: RationalPlant, model: RationalPlant
) -> list[tuple[RationalPlant, RationalPlant]]:
    """Return the channels of both if their delays differ, so that each has a lead of its own."""
    if plant.extra_delays is None and model.extra_delays is None:
        return []
    return [(plant.channel(*at), model.channel(*at)) for at in np.ndindex(plant.interface.shape)]


@dataclass(frozen=True, eq=False)
class Difference:
    """Two plants in the order in which they start to respond.

    Until the later one starts, the error is the earlier one's response. From then on it is the
    difference of two rational responses, the earlier one advanced by `lead`.
    """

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
        return self.early.compact + self.early.kept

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
    def kept_parts_cancel(self) -> bool:
        """Whether the growing and undamped terms of the two responses are the same."""
        early, late = self.advance(self.early.kept), self.late.kept
        if not early.order and not late.order:
            return True
        if not np.isfinite(early.B).all():
            return False
        probes = self._probes()
        first, second = early.response(probes), late.response(probes)
        sizes, rates = abs(first).max(axis=(1, 2)), abs(probes)
        # Rounding in the 1/s² term, large at the slowest pole, spills into the 1/s term.
        noise = 1e-7 * sizes + 1e-12 * (sizes * rates).max() / rates * (self.late.integrators > 1)
        return bool(np.all(abs(first - second).max(axis=(1, 2)) <= noise))

    def steady_error(self) -> Array:
        """Return the limit of the step error, given that the kept parts cancel, less rounding."""
        climb = self.advance(self.early.kept.integrated)
        offset = climb.C @ climb.B
        error = self.early.steady + offset - self.late.steady
        size = abs(self.early.steady) + abs(offset) + abs(self.late.steady)
        noise = self.early.steady_noise + self.late.steady_noise
        if self.early.kept.order:  # splitting off the kept part costs digits
            kept = abs(self.early.kept.response(self._probes()))
            noise = noise + 1e-7 * (size + kept.min(axis=0)) + 1e-11 * kept.max(axis=0)
        return np.where(abs(error) > 5e-10 * size + noise.max(), error, 0.0)

    def _probes(self) -> Array:
        """Return points near each kept pole and, for integrators, at the other time scales."""
        rates = [1 / plant.delay for plant in (self.early, self.late) if plant.delay]
        for plant in (self.early, self.late):
            rates += plant.kept_rates.tolist()
            if plant.stable.order:
                rates += [abs(plant.stable.poles).min(), abs(plant.stable.poles).max()]
        return (0.37 + 1.13j) * np.array(rates or [1.0])
