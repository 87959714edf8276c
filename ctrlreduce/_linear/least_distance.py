"""A least-squares problem under linear equations, solved for a growing set of inequalities.

    minimise xᵀHx - 2gᵀx    such that    Ex = e,  Gx ≥ b

With H = RᵀR, the cost is the squared distance of y = Rx from a centre. The equations move that
centre onto a plane, and the inequalities are projected into it. What is left is to find the
shortest z with Ĝz ≥ b̂. Its dual is a non-negative least-squares problem with one unknown for each
inequality: the residual r of [Ĝᵀ; b̂ᵀ] u ≈ (0, …, 0, 1) gives z = -r[:-1]/r[-1], and it vanishes if
the inequalities contradict each other.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from .._typing import Array

_RIDGE = 1e-13  # of the diagonal of H, and as many times its size; a Gram matrix is no more exact
_DEPENDENT = 1e-9  # equations that are this nearly dependent count as one
_CONTRADICTION = 1e-7  # a residual of the dual below this leaves z no digit


class Infeasible(ArithmeticError):
    """The conditions contradict each other."""


class LeastDistance:
    """The factors of one cost and its equations, and the inequalities so far."""

    def __init__(self, gram: Array, gradient: Array, equations: Array, values: Array) -> None:
        diagonal = gram.diagonal()
        self._scale = scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        ridge = _RIDGE * len(gram) * np.eye(len(gram))
        self._factor = cholesky(gram * np.outer(scale, scale) + ridge, check_finite=False)
        self._equations, self._values = _independent(equations * scale, values)
        self._normals, triangle = np.linalg.qr(self._whitened(self._equations).T)
        centre = self._whitened(gradient * scale)
        on_plane = np.linalg.solve(triangle.T, self._values)
        self._centre = centre + self._normals @ (on_plane - centre @ self._normals)
        self._rows, self._bounds = np.zeros((0, len(gram))), np.zeros(0)

    def add(self, rows: Array, bounds: Array) -> None:
        """Add the inequalities ``rows @ x >= bounds``."""
        rows = self._whitened(rows * self._scale)
        bounds, before = bounds - rows @ self._centre, np.linalg.norm(rows, axis=1)
        for _ in range(2):  # what is left of a row may be far smaller than its rounding at first
            rows = rows - rows @ self._normals @ self._normals.T
        lengths = np.linalg.norm(rows, axis=1) + 1e-16 * before + 1e-150
        self._rows = np.vstack([self._rows, rows / lengths[:, None]])
        self._bounds = np.append(self._bounds, bounds / lengths)

    def keep(self, chosen: Array) -> None:
        self._rows, self._bounds = self._rows[chosen], self._bounds[chosen]

    def solve(self) -> tuple[Array, Array]:
        """Return x, and which of the inequalities hold it in place."""
        point, is_active = self._centre, np.zeros(len(self._bounds), dtype=bool)
        if (unit := self._bounds.max(initial=0.0)) > 0:
            dual = np.vstack([self._rows.T, self._bounds / unit])
            last = np.eye(1, len(dual), len(dual) - 1)[0]
            try:
                multipliers, residual = nnls(dual, last, maxiter=30 * len(is_active) + 100)
            except RuntimeError as error:
                raise Infeasible from error
            if residual < _CONTRADICTION:
                raise Infeasible
            is_active = multipliers > 0
            # This is z to more digits than the dual's residual has.
            normals, triangle = np.linalg.qr(self._rows[is_active].T)
            if normals.shape[1] < np.count_nonzero(is_active):
                raise Infeasible
            point = point + normals @ np.linalg.solve(triangle.T, self._bounds[is_active])
        x = solve_triangular(self._factor, point, check_finite=False)
        x += (self._values - self._equations @ x) @ self._equations
        return x * self._scale, is_active

    def _whitened(self, rows: Array) -> Array:
        if not rows.size:
            return rows
        return solve_triangular(self._factor, rows.T, trans="T", check_finite=False).T


def _independent(equations: Array, values: Array) -> tuple[Array, Array]:
    """Return orthonormal equations with the same solutions, or the nearest that have any."""
    lengths = np.linalg.norm(equations, axis=1)
    equations, values, lengths = equations[lengths > 0], values[lengths > 0], lengths[lengths > 0]
    if not len(equations):
        return equations, values
    left, sizes, right = np.linalg.svd(equations / lengths[:, None], full_matrices=False)
    rank = np.count_nonzero(sizes > _DEPENDENT * sizes[0])
    return right[:rank], (values / lengths) @ left[:, :rank] / sizes[:rank]
