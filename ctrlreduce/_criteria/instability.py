"""Telling whether a response belongs to an unstable plant, which no stable model can follow.

Vector fitting places its poles freely. If some are unstable, and mirroring them into the left
half-plane spoils the fit, the response has the phase of an unstable pole.
"""

import numpy as np

from .._fitting.coordinates import Region
from .._linear.tustin import unwarp
from .._sources.samples import Samples
from .._structures.directions import residue_fit
from .._structures.vector_fitting import fitted_poles, strongest_mixtures
from .._typing import Array
from .delay_hints import delay_interval

_SPARE_POLES = 2  # beyond the model's own, so that too low an order does not hide the evidence
_MOST_POLES = 20  # more take long, and one unstable pole shows without them
_FAR_BETTER = 0.2  # the share of a stable model's error that the unstable one may leave
_BEYOND_BAND = 10  # a pole further outside the band than this shows no sign of its own


def unstable_pole(
    samples: Samples, order: int, delays: tuple[float, float], half_step: float, error: float
) -> tuple[complex, float] | None:
    """Return an unstable pole and the relative RMS error with it, if that is far below `error`."""
    samples = samples.thinned()
    omega, weights = samples.omega, samples.strengths
    values, frequencies = samples.values.reshape(len(omega), -1), unwarp(omega, half_step)
    order = min(order + _SPARE_POLES, _MOST_POLES, len(omega) // 3)
    low, high = omega[omega > 0][0], min(omega[-1], 30 / half_step if half_step else np.inf)
    if not order or not low < high:
        return None
    tried = np.array(delays[:1])
    if delays[0] < delays[1]:
        tried = delay_interval(frequencies, values[:, 0], 0.0, delays)[1]
    undelayed = values * np.exp(1j * tried[:, None, None] * frequencies[:, None])
    targets = np.array([strongest_mixtures(own, weights) for own in undelayed])
    region = Region(low, high, 0.0, low / 1e3, high * 1e3, delays)
    found = fitted_poles(omega, weights, targets, region, order, weights[None], np.inf)
    size = np.linalg.norm(weights[:, None] * values)

    def error_with(poles: Array, response: Array) -> float:
        return float(residue_fit(omega, weights, response, poles)[1] / size)

    errors = [error_with(*pair) for pair in zip(found, undelayed, strict=True)]
    best = int(np.argmin(errors))
    poles, free = found[best], errors[best]
    is_unstable = poles.real > 1e-6 * abs(poles)
    is_unstable &= (low < _BEYOND_BAND * abs(poles)) & (abs(poles) < _BEYOND_BAND * high)
    if not is_unstable.any() or not free < _FAR_BETTER * error:
        return None
    # Unstable poles can also be idle, or undo too long a delay. A stable fit with any delay clears
    # them.
    tamed = min(map(error_with, (-abs(own.real) + 1j * own.imag for own in found), undelayed))
    if _FAR_BETTER * tamed <= free or tamed <= _FAR_BETTER * error:
        return None
    suspects = poles[is_unstable & (poles.imag >= 0)]
    mirrored = [np.where(abs(poles) == abs(p), -poles.conj(), poles) for p in suspects]
    losses = [error_with(own, undelayed[best]) for own in mirrored]
    return complex(suspects[np.argmax(losses)]), free
