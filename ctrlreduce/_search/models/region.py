"""The region of the search, derived from the plant so that the user gives no bounds."""

import numpy as np

from ... import _tuning as tuning
from ..._linear.gains import magnitudes
from ..._plants.plant import SMALL_ORDER, Plant, RationalPlant
from ..._plants.sampling import Samples
from ..._typing import Array
from .parameterization import Region


def landmarks(
    plant: Plant, order: int, samples: Samples | None, lag: float, is_scanned: bool
) -> Array:
    """Return stable poles that are typical of what a model of this order has to follow.

    `lag` is a stretch of delay that the model's poles may have to imitate. An order that
    `is_scanned` can afford to look around every pole of a small plant.
    """
    found = [np.array([-1, max(order, 1) * (-1 + 2j)]) / lag] if lag else []
    if isinstance(plant, RationalPlant):
        own = plant.compact.poles
        if len(own) <= (SMALL_ORDER if is_scanned else 2 * order + 2):
            found.append(own)
        else:
            for balancing in (plant.transient_balancing, plant.balancing):
                poles = balancing.balanced.truncated(2 * order + 2).poles
                # Truncating within a pair can leave a pole slower than any of the plant's.
                found.append(np.minimum(poles.real, own.real.max()) + 1j * poles.imag)
        if not len(own):
            found.append(-abs(plant.kept.poles[abs(plant.kept.poles) > 0]))
    elif samples is not None:
        low, high = _band(samples, plant.interface.half_step)
        found.append(np.array([-min(10 * low, high), high * (-0.05 + 0.3j)]))
    poles = np.concatenate([np.zeros(0, dtype=complex), *found])
    return poles if len(poles) else np.array([-1 / (plant.delay or 1.0) + 0j])


def region_for(
    plant: Plant, marks: Array, samples: Samples | None, delays: tuple[float, float], timed: bool
) -> Region:
    """Return the region around the landmarks; a `timed` search needs models that settle in time."""
    poles = np.append(marks, plant.compact.poles if isinstance(plant, RationalPlant) else [])
    slow, fast = -poles.real.max(), abs(poles).max()
    if samples is not None:
        low, high = _band(samples, plant.interface.half_step)
        slow, fast = min(slow, low), max(fast, high / 10)
    margin = float(np.clip(np.sqrt(tuning.WIDEST_SPREAD * slow / fast), 1, tuning.POLE_MARGIN))
    slowest = -marks.real.max() / min(margin, tuning.TIMED_MARGIN) if timed else slow / margin
    fastest = fast * margin
    if samples is not None and samples.coupling is not None:
        fastest = min(fastest, tuning.LOOP_MARGIN * last_felt(samples))
    return Region(
        low=min(max(abs(marks).min() / tuning.BOX_MARGIN, slowest), fastest / 10),
        high=min(abs(marks).max() * tuning.BOX_MARGIN, fastest),
        damping=min((-marks.real / abs(marks)).min() / 2, tuning.BOX_DAMPING),
        slowest=slowest,
        fastest=fastest,
        delays=delays,
    )


def last_felt(samples: Samples) -> float:
    """Return the highest frequency at which the loop still has gain, for the ν-gap the plant."""
    assert samples.coupling is not None
    if samples.left is None or samples.right is None:
        gains = abs(samples.coupling * samples.values)
    else:
        gains = magnitudes(samples.left @ samples.values @ samples.right @ samples.coupling)
    gains = gains * samples.weights
    return float(samples.omega[gains >= tuning.FELT_GAIN * gains.max()][-1])


def _band(samples: Samples, half_step: float) -> tuple[float, float]:
    positive = samples.omega[samples.omega > 0]
    if half_step:  # the Nyquist frequency lies at infinity
        positive = np.minimum(positive, 30 / half_step)
    return float(positive[0]), float(positive[-1])
