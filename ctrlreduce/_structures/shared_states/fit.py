"""The least-squares fit of a batch of MIMO candidates, which both kernels return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._fitting.orthogonal import (
    OrthogonalFit,
)
from ..._linear.gains import singular_values, singular_vectors
from ..._typing import Array


@dataclass(frozen=True, eq=False)
class MatrixFit(OrthogonalFit):
    """Θ and the residuals, each flattened; the penalty's residuals come last."""

    shape: tuple[int, ...] = field(kw_only=True, default=())  # (outputs, inputs, frequencies)
    # Gives the orthonormal real rows along which the offsets move the residuals.
    directions: Callable[[], Array] | None = field(kw_only=True, default=None)
    stride: int = field(kw_only=True, default=1)  # each such run is an error and its derivatives
    winds: Array | None = field(kw_only=True, default=None)  # see `nonlinear`

    @property
    def matrices(self) -> Array:
        """The errors, of shape (candidates, frequencies, outputs, inputs)."""
        errors = self.residuals[:, : math.prod(self.shape)].reshape(-1, *self.shape)
        return errors.transpose(0, 3, 1, 2)

    @cached_property
    def gains(self) -> Array:
        """The singular values; their derivatives follow from the singular vectors."""
        errors, penalty = self.matrices, self.residuals[:, math.prod(self.shape) :]
        centres = np.nan_to_num(errors[:: self.stride], nan=1e150)
        if self.stride == 1:
            values = singular_values(centres)
            return np.hstack([values.reshape(len(errors), -1), penalty])
        left, right = singular_vectors(centres)
        pairs = left[:, :, :, None, :].conj() * right[:, :, None]
        grouped = errors.reshape(len(centres), self.stride, errors.shape[1], -1).swapaxes(1, 2)
        values = grouped @ pairs.reshape(*pairs.shape[:2], grouped.shape[-1], -1)
        return np.hstack([values.swapaxes(1, 2).reshape(len(errors), -1), penalty])
