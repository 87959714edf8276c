"""The region of the search, derived from the plant so that the user gives no bounds."""

import math
from typing import Any

import numpy as np

from .._fitting.coordinates import Region
from .._sources.model import Specification
from .._typing import Array

# The optimiser's box reaches this far beyond the landmarks, and at least down to this damping. A
# wider one holds more optima, and is sampled more thinly.
_BOX_MARGIN, _BOX_DAMPING = 5, 0.1
_POLE_MARGIN = 1e3  # the polish may take a pole so far beyond the plant's, which stiffens the model
_WIDEST_SPREAD = 1e14  # of decay rates; Gramians cannot resolve more


def region_for(
    spec: Specification[Any],
    delays: tuple[float, float],
    *,
    is_exhaustive: bool = False,
    band: tuple[float, float] | None = None,
    slow_margin: float | None = None,
    fastest: float = math.inf,
) -> Region:
    """Return the region around the plant's landmarks, and around the `band` of a grid.

    A `slow_margin` keeps the poles within that factor of the slowest landmark.
    """
    marks = _landmarks(spec, is_exhaustive, band)
    poles = np.append(marks, spec.plant.poles)
    slow, fast = -poles.real.max(), abs(poles).max()
    if band is not None:
        slow, fast = min(slow, band[0]), max(fast, band[1] / 10)
    margin = float(np.clip(np.sqrt(_WIDEST_SPREAD * slow / fast), 1, _POLE_MARGIN))
    slowest = slow / margin if slow_margin is None else -marks.real.max() / min(margin, slow_margin)
    fastest = min(fast * margin, fastest)
    return Region(
        low=min(max(abs(marks).min() / _BOX_MARGIN, slowest), fastest / 10),
        high=min(abs(marks).max() * _BOX_MARGIN, fastest),
        damping=min((-marks.real / abs(marks)).min() / 2, _BOX_DAMPING),
        slowest=slowest,
        fastest=fastest,
        delays=delays,
        landmarks=marks,
    )


def _landmarks(
    spec: Specification[Any], is_exhaustive: bool, band: tuple[float, float] | None
) -> Array:
    plant, order = spec.plant, spec.stable_order
    poles = plant.landmarks(order, is_exhaustive)
    if not len(poles) and band is not None:
        poles = np.array([-min(10 * band[0], band[1]), band[1] * (-0.05 + 0.3j)])
    if (lag := plant.delay - spec.delay_range[1]) > 0:  # the poles have to imitate this much delay
        poles = np.append(np.array([-1, max(order, 1) * (-1 + 2j)]) / lag, poles)
    return poles + 0j if len(poles) else np.array([-1 / (plant.delay or 1.0) + 0j])
