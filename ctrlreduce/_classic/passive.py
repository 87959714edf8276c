"""Positive-real and bounded-real balancing, whose models are passive.

An impedance is passive if it has a storage function xᵀQx. With R = D + Dᵀ, the least one solves

    AᵀQ + QA + (Cᵀ - QB) R⁻¹ (C - BᵀQ) = 0,

and P solves the same for the transposed model. Where P = Q is diagonal, its leading block is a
storage function of the truncated model, and of the residualised one too. A scattering matrix is
written as an impedance (see `_linear.passivity`), which makes these the bounded-real equations.

They have no stabilising solution where the margin touches zero, as that of a circuit without
feedthrough does. So a small resistance is added to R. The model may then be active by as much,
which the constraint mends.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_continuous_are

from .._errors import ReductionError
from .._linear.balancing import Balancing
from .._linear.passivity import Kind, scan, whole_axis
from .._linear.realization import Realization
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._typing import Array
from .balanced import is_stable, mended_model, shortened

# Shares of the peak gain, tried in turn. A smaller one costs the equations more of their digits.
_RESISTANCES = 1e-8, 1e-6, 1e-4
_INFINITE = 1e4  # times the plant's poles; only the resistance keeps a faster one finite
_ACTIVE = 1e-3  # a plant that is active by a larger share is refused


def passive_balanced(spec: Specification[RationalPlant], kind: Kind) -> Model:
    """Residualise or, without the DC match, truncate; the lossless part is copied."""
    plant = spec.plant
    full = plant.balancing.stable_truncation(plant.balancing.balanced.order)
    if not full.order:
        return mended_model(full, spec)
    found = scan(kind, lambda omega: full.response(1j * omega), whole_axis(full.poles))
    size, shortfall = found.sizes.max(), max(-found.margins.min(), 0.0)
    if shortfall > _ACTIVE * size:
        raise ReductionError(
            f"The plant is itself active, with a margin of {-shortfall:.3g}, so it has no passive "
            "balancing. Use a search such as 'mbde', which finds the nearest passive model."
        )
    impedance = kind.as_impedance(full)
    for share in _RESISTANCES:
        with suppress(np.linalg.LinAlgError, ValueError):
            seen, reached = (
                _storage_factor(own, size, share + 2 * shortfall / size)
                for own in (impedance, impedance.transposed)
            )
            balanced = Balancing(full, seen, reached[:, ::-1]).balanced
            stable = shortened(balanced, spec.order - plant.unstable.order, spec)
            while abs(stable.poles).max(initial=0.0) > _INFINITE * abs(full.poles).max():
                stable = shortened(balanced, stable.order - 1, spec)
            if is_stable(stable):
                return mended_model(stable, spec)
    raise ReductionError(
        "The plant is so nearly lossless that rounding spoils its passive balancing. Use a search "
        "such as 'mbde'."
    )


def _storage_factor(impedance: Realization, size: float, resistance: float) -> Array:
    """Return L with LᵀL = Q, up to a factor, for an impedance with its gain in units of `size`."""
    rate = np.exp(np.log(abs(impedance.poles)).mean())
    own = Realization(
        impedance.A / rate, impedance.B / rate, impedance.C / size, impedance.D / size
    )
    own = own.evened()
    R = own.D + own.D.T + 2 * resistance * np.eye(len(own.D))
    Q = -solve_continuous_are(own.A, own.B, np.zeros_like(own.A), R, s=own.C.T)
    values, vectors = np.linalg.eigh(Q)
    return np.sqrt(values.clip(0))[:, None] * vectors.T
