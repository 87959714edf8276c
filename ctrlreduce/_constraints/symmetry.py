"""A symmetric model of a symmetric plant, as a reciprocal network is."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._sources.base import Plant
from .._sources.grids import scanning_grid
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._sources.samples import Guide
from .._typing import Array
from .base import Constraint, broken

# Shares of the peak gain. A file of simulated data holds about six digits. A DC gain has to be
# matched to nine, and a model may lose some in polynomial coefficients.
_SYMMETRIC_PLANT, _SYMMETRIC_GAIN, _SYMMETRIC_MODEL = 1e-6, 1e-10, 1e-5


def is_symmetric(plant: Plant) -> bool:
    if np.ptp(plant.interface.shape):
        return False
    values = np.nan_to_num(plant.respond(scanning_grid(plant)))
    gain = (plant.steady + plant.feedthrough)[None]
    return _skew(values) <= _SYMMETRIC_PLANT and _skew(gain) <= _SYMMETRIC_GAIN


class Symmetry(Constraint):
    """The mean of a model and its transpose is no worse than either, in any unweighted norm."""

    def mended(
        self, spec: Specification[Any], model: Model, guide: Callable[[], Guide]
    ) -> list[Model] | None:
        mean = model.symmetrised()
        return None if mean is None else [mean]

    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        values = model.stable_response(1j * np.append(0, abs(model.poles)))
        if _skew(values) > _SYMMETRIC_MODEL:
            raise broken("is not symmetric, as the plant is")


def _skew(values: Array) -> float:
    return float(abs(values - values.mT).max() / (abs(values).max() or 1.0))
