"""The matrix T that best rebuilds a plant's states x from a model's states ξ.

Let F(s) = (sE - A)⁻¹B and φ(s) be the two state responses to the same inputs. The error is
e = (F - Tφ)/s for steps, and F - Tφ for impulses. T minimises the energy of e.

That energy is finite only if e has no pole at the origin or among the unstable ones. On a small
circle around each such place, the Fourier coefficients of negative order must then be the same for
both responses. These are linear conditions, T N = M. At an origin without integrators, they just
say that the steady states agree. They need no eigenvectors, and hold at repeated poles.

What freedom they leave makes e orthogonal to the stable part of φ. With that part as V (sI - S)⁻¹ G
and a triangular S, the inner products with it solve a Sylvester equation,

    A X + E X Sᴴ + B Gᴴ = 0,

column by column, with one sparse solve at the mirror image of each pole. With X from the plant, P
from the model, and Z spanning the null space of Nᵀ, the condition is (X - T P) Vᴴ Z = 0.

A discrete system takes part as its bilinear transform, which leaves these energies in proportion.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from .._typing import Array
from .pencil import Pencil
from .realization import Realization
from .split import separate
from .tustin import impulse_form, to_continuous

# A circle has so many points, and every pole is this factor inside or outside it. The coefficients
# up to that order then have ten digits.
_POINTS, _CLEARANCE, _HIGHEST_ORDER = 16, 10.0, 6
_INDEPENDENT = 1e-8  # a weaker condition, relative to the response on its circle, is rounding
_MET = 1e-5  # the conditions hold if they miss by less than this share of that response


class Poles(NamedTuple):
    """Those of the plant, as far as they are known, after the bilinear transform."""

    stable: Array
    unstable: Array


class _Circle(NamedTuple):
    centre: complex
    radius: float
    poles: int  # inside it


def matched_states(
    plant: Pencil, poles: Poles, model: Realization, unstable: int, h: float, *, for_steps: bool
) -> tuple[Array, bool]:
    """Return T, and whether its error dies out. So many of the model's poles are `unstable`."""
    identity, empty = np.eye(model.order), np.zeros(model.B.shape)
    states = to_continuous(Realization(model.A, model.B, identity, empty), h).in_schur_form()
    is_unstable = np.argsort(np.argsort(-states.poles.real, kind="stable")) < unstable
    _, stable = separate(states, is_unstable)
    small = Pencil(sparse.csc_array(model.A), model.B, identity, empty, sparse.csc_array(identity))
    pencils = [replace(p, A=p.A - p.E, E=h * (p.E + p.A)) if h else p for p in (plant, small)]
    both = Poles(*map(np.append, poles, (stable.poles, states.poles[is_unstable])))
    circles = _circles(both, for_steps)

    (M, scale), (N, sizes) = (_conditions(pencil, circles, for_steps) for pencil in pencils)
    units = np.where((columns := sizes.max(axis=0, initial=0.0)) > 0, columns, 1.0)
    rows = (sizes / units).max(axis=1, initial=0.0)[:, None].clip(_INDEPENDENT**0.5)
    M, N = M / units, N / units
    T, Z = np.zeros((plant.order, model.order)), identity / rows
    # Where not all can be met, what grows matters more than a constant offset.
    is_steady = np.arange(N.shape[1]) < model.B.shape[1] * for_steps
    for group in ~is_steady, is_steady:
        left, values, right = np.linalg.svd(Z.T @ N[:, group])
        rank, Z = np.count_nonzero(values > _INDEPENDENT), Z @ left
        T += (M - T @ N)[:, group] @ (right[:rank].T / values[:rank]) @ Z[:, :rank].T
        Z = Z[:, rank:]
    is_met = bool(np.all(abs(T @ N - M) <= _MET * (scale / units).max(axis=0, initial=0.0)))
    if not stable.order or not Z.size:
        return T, is_met

    part = stable.transient if for_steps else impulse_form(stable, h)
    S, basis = part.triangular
    mirror, ports = _off_circles(-S.conj().T, circles), part.B.T @ basis
    if for_steps:  # the factor (1 - hs)/s of a step, taken at the mirrored poles
        ports = solve_triangular(mirror.T, ports.T).T - h * ports
    tests = (part.C @ basis).conj().T @ Z
    X, P = ((_sylvester(pencil, mirror, ports) @ tests).real for pencil in pencils)
    gram = Z.T @ P
    norms = np.sqrt(abs(gram.diagonal())).clip(1e-150)
    inverse = np.linalg.pinv(gram / norms / norms[:, None], rcond=1e-12) / norms / norms[:, None]
    return T + (X - T @ P) @ inverse @ Z.T, is_met


def _circles(poles: Poles, with_origin: bool) -> list[_Circle]:
    """Return circles around the unstable poles of the upper half-plane, clear of all others."""
    circles: list[_Circle] = []
    unstable = poles.unstable[np.argsort(abs(poles.unstable))]
    for centre in [0j] * with_origin + unstable[unstable.imag >= 0].tolist():
        if any(abs(centre - circle.centre) < circle.radius for circle in circles):
            continue
        distances = abs(unstable - centre)
        room = abs(poles.stable - centre).min(initial=np.inf)
        radius = (room if room < np.inf else distances.max(initial=0.0) or 1.0) / _CLEARANCE
        for distance in np.sort(distances)[::-1]:
            if radius < _CLEARANCE * distance and distance < _CLEARANCE * radius:
                radius = distance / _CLEARANCE
        circles.append(_Circle(centre, radius, int(sum(distances < radius))))
    return circles


def _conditions(pencil: Pencil, circles: list[_Circle], for_steps: bool) -> tuple[Array, Array]:
    """Return the coefficients that must agree, as real columns, and the size of the response."""
    columns, sizes = [pencil.B[:, :0]], [pencil.B[:, :0]]
    for centre, radius, poles in circles:
        turns = np.exp(2j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS) if poles else np.zeros(1)
        orders = np.arange(not (for_steps and centre == 0), min(poles, _HIGHEST_ORDER) + 1)
        sums, size = np.zeros((len(orders), *pencil.B.shape), dtype=complex), 0 * pencil.B
        for turn in turns:
            response = pencil.factor(centre + radius * turn).solve(pencil.B)
            sums += (turn**orders / len(turns))[:, None, None] * response
            size = np.maximum(size, abs(response))
        parts = [*sums.real, *(sums.imag if centre.imag else [])]
        columns, sizes = columns + parts, sizes + [size] * len(parts)
    return np.hstack(columns), np.hstack(sizes)


def _off_circles(mirror: Array, circles: list[_Circle]) -> Array:
    """Move the points that meet an unstable pole, as a pendulum's do, out to its circle."""
    points = mirror.diagonal()
    for centre, radius, poles in circles:
        is_inside = abs(points.real + 1j * abs(points.imag) - centre) < radius / _CLEARANCE
        points = points + (is_inside & (poles > 0)) * 2 * radius / _CLEARANCE
    return mirror + np.diag(points - mirror.diagonal())


def _sylvester(pencil: Pencil, mirror: Array, ports: Array) -> Array:
    """Solve ``E X mirror - A X = B ports`` for a lower triangular `mirror`."""
    X = np.zeros((pencil.order, len(mirror)), dtype=complex)
    for k in reversed(range(len(mirror))):
        known = pencil.B @ ports[:, k] - pencil.E @ (X[:, k + 1 :] @ mirror[k + 1 :, k])
        parts = np.column_stack([known.real, known.imag])  # the factors may be real
        X[:, k] = pencil.factor(mirror[k, k]).solve(parts) @ [1, 1j]
    return X
