"""Trading a little of a fit to data for a model whose gain stays low where there is no data.

Poles just outside the band can follow noise, or a slight lack of causality, with terms that cancel
in the band and reach a gain of thousands beyond it. A bound on the gain is scattering passivity in
other units, so the same penalty pulls such a model down. The bound is lowered step by step, since
the poles have far to go. A true resonance beyond the band shows in the price, and is left alone.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._linear.gains import magnitudes
from ..._linear.least_distance import Infeasible
from ..._linear.passivity import Kind, whole_axis
from ..._sources.model import Model, Specification
from ..._sources.samples import Guide
from .enforcement import descended
from .frame import Frame
from .mending import task_for
from .penalty import Penalized, damping_floor

# In units of the data's highest gain: a model that stays below the first is left alone, and the
# others are the bounds to aim at. The last lies below the gain that draws a warning.
_WILD, _BEARABLE, _TAME = 30.0, 15.0, 2.0
_PER_DECADE = 1.15  # the error may rise by this factor for each decade of gain, down to bearable
_LAST_PRICE = 1.03  # and by this one from there on
_NOTED_PRICE = 1.1  # a larger rise in the error draws a warning
_CREDIT = 1.3  # a price that is too high by less than this factor may yet be made up for
_STRIDE = 20.0  # of the bound; a longer one loses the basin
_EFFORT, _STEPS = 1500, (3, 30)  # steps under one bound times coefficients, and their limits


def tamed(model: Model, spec: Specification[Any], guide: Callable[[Model], Guide]) -> Model | None:
    """Return a model of much lower gain, if this one is wild and that costs little."""
    if not (highest := spec.plant.expected_gain):
        return None
    peak = _peak(Frame.of(model.compact, model.stable.D.shape)) / highest
    if not peak > _WILD or not ((own := guide(model)).is_exact and own.may_move):
        return None
    task, frame = task_for(Kind(2 * peak * highest), model, spec, own)
    floor, least, best = damping_floor(task, frame), task.norm(frame, 2), None
    strides = int(np.ceil(np.log(peak / _BEARABLE) / np.log(_STRIDE)))
    steps, error = int(np.clip(_EFFORT // frame.theta.size, *_STEPS)), least
    with suppress(Infeasible, np.linalg.LinAlgError):
        for bound in [*np.geomspace(peak, _BEARABLE, strides + 1)[1:], _TAME]:
            bounded = replace(task, sense=Kind(bound * highest))
            # Twice the bound at every frequency counts as much as the whole error.
            start = Penalized(bounded, frame, error**2 / bounded.energy).repaired(floor).settled()
            frame, before = descended(start, floor, steps).frame, error
            error = task.norm(frame, 2)
            allowed = least * _PER_DECADE ** np.log10(peak * highest / _peak(frame))
            if error > _CREDIT * allowed or (bound == _TAME and error > _LAST_PRICE * before):
                break
            if error <= allowed:
                best = replace(model, stable=frame.model)
                best = best.noting(*_price(peak, error / least))
    return best


def _price(peak: float, ratio: float) -> list[str]:
    note = (
        f"The closest fit rose to {peak:.3g} times the data's highest gain outside the band, so "
        f"this is a tamer model, whose RMS error is {ratio - 1:.0%} larger. Raise the order, or "
        "measure a wider band."
    )
    return [note] if ratio > _NOTED_PRICE else []


def _peak(frame: Frame) -> float:
    return float(magnitudes(frame.respond(whole_axis(frame.poles))).max())
