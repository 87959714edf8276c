"""The errors of MIMO candidates, on a grid of frequencies.

The equations are under "Several inputs and outputs" in docs/equations.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ... import _tuning as tuning
from ..._linear.gains import magnitudes
from ..._plants.sampling import Samples
from ..._typing import Array
from ..models.matrix_space import MatrixSpace
from .linear_fit import LinearFit, SampledResiduals, as_real, solve_each
from .nonlinear import winds


@dataclass(frozen=True, eq=False)
class MatrixFit(LinearFit):
    """Θ and the residuals, each flattened; the penalty's residuals come last."""

    effect: Callable[[Array], Array] = field(kw_only=True)  # of a change of Θ on the residuals
    sizes: Array = field(kw_only=True)  # of that effect, for each coefficient
    shape: tuple[int, ...] = field(kw_only=True, default=())  # (outputs, inputs, frequencies)

    def allowed(self, change: Array) -> Array:
        return change

    def moved(self, change: Array) -> "MatrixFit":
        return replace(
            self, theta=self.theta + change, residuals=self.residuals - self.effect(change)
        )

    @property
    def reach(self) -> Array:
        return self.sizes

    @property
    def matrices(self) -> Array:
        """The errors, of shape (candidates, frequencies, outputs, inputs)."""
        errors = self.residuals[:, : np.prod(self.shape)].reshape(-1, *self.shape)
        return errors.transpose(0, 3, 1, 2)

    @cached_property
    def gains(self) -> Array:
        """The singular values; a neighbour's follow to first order from its centre's vectors."""
        errors, penalty = self.matrices, self.residuals[:, np.prod(self.shape) :]
        centres = np.nan_to_num(errors[:: self.stride], nan=1e300)
        if self.stride == 1:
            values = np.linalg.svd(centres, compute_uv=False)
            return np.hstack([values.reshape(len(errors), -1), penalty])
        left, _, right = np.linalg.svd(centres, full_matrices=False)
        pairs = (left[:, :, :, None, :] * right.swapaxes(2, 3)[:, :, None]).conj()
        grouped = errors.reshape(len(centres), self.stride, errors.shape[1], -1).swapaxes(1, 2)
        values = grouped @ pairs.reshape(*pairs.shape[:2], grouped.shape[-1], -1)
        return np.hstack([values.swapaxes(1, 2).reshape(len(errors), -1), penalty])


