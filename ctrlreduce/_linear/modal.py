"""The response of a model as a sum over its modes, at a cost that is linear in its order."""

from contextlib import suppress

import numpy as np

from .._typing import Array
from .realization import Realization

_ORDERS = range(20, 400)  # smaller models gain nothing, and larger ones wait for their eigenvectors
_WORST_CONDITION = 1e3  # of an eigenvalue; with more, the residues lose too many digits
_CANCELLATION = 1e4  # of the terms at a point; with more, that point is solved for instead
_BATCH = 16_000  # terms; more leave the cache


class ModalSum:
    """Evaluates a model many times over, by its modes wherever that is accurate."""

    def __init__(self, model: Realization) -> None:
        self._model = model
        self._residues: Array | None = None
        if model.order in _ORDERS:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                model = model.in_schur_form()
                self._poles, right = np.linalg.eig(model.A)
                left = np.linalg.inv(right)
                if np.linalg.norm(left, axis=1).max() < _WORST_CONDITION:
                    terms = (model.C @ right).T[:, :, None] * (left @ model.B)[:, None]
                    self._residues = terms.reshape(model.order, -1)

    def __call__(self, s: Array) -> Array:
        """Return what `Realization.response` does."""
        model, residues = self._model, self._residues
        if residues is None:
            return model.response(s)
        values, sizes = np.empty((len(s), model.D.size), dtype=complex), abs(residues)
        is_sure, batch = np.empty(len(s), dtype=bool), _BATCH // model.order
        with np.errstate(all="ignore"):
            for start in range(0, len(s), batch):
                own = slice(start, start + batch)
                terms = 1 / (s[own, None] - self._poles)
                values[own] = terms @ residues + model.D.ravel()
                is_sure[own] = (abs(terms) @ sizes <= _CANCELLATION * abs(values[own])).all(axis=1)
        values = values.reshape(len(s), *model.D.shape)
        if not is_sure.all():
            values[~is_sure] = model.response(s[~is_sure])
        return values
