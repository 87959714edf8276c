"""The least-squares numerators of a batch of candidates, and the errors that they leave.

For given poles a model is linear in its coefficients θ, so its residuals are ``r = t - θᵀ X`` for a
target t and a design X. The DC gain and the numerator's degree are linear constraints ``Q θ = q``
with orthonormal rows. The best θ is ``Qᵀ q`` plus the solution of the normal equations in the null
space of Q. A search then has only the poles left to choose: variable projection (Golub and Pereyra,
1973). `orthogonal` solves the same problem by QR where X is badly conditioned.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linear.gains import magnitudes
from .._sources.samples import Samples
from .._typing import Array
from .denominators import Denominators
from .nonlinear import Nonlinearity


@dataclass(frozen=True, eq=False)
class LinearFit:
    """Coefficients θ and weighted residuals, with one row per candidate."""

    denominators: Denominators
    delays: Array
    theta: Array
    residuals: Array  # real or complex; the sum of their squared magnitudes is the squared error
    rows: Array  # the constraints' orthonormal rows
    design: Array | None  # -∂residuals/∂θ for the leading residuals; None means the identity
    spacing: Array | float = 1.0  # turns the residuals' magnitudes into terms of the L1 error

    @property
    def gains(self) -> Array:
        """The terms whose largest magnitude is the peak error."""
        return self.residuals

    def allowed(self, change: Array) -> Array:
        """Return the part of a change of θ that keeps the constraints."""
        return change - ((self.rows @ change[..., None]) * self.rows).sum(axis=1)

    def moved(self, change: Array) -> "LinearFit":
        """Return the fit after an allowed change of θ."""
        effect = change if self.design is None else (change[:, None, :] @ self.design)[:, 0]
        residuals = self.residuals.copy()
        residuals[:, : effect.shape[1]] -= effect
        return replace(self, theta=self.theta + change, residuals=residuals)

    def offset(self, offsets: Array) -> "LinearFit":
        """Move θ by offsets, each of which changes the residuals by about its own size."""
        return self.moved(self.allowed(offsets / self.column_norms))

    def offsets_to(self, theta: Array) -> Array:
        """Return the offsets that lead to these coefficients."""
        return (theta - self.theta) * self.column_norms

    @property
    def column_norms(self) -> Array | float:
        """How much a unit of each coefficient changes the residuals."""
        return 1.0 if self.design is None else np.linalg.norm(self.design, axis=2)


class Linearisation(NamedTuple):
    """The first-order model of some terms about a batch of points."""

    costs: Array
    terms: Array
    jacobian: Array  # (points, coordinates, terms)


class Quadratic(NamedTuple):
    """The Gauss-Newton model of a sum of squares about a batch of points."""

    costs: Array
    values: Array  # the sums
    gradient: Array  # of half of them, as is the Hessian
    hessian: Array


class Residuals(ABC):
    """A measure of the error that is linear in the numerator, or starts from one."""

    space: Any  # a `NumeratorSpace` or a `MatrixSpace`

    @property
    @abstractmethod
    def size(self) -> float:
        """The norm of what is to be fitted."""

    @property
    @abstractmethod
    def length(self) -> int:
        """About how many residuals a candidate has."""

    @property
    def cancellation(self) -> float:
        """How much larger than `size` the terms of a residual are, and so its rounding."""
        return 1.0

    @abstractmethod
    def solve(self, denominators: Denominators, delays: Array) -> LinearFit: ...

    def least(self, denominators: Denominators, delays: Array) -> Array:
        """Return terms whose squares sum to the error of the least-squares numerators."""
        return self.completed(self.solve(denominators, delays)).residuals

    @property
    def is_linear(self) -> bool:
        return True

    def linearised(
        self, cost: Any, points: Array, terms: Any, upper: Array
    ) -> Linearisation | None:
        """Return the Jacobian of the terms under this cost function, if it has a closed form."""
        return None

    def quadratic(self, cost: Any, points: Array, upper: Array) -> Quadratic | None:
        """Return the model of the squares of `least`, if that needs no Jacobian."""
        return None

    def stepped(self, cost: Any, points: Array, ends: Array) -> Array:
        """Return the points at which steps toward `ends` arrive, on the path of `linearised`."""
        return ends

    def hardened(self) -> "Residuals | None":
        """Return the residuals with a stiffer penalty, if a constraint is held by one."""
        return None

    def completed(self, fit: LinearFit) -> LinearFit:
        """Return the fit with the true errors in place of the linear ones."""
        return fit


@dataclass(frozen=True, eq=False)
class SampledResiduals(Residuals):
    """Residuals at the frequencies of their samples."""

    space: Any
    samples: Samples
    nonlinearity: Nonlinearity | None = None

    @property
    def is_linear(self) -> bool:
        return self.nonlinearity is None

    @cached_property
    def cancellation(self) -> float:
        """The terms have the size of the stable part's peak, also where the response is tiny."""
        samples = self.samples
        gains = magnitudes(samples.values - self.space.unstable.response(1j * samples.omega))
        # Below that peak they fall like the frequency, as the error does under the DC match.
        slopes = np.fmin(samples.omega / (samples.omega[gains.argmax()] or np.nan), 1.0)
        sizes = gains.max() * slopes * samples.strengths
        return max(float(np.linalg.norm(sizes)) / (self.size or np.inf), 1.0)

    @abstractmethod
    def errors(self, fit: LinearFit) -> Array:
        """Return the error at each frequency of a candidate that was fitted on other samples."""


