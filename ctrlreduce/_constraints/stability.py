"""No unstable or undamped pole that the plant lacks."""

from typing import Any

import numpy as np

from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .base import Constraint, broken

_SAME_POLE = 1e-4  # a relative distance by which rounding can scatter a triple pole


class Stability(Constraint):
    """A search's coordinates hold only stable poles, so there is nothing to impose."""

    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        poles, allowed = model.unstable_poles, spec.plant.unstable_poles
        moving = poles[np.argsort(abs(poles))[model.integrators :]]
        is_known = (abs(moving[:, None] - allowed) <= _SAME_POLE * abs(allowed)).any(axis=1)
        if not is_known.all() or (model.integrators and not spec.plant.integrators):
            raise broken("has an unstable or undamped pole that the plant lacks")
