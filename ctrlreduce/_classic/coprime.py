"""Balanced reduction of the normalised coprime factors."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_are

from .._errors import ReductionError
from .._linear.balancing import Balancing
from .._linear.realization import Realization
from .._linear.tustin import unwarp
from .._plants.model import Model, Specification, Weighting
from .._plants.plant import RationalPlant
from .._typing import Array
from ..metrics._gap import ChordalError
from .balanced import balanced, is_stable, mended_model, shortened

_KEPT_NOTE = (
    "Coprime factors would move the plant's integrators and unstable poles. These are kept, and "
    "the stable rest is balanced under the ν-gap's weights, which is the same to first order."
)


def coprime(spec: Specification[RationalPlant]) -> Model:
    """Meyer (1990): write G = N M⁻¹ with [N; M] inner, and reduce the two factors as one.

    That keeps the ν-gap small, but not the stability. So an order whose model is unstable gives
    way to the next lower one.
    """
    plant = spec.plant
    if plant.kept.order:
        error, h = ChordalError(plant), plant.interface.half_step

        def sides(image: Array) -> tuple[Array, Array, Array]:
            return np.ones(len(image)), *error.sensitivities(unwarp(image, h))

        weighting = Weighting(error.whole_axis, sides, is_continuum=True)
        return balanced(replace(spec, weighting=weighting)).noting(_KEPT_NOTE)
    factors = Balancing(_normalised_factors(plant.balancing.balanced)).balanced
    for order in range(min(spec.order, factors.order), -1, -1):
        if is_stable(stable := _quotient(shortened(factors, order, spec))):
            break
    return mended_model(stable, spec)


def _normalised_factors(model: Realization) -> Realization:
    """Return [N; M], from the Riccati equation of the regulator that weighs y and u alike."""
    A, B, C, D = model.A, model.B, model.C, model.D
    inputs = np.eye(B.shape[1])
    effort = inputs + D.T @ D
    rate = np.exp(np.log(abs(model.poles)).mean())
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
