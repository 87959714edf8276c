"""Balanced reduction of the normalised coprime factors."""

import numpy as np
from scipy.linalg import solve_continuous_are

from .._errors import ReductionError
from .._linear.balancing import Balancing
from .._linear.realization import Realization
from .._linear.split import separate
from .._linear.tustin import impulse_form
from .._plants.model import Model, Specification
from .._plants.plant import RationalPlant
from .balanced import is_stable, shortened, with_plant_feedthrough

_KEPT_NOTE = (
    "The method 'coprime' moves the plant's integrators and unstable poles. The model has the "
    "plant's own in their place."
)


def coprime(spec: Specification[RationalPlant]) -> Model:
    """Meyer (1990): write G = N M⁻¹ with [N; M] inner, and reduce the two factors as one.

    That keeps the ν-gap small, but not the stability. So an order whose model has an unstable
    pole that the plant lacks gives way to the next lower one.
    """
    plant = spec.plant
    factors = Balancing(_normalised_factors(plant.balancing.balanced + plant.kept)).balanced
    for order in range(min(spec.order, factors.order), plant.kept.order, -1):
        whole = _quotient(shortened(factors, order, spec)).in_schur_form()
        stable = _without_kept_poles(whole, plant)
        if stable is not None and is_stable(stable):
            break
    else:
        stable = Realization.static(plant.stable.D)
    if spec.match_dc:
        model = Model(
            stable.with_feedthrough(stable.D + plant.steady - stable.dcgain), plant.kept, 0
        )
    else:
        missing = plant.feedthrough - impulse_form(stable + plant.kept, plant.interface.half_step).D
        model = with_plant_feedthrough(stable.with_feedthrough(stable.D + missing), plant)
    return model.noting(_KEPT_NOTE) if plant.kept.order else model


def _normalised_factors(model: Realization) -> Realization:
    """Return [N; M], from the Riccati equation of the regulator that weighs y and u alike."""
    A, B, C, D = model.A, model.B, model.C, model.D
    inputs = np.eye(B.shape[1])
    effort = inputs + D.T @ D
    rate = np.exp(np.log(abs(model.poles[model.poles != 0])).mean()) if model.poles.any() else 1.0
    root = np.sqrt(rate)
    try:
        X = solve_continuous_are(A / rate, B / root, C.T @ C / rate, effort, s=C.T @ D / root)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ReductionError(
            "The Riccati equation of the method 'coprime' is too ill-conditioned on this plant. "
            "Scale its gain toward 1, or use 'balanced'."
        ) from error
    F = -np.linalg.solve(effort, B.T @ X + D.T @ C)
    scale = np.linalg.inv(np.linalg.cholesky(effort)).T
    outputs = np.vstack([C + D @ F, F])
    return Realization(A + B @ F, B @ scale, outputs, np.vstack([D, inputs]) @ scale)


def _quotient(factors: Realization) -> Realization:
    """Return N M⁻¹."""
    top, bottom = (slice(-factors.B.shape[1]), slice(-factors.B.shape[1], None))
    inverse = np.linalg.inv(factors.D[bottom])
    B, D, feedback = factors.B @ inverse, factors.D[top] @ inverse, factors.C[bottom]
    return Realization(factors.A - B @ feedback, B, factors.C[top] - D @ feedback, D)


def _without_kept_poles(whole: Realization, plant: RationalPlant) -> Realization | None:
    """Return the model less the pole nearest to each kept one, unless that splits a pair."""
    poles, chosen = whole.poles, np.zeros(whole.order, dtype=bool)
    for pole in plant.kept.poles if whole.order > plant.kept.order else []:
        chosen[np.argmin(np.where(chosen, np.inf, abs(poles - pole)))] = True
    is_whole = np.isin(poles[chosen].conj(), poles[chosen]).all()
    return separate(whole, chosen)[1] if is_whole and chosen.sum() == plant.kept.order else None
