"""Direct solves with a sparse model ``E x' = A x + B u``, ``y = C x + D u``.

With K = sE - A, one sparse LU gives the states X = K⁻¹B, the costates Y = K⁻ᵀCᵀ and the response
D + CX. To first order a change δK moves the response by -Yᵀ δK X, which bounds its rounding error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._typing import Array
from .realization import EPS

Sparse: TypeAlias = Any  # a SciPy array in CSC format

_SINGULAR = 0.5 / EPS  # a condition number; a lower one takes very slow poles for integrators
_ARNOLDI_STEPS = 12  # each costs a solve, and separates closer poles
_CONVERGED = 1e-7  # residual of an eigenvector; a higher one may take a stray value for a pole
# On a mesh this halves the fill of the default ordering, which is safe under any pivoting. Without
# relax=1, SuperLU's padded supernodes can multiply the fill by twenty instead.
_SYMMETRIC_LU = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}


class Factors:
    """The LU factors of a sparse matrix whose rows and columns were first scaled to one size."""

    def __init__(self, matrix: Sparse, *, is_definite: bool = False) -> None:
        """Factor the matrix; `is_definite` says that it is symmetric, with good pivots in place."""
        self._rows, self._columns = equilibrate(matrix)
        matrix, self._is_symmetric = scaled(matrix, self._rows, self._columns), is_definite
        # Minimum degree takes quadratic time over a column that is nearly full.
        is_mesh = is_definite and np.diff(matrix.indptr).max() < 10 * np.sqrt(matrix.shape[0])
        try:
            self._lu = splu(matrix, **_SYMMETRIC_LU if is_mesh else {})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self.entries: int = self._lu.nnz

    def solve(self, right: Array, *, transposed: bool = False) -> Array:
        """Solve for a block of columns, which must be real if the matrix is."""
        transposed = transposed and not self._is_symmetric  # the plain solve is the faster
        before, after = (self._columns, self._rows) if transposed else (self._rows, self._columns)
        return after[:, None] * self._lu.solve(before[:, None] * right, "T" if transposed else "N")

    def condition(self) -> float:
        """Estimate the scaled matrix's condition number, by a step of inverse iteration."""
        vector = _generic(len(self._rows))
        with np.errstate(all="ignore"):
            for side in "NT":
                vector = self._lu.solve(vector / np.linalg.norm(vector), side)
            return float(np.linalg.norm(vector))


class Solution(NamedTuple):
    """A direct solve at one point."""

    states: Array
    costates: Array
    value: Array
    noise: Array  # how far rounding, of the matrices or in the solve, may have moved each entry


