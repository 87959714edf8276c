"""Skogestad's half rule."""

import math

import numpy as np

from .._delays.process import read_process
from .._errors import ReductionError
from .._linear.polynomials import cascade, coefficients
from .._linear.split import separate
from .._sources.model import Model, Specification
from .._sources.rational import SMALL_ORDER, RationalPlant


def half_rule(spec: Specification[RationalPlant]) -> Model:
    """Skogestad (2003): share the largest neglected lag between the last kept lag and the delay.

    Smaller lags and inverse responses go to the delay. An integrator is an infinite lag. A lead is
    subtracted from the next larger lag, since the paper's rules for leads can change the gain.
    """
    plant = spec.plant
    if plant.interface.half_step:
        raise _does_not_apply("is discrete")
    if plant.unstable.order > plant.integrators:
        raise _does_not_apply("has unstable or undamped poles")
    if plant.order > SMALL_ORDER:
        raise _does_not_apply(f"has more than {SMALL_ORDER} states")
    numerators, denominator = coefficients(plant.minimal + plant.unstable)
    numerator = numerators[0, 0, plant.relative_degree :]
    if plant.integrators:
        denominator[-plant.integrators :] = 0
    else:
        gain = (plant.steady + plant.unstable.dcgain).item()
        numerator[-1] = denominator[-1] * gain * (abs(gain) > plant.steady_noise.item())
    process = read_process(numerator, denominator, plant.delay)
    if process.dampings:
        raise _does_not_apply("has complex poles")
    if process.integrators < 0 or any(lead.imag for lead in process.lead_time_constants):
        raise _does_not_apply("has complex zeros or a zero at the origin")
    leads = [lead.real for lead in process.lead_time_constants]
    lags = _cancel_leads(list(process.time_constants), [lead for lead in leads if lead > 0])
    lags = [math.inf] * process.integrators + lags
    kept, neglected = lags[: spec.order], lags[spec.order :]
    delay = plant.delay - sum(lead for lead in leads if lead < 0) + sum(neglected)
    if neglected:
        kept[-1] += neglected[0] / 2
        delay -= neglected[0] / 2
    poles = -1 / np.array(kept, dtype=float) + 0j
    whole = cascade(np.array([process.gain * np.prod(-poles[poles != 0].real)]), poles)
    integrators, stable = separate(whole, whole.poles == 0)
    return Model(stable, integrators, len(kept), delay)


def _cancel_leads(lags: list[float], leads: list[float]) -> list[float]:
    for lead in leads:
        larger = [lag for lag in lags if lag > lead]
        if not larger:
            raise _does_not_apply("has a lead that is larger than its lags")
        lags[lags.index(min(larger))] -= lead
    return sorted(lags, reverse=True)


def _does_not_apply(reason: str) -> ReductionError:
    return ReductionError(
        f"The half rule does not apply: the plant {reason}. Use a search instead, as in "
        "reduce(G, order, method='mbde', delay=True)."
    )
