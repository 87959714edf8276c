"""The plant's DC gain, or for an integrating plant the slope of its ramp."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._sources.base import Source
from .._sources.handback import Gain
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .base import Constraint, broken

_SAME_GAIN = 1e-9  # relative; this is also what `metrics.ise` takes for no steady error
_SAME_RAMP = 1e-4  # splitting the integrators off costs more digits
_ROUNDING = 1e-4  # a larger miss, relative to the terms, is a fault that must not be papered over
_FAR_BELOW = 1e-9  # of the slowest rate, where nothing but the integrators shows


class SteadyState(Constraint):
    def impose(self, spec: Specification[Any]) -> Specification[Any]:
        return replace(spec, match_dc=True)

    def gain_to_restore(self, spec: Specification[Any], model: Model) -> Gain | None:
        plant, stable = spec.plant, model.stable
        if (wanted := plant.dcgain) is None:
            return None
        terms = abs(stable.D).max() + np.linalg.norm(stable.C) * np.linalg.norm(stable.transient.B)
        missing = abs(wanted - stable.dcgain - model.unstable.dcgain).max()
        if missing > _ROUNDING * max(terms, abs(wanted).max()) + plant.steady_noise.max():
            return None
        # The H2 error needs a continuous plant's feedthrough to the last digit.
        is_exact = not plant.interface.half_step and np.array_equal(plant.feedthrough, stable.D)
        return Gain(wanted, not (model.relative_degree or is_exact))

    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        if not (_same_ramp if spec.plant.integrators else _same_gain)(spec.plant, model):
            raise broken("does not have the plant's DC gain")


def _same_gain(plant: Source, model: RationalPlant) -> bool:
    wanted, found = plant.dcgain, model.dcgain
    if wanted is None or found is None:
        return wanted is None
    size, noise = abs(wanted).max() + abs(model.unstable.dcgain).max(), model.steady_noise.max()
    if noise > 1e-2 * size and noise > 1e-4 * plant.typical_gain():
        return False  # the model's terms are so large that its gain is lost in their sum
    noise += 1e-2 * plant.steady_noise.max()
    return bool(abs(found - wanted).max() <= _SAME_GAIN * size + noise)


def _same_ramp(plant: Source, model: RationalPlant) -> bool:
    """Tell whether the responses agree far below every time scale."""
    rates = [np.append(abs(side.poles), side.unstable_rates) for side in (plant, model)]
    rates += [np.array([1 / side.delay]) for side in (plant, model) if side.delay]
    low = _FAR_BELOW * min((rate.min() for rate in rates if len(rate)), default=1.0)
    if (wanted := plant.integrating_part(low)) is None:
        return True
    return bool(abs(model.integrating_part(low) - wanted).max() <= _SAME_RAMP * abs(wanted).max())
