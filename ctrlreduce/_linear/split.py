"""Splitting a model into its stable part and the poles that a reduction must keep."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._errors import ReductionError
from .._typing import Array
from .realization import Realization
from .scaling import balancing_scale, channel_scales

# Rounding moves an eigenvalue by about 1e-16 of the matrix norm, times its condition number.
RESOLUTION = 1e-13
SCATTER = 1e-5  # how far, relative to its modulus, rounding may move a multiple pole
_HIDDEN = 1e-9, 1e-12, 1e-15  # shares of B or C, tried until dropping states leaves the response
_FAR_BEYOND = 1e3  # a lower ratio leaves more rounded integrators as slow poles


@dataclass(frozen=True, eq=False)
class Split:
    """``stable + unstable``, both in real Schur form; the feedthrough is in `stable`."""

    stable: Realization
    unstable: Realization
    integrators: int


def scale_states(model: Realization) -> Realization:
    """Return the model with its states scaled by powers of two to balance A."""
    return model.scaled(balancing_scale(model.A))


def boundary_norm(*parts: Realization) -> float:
    """Return the size of A against which a pole's distance from the stability boundary counts.

    Poles far beyond all others are left out. A controller from an H∞ synthesis has such a pole,
    and beside it the slow poles of the weights would pass for integrators. Several `parts`
    count as one system.
    """
    norm = max(float(abs(part.A).sum(axis=0).max(initial=0.0)) for part in parts)
    poles = [part.in_schur_form().poles for part in parts]
    rates = np.sort(abs(np.concatenate([own[~origin_cluster(own, norm)] for own in poles])))
    gaps = np.flatnonzero(rates[1:] > _FAR_BEYOND * rates[:-1])
    return min(norm, 100 * rates[gaps[-1]]) if len(gaps) else norm


def split(model: Realization, norm: float, *, minimal: bool) -> Split:
    """Separate the poles that are not safely stable in a matrix of the size `norm`.

    Hidden unstable poles are dropped; from a model that is meant to be `minimal`, only those that
    rounding alone shows. Poles within rounding of the origin are moved onto it.
    """
    model = model.in_schur_form()
    poles = model.poles
    origin = origin_cluster(poles, norm)
    unsafe = origin | (poles.real >= -np.maximum(RESOLUTION * norm, 1e-11 * abs(poles)))
    if not unsafe.any():
        return Split(model, Realization.static(np.zeros_like(model.D)), 0)
    # Rounding scatters a multiple pole on the axis to both sides of it.
    unsafe |= (abs(poles[:, None] - poles[unsafe]) < SCATTER * abs(poles[unsafe])).any(axis=1)
    unstable, stable = separate(model, unsafe)
    integrators = int(origin.sum())
    if not minimal or integrators < unstable.order:
        tolerances = _HIDDEN[1:] if minimal else _HIDDEN
        unstable = _drop_hidden(unstable, stable, model, poles[~origin], norm, tolerances)
        integrators = int(origin_cluster(unstable.poles, norm).sum())
    if np.count_nonzero(unstable.poles == 0) < integrators:
        unstable = snap_to_origin(unstable, integrators, RESOLUTION * norm)
    return Split(stable, unstable, integrators)


def separate(model: Realization, chosen: Array) -> tuple[Realization, Realization]:
    """Return the part of a Schur form with the chosen poles, and the rest with the feedthrough."""
    count, zero = int(chosen.sum()), np.zeros_like(model.D)
    if not count:
        return Realization.static(zero), model
    if count == model.order:
        return model.with_feedthrough(zero), Realization.static(model.D)
    T, Z, *_, failed = lapack.dtrsen(chosen.astype(np.int32), model.A, np.eye(model.order), job="N")
    first, second = T[:count, :count], T[count:, count:]
    coupling, scale, singular = lapack.dtrsyl(first, second, -T[:count, count:], isgn=-1)
    if failed or singular:
        raise ReductionError(
            "The plant's stable and unstable poles lie too close together to be separated. "
            "Move the poles near the stability boundary onto it or away from it."
        )
    coupling = coupling / scale
    B, C = Z.T @ model.B, model.C @ Z
    return (
        Realization(first, B[:count] - coupling @ B[count:], C[:, :count], zero),
        Realization(second, B[count:], C[:, :count] @ coupling + C[:, count:], model.D),
    )


def split_integrators(unstable: Realization, count: int) -> tuple[Realization, Realization]:
    """Return the part with the `count` poles at the origin, and the rest."""
    unstable = unstable.in_schur_form()
    return separate(unstable, np.argsort(np.argsort(abs(unstable.poles))) < count)


def origin_cluster(poles: Array, norm: float) -> Array:
    """Mark the largest set of slow poles whose polynomial is a power of s, to rounding."""
    sizes = abs(poles)
    cluster = sizes == 0
    for radius in sorted(set(sizes[sizes <= 1e-3 * norm].tolist()))[:8]:
        candidate = sizes <= radius
        moved = poles[candidate & (sizes > 0)]
        if not len(moved) or abs(moved.sum()) > 2 * RESOLUTION * norm:  # the first coefficient
            continue
        if np.all(abs(np.poly(moved / norm)[1:]) <= RESOLUTION):
            cluster = candidate
    return cluster


def _drop_hidden(
    unstable: Realization,
    stable: Realization,
    whole: Realization,
    moving: Array,
    norm: float,
    tolerances: tuple[float, ...],
) -> Realization:
    """Remove the unstable states that no input reaches or no output sees."""
    rates = abs(moving) if len(moving) else np.array([norm or 1.0])
    probes = (0.3 + 1.1j) * np.append(
        abs(unstable.poles[abs(unstable.poles) >= rates.min()]), rates.min()
    )
    before = unstable.response(probes)
    size = abs(before) + abs(stable.response(probes))
    # A pole that shows only in a channel with small units is not hidden.
    outputs, inputs = channel_scales(size.max(axis=0))
    units = np.outer(outputs, inputs)
    all_B, all_C = whole.B / inputs, whole.C / outputs[:, None]
    for tolerance in tolerances:
        reached = _restrict(
            unstable, _krylov_basis(unstable.A, unstable.B / inputs, tolerance, norm, all_B)
        )
        sight = reached.C.T / outputs
        seen = _restrict(reached, _krylov_basis(reached.A.T, sight, tolerance, norm, all_C))
        if seen.order == unstable.order:
            break
        # Small entries may be a matter of scaling, so the response decides.
        change = abs(before - seen.response(probes)) / units
        if np.all(change.max(axis=(1, 2)) <= 1e-8 * (size / units).max(axis=(1, 2))):
            return seen.in_schur_form()
    return unstable


def _krylov_basis(A: Array, B: Array, tolerance: float, norm: float, reference: Array) -> Array:
    basis, block, floor = np.zeros((len(A), 0)), B, tolerance * np.linalg.norm(reference)
    while block.size and basis.shape[1] < len(A):
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        vectors, sizes, _ = np.linalg.svd(block, full_matrices=False)
        vectors = vectors[:, sizes > floor][:, : len(A) - basis.shape[1]]
        basis, block, floor = np.hstack([basis, vectors]), A @ vectors, tolerance * norm
    return basis


def _restrict(model: Realization, basis: Array) -> Realization:
    return Realization(basis.T @ model.A @ basis, basis.T @ model.B, model.C @ basis, model.D)


def snap_to_origin(unstable: Realization, integrators: int, negligible: float) -> Realization:
    """Deflate one null vector per integrator, so that those poles are exactly zero.

    Directions that A maps to something `negligible` go together. Otherwise rounding would chain two
    single integrators into a double one.
    """
    done = 0
    while done < integrators:
        _, sizes, directions = np.linalg.svd(unstable.A[done:, done:])
        count = int(np.clip(np.count_nonzero(sizes <= negligible), 1, integrators - done))
        basis = np.eye(unstable.order)
        basis[done:, done:] = directions[::-1].T
        unstable = _restrict(unstable, basis)
        unstable.A[done:, done : done + count] = 0  # the matrix is new, so nobody else holds it
        done += count
    return unstable.in_schur_form()
