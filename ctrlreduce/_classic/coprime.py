"""Balanced reduction of the normalised coprime factors."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_are

from .._linear.balancing import Balancing
from .._linear.realization import Realization
from .._linear.tustin import unwarp
from .._sources.model import Model, Specification, Weighting
from .._sources.rational import RationalPlant
from .._typing import Array
from ..metrics._gap import ChordalError
from .balanced import balanced, is_stable, mended_model, shortened

_UNSTABLE_NOTE = (
    "Coprime factors would move the plant's integrators and unstable poles. These are kept, and "
    "the stable rest is balanced under the ν-gap's weights, which is the same to first order."
)
_RICCATI_NOTE = (
    "Double precision cannot hold the coprime factors of this plant, as with a gain very far from "
    "1. It is balanced under the ν-gap's weights instead, which is the same to first order."
)


def coprime(spec: Specification[RationalPlant]) -> Model:
    """Meyer (1990): write G = N M⁻¹ with [N; M] inner, and reduce the two factors as one.

    That keeps the ν-gap small, but not the stability. So an order whose model is unstable gives
    way to the next lower one.
    """
    plant = spec.plant
    if plant.unstable.order:
        return _under_gap_weights(spec).noting(_UNSTABLE_NOTE)
    with suppress(np.linalg.LinAlgError):
        factors = Balancing(_normalised_factors(plant.balancing.balanced)).balanced
        for order in range(min(spec.order, factors.order), -1, -1):
            if is_stable(stable := _quotient(shortened(factors, order, spec))):
                return mended_model(stable, spec)
    return _under_gap_weights(spec).noting(_RICCATI_NOTE)


def _under_gap_weights(spec: Specification[RationalPlant]) -> Model:
    error, h = ChordalError(spec.plant), spec.plant.interface.half_step

    def sides(warped: Array) -> tuple[Array, Array, Array]:
        return np.ones(len(warped)), *error.sensitivities(unwarp(warped, h))

    return balanced(replace(spec, weighting=Weighting(error.whole_axis, sides, is_continuum=True)))


def _normalised_factors(model: Realization) -> Realization:
    """Return [N; M], from the Riccati equation of the regulator that weighs y and u alike.

    The input is changed first so that the feedthrough to [y; u] is orthonormal and the cost has no
    cross term. With a large D, forming ``I + DᵀD`` would lose the identity.
    """
    inputs = model.B.shape[1]
    feedthrough, triangle = np.linalg.qr(np.vstack([model.D, np.eye(inputs)]))
    B, C = np.linalg.solve(triangle.T, model.B.T).T, np.pad(model.C, ((0, inputs), (0, 0)))
    cross = feedthrough.T @ C
    A, C = model.A - B @ cross, C - feedthrough @ cross
    rate = np.exp(np.log(abs(model.poles)).mean())
    try:
        X = solve_continuous_are(A / rate, B / np.sqrt(rate), C.T @ C / rate, np.eye(inputs))
    except ValueError as error:  # SciPy's word for a pencil that it cannot reorder
        raise np.linalg.LinAlgError(str(error)) from error
    F = -B.T @ X
    return Realization(A + B @ F, B, C + feedthrough @ F, feedthrough)


def _quotient(factors: Realization) -> Realization:
    """Return N M⁻¹."""
    top, bottom = (slice(-factors.B.shape[1]), slice(-factors.B.shape[1], None))
    inverse = np.linalg.inv(factors.D[bottom])
    B, D, feedback = factors.B @ inverse, factors.D[top] @ inverse, factors.C[bottom]
    return Realization(factors.A - B @ feedback, B, factors.C[top] - D @ feedback, D)
