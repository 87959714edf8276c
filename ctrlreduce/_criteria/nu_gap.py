"""Vinnicombe's ν-gap as a criterion.

With r = (G - R)/(1 + |G|²), the chordal distance is ``r √((1 + |G|²)/(1 + |R|²))``. The winding
condition holds exactly if ``1 - conj(G) r`` does not wind about the origin.
"""

from dataclasses import dataclass

import numpy as np

from .._fitting.nonlinear import Nonlinearity
from .._sources.base import Plant
from .._typing import Array
from ..metrics._gap import ChordalError
from .frequency_norm import FrequencyNorm


@dataclass(frozen=True, eq=False)
class Chordal(Nonlinearity):
    plant: Plant

    def coupling(self, omega: Array) -> Array:
        return self.plant.response_at(omega).conj().mT

    def of_numbers(self, linear: Array, coupling: Array) -> Array:
        level = 1 + abs(coupling) ** 2
        return linear * np.sqrt(level / (1 + abs(coupling.conj() - level * linear) ** 2))


class NuGap(FrequencyNorm):
    """The peak of the chordal distance, which is its own relative error."""

    def __init__(self, plant: Plant) -> None:
        super().__init__("nugap", ChordalError(plant), None, Chordal(plant))
        self.is_plain = True

    @property
    def reference(self) -> float:
        return 1.0
