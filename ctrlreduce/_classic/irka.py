"""The iterative rational Krylov algorithm."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .._linear.balancing import Balancing, energy
from .._linear.realization import Realization
from .._linear.tustin import from_impulse_form
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._typing import Array
from .balanced import with_plant_feedthrough

_ITERATIONS = 100
_TOLERANCE = 1e-6


def irka(spec: Specification[RationalPlant]) -> Model:
    """Gugercin, Antoulas and Beattie (2008), started from the balanced truncation.

    To match the DC gain it runs on (G(s) - G(0))/s, whose H2 error is the ISE.
    """
    plant, h = spec.plant, spec.plant.interface.half_step
    order = spec.order - plant.unstable.order
    if spec.match_dc:
        transient, converged = _iterate(plant.transient_balancing, order)
        A, B, C = transient.A, transient.B, transient.C
        model = Model(Realization(A, B, C @ A, plant.steady + C @ B), plant.unstable, 0)
    else:
        reduced, converged = _iterate(plant.impulse_balancing, order)
        model = with_plant_feedthrough(from_impulse_form(reduced, h), plant)
    if converged:
        return model
    return model.noting(
        f"IRKA did not converge to a stable model in {_ITERATIONS} iterations. The returned model "
        "is the best stable one that it met."
    )


def _iterate(balancing: Balancing, order: int) -> tuple[Realization, bool]:
    """Return the fixed point and True, or the best stable iterate and False."""
    full, current = (balancing.stable_truncation(k) for k in (balancing.balanced.order, order))
    if not 0 < order < full.order:
        return current, True
    stable = [current]
    for _ in range(_ITERATIONS):
        try:
            following = _interpolate(full, current)
            moved = abs(following.poles[:, None] - current.poles).min(axis=0)
        except np.linalg.LinAlgError:
            break
        converged = np.all(moved <= _TOLERANCE * abs(current.poles))
        current, poles = following, following.poles
        if poles.real.max() < -1e-12 * abs(poles).max():
            if converged:
                return current, True
            stable.append(current)
        elif converged:
            break
    return min(stable, key=lambda model: energy(full - model.in_schur_form())), False


def _interpolate(full: Realization, model: Realization) -> Realization:
    """Project onto the spaces that interpolate `full` at the mirrored poles of `model`.

    They come from two Sylvester equations, which also covers multiple poles and MIMO directions.
    """
    T, Z = full.triangular
    S, U = model.triangular
    S = S - 2 * np.diag(np.maximum(S.diagonal().real, 0))  # an unstable pole is its own shift
    forcing = (Z.conj().T @ full.B) @ (model.B.T @ U.conj())
    right = Z @ _sylvester(T, S.T[::-1, ::-1], forcing[:, ::-1])[:, ::-1] @ U.T
    forcing = ((full.C @ Z).T @ (model.C @ U))[::-1]
    left = Z.conj() @ _sylvester(T.T[::-1, ::-1], S, forcing)[::-1] @ U.conj().T
    V, W = np.linalg.qr(right.real)[0], np.linalg.qr(left.real)[0]
    projector = np.linalg.solve(W.T @ V, W.T)
    return replace(full, A=projector @ full.A @ V, B=projector @ full.B, C=full.C @ V)


def _sylvester(T: Array, S: Array, forcing: Array) -> Array:
    """Solve ``T X + X S = forcing`` for upper triangular T and S, up to a scale factor."""
    return lapack.ztrsyl(T, S, forcing)[0]
