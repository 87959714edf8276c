"""The one check of the promise: the plant's steady state, no new unstable pole, a stable loop."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._errors import ReductionError
from .._plants.intake import take_in
from .._plants.model import Model
from .._plants.plant import Plant, RationalPlant, finite_dcgain
from .._typing import Array
from ..metrics._nyquist import is_stable_loop

_FAITHFUL = 1e-2  # a model that its own numbers miss by more than this share is not returned


class BrokenPromise(ReductionError):
    """The check failed; the flow adds the remedy."""


class UnstableLoop(BrokenPromise):
    """The model is sound by itself, but not in the loop; `reading` is that model."""

    reading: RationalPlant | None = None


def check_promise(
    plant: Plant, model: Model, system: Any, match_dc: bool, partner: Plant | None = None
) -> RationalPlant:
    """Check the object that the user will get, read anew, and return that reading.

    `model` is what the method meant it to be, and `partner` what it will be in a loop with.
    """
    try:
        result = take_in(system, like=plant)
    except ReductionError as error:
        raise _broken("cannot be stored accurately") from error
    assert isinstance(result, RationalPlant)
    if not _has_only(
        result.kept.poles, _allowed_poles(plant), result.integrators, plant.integrators
    ):
        raise _broken("has an unstable or undamped pole that the plant lacks")
    if match_dc and not _same_steady_state(plant, result):
        raise _broken("does not have the plant's DC gain")
    if storage_error(plant, model, result) > _FAITHFUL:
        raise _broken("cannot be stored accurately")
    if partner is not None and not is_stable_loop([partner, result]):
        unstable = UnstableLoop("The reduced model makes the loop unstable.")
        unstable.reading = result
        raise unstable
    return result


def _allowed_poles(plant: Plant) -> Array:
    return plant.kept.poles if isinstance(plant, RationalPlant) else np.zeros(plant.integrators)


def _has_only(poles: Array, allowed: Array, integrators: int, allowed_integrators: int) -> bool:
    if integrators and not allowed_integrators:
        return False
    moving = poles[np.argsort(abs(poles))[integrators:]]
    # The tolerance lets a triple pole scatter as it does under rounding.
    return bool((abs(moving[:, None] - allowed) <= 1e-4 * abs(allowed)).any(axis=1).all())


def _same_steady_state(plant: Plant, result: RationalPlant) -> bool:
    if not plant.integrators:
        wanted = finite_dcgain(plant)
        if wanted is None:
            return True
        size = abs(wanted).max() + abs(result.kept.dcgain).max()
        noise = result.steady_noise.max()
        if isinstance(plant, RationalPlant):
            if noise > 1e-2 * size and noise > 1e-4 * _typical_gain(plant):
                return False  # the model's terms are so large that its gain is lost in their sum
            noise += 1e-2 * plant.steady_noise.max()
        return bool(abs(result.dcgain - wanted).max() <= 1e-9 * size + noise)
    # With integrators, the responses must agree far below every time scale.
    sides = [side for side in (plant, result) if isinstance(side, RationalPlant)]
    rates = [abs(side.stable.poles) for side in sides]
    rates += [side.kept_rates for side in sides]
    rates += [np.array([1 / side.delay]) for side in sides if side.delay]
    low = 1e-9 * min((rate.min() for rate in rates if len(rate)), default=1.0)
    found = _integrating_part(result, low)
    if isinstance(plant, RationalPlant):
        wanted = _integrating_part(plant, low)
    else:
        wanted = found if plant.gain is None else plant.gain / low**plant.origin_power
    return bool(abs(found - wanted).max() <= 1e-4 * np.max(abs(wanted)))


def _typical_gain(plant: RationalPlant) -> float:
    stable = plant.compact
    return float(abs(stable.response(1j * abs(stable.poles))).max(initial=0.0)) or np.inf


def _integrating_part(plant: RationalPlant, rate: float) -> Array:
    """Return the kept part at a small real s, with the integrators exactly at the origin."""
    kept = plant.kept
    T, Z = kept.triangular
    origin = np.argsort(abs(T.diagonal()))[: plant.integrators]
    shifted = rate * np.eye(kept.order) - T
    shifted[origin, origin] = rate
    return (kept.C @ Z @ solve_triangular(shifted, Z.conj().T @ kept.B)).real


def storage_error(plant: Plant, model: Model, result: RationalPlant) -> float:
    """Return how far rounding the returned numbers has moved the response, relative to it."""
    if not model.stable.order:
        return 0.0
    s = (0.2 + 1j) * abs(model.stable.poles)
    s = np.append(s, model.stable.poles.imag[model.stable.poles.imag > 0] * 1j)
    stable, kept = model.stable.response(s), model.kept.response(s)
    found = result.stable.response(s) + result.kept.response(s)
    size = max(abs(stable).max(), abs(kept).max(), abs(model.stable.dcgain).max())
    noise = plant.steady_noise.max() if isinstance(plant, RationalPlant) else 0.0
    return float((abs(found - stable - kept).max() - 1e3 * noise) / (size or 1.0))


def _broken(fault: str) -> BrokenPromise:
    return BrokenPromise(f"The reduced model {fault}, so it is not returned.")
