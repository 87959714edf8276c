"""The norms of a batch of closed loops, with their gradients by the controller.

Each loop is one matrix Z = [[A, B], [C, D]]. One eigendecomposition of A gives stability and the
response at any frequency. The H∞ norm is the largest of the response's peaks. A grid that follows
the poles brackets them, and parabolas locate them. With the singular vectors u and v at a peak, and
Φ = (jω - A)⁻¹::

    ∂σ/∂Z = Re [uᴴ C Φ, uᴴ]ᵀ [Φ B v; v]ᵀ

For the H2 norm, with the Gramians P and Q::

    ∂‖T‖²/∂Z = 2 [[Q P, Q B], [C P, 0]]

An unstable loop has no norm. It has the real parts of its poles instead, and the gradient of each
is the product of its left and right eigenvector.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from ..._fitting.linear_fit import solve_each
from ..._fitting.quasi_newton import Pieces
from ..._linear.gains import magnitudes, singular_vectors
from ..._linear.interconnection import blocks
from ..._linear.schur import real_schur_form
from ..._typing import Array

# Where a pole is sampled, in its half widths. Each of a pair takes one side of the resonance.
_FLANKS = np.array([0.25, 0.9, 2.0])
_PEAKS, _SHOULDERS = 8, 20  # the local maxima that are located, and the other points that count
MOST_PIECES = _PEAKS + _SHOULDERS
_ZOOMS = 0.3, 0.2, 0.2  # each samples a parabola's top, and this share of the way to either end
_STRIDE = 2  # of the other points; neighbours would all say the same


class Loops(NamedTuple):
    """Closed loops, with ``A = right diag(poles) left`` and ``dZ = driven dΘ sensed``."""

    matrices: Array
    driven: Array
    sensed: Array
    poles: Array
    right: Array
    left: Array

    @classmethod
    def of(cls, matrices: Array, driven: Array, sensed: Array, states: int) -> "Loops":
        poles, right = (part + 0j for part in np.linalg.eig(matrices[:, :states, :states]))
        return cls(matrices, driven, sensed, poles, right, solve_each(right, np.eye(states)))

    def at(self, rows: Array) -> "Loops":
        return Loops(*(part[rows] for part in self))

    def gradients(self, left: Array, right: Array) -> Array:
        """Return those by Θ, for gradients by Z that are the products of rows of these two."""
        left = left @ self.driven[:, : left.shape[2]]
        right = right @ self.sensed.mT[:, : right.shape[2]]
        return (left[..., None] * right[..., None, :]).real


# Gives the logarithms of a norm's pieces for stable loops, with their gradients by Θ.
Measure: TypeAlias = Callable[[Loops], Pieces]


def growth_rates(loops: Loops, most: int) -> Pieces:
    """Return the real parts of the rightmost poles."""
    rows = np.arange(len(loops.poles))[:, None]
    worst = np.argsort(np.where(loops.poles.imag < 0, np.inf, -loops.poles.real), axis=1)[:, :most]
    poles, gradients = (
        loops.poles[rows, worst],
        (loops.left[rows, worst], loops.right.mT[rows, worst]),
    )
    return Pieces(poles.real, loops.gradients(*gradients), poles.real + poles.imag)


def energies(loops: Loops) -> Pieces:
    """Return the H2 norms, without D."""
    states, count = loops.poles.shape[1], len(loops.poles)
    squares, gradients = np.empty((count, 1)), np.zeros(loops.matrices.shape)
    for loop, square, gradient in zip(loops.matrices, squares, gradients, strict=True):
        A, B, C, _ = blocks(loop, states)
        T, Z = real_schur_form(A)
        reached, seen = Z.T @ B, C @ Z
        P = Z @ lapack.dtrsyl(T, T, -reached @ reached.T, tranb="T")[0] @ Z.T
        Q = Z @ lapack.dtrsyl(T, T, -seen.T @ seen, trana="T")[0] @ Z.T
        by_A, by_B, by_C, _ = blocks(gradient, states)
        by_A[:], by_B[:], by_C[:] = Q @ P, Q @ B, C @ P
        square[:] = np.sum(by_C * C)
    gradients = loops.driven.mT @ gradients @ loops.sensed.mT / squares[..., None]
    return Pieces(np.log(squares) / 2, gradients[:, None], 0 * squares)


@dataclass(frozen=True, eq=False)
class Peaks:
    """Gives the highest peaks, and other high points at which a peak may rise next."""

    grid: Array  # reaches so far that the response is flat at both ends

    def __call__(self, loops: Loops) -> Pieces:
        (count, states), poles = loops.poles.shape, loops.poles
        _, B, C, D = blocks(loops.matrices, states)
        B, C = loops.left @ B, C @ loops.right
        residues = (C.mT[..., None] * B[:, :, None]).reshape(count, states, -1)

        def resolvents(logs: Array) -> Array:
            return np.reciprocal(1j * np.exp(logs.reshape(count, -1, 1)) - poles[:, None])

        def respond(logs: Array) -> Array:
            return (resolvents(logs) @ residues).reshape(count, -1, *D.shape[1:]) + D[:, None]

        def size(logs: Array) -> Array:
            return magnitudes(respond(logs).reshape(-1, *D.shape[1:])).reshape(logs.shape)

        flanks = abs(poles.imag[..., None] + poles.real[..., None] * _FLANKS).reshape(count, -1)
        grid = np.log(self.grid)
        places = np.hstack([np.broadcast_to(grid, (count, len(grid))), np.log(flanks)])
        heights, rows, ranks = size(places), np.arange(count)[:, None], places.argsort(axis=1)
        spaced = np.union1d(np.arange(0, len(grid), _STRIDE), len(grid) - 1)
        shoulders = grid[spaced[np.argsort(-heights[:, spaced], axis=1)[:, :_SHOULDERS]]]
        places = np.hstack([_tops(size, places[rows, ranks], heights[rows, ranks]), shoulders])
        responses, resolvent = np.nan_to_num(respond(places)), resolvents(places)
        u, v = (side[..., 0] for side in singular_vectors(responses))
        values = np.vecdot(u, (responses @ v[..., None])[..., 0]).real
        left = np.concatenate([(u.conj() @ C * resolvent) @ loops.left, u.conj()], axis=2)
        right = np.concatenate([(v @ B.mT * resolvent) @ loops.right.mT, v], axis=2)
        return Pieces(np.log(values), loops.gradients(left / values[..., None], right), places)


def _tops(size: Callable[[Array], Array], places: Array, heights: Array) -> Array:
    """Return where each row's function has its highest peaks, from its heights at sorted places."""
    rows = np.arange(len(places))[:, None]
    x, y = (sliding_window_view(values, 3, axis=1) for values in (places, heights))
    is_top = (y[..., 1] >= y[..., 0]) & (y[..., 1] >= y[..., 2])
    # A sharp peak may be well above its sample, and a ripple on a plateau is not.
    hopes = is_top * (2 * y[..., 1] - y.min(axis=2))
    chosen = np.argsort(-hopes, axis=1)[:, :_PEAKS]
    x, y = x[rows, chosen].reshape(-1, 3), y[rows, chosen].reshape(-1, 3)
    rows = np.arange(len(x))[:, None]
    for share in _ZOOMS:
        tops = _vertices(x, y)[:, None]
        further = tops + share * (x - tops) * [1, 0, 1]
        x, y = np.hstack([x, further]), np.hstack([y, size(further)])
        ranks = x.argsort(axis=1)
        best = y[rows, ranks[:, 1:-1]].argmax(axis=1)
        around = ranks[rows, best[:, None] + np.arange(3)]
        x, y = x[rows, around], y[rows, around]
    return x[:, 1].reshape(chosen.shape)


def _vertices(x: Array, y: Array) -> Array:
    """Return the top of the parabola through each three points, or else the middle point."""
    before, after = x[..., 1] - x[..., 0], x[..., 2] - x[..., 1]
    rise, fall = (y[..., 1] - y[..., 0]) / before, (y[..., 2] - y[..., 1]) / after
    shift = ((rise * after + fall * before) / (2 * (rise - fall))).clip(-before / 2, after / 2)
    return x[..., 1] + np.where(rise > fall, np.nan_to_num(shift), 0.0)
