"""The two bases of a projection, and the dense model that they give.

The projected model is ``CV (s WᵀEV - WᵀAV)⁻¹ WᵀB + D``. If V holds the states X r at a point and W
the costates Y l, it has the sparse model's response there in the directions r and l, and its slope
between them: this is tangential Hermite interpolation.
A diffusive model gets one basis for both, since that keeps it symmetric and so stable.
"""

import numpy as np
from scipy.linalg import qr, schur

from .._typing import Array
from .pencil import Pencil, Solution
from .realization import Realization
from .split import separate

_NEW = 1e-11  # the share of a vector that must lie outside a basis; less is mostly rounding
_RANK = 1e-14  # directions in which the projected pencil is smaller than this are left out


class Basis:
    """Orthonormal vectors, held as rows."""

    def __init__(self, length: int, capacity: int) -> None:
        self._store = np.empty((capacity, length))  # takes memory only as it is filled
        self.size = 0

    @property
    def rows(self) -> Array:
        return self._store[: self.size]

    def extend(self, columns: Array) -> Array:
        """Add the real span of these columns as far as there is room, and return the new rows."""
        sizes = np.linalg.norm(columns, axis=0)
        block = (columns[:, sizes > 0] / sizes[sizes > 0]).T
        block = np.vstack([block.real, block.imag]) if np.iscomplexobj(block) else block
        room = len(self._store) - self.size
        # The second pass restores the orthogonality that normalising a small remainder has cost.
        for least in (_NEW, 0.5):
            if not len(block):
                break
            block = block - (block @ self.rows.T) @ self.rows
            Q, R = qr(block.T, mode="economic", overwrite_a=True, check_finite=False)
            directions, remainders, _ = np.linalg.svd(R, full_matrices=False)
            block = directions[:, remainders > least][:, :room].T @ Q.T
        self._store[self.size : self.size + len(block)] = block
        self.size += len(block)
        return block


class Subspaces:
    """A sparse model, and its projection on bases that grow."""

    def __init__(self, pencil: Pencil, shift: float, capacity: int) -> None:
        self._pencil, self._shift, self._shifted = pencil, shift, shift * pencil.E - pencil.A
        self._right = Basis(pencil.order, capacity)
        self._left = self._right if pencil.is_diffusive else Basis(pencil.order, capacity)
        self._A, self._E = np.zeros((0, 0)), np.zeros((0, 0))

    @property
    def size(self) -> int:
        return max(self._left.size, self._right.size)

    def interpolate(self, solution: Solution, left: Array, right: Array) -> None:
        """Make the projection match a solve along these columns of output and input directions."""
        states, costates = solution.states @ right, solution.costates @ left.conj()
        if self._left is self._right:
            self._right.extend(np.hstack([states, costates]))
        else:
            added = self._right.extend(states), self._left.extend(costates)
            # A vector without a partner in the other basis would drop out of the projection.
            surplus, K = self._right.size - self._left.size, self._shifted
            if surplus > 0:
                self._left.extend(K @ added[0][-surplus:].T)
            elif surplus < 0:
                self._right.extend(K.T @ added[1][surplus:].T)

    def dense(self, ceiling: float) -> Realization:
        """Return the projection in Schur form, without feedthrough or poles beyond `ceiling`.

        WᵀEV may be singular, so the poles p come from the eigenvalues 1/(shift - p) of
        (shift E - A)⁻¹E. A real shift amid the poles' moduli keeps both ends accurate.
        """
        pencil, V, W = self._pencil, self._right.rows, self._left.rows
        self._A, self._E = self._bordered(self._A, pencil.A), self._bordered(self._E, pencil.E)
        shift, zero = self._shift, np.zeros_like(pencil.D)
        if not self._A.size:
            return Realization.static(zero)
        left, sizes, right = np.linalg.svd(shift * self._E - self._A, full_matrices=False)
        live = sizes > _RANK * sizes[0]
        left, right = (left[:, live] / sizes[live] ** 0.5).T, right[live].T / sizes[live] ** 0.5
        T, Z = schur(left @ self._E @ right, check_finite=False)
        inverted = Realization(T, Z.T @ left @ (W @ pencil.B), (pencil.C @ V.T) @ right @ Z, zero)
        finite, _ = separate(inverted, abs(inverted.poles) * ceiling > 1)
        inverse = np.linalg.inv(finite.A)
        A = shift * np.eye(finite.order) - inverse
        return Realization(A, inverse @ finite.B, finite.C, zero).in_schur_form()

    def _bordered(self, known: Array, matrix: Array) -> Array:
        """Return Wᵀ matrix V, given its part from before the bases last grew."""
        V, W, (rows, columns) = self._right.rows, self._left.rows, known.shape
        beside = W @ (matrix @ V[columns:].T)
        below = (
            beside[:columns].T if self._left is self._right else (W[rows:] @ matrix) @ V[:columns].T
        )
        return np.hstack([np.vstack([known, below]), beside])