def as_real(values: Array) -> Array:
    """Return complex values as interleaved real and imaginary parts."""
    return np.ascontiguousarray(values).view(float) if values.dtype.kind == "c" else values


def real_products(states: Array, rows: Array) -> Array:
    """Return the real part of ``states @ rows.T``, at half the cost."""
    return as_real(states) @ as_real(np.conj(rows, dtype=complex)).T


def constrained_fit(
    design: Array, target: Array, rows: Array, values: Array
) -> tuple[Array, Array]:
    """Return the θ that fits ``θᵀ design`` to `target` with ``rows θ = values``, and the rest."""
    theta, real_design, size = values[:, None, :] @ rows, as_real(design), design.shape[1]
    residuals = as_real(target)[:, None, :]
    if rows.shape[1] or not size:
        residuals = residuals - theta @ real_design
    if size == rows.shape[1] + 1:  # one free direction, the common case, needs no linear solve
        free = np.eye(size) - rows.transpose(0, 2, 1) @ rows
        direction = free[np.arange(len(free)), free.diagonal(0, 1, 2).argmax(axis=1)][:, None, :]
        effect = direction @ real_design
        step = np.vecdot(effect, residuals)[..., None] / np.vecdot(effect, effect)[..., None]
        theta, residuals = theta + step * direction, residuals - step * effect
    elif size > rows.shape[1]:
        step = constrained_step(real_design, rows, residuals @ real_design.mT)
        theta, residuals = theta + step, residuals - step @ real_design
    return theta[:, 0], residuals[:, 0].view(design.dtype)


def constrained_step(design: Array, rows: Array, right_sides: Array) -> Array:
    """Solve the normal equations for each row of `right_sides`, subject to ``rows θ = 0``."""
    if (size := design.shape[1]) == rows.shape[1]:
        return np.zeros(right_sides.shape)
    gram = gram_matrices(design)
    diagonal = gram.reshape(len(gram), -1)[:, :: size + 1]
    diagonal += 1e-14 * diagonal + 1e-300
    if not rows.shape[1]:
        return solve_each(gram, right_sides.mT).mT
    bound = rows.mT @ rows
    free = np.eye(size) - bound
    normal = free @ gram @ free + bound * diagonal.mean(axis=1)[:, None, None]
    return solve_each(normal, free @ right_sides.mT).mT @ free


def gram_matrices(rows: Array) -> Array:
    """Return ``rows @ rows.mT``, for a large stack without BLAS's slow symmetric product."""
    if len(rows) < 8 or not rows.size:
        return rows @ rows.mT
    gram = np.empty((len(rows), rows.shape[1], rows.shape[1]))
    np.matmul(rows[:, 1:], rows.mT, out=gram[:, 1:])
    gram[:, 0, 0], gram[:, 0, 1:] = np.vecdot(rows[:, 0], rows[:, 0]), gram[:, 1:, 0]
    return gram


def cholesky_inverses(grams: Array) -> Array:
    """Return L⁻¹ for each ``L Lᵀ``, with a ridge where rounding has left one indefinite."""
    size, inverses = grams.shape[-1], np.full(grams.shape, np.nan)
    ridge = grams.diagonal(0, 1, 2)[..., None] * np.eye(size) + 1e-290 * np.eye(size)
    for gram, own, inverse in zip(grams, ridge, inverses, strict=True):
        for share in (1e-14, 1e-12, 1e-9) if size else ():
            factor, failed = lapack.dpotrf(gram + share * own, lower=1)
            if not failed:
                inverse[:] = lapack.dtrtri(factor, lower=1)[0]
                break
    return inverses


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve a stack of systems, of which a singular one must not stop the others."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(matrices, posinf=0.0, neginf=0.0)) @ right
