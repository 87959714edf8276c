"""The modal form of a model, in which a frequency response costs time linear in the order.

With the eigendecomposition A = V diag(p) V⁻¹, the transfer matrix is a sum of partial fractions,

    G(s) = D + Σ c_k b_k / (s - p_k),

where c_k is column k of C V and b_k is row k of V⁻¹ B. Near a repeated pole V is almost singular:
the residues c_k b_k are then huge and cancel each other, and the sum loses digits. So whoever uses
a `ModalForm` measures that loss against the accuracy that is needed, and otherwise solves with the
Schur form, as `Realization.response` does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from .realization import Realization

# The search uses a modal form while its terms are at most this many times larger than their sum.
# That leaves eleven digits, which is enough to rank candidates.
SEARCH_CANCELLATION = 1e5
# `ModalSum` also serves the reported errors, so it allows less at each frequency.
_RESPONSE_CANCELLATION = 1e4
# With a larger condition number of an eigenvalue, the residues themselves lose too many digits.
_WORST_CONDITION = 1e3
# Smaller models gain nothing from a modal form, and for larger ones the eigenvectors take too long.
_ORDERS = range(20, 400)
# The number of partial fractions that are evaluated at once; more would not fit in the cache.
_BATCH = 16_000


@dataclass(frozen=True, eq=False)
class ModalForm:
    """A model in the coordinates of its eigenvectors, without its feedthrough."""

    poles: Array
    vectors: Array  # V, with columns of unit length
    B: Array  # V⁻¹ B
    C: Array  # C V
    condition: float  # the largest condition number of an eigenvalue

    @classmethod
    def of(cls, model: Realization) -> "ModalForm | None":
        """Return the modal form, or None if A has no full set of eigenvectors."""
        with np.errstate(all="ignore"):
            try:
                poles, vectors = np.linalg.eig(model.A)
                solved = np.linalg.solve(vectors, np.hstack([np.eye(model.order), model.B]))
            except np.linalg.LinAlgError:
                return None
            inverse, B = solved[:, : model.order], solved[:, model.order :].copy()
            condition = float(np.linalg.norm(inverse, axis=1).max(initial=1.0))
            return cls(poles, vectors, B, model.C @ vectors, condition)

    @cached_property
    def residues(self) -> Array:
        """c_k b_k, of shape (poles, outputs × inputs)."""
        products = self.C.T[:, :, None] * self.B[:, None]
        return products.reshape(len(self.poles), len(self.C) * self.B.shape[1])

    def fractions(self, s: Array) -> Array:
        """Return 1/(s - p_k), of shape (points, poles)."""
        return 1 / (s[:, None] - self.poles)

    def response(self, s: Array) -> Array:
        """Return the sum of the partial fractions, of shape (points, outputs, inputs)."""
        return (self.fractions(s) @ self.residues).reshape(len(s), len(self.C), self.B.shape[1])


class ModalSum:
    """Evaluates a model many times over, by its modal form wherever that is accurate."""

    def __init__(self, model: Realization) -> None:
        self._model = model
        modes = ModalForm.of(model.in_schur_form()) if model.order in _ORDERS else None
        self._modes = modes if modes and modes.condition < _WORST_CONDITION else None

    def __call__(self, s: Array) -> Array:
        """Return what `Realization.response` does."""
        model, modes = self._model, self._modes
        if modes is None:
            return model.response(s)
        values, sizes = np.empty((len(s), model.D.size), dtype=complex), abs(modes.residues)
        is_accurate, batch = np.empty(len(s), dtype=bool), _BATCH // model.order
        with np.errstate(all="ignore"):
            for start in range(0, len(s), batch):
                rows = slice(start, start + batch)
                fractions = modes.fractions(s[rows])
                values[rows] = fractions @ modes.residues + model.D.ravel()
                allowed = _RESPONSE_CANCELLATION * abs(values[rows])
                is_accurate[rows] = (abs(fractions) @ sizes <= allowed).all(axis=1)
        values = values.reshape(len(s), *model.D.shape)
        if not is_accurate.all():
            values[~is_accurate] = model.response(s[~is_accurate])
        return values