@dataclass(frozen=True, eq=False)
class MatrixFrequencyResiduals(SampledResiduals):
    """The entries of ``weight × left (G - R) right`` at each frequency."""

    space: MatrixSpace
    samples: Samples

    @cached_property
    def size(self) -> float:
        values = np.moveaxis(self.samples.values, 0, -1) * self.samples.weights
        return float(np.linalg.norm(self._seen(self._driven(values[None]))))

    @property
    def length(self) -> int:
        return self.samples.values.size

    def errors(self, fit: LinearFit) -> Array:
        design = self._design(fit.denominators)
        theta = fit.theta.reshape(len(design), len(self._target), -1)
        (errors,) = self._seen(self._target - _combined(theta, design))
        return magnitudes(self._true(errors.transpose(2, 0, 1)))[None]

    def solve(self, chains: Any, delays: Array) -> LinearFit:
        design, space, outputs = self._design(chains), self.space, len(self._target)
        count, size = design.shape[:2]
        N = np.zeros((count, size, 0))
        if space.is_constrained:
            N = space.far_end(chains.state_matrix, chains.input_matrix)
            spare = np.eye(N.shape[2])[: space.spare_coefficients]
            N = self._penalty * np.concatenate(
                [N, np.broadcast_to(spare, (count, *spare.shape))], 1
            )
        T = self._penalty * space.target[:, : N.shape[2]]
        gram, right = self._normal_equations(design, N, T)
        sizes = np.sqrt(gram.diagonal(0, 1, 2) + 1e-300)[..., None]
        scaled = gram / (sizes * sizes.transpose(0, 2, 1)) + 1e-14 * np.eye(gram.shape[1])
        theta = (solve_each(scaled, right / sizes) / sizes).transpose(0, 2, 1).reshape(count, -1)

        def effect(flat: Array) -> Array:
            step = flat.reshape(count, outputs, size)
            fitted = self._seen(_combined(step, design))
            return np.hstack([fitted.reshape(count, -1), (step @ N).reshape(count, -1)])

        (seen,) = self._seen(self._target[None])
        residuals = np.append(seen, T) - effect(theta)
        reach = np.tile(sizes[..., 0], right.shape[2])
        return MatrixFit(
            chains,
            delays,
            theta,
            residuals,
            theta,
            None,
            effect=effect,
            sizes=reach,
            shape=seen.shape,
        )

    def _true(self, errors: Array) -> Array:
        return errors

    def _normal_equations(self, design: Array, N: Array, T: Array) -> tuple[Array, Array]:
        """Return one system for all outputs if `left` couples them, else one with a column each."""
        count, size, outputs = *design.shape[:2], len(self._target)
        rows, own = (
            as_real(design.reshape(count, size, self._target[0].size)),
            N @ N.transpose(0, 2, 1),
        )
        if self.samples.left is None:
            right = rows @ as_real(self._target.reshape(outputs, -1)).T
            return rows @ rows.transpose(0, 2, 1) + own, right + N @ T.T
        metric = (self.samples.left.conj().transpose(0, 2, 1) @ self.samples.left).transpose(
            1, 2, 0
        )
        gram = np.empty((count, outputs, size, outputs, size))
        for i, j in zip(*np.triu_indices(outputs), strict=True):
            turned = as_real((design * metric[i, j]).reshape(count, size, -1))
            gram[:, i, :, j] = rows @ turned.transpose(0, 2, 1) + own * (i == j)
            gram[:, j, :, i] = gram[:, i, :, j].transpose(0, 2, 1)
        target = np.einsum("ijn,jkn->ikn", metric, self._target).reshape(outputs, -1)
        right = (rows @ as_real(target).T + N @ T.T).transpose(0, 2, 1)
        return gram.reshape(count, outputs * size, -1), right.reshape(count, -1, 1)

    def _design(self, chains: Any) -> Array:
        omega, weights = self.samples.omega, self.samples.weights
        spare = self.space.spare_coefficients
        design = chains.basis(omega, 1j * omega * weights, spare)
        design[:, chains.order :] = np.eye(spare, design.shape[2])[..., None] * weights
        return self._driven(design)

    def _driven(self, values: Array) -> Array:
        """Multiply matrices of shape (candidates, rows, inputs, frequencies) by `right`."""
        if self.samples.right is None:
            return values
        rows = self.samples.right.transpose(1, 2, 0)
        return reduce(np.add, (values[:, :, [i]] * row for i, row in enumerate(rows)))

    def _seen(self, values: Array) -> Array:
        """Multiply such matrices by `left`."""
        if self.samples.left is None:
            return values
        columns = self.samples.left.transpose(2, 1, 0)[:, :, None]
        return reduce(np.add, (column * values[:, [i]] for i, column in enumerate(columns)))

    @cached_property
    def _target(self) -> Array:
        samples, space = self.samples, self.space
        rest = samples.values - space.kept.response(1j * samples.omega) - space.steady
        return np.ascontiguousarray(
            self._driven(np.moveaxis(rest, 0, -1)[None] * samples.weights)[0]
        )

    @cached_property
    def _penalty(self) -> float:
        return float(np.linalg.norm(self.samples.strengths) / np.sqrt(self.space.softness))


class MatrixLoopResiduals(MatrixFrequencyResiduals):
    """T - T_R = r D⁻¹, where D = I - coupling × r; see `nonlinear` for one channel."""

    is_linear = False

    def completed(self, fit: LinearFit) -> LinearFit:
        assert isinstance(fit, MatrixFit)
        linear, residuals = fit.matrices, fit.residuals.copy()
        true = self._true(linear).transpose(0, 2, 3, 1).reshape(len(linear), -1)
        residuals[:, : true.shape[1]] = true
        is_unstable = winds(np.linalg.det(self._differences(linear)))[:, None]
        return replace(
            fit, residuals=np.where(is_unstable, tuning.PENALTY * fit.residuals, residuals)
        )

    def _true(self, errors: Array) -> Array:
        differences = self._differences(errors).swapaxes(-1, -2)
        return solve_each(differences, errors.swapaxes(-1, -2)).swapaxes(-1, -2)

    def _differences(self, errors: Array) -> Array:
        return np.eye(errors.shape[-1]) - self.samples.coupling @ errors


def _combined(theta: Array, design: Array) -> Array:
    """Return Θ Φ, of shape (candidates, outputs, inputs, frequencies)."""
    count, size, *rest = design.shape
    rows = as_real(design.reshape(count, size, rest[0] * rest[1]))
    return (theta @ rows).view(complex).reshape(count, -1, *rest)
