"""Fits in which the unstable poles are a fixed factor of the model, not a fixed term of it.

This serves a numerator too short to copy the plant's unstable terms, and integrators whose gain is
not known. With the unstable poles p_i, the search fits the stable plant::

    G(s) f(s),    f(s) = ∏ (s - p_i) / (1 - hs)

under the weight divided by |f|. The poles and the steady state are kept, but the step error need
not die out, so only a frequency objective can score such a model.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ..._errors import ReductionError
from ..._linear.polynomials import cascade, coefficients
from ..._linear.split import separate
from ..._sources.base import name_unstable_poles
from ..._sources.function import FunctionPlant
from ..._sources.model import Model, Specification
from ..._sources.samples import Samples
from ..._typing import Array
from ..substitution import Substitution


def factored(spec: Specification[Any], is_sampled: bool) -> Substitution:
    """Return the stable problem that is left when the unstable poles are multiplied out."""
    plant, h = spec.plant, spec.plant.interface.half_step
    poles, count = plant.unstable_poles, len(plant.unstable_poles)
    _require_room(spec, is_sampled)
    gain = plant.integrating_part(1.0)
    if plant.unstable.order:
        gain = coefficients(plant.unstable.with_feedthrough(plant.steady))[0][..., -1]
    lead = polynomial.polypow([1, -h], count)[::-1]

    def factor(s: Array) -> Array:
        return (np.prod(s[:, None] - poles, axis=1) / np.polyval(lead, s))[:, None, None]

    def without_poles(samples: Samples) -> Samples:
        scale, coupling = factor(1j * samples.omega), samples.coupling
        return replace(
            samples,
            values=samples.values * scale,
            weights=samples.weights / abs(scale).ravel(),
            coupling=None if coupling is None else coupling * abs(scale) / scale,
        )

    def restore(model: Model) -> Model:
        numerator = np.convolve(coefficients(model.stable)[0][0, 0], lead)
        numerator = numerator if h else numerator[model.relative_degree :]
        whole = cascade(numerator, np.concatenate([model.stable.poles, poles]))
        is_unstable = abs(whole.poles[:, None] - poles).min(axis=1) <= 1e-9 * abs(whole.poles)
        unstable, stable = separate(whole, is_unstable)
        restored = Model(stable, unstable, spec.relative_degree, model.delay)
        if not plant.unstable.order:
            return restored
        return restored.noting(
            f"With numdeg={spec.numdeg} the model keeps the plant's steady state and its "
            f"{name_unstable_poles(plant)}, but its step error does not die out. For that, raise "
            f"numdeg to {count}."
        )

    rest = FunctionPlant(
        plant.interface, gain, 0, plant.delay, function=lambda s: plant.respond(s.imag) * factor(s)
    )
    other = replace(spec, plant=rest, order=spec.order - count)
    return Substitution(other, restore, lambda model: None, without_poles)


def _require_room(spec: Specification[Any], is_sampled: bool) -> None:
    count, poles = len(spec.plant.unstable_poles), name_unstable_poles(spec.plant)
    if spec.relative_degree < count:
        enough = f"Raise numdeg to {count}. " if spec.plant.unstable.order else ""
        raise ReductionError(
            f"The plant has {poles}, which rules out numdeg={spec.numdeg} at order {spec.order}. "
            f"{enough}With objective='l2', numdeg={spec.order - count} works."
        )
    if not is_sampled:
        raise ReductionError(
            f"With numdeg={spec.numdeg} the step error cannot die out, since the plant has "
            f"{poles}. Raise numdeg to {count}, or use objective='l2'."
        )