@dataclass(frozen=True, eq=False)
class Pencil:
    """The matrices of ``C (sE - A)⁻¹ B + D``, with sparse A and E; none is ever written to."""

    A: Sparse
    B: Array
    C: Array
    D: Array
    E: Sparse
    on_factorization: Callable[[], object] = tuple  # told of each one, before it starts

    @property
    def order(self) -> int:
        return len(self.B)

    @cached_property
    def is_diffusive(self) -> bool:
        """Whether A and E are symmetric with diagonals of opposite sign, as in heat conduction."""
        is_symmetric = all((abs(M - M.T) - 10 * EPS * abs(M)).max() <= 0 for M in (self.A, self.E))
        return is_symmetric and bool(np.all(self.A.diagonal() * self.E.diagonal() < 0))

    def factor(self, s: complex) -> Factors:
        """Factor sE - A, in real arithmetic if s is real."""
        self.on_factorization()
        return Factors(_narrowed(s) * self.E - self.A, is_definite=self.is_diffusive)

    def regular_factors(self, matrix: Sparse, worst: float = _SINGULAR) -> Factors | None:
        """Factor a matrix, unless its condition number is beyond `worst`."""
        self.on_factorization()
        try:
            factors = Factors(matrix, is_definite=self.is_diffusive)
        except np.linalg.LinAlgError:
            return None
        return factors if factors.condition() < worst else None

    def solve(self, s: complex, factors: Factors | None = None) -> Solution:
        """Solve at the point s, with the factors of sE - A if they are at hand."""
        factors, s = factors or self.factor(s), _narrowed(s)
        with np.errstate(all="ignore"):
            X, Y = factors.solve(self.B), factors.solve(self.C.T, transposed=True)
            correction = Y.T @ (self.B + self.A @ X - s * (self.E @ X))
            sizes = abs(X)
            terms = abs(Y).T @ (abs(self.A) @ sizes + abs(s) * (abs(self.E) @ sizes))
            noise = EPS * (terms + abs(self.D)) + abs(correction)
        if not np.isfinite(noise).all():
            raise np.linalg.LinAlgError("The solve overflowed.")
        return Solution(X, Y, self.D + self.C @ X + correction, noise)

    def poles_near(self, s: complex) -> Array:
        """Return the eigenvalues that Arnoldi's method on (sE - A)⁻¹E finds accurately."""
        factors = self.factor(s)
        vector = factors.solve(self.E @ factors.solve(self.B @ _generic(self.B.shape[1])))
        basis = np.zeros((self.order, 0), dtype=vector.dtype)
        H = np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS), dtype=vector.dtype)
        size, steps = np.linalg.norm(vector), 0
        while steps < _ARNOLDI_STEPS and size > EPS * abs(H).max():
            basis = np.hstack([basis, vector / size])
            vector = factors.solve(self.E @ basis[:, -1:])
            for _ in range(2):
                shares = basis.conj().T @ vector
                vector = vector - basis @ shares
                H[: steps + 1, steps] += shares[:, 0]
            H[steps + 1, steps] = size = np.linalg.norm(vector)
            steps += 1
        if not steps:
            return np.zeros(0, dtype=complex)
        values, vectors = np.linalg.eig(H[:steps, :steps])
        residuals = size * abs(vectors[-1]) + EPS * abs(H).max()
        return s - 1 / values[residuals < _CONVERGED * abs(values)].astype(complex)

    def equilibrated(self, rate: float) -> "Pencil":
        """Return the same model in units that make sE - A evenly sized where |s| is `rate`."""
        rows, columns = equilibrate(abs(self.A) + rate * abs(self.E))
        if self.is_diffusive:
            columns = rows
        A, E = (scaled(M, rows, columns) for M in (self.A, self.E))
        return replace(self, A=A, B=rows[:, None] * self.B, C=self.C * columns, E=E)

    def bilinear_transform(self, h: float) -> "Pencil":
        """Return a discrete model's bilinear transform, z = (1 + hs)/(1 - hs); see `tustin`."""
        factors = self.regular_factors(self.E + self.A)
        if factors is None:
            raise np.linalg.LinAlgError("There is a pole at z = -1.")
        states = factors.solve(self.B)
        A, E = self.A - self.E, h * (self.E + self.A)
        return replace(self, A=A, B=2 * (self.E @ states), D=self.D - self.C @ states, E=E)


def equilibrate(matrix: Sparse, sweeps: int = 6) -> tuple[Array, Array]:
    """Return powers of two for the rows and the columns that bring their sums near one (Ruiz)."""
    sizes = abs(matrix)
    rows, columns = np.ones(sizes.shape[0]), np.ones(sizes.shape[1])
    for _ in range(sweeps):
        across, down = rows * (sizes @ columns), columns * (sizes.T @ rows)
        rows = rows / np.sqrt(np.where(across > 0, across, 1.0))
        columns = columns / np.sqrt(np.where(down > 0, down, 1.0))
    return 2.0 ** np.round(np.log2(rows)), 2.0 ** np.round(np.log2(columns))


def scaled(matrix: Sparse, rows: Array, columns: Array) -> Sparse:
    """Return a copy of the matrix with its rows and columns multiplied by these."""
    result = sparse.csc_array(matrix, copy=True)
    result.data *= rows[result.indices] * np.repeat(columns, np.diff(result.indptr))
    return result


def spectral_radius(factors: Factors, matrix: Sparse, steps: int = 8) -> float:
    """Estimate that of ``factors⁻¹ matrix`` within a small factor, by the power method."""
    vector, growths = _generic(matrix.shape[0]), []
    for _ in range(steps):
        vector = factors.solve(matrix @ vector)
        growths.append(float(np.linalg.norm(vector)))
        if not growths[-1]:
            return 0.0
        vector /= growths[-1]
    # Positions and velocities take turns, so only an even number of steps shows the rate.
    return float(np.exp(np.log(growths[-4:]).mean()))


def _generic(length: int) -> Array:
    """Return a column that no structure of a model is orthogonal to; always the same one."""
    return np.random.default_rng(0).standard_normal((length, 1))


def _narrowed(s: complex) -> complex:
    return s if s.imag else s.real
