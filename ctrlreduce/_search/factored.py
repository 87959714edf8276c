"""Fits in which the kept poles are a fixed factor of the model, not a fixed term of it.

This serves a numerator too short to copy the plant's unstable terms, and integrating plants that
are known by their response alone. The poles and the steady state are kept, but the step error
need not die out, so only a frequency objective can score such a model.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from .._errors import ReductionError
from .._linear.polynomials import cascade, coefficients
from .._linear.split import separate
from .._plants.model import Model, Specification
from .._plants.plant import Plant, RationalPlant, ResponsePlant, name_kept_poles
from .._plants.sampling import Samples
from .._typing import Array
from .objective import Objective
from .problem import total_lag, with_free_offset


def needs_factoring(spec: Specification[Plant], objective: Objective) -> bool:
    """Tell whether the model cannot hold the plant's kept part as a term of its own."""
    plant = spec.plant
    if isinstance(plant, ResponsePlant):
        has_feedthrough = plant.integrators == 1 and not spec.relative_degree
        return plant.integrators > 0 and objective.domain != "record" and not has_feedthrough
    spec = with_free_offset(spec, objective)
    return spec.numdeg < plant.kept.order - (not spec.match_dc) and total_lag(spec) is None


class Factoring:
    """The stable problem that is left when the kept poles are multiplied out of the plant."""

    def __init__(self, spec: Specification[Plant], objective: Objective) -> None:
        plant, h = spec.plant, spec.plant.interface.half_step
        self._original = spec
        if isinstance(plant, RationalPlant):
            self._poles = plant.kept.poles
            numerators, _ = coefficients(plant.kept.with_feedthrough(plant.steady))
            gain: float | None = numerators[0, 0, -1]
        else:
            self._poles, gain = np.zeros(plant.integrators, dtype=complex), plant.gain
        count = len(self._poles)
        if spec.relative_degree < count:
            enough = "" if isinstance(plant, ResponsePlant) else f"Raise numdeg to {count}. "
            raise ReductionError(
                f"The plant has {name_kept_poles(plant)}, which rules out numdeg={spec.numdeg} at "
                f"order {spec.order}. {enough}With objective='l2', numdeg={spec.order - count} "
                "works."
            )
        if objective.samples is None:
            raise ReductionError(
                f"With numdeg={spec.numdeg} the step error cannot die out, since the plant has "
                f"{name_kept_poles(plant)}. Raise numdeg to {count}, or use objective='l2'."
            )
        self._lead = polynomial.polypow([1, -h], count)[::-1]

        def factor(s: Array) -> Array:
            return np.prod(s[:, None] - self._poles, axis=1) / np.polyval(self._lead, s)

        samples = objective.samples
        scale = factor(1j * samples.omega)
        levelled = Samples(samples.omega, samples.values * scale, samples.weights / abs(scale))
        if samples.coupling is not None:
            levelled = replace(levelled, coupling=samples.coupling * abs(scale) / scale)
        stable = ResponsePlant(plant.interface, None, gain=gain, delay=plant.delay)
        self.spec = replace(spec, plant=stable, order=spec.order - count)
        self.objective = replace(
            objective.through(self.restore), samples=levelled, resample=None, rivals=None
        )

    def restore(self, model: Model) -> Model:
        """Return the model of the original plant."""
        numerators, _ = coefficients(model.stable)
        numerator = np.convolve(numerators[0, 0], self._lead)
        if not self._original.plant.interface.half_step:
            numerator = numerator[model.relative_degree :]
        whole = cascade(numerator, np.concatenate([model.stable.poles, self._poles]))
        is_kept = abs(whole.poles[:, None] - self._poles).min(axis=1) <= 1e-9 * abs(whole.poles)
        kept, stable = separate(whole, is_kept)
        restored = Model(stable, kept, self._original.relative_degree, model.delay)
        if isinstance(self._original.plant, ResponsePlant):
            return restored
        return restored.noting(
            f"With numdeg={self._original.numdeg} the model keeps the plant's steady state and its "
            f"{name_kept_poles(self._original.plant)}, but its step error does not die out. For "
            f"that, raise numdeg to {len(self._poles)}."
        )
