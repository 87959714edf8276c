"""The two bases of a projection, and the dense model that they give.

The projected model is ``CV (s WᵀEV - WᵀAV)⁻¹ WᵀB + D``. If V holds the states X r at a point and W
the costates Y l, it has the sparse model's response there in the directions r and l, and its slope
between them: this is tangential Hermite interpolation.
A diffusive model gets one basis for both, since that keeps it symmetric and so stable.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr

from .._typing import Array
from .pencil import Pencil, Solution, Sparse
from .products import AccurateMatrix
from .realization import Realization
from .scaling import balancing_scale
from .schur import real_schur_form
from .split import separate

_NEW = 1e-11  # the share of a vector that must lie outside a basis; less is mostly rounding
_RANK = 1e-14  # directions in which the projected pencil is smaller than this are left out
_WAITING = 0.05  # of a basis's size: so many vectors join it at once, which saves passes over it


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
        self._waiting: list[tuple[Array, Array]] = []
        self._has_cancellation = False

    @property
    def size(self) -> int:
        """The number of vectors in a basis, without those that wait for `absorb`."""
        return max(self._left.size, self._right.size)

    def interpolate(self, solution: Solution, left: Array, right: Array) -> None:
        """Make the projection match a solve along these columns of output and input directions."""
        # It is the slow, smooth shapes on which terms cancel, and the first solves have those.
        self._has_cancellation |= solution.is_refined and not self._A.size
        self._waiting.append((solution.states @ right, solution.costates @ left.conj()))
        if sum(states.shape[1] for states, _ in self._waiting) >= _WAITING * self.size:
            self.absorb()

    def absorb(self) -> int:
        """Add the waiting solves to the bases, all in one pass over those, and return the size."""
        if not self._waiting:
            return self.size
        states, costates = map(np.hstack, zip(*self._waiting, strict=True))
        self._waiting = []
        if self._left is self._right:
            self._right.extend(np.hstack([states, costates]))
            return self.size
        added = self._right.extend(states), self._left.extend(costates)
        # A vector without a partner in the other basis would drop out of the projection.
        surplus, K = self._right.size - self._left.size, self._shifted
        if surplus > 0:
            self._left.extend(K @ added[0][-surplus:].T)
        elif surplus < 0:
            self._right.extend(K.T @ added[1][surplus:].T)
        return self.size

    def dense(
        self, ceiling: float, choose: Callable[[Array], Array]
    ) -> tuple[Realization, Realization]:
        """Return the projection's part with the poles that `choose` marks, and the rest.

        Both are in Schur form, without feedthrough or poles beyond `ceiling`.
        WᵀEV may be singular, so the poles p come from the eigenvalues 1/(shift - p) of
        (shift E - A)⁻¹E. The parts are separated there too, where the slow poles are not buried
        under the rounding of the fast ones.
        """
        self.absorb()
        pencil, V, W = self._pencil, self._right.rows, self._left.rows
        self._E = self._bordered(self._E, pencil.E)
        if self._has_cancellation:
            self._A = self._accurately(*pencil.accurate[::2])
        else:
            self._A = self._bordered(self._A, pencil.A)
        shift, zero = self._shift, np.zeros_like(pencil.D)
        if not self._A.size:
            return Realization.static(zero), Realization.static(zero)
        left, right, is_symmetric = self._normalizers(shift * self._E - self._A)
        matrix = left @ self._E @ right
        if is_symmetric:
            matrix = (matrix + matrix.T) / 2
        else:
            scale = balancing_scale(matrix)[:, None]
            matrix, left, right = matrix * scale.T / scale, left / scale, right * scale.T
        T, Z = real_schur_form(matrix)
        inverted = Realization(T, Z.T @ left @ (W @ pencil.B), (pencil.C @ V.T) @ right @ Z, zero)
        finite, _ = separate(inverted, abs(inverted.poles) * ceiling > 1)
        chosen, rest = separate(finite, choose(shift - 1 / finite.poles))
        return self._uninverted(chosen), self._uninverted(rest)

    def _uninverted(self, model: Realization) -> Realization:
        inverse = np.linalg.inv(model.A)
        A = self._shift * np.eye(model.order) - inverse
        return Realization(A, inverse @ model.B, model.C, model.D).in_schur_form()

    def _normalizers(self, K: Array) -> tuple[Array, Array, bool]:
        """Return L and R with LKR = I on K's range, and whether they keep a matrix symmetric."""
        if self._left is self._right:
            values, right = np.linalg.eigh(K)
            sizes, left = abs(values), right * np.sign(values)
        else:
            left, sizes, right = np.linalg.svd(K, full_matrices=False)
            right = right.T
        live = sizes > _RANK * sizes.max()
        left, right = (side[:, live] / sizes[live] ** 0.5 for side in (left, right))
        if np.array_equal(left, right):
            return left.T, right, True
        # The SVD is accurate only next to the largest entry of K. A structure's slow modes lie in
        # the smallest ones, which products and elimination do keep.
        return np.linalg.solve(left.T @ K @ right, left.T), right, False

    def _bordered(self, known: Array, matrix: Sparse) -> Array:
        """Return Wᵀ matrix V, given its part from before the bases last grew."""
        V, W, (rows, columns) = self._right.rows, self._left.rows, known.shape
        beside = W @ (matrix @ V[columns:].T)
        below = (
            beside[:columns].T if self._left is self._right else (W[rows:] @ matrix) @ V[:columns].T
        )
        return np.hstack([np.vstack([known, below]), beside])

    def _accurately(self, matrix: AccurateMatrix, transposed: AccurateMatrix) -> Array:
        """Return Wᵀ matrix V, with the matrix applied to the smoother vector of each pair."""
        V, W = self._right.rows, self._left.rows
        right, left = matrix @ V.T, transposed @ W.T
        is_smoother = np.linalg.norm(right, axis=0) < np.linalg.norm(left, axis=0)[:, None]
        return np.where(is_smoother, W @ right, left.T @ V.T)
