"""The errors of MIMO candidates, on a grid of frequencies.

A candidate is ``R(s) = unstable part + DC gain + s Θ Φ(s)``, where the rows of Φ are the
orthonormal basis of its poles and their input directions. Its residuals are the entries of::

    weight × left (G - R) right        at each frequency
    penalty × (T - Θ N)                if the model must have the plant's feedthrough

Both are linear in Θ. One QR factorisation serves all outputs (see `orthogonal`). A matrix `left`
couples the outputs; normal equations in that orthonormal basis then square only its own condition
number, and not the range of the weight.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from ..._fitting.linear_fit import (
    LinearFit,
    Linearisation,
    Quadratic,
    SampledResiduals,
    as_real,
    solve_each,
)
from ..._fitting.nonlinear import penalised, winding
from ..._fitting.orthogonal import (
    MILD_CANCELLATION,
    leading_first,
    orthonormalised,
    projected,
)
from ..._linear.gains import magnitudes
from ..._linear.tustin import unwarp
from ..._typing import Array
from .fit import MatrixFit
from .jacobian import linearised_on_grid
from .normal_equations import NormalEquations
from .numerators import MatrixSpace
from .tangent import in_coordinates, kronecker, tangents

_LARGE = 20_000  # residuals; the Jacobian of more takes long, and much memory
_REMEMBERED = 3  # fits: the start of a step, and its two trials
_UNSEEN = 1e-13  # a ridge for combinations of outputs that `left` hides at every frequency


@dataclass(frozen=True, eq=False)
class MatrixFrequencyResiduals(SampledResiduals):
    """The entries of ``weight × left (G - R) right`` at each frequency."""

    space: MatrixSpace

    @cached_property
    def size(self) -> float:
        values = self._laid_out(self.samples.values) * self._weights
        return float(np.linalg.norm(self._seen(self._driven(values))))

    def hardened(self) -> Self | None:
        space = self.space.hardened()
        return None if space is None else replace(self, space=space)

    @property
    def length(self) -> int:
        return self.samples.values.size

    def errors(self, fit: LinearFit) -> Array:
        design = self._design(fit.denominators)
        theta = fit.theta.reshape(len(design), len(self._target), -1)
        fitted = (theta @ _real_rows(design)).view(complex).reshape(self._target.shape)
        errors = self._seen((self._target - fitted)[None]).reshape(self._shape).transpose(2, 0, 1)
        if self.nonlinearity is not None:
            errors = self.nonlinearity.of_matrices(errors, self._differences(errors))
        return magnitudes(errors)[None]

    def least(self, chains: Any, delays: Array) -> Array:
        if not self._has_normal_equations:
            return super().least(chains, delays)
        return self._normal_equations(chains).residuals

    def quadratic(self, cost: Any, points: Array, upper: Array) -> Quadratic | None:
        if not self._has_normal_equations:
            return None
        chains, tangent = tangents(cost, points, upper)
        equations = self._normal_equations(chains)
        return in_coordinates(cost, equations.residuals, *equations.derivatives(), tangent)

    def linearised(
        self, cost: Any, points: Array, terms: Any, upper: Array
    ) -> Linearisation | None:
        has_poles = cost.coordinates.order > 0
        return linearised_on_grid(cost, self, points, terms, upper) if has_poles else None

    def stepped(self, cost: Any, points: Array, ends: Array) -> Array:
        """Choose the offsets that keep the residuals nearest to those of the old chain."""
        size = cost.coordinates.dimensions
        if points.shape[1] == size:
            return ends
        aim = cost.solve(np.hstack([points[:, :size], ends[:, size:]]), adjusted=False).residuals
        directions = cost.solve(ends[:, :size], adjusted=False).directions()
        offsets = np.vecdot(directions, as_real(aim)[:, None]) / -self.size
        return np.hstack([ends[:, :size], offsets])

    def changes_by_chain(self, fit: LinearFit) -> Array:
        """Return the derivatives of the linear residuals by X at a fixed Θ; see `tangent`."""
        chains: Any = fit.denominators
        (count, order, inputs), outputs = chains.input_matrix.shape, len(self._target)
        C, omega = fit.theta.reshape(count, outputs, -1)[..., :order], self.samples.omega
        observed = chains.observed(np.concatenate([C, chains.input_matrix.mT], axis=1), omega)
        psi = observed[:, :, :outputs] * (-1j * omega * self._weights)
        psi = self._seen(psi.swapaxes(1, 2)).swapaxes(1, 2)
        Q = self._driven(chains.all_pass(observed[:, :, outputs:]))
        changes = (psi[:, :, None, :, None] * Q[:, None, :, None]).reshape(
            count, order * inputs, -1
        )
        if not self.space.is_constrained:
            return changes
        left, right = self.space.far_end_factors(chains, C)
        penalty = kronecker(left.mT, right)
        return np.concatenate([changes, -penalty / np.sqrt(self._slack)], axis=2)

    def completed_jacobian(self, linear: MatrixFit, fit: MatrixFit, jacobian: Array) -> Array:
        """Return the derivatives of the true errors in `fit`, from those of the linear ones."""
        if self.nonlinearity is None:
            return jacobian
        assert fit.winds is not None
        differences, size = self._differences(linear.matrices), math.prod(fit.shape)
        sides = self.nonlinearity.sides(fit.matrices, differences, self._coupling)
        true = jacobian.copy()
        for own, left, right in zip(true, *sides, strict=True):
            rows = _mixed(_by_entry(left), own[:, :size].reshape(-1, *fit.shape))
            own[:, :size] = _mixed_columns(rows, _by_entry(right)).reshape(len(own), -1)
        return penalised(true, jacobian, fit.winds) if fit.winds.any() else true

    def solve(self, chains: Any, delays: Array) -> LinearFit:
        """A descent asks for the same chains several times over, so the last fits are kept."""
        key = b"".join(part.tobytes() for part in (chains.a, chains.b, chains.p, chains.directions))
        key += b"%d" % len(chains.a)  # chains without poles differ only in their number
        if (fit := self._recent.pop(key, None)) is None:
            fit = self._solved(chains, delays)
        if len(self._recent) >= _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        self._recent[key] = fit
        return fit

    @cached_property
    def _recent(self) -> dict[bytes, MatrixFit]:
        return {}

    @cached_property
    def _has_normal_equations(self) -> bool:
        """QR is more accurate, so an ill-conditioned fit takes them only if it is large."""
        is_accurate = self.cancellation < MILD_CANCELLATION or self.length > _LARGE
        return self.samples.left is None and is_accurate

    def _normal_equations(self, chains: Any) -> NormalEquations:
        design, grid = _real_rows(self._design(chains)), (self.samples.omega, self._weights)
        N = self._far_end(chains)
        return NormalEquations(chains, self.space, *grid, design, self._target, N, self._slack)

    def _solved(self, chains: Any, delays: Array) -> MatrixFit:
        design, N = _real_rows(self._design(chains)), self._far_end(chains) / np.sqrt(self._slack)
        T = self.space.target[:, : N.shape[2]] / np.sqrt(self._slack)
        (count, size, heavy), outputs = N.shape, len(T)
        rotation = leading_first(N).mT
        Q, R = orthonormalised(rotation @ design, self.cancellation, np.triu(rotation @ N))
        shares, rest = projected(np.hstack([T, _real_rows(self._target[None])[0]]), Q)
        directions, whitening = solve_each(R.mT, rotation), self._whitening(Q, heavy)

        def flattened(rows: Array) -> Array:
            errors = np.ascontiguousarray(rows[..., heavy:]).view(complex)
            errors = self._seen(errors.reshape(len(rows), *self._target.shape))
            parts = errors, rows[..., :heavy]
            return np.hstack([part.reshape(len(rows), -1) for part in parts])

        if whitening is not None:
            gradient = self._seen_twice(rest, heavy) @ Q.mT
            step = gradient.reshape(count, 1, -1) @ whitening.mT @ whitening
            step = step.reshape(count, outputs, size)
            shares, rest = shares + step, rest - step @ Q

        def changes(offsets: Array) -> tuple[Array, Array]:
            moves = offsets if whitening is None else offsets[:, None] @ whitening
            moves = moves.reshape(count, outputs, size)
            return (moves @ directions).reshape(count, -1), -flattened(moves @ Q)

        def inverse(change: Array) -> Array:
            moves = (change.reshape(count, outputs, size) @ rotation.mT @ R.mT).reshape(count, -1)
            return (
                moves if whitening is None else solve_each(whitening.mT, moves[..., None])[..., 0]
            )

        @cache
        def orthonormal_rows() -> Array:
            moves = np.eye(outputs * size) if whitening is None else whitening
            rows = (moves.reshape(-1, outputs * size * outputs, size) @ Q).reshape(
                -1, *rest.shape[1:]
            )
            return as_real(flattened(rows)).reshape(count, outputs * size, -1)

        theta, rows = (shares @ directions).reshape(count, -1), np.zeros((count, 0, outputs * size))
        return MatrixFit(
            chains,
            delays,
            theta,
            flattened(rest),
            rows,
            None,
            changes=changes,
            inverse=inverse,
            shape=self._shape,
            directions=orthonormal_rows,
        )

    def completed(self, fit: LinearFit) -> LinearFit:
        if self.nonlinearity is None:
            return fit
        assert isinstance(fit, MatrixFit)
        differences, residuals = self._differences(fit.matrices), fit.residuals.copy()
        true = self.nonlinearity.of_matrices(fit.matrices, differences)
        residuals[:, : true[0].size] = true.transpose(0, 2, 3, 1).reshape(len(true), -1)
        winds = winding(np.linalg.det(differences))
        return replace(fit, residuals=penalised(residuals, fit.residuals, winds), winds=winds)

    def _differences(self, linear: Array) -> Array:
        return np.eye(linear.shape[-1]) - self._coupling @ linear

    @cached_property
    def _coupling(self) -> Array:
        """The samples' coupling, for residuals that leave the plant's delay out."""
        phases = self.space.delay * unwarp(self.samples.omega, self.space.half_step)
        return self.samples.coupling * np.exp(-1j * phases)[:, None, None]

    @cached_property
    def _slack(self) -> float:
        """The penalty is ‖Θ N - T‖² over this."""
        return self.space.softness / float(np.sum(self.samples.strengths**2))

    def _far_end(self, chains: Any) -> Array:
        """Return N; without the constraint it has no columns."""
        space, count = self.space, len(chains.a)
        N = np.zeros((count, chains.order + space.spare_coefficients, 0))
        if space.is_constrained:
            N = space.far_end(chains.state_matrix, chains.input_matrix)
            spare = np.eye(space.spare_coefficients, N.shape[2])
            if space.free_integrators and space.half_step:  # the feedthrough is at s = 1/h
                spare = space.spare_responses(np.array([1 / space.half_step]))[0].real
            N = np.concatenate([N, np.broadcast_to(spare, (count, *spare.shape))], 1)
        return N

    def _whitening(self, Q: Array, heavy: int) -> Array | None:
        """Return the inverse Cholesky factor of the normal equations that `left` couples."""
        if self._left is None:
            return None
        count, size, outputs = len(Q), Q.shape[1], len(self._target)
        rows, own = np.ascontiguousarray(Q[..., heavy:]), Q[..., :heavy] @ Q[..., :heavy].mT
        basis = rows.view(complex).reshape(count, size, *self._target.shape[1:])
        gram: Array = np.empty((count, outputs, size, outputs, size))
        for i, j in zip(*np.triu_indices(outputs), strict=True):
            gram[:, i, :, j] = rows @ _real_rows(basis * self._metric[i, j]).mT + own * (i == j)
            gram[:, j, :, i] = gram[:, i, :, j].mT
        gram = gram.reshape(count, outputs * size, outputs * size)
        gram = np.where(np.isfinite(gram).all(axis=(1, 2), keepdims=True), gram, 0.0)
        return np.linalg.inv(np.linalg.cholesky(gram + _UNSEEN * np.eye(outputs * size)))

    def _seen_twice(self, rows: Array, heavy: int) -> Array:
        """Multiply the errors in rows of residuals by ``leftᴴ left``."""
        errors = np.ascontiguousarray(rows[..., heavy:]).view(complex)
        errors = _mixed(self._metric, errors.reshape(len(rows), *self._target.shape))
        return np.concatenate([rows[..., :heavy], _real_rows(errors)], axis=2)

    def _design(self, chains: Any) -> Array:
        omega, weights = self.samples.omega, self._weights
        spare = self.space.spare_coefficients
        design = chains.basis(omega, 1j * omega * weights, spare)
        design[:, chains.order :] = np.eye(spare, design.shape[2])[..., None] * weights
        if self.space.free_integrators:
            design[:, chains.order :] = (
                np.moveaxis(self.space.spare_responses(1j * omega), 0, -1) * weights
            )
        return self._driven(design)

    @property
    def _shape(self) -> tuple[int, ...]:
        """The rows and the columns of the error, and the frequencies."""
        values, left, right = self.samples.values, self.samples.left, self.samples.right
        if left is None or right is None:
            return *values.shape[1:], len(values)
        return left.shape[1], right.shape[2], len(values)

    def _laid_out(self, values: Array) -> Array:
        """Return a response as one candidate's (outputs, inputs, frequencies)."""
        return np.moveaxis(values, 0, -1)[None]

    def _driven(self, values: Array) -> Array:
        """Multiply matrices of shape (candidates, rows, inputs, frequencies) by `right`."""
        return values if self._right is None else _mixed_columns(values, self._right)

    def _seen(self, values: Array) -> Array:
        """Multiply such matrices by `_left`."""
        return values if self._left is None else _mixed(self._left, values)

    @cached_property
    def _weights(self) -> Array:
        """The weights, times the gain of `left`."""
        samples = self.samples
        return samples.weights * (1.0 if samples.left is None else magnitudes(samples.left))

    @cached_property
    def _left(self) -> Array | None:
        """`left` with unit gain, of shape (rows, outputs, frequencies)."""
        if (left := self.samples.left) is None:
            return None
        return _by_entry(left / (magnitudes(left)[:, None, None] + 1e-300))

    @cached_property
    def _right(self) -> Array | None:
        return None if self.samples.right is None else _by_entry(self.samples.right)

    @cached_property
    def _metric(self) -> Array:
        assert self._left is not None
        return np.einsum("kin,kjn->ijn", self._left.conj(), self._left)

    @cached_property
    def _target(self) -> Array:
        samples, space = self.samples, self.space
        rest = samples.values - space.unstable.response(1j * samples.omega) - space.steady
        return np.ascontiguousarray(self._driven(self._laid_out(rest) * self._weights)[0])


def _real_rows(matrices: Array) -> Array:
    """Flatten (candidates, rows, inputs, frequencies) to real rows."""
    count, rows, inputs, frequencies = matrices.shape
    return as_real(matrices.reshape(count, rows, inputs * frequencies))


def _mixed(factors: Array, values: Array) -> Array:
    """Multiply (candidates, rows, inputs, frequencies) from the left, at each frequency."""
    total = factors[:, 0, None] * values[:, :1]
    for i in range(1, factors.shape[1]):
        total += factors[:, i, None] * values[:, i : i + 1]
    return total


def _mixed_columns(values: Array, factors: Array) -> Array:
    """Multiply such matrices from the right."""
    total = values[:, :, :1] * factors[0]
    for i in range(1, len(factors)):
        total += values[:, :, i : i + 1] * factors[i]
    return total


def _by_entry(matrices: Array) -> Array:
    """Return a stack of matrices with the frequencies as the last axis."""
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))
