"""Direct solves with a sparse model ``E x' = A x + B u``, ``y = C x + D u``.

With K = sE - A, one sparse LU gives the states X = K⁻¹B, the costates Y = K⁻ᵀCᵀ and the response
D + CX. To first order a change δK moves the response by -Yᵀ δK X, which bounds its rounding error.

With the residual R = B - KX, the response D + CX + YᵀR is right to second order. Where the terms
of KX cancel, as in a stiffness matrix, R is itself mostly rounding. It is then formed by accurate
`products`, and X and Y are corrected until the response settles (iterative refinement).
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._typing import Array
from .products import GAIN, AccurateMatrix
from .realization import EPS

Sparse: TypeAlias = Any  # a SciPy array in CSC format

_SINGULAR = 0.5 / EPS  # a condition number; a lower one takes very slow poles for integrators
_ARNOLDI_STEPS = 12  # each costs a solve, and separates closer poles
_CONVERGED = 1e-7  # residual of an eigenvector; a higher one may take a stray value for a pole
ROUGH = 1e-9  # a response is refined if rounding may have moved it by more than this share
_CORRECTIONS = 8  # of a solve; each gains as many digits as the first solve had
_SCALING_STRIDE = 16.0  # points whose moduli are within this factor share one scaling
_THOROUGH_SWEEPS = 60  # of the scaling for a projection; fewer leave a trace of the user's units
# On a mesh this halves the fill of the default ordering, which is safe under any pivoting.
_SYMMETRIC_LU = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}
_FILL_PER_PANEL, _WIDEST_PANEL = 16, 12  # SuperLU's panels pay only where the factors are dense


class Factors:
    """The LU factors of a sparse matrix whose rows and columns were first scaled to one size."""

    def __init__(
        self,
        matrix: Sparse,
        *,
        is_definite: bool = False,
        scales: tuple[Array, Array] | None = None,
        fill: int = 0,
    ) -> None:
        """Factor the matrix; `is_definite` says that it is symmetric, with good pivots in place.

        With `scales`, it has been scaled by these. `fill` is as in `Pencil`.
        """
        self._rows, self._columns = scales or equilibrate(matrix)
        matrix = matrix if scales else scaled(matrix, self._rows, self._columns)
        self._is_symmetric = is_definite
        # Minimum degree takes quadratic time over a column that is nearly full.
        is_mesh = is_definite and np.diff(matrix.indptr).max() < 10 * np.sqrt(matrix.shape[0])
        options = dict(_SYMMETRIC_LU) if is_mesh else {}
        if fill:
            panel = min(max(fill // _FILL_PER_PANEL, 1), _WIDEST_PANEL)
            options |= {"permc_spec": "NATURAL", "panel_size": panel}
        try:
            # Without relax=1, SuperLU's padded supernodes can multiply the fill by twenty.
            self._lu = splu(matrix, relax=1, **options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self.entries: int = self._lu.nnz

    @property
    def ordering(self) -> Array:
        """The columns in the order of their elimination."""
        return np.argsort(self._lu.perm_c)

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
    error: Array  # how far each may be from the response of the matrices as they are stored
    is_refined: bool


class _Combinations:
    """Forms sE - A, scaled, without the cost of sparse arithmetic."""

    def __init__(self, A: Sparse, E: Sparse) -> None:
        self.sizes = abs(A), abs(E)
        self._both = sparse.csc_array(A + 1j * E)  # gives the two one pattern
        self._both.sum_duplicates()
        self._rows = self._both.indices.astype(np.intp)
        self._columns = np.repeat(np.arange(A.shape[1]), np.diff(self._both.indptr))
        self._scales: dict[float, tuple[Array, Array]] = {}

    def at(self, s: complex) -> tuple[Sparse, tuple[Array, Array]]:
        """Return the scaled matrix, and the factors of its rows and its columns."""
        rate = _SCALING_STRIDE ** round(math.log(abs(s), _SCALING_STRIDE)) if s else 0.0
        if rate not in self._scales:
            self._scales[rate] = equilibrate(self.sizes[0] + rate * self.sizes[1])
        both, (rows, columns) = self._both, self._scales[rate]
        matrix = copy(both)  # shares the pattern
        matrix.data = (s * both.data.imag - both.data.real) * (
            rows[self._rows] * columns[self._columns]
        )
        return matrix, (rows, columns)


@dataclass(frozen=True, eq=False)
class Pencil:
    """The matrices of ``C (sE - A)⁻¹ B + D``, with sparse A and E; none is ever written to."""

    A: Sparse
    B: Array
    C: Array
    D: Array
    E: Sparse
    on_factorization: Callable[[], object] = tuple  # told of each one, before it starts
    fill: int = 0  # entries of an LU for each state, if the states are in the order for one

    @property
    def order(self) -> int:
        return len(self.B)

    @cached_property
    def is_diffusive(self) -> bool:
        """Whether A and E are symmetric with diagonals of opposite sign, as in heat conduction."""
        is_symmetric = all((abs(M - M.T) - 10 * EPS * abs(M)).max() <= 0 for M in (self.A, self.E))
        return is_symmetric and bool(np.all(self.A.diagonal() * self.E.diagonal() < 0))

    @cached_property
    def accurate(self) -> tuple[AccurateMatrix, ...]:
        """A, E and their transposes."""
        return tuple(map(AccurateMatrix, (self.A, self.E, self.A.T, self.E.T)))

    @cached_property
    def _combinations(self) -> _Combinations:
        return _Combinations(self.A, self.E)

    def factor(self, s: complex) -> Factors:
        """Factor sE - A, in real arithmetic if s is real."""
        self.on_factorization()
        matrix, scales = self._combinations.at(_narrowed(s))
        return Factors(matrix, is_definite=self.is_diffusive, scales=scales, fill=self.fill)

    def regular_factors(self, matrix: Sparse, worst: float = _SINGULAR) -> Factors | None:
        """Factor a matrix, unless its condition number is beyond `worst`."""
        self.on_factorization()
        try:
            factors = Factors(matrix, is_definite=self.is_diffusive)
        except np.linalg.LinAlgError:
            return None
        return factors if factors.condition() < worst else None

    def solve(self, s: complex, factors: Factors | None = None, rough: float = ROUGH) -> Solution:
        """Solve at the point s, with the factors of sE - A if they are at hand.

        The solve is refined if its rounding may exceed the share `rough` of the response.
        """
        factors, s = factors or self.factor(s), _narrowed(s)
        with np.errstate(all="ignore"):
            X, Y = factors.solve(self.B), factors.solve(self.C.T, transposed=True)
            correction = Y.T @ (self.B + self.A @ X - s * (self.E @ X))
            sizes, (A, E) = abs(X), self._combinations.sizes
            terms = abs(Y).T @ (A @ sizes + abs(s) * (E @ sizes))
            noise = EPS * (terms + abs(self.D)) + abs(correction)
            if not np.isfinite(noise).all():
                raise np.linalg.LinAlgError("The solve overflowed.")
            plain = Solution(X, Y, self.D + self.C @ X + correction, noise, noise, False)
            is_rough = noise.max() > rough * abs(plain.value).max()
            return self._refined(plain, s, factors) if is_rough else plain

    def rough_response(self, factors: Factors) -> Array:
        """Return the response where sE - A has these factors, by one solve and unchecked."""
        with np.errstate(all="ignore"):
            if len(self.C) <= self.B.shape[1]:
                return self.D + factors.solve(self.C.T, transposed=True).T @ self.B
            return self.D + self.C @ factors.solve(self.B)

    def _refined(self, solution: Solution, s: complex, factors: Factors) -> Solution:
        """Correct the solve for as long as that lowers its error."""
        (A, E, At, Et), X, Y = self.accurate, solution.states, solution.costates
        for _ in range(_CORRECTIONS):
            pull, inertia = A @ X, s * (E @ X)
            residual = self.B + pull - inertia
            step = factors.solve(self.C.T + At @ Y - s * (Et @ Y), transposed=True)
            Y = Y + step
            terms = abs(self.D) + abs(self.C) @ abs(X) + abs(Y).T @ (abs(pull) + abs(inertia))
            rounding, change = EPS * terms + GAIN * solution.noise, abs(step).T @ abs(residual)
            if not (rounding + change).max() < solution.error.max():
                break
            value, X = self.D + self.C @ X + Y.T @ residual, X + factors.solve(residual)
            solution = Solution(X, Y, value, solution.noise, rounding + change, True)
            if change.max() <= rounding.max():
                break
        return solution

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
        rows, columns = equilibrate(abs(self.A) + rate * abs(self.E), _THOROUGH_SWEEPS)
        if self.is_diffusive:
            columns = rows
        A, E = (scaled(M, rows, columns) for M in (self.A, self.E))
        return replace(self, A=A, B=rows[:, None] * self.B, C=self.C * columns, E=E)

    def ordered(self, rate: float) -> "Pencil":
        """Return the same model with its states in an order that every LU can keep."""
        try:
            factors = self.factor(rate)
        except np.linalg.LinAlgError:  # a pole lies exactly there
            return self
        order, fill = factors.ordering, factors.entries // self.order
        A, E = (sparse.csc_array(M[order][:, order]) for M in (self.A, self.E))
        return replace(self, A=A, B=self.B[order], C=self.C[:, order], E=E, fill=fill)

    def between(self, left: Array, right: Array) -> "Pencil":
        """Return ``left × model × right`` for constant matrices."""
        return replace(self, B=self.B @ right, C=left @ self.C, D=left @ self.D @ right)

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
    transposed = sizes.T
    rows, columns = np.ones(sizes.shape[0]), np.ones(sizes.shape[1])
    for _ in range(sweeps):
        across, down = rows * (sizes @ columns), columns * (transposed @ rows)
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
