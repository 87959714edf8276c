"""Padé approximation about s = 0, with a stable fall-back."""

import numpy as np

from .._errors import ReductionError
from .._linear.balancing import energy
from .._linear.realization import Realization
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._typing import Array
from .moments import Expansion, from_poles


def pade(spec: Specification[RationalPlant]) -> Model:
    """Match ``numdeg + order + 1`` moments; if that is unstable, as many as a stable model can."""
    expansion = Expansion(spec)
    sequence = _moment_sequence(expansion)
    poles = _pade_poles(sequence.A, sequence.B, sequence.C, expansion.order)
    if poles is None or (spec.plant.has_zero_gain and not spec.numdeg):
        raise ReductionError(
            f"The Padé equations of order {spec.order} are singular for this plant, so it has no "
            "such approximant. Try another order or numdeg, or the method 'routh'."
        )
    if _is_stable(poles):
        return expansion.matched(from_poles(poles))
    fixed, denominator = _stabilised(expansion, sequence, poles)
    full = expansion.numdeg + expansion.order + 1
    return expansion.matched(denominator).noting(
        f"The Padé approximant of order {spec.order} is unstable. The returned model has {fixed} "
        f"of its poles placed in the stable region, and so matches the first {full - fixed} "
        f"moments (the DC gain is the first) instead of {full}."
    )


def _moment_sequence(expansion: Expansion) -> Realization:
    """Return a system whose Markov parameters are the moments that fix the denominator."""
    system, one = expansion.system, np.ones((1, 1))
    inverse = np.linalg.inv(system.A)
    sequence = Realization(inverse, inverse @ system.B, -system.C @ inverse, expansion.gain * one)
    for _ in range(expansion.relative_degree):
        sequence = (
            Realization(expansion.half_step * one, one, one / _size(sequence), 0 * one) * sequence
        )
    return sequence


def _size(sequence: Realization) -> float:
    return float(max(abs(sequence.C).max(initial=0.0), abs(sequence.D).max())) or 1.0


def _pade_poles(A: Array, B: Array, C: Array, order: int) -> Array | None:
    """Return the poles by two-sided Krylov projection, not from the Hankel matrix of moments."""
    if not order:
        return np.zeros(0, dtype=complex)
    right, left = _krylov(A, B[:, 0], order), _krylov(A.T, C[0], order)
    if right is None or left is None:
        return None
    overlap = left.T @ right
    if _is_singular(overlap, abs(left.T) @ abs(right)):
        return None
    projected = left.T @ A @ right
    if _is_singular(projected, abs(left.T) @ abs(A) @ abs(right)):
        return None
    return 1 / np.linalg.eigvals(np.linalg.solve(overlap, projected)).astype(complex)


def _is_singular(matrix: Array, terms: Array) -> bool:
    """Tell whether rounding the terms that were summed into `matrix` could make it singular."""
    try:
        return bool(abs(np.linalg.eigvals(abs(np.linalg.inv(matrix)) @ terms)).max() > 1e13)
    except np.linalg.LinAlgError:
        return True


def _krylov(A: Array, vector: Array, order: int) -> Array | None:
    basis = np.zeros((len(A), order))
    for column in range(order):
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if not vector.any():
            return None
        basis[:, column] = vector / np.linalg.norm(vector)
        vector = A @ basis[:, column]
    return basis


def _is_stable(poles: Array) -> bool:
    return bool(np.all(poles.real < -1e-9 * abs(poles)) and np.all(abs(poles) < 1e12))


def _stabilised(expansion: Expansion, sequence: Realization, unstable: Array) -> tuple[int, Array]:
    """Fix as few poles as possible, solve for the others, and take the choice of lowest ISE."""
    rates = np.geomspace(0.1, 10 * abs(expansion.system.poles).max(), 24)
    mirrored = -unstable[unstable.real > 0].conj()
    for fixed in range(1, expansion.order + 1):
        choices = [np.full(fixed, -rate + 0j) for rate in rates]
        choices += [mirrored] if len(mirrored) == fixed else []
        stable = []
        for chosen in choices:
            B = sequence.B.astype(complex)
            for pole in chosen:
                B = sequence.A @ B - B / pole
            free = _pade_poles(sequence.A, B.real, sequence.C, expansion.order - fixed)
            if free is not None and _is_stable(poles := np.append(chosen, free)):
                stable.append(from_poles(poles))
        if stable:
            return fixed, min(stable, key=lambda denominator: _ise(expansion, denominator))
    raise ReductionError("No stable Padé model was found. Use the method 'routh'.")


def _ise(expansion: Expansion, denominator: Array) -> float:
    reduced = expansion.stable_part(expansion.matching_numerator(denominator), denominator)
    return energy(expansion.system.transient - reduced.transient)
