"""Gramian factors, energies and balanced realisations of stable models."""

from functools import cached_property

import numpy as np
from scipy.linalg import schur, solve_triangular
from slycot import sb03od

from .._typing import Array
from .realization import EPS, Realization

_SLICOT_RANGE = 1e-13  # of decay rates; near 1e-16 its solver moves the slow poles


def observability_factor(T: Array, C: Array) -> Array:
    """Return L with ``‖L x‖² = ∫ ‖C exp(Tt) x‖² dt``, for a stable real Schur form T.

    Working with the factor, never the Gramian, keeps tiny energies accurate and non-negative.
    """
    order, size = len(T), abs(C).max(initial=0.0)
    if not order or not size:
        return np.zeros((0, order))
    rate = abs(T).max()
    if not T.diagonal().max() < 0:
        raise np.linalg.LinAlgError("A Gramian needs a stable model.")
    if -T.diagonal().max() < _SLICOT_RANGE * rate:
        return _hammarling(T, C)
    if len(C) > order:
        C = np.asarray(np.linalg.qr(C, mode="r"))
    outputs = np.zeros((order, order), order="F")
    outputs[: len(C)] = C / size
    identity = np.eye(order, order="F")
    factor, scale, _ = sb03od(
        order, len(C), _without_false_pairs(T / rate), identity, outputs, "C", "F"
    )
    return np.triu(factor) * (size / (scale * np.sqrt(rate)))


def _hammarling(T: Array, C: Array) -> Array:
    """Return the factor row by row (Hammarling, 1982), for decay rates of any spread."""
    S, Z = schur(T, output="complex", check_finite=False)
    # Rounding can move a very slow pair across the axis; the real form has its decay exactly.
    S[np.diag_indices(len(S))] = (
        np.minimum(S.diagonal().real, T.diagonal().max()) + 1j * S.diagonal().imag
    )
    outputs, factor = C @ Z, np.zeros_like(S)
    for k, pole in enumerate(S.diagonal()):
        first, outputs = outputs[:, 0], outputs[:, 1:]
        factor[k, k] = size = np.linalg.norm(first) / np.sqrt(-2 * pole.real)
        if size > 1e-150 and outputs.size:
            shifted = S[k + 1 :, k + 1 :] + pole.conjugate() * np.eye(len(S) - k - 1)
            known = first.conj() / size @ outputs + size * S[k, k + 1 :]
            factor[k, k + 1 :] = row = solve_triangular(shifted, -known, "T", check_finite=False)
            outputs = outputs - np.outer(first / size, row)
    factor = factor @ Z.conj().T
    return np.asarray(np.linalg.qr(np.vstack([factor.real, factor.imag]), mode="r"))


def _without_false_pairs(T: Array) -> Array:
    """Split each 2×2 block that is a multiple of the identity to rounding, in a Fortran copy.

    Two equal real poles often come out as such a pair, and SLICOT's factor is then off by percents.
    """
    T = np.array(T, order="F")
    coupling = np.maximum(abs(T.diagonal(1)), abs(T.diagonal(-1)))
    false = np.flatnonzero(coupling < 3e-11 * abs(T.diagonal()[1:]))
    T[false + 1, false] = 0
    return T


def controllability_factor(T: Array, B: Array) -> Array:
    """Return L such that ``Lᵀ L`` is the controllability Gramian of a stable real Schur form."""
    return observability_factor(T[::-1, ::-1].T, B[::-1].T)[:, ::-1]


def energy(model: Realization) -> float:
    """Return the squared H2 norm of a stable model without its feedthrough."""
    model = model.in_schur_form()
    return float(np.sum((observability_factor(model.A, model.C) @ model.B) ** 2))


def channel_energies(model: Realization) -> Array:
    """Return the `energy` of each channel, of shape (outputs, inputs)."""
    model = model.in_schur_form()
    factors = (observability_factor(model.A, row[None]) for row in model.C)
    return np.array([((factor @ model.B) ** 2).sum(axis=0) for factor in factors])


class Balancing:
    """The Hankel singular values of a stable model, and its balanced minimal realisation."""

    def __init__(
        self, model: Realization, seen: Array | None = None, reached: Array | None = None
    ) -> None:
        """Balance `model`. Factors of its Gramians may be given if it is in Schur form."""
        self._model = model = model.in_schur_form()
        self._observability = seen = (
            observability_factor(model.A, model.C) if seen is None else seen
        )
        reached = controllability_factor(model.A, model.B) if reached is None else reached
        seen_by_state, reached_by_state = (np.linalg.norm(f, axis=0) for f in (seen, reached))
        # The size of the terms that cancel in the product, whatever the scaling of the states.
        rounding = EPS * float(seen_by_state @ reached_by_state)
        self._seen = seen[abs(seen) @ reached_by_state > 1e-3 * rounding]
        self._reached = reached[abs(reached) @ seen_by_state > 1e-3 * rounding]
        self._left, values, self._right = np.linalg.svd(
            self._seen @ self._reached.T, full_matrices=False
        )
        self.hankel_values = np.concatenate([values, np.zeros(model.order - len(values))])
        self._rank = int(np.count_nonzero(values > 100 * rounding))

    def of_sibling(self, model: Realization) -> "Balancing":
        """Balance another model; one with the very same A and C saves half of the work."""
        is_sibling = self._model.A is model.A and self._model.C is model.C
        return Balancing(model, self._observability if is_sibling else None)

    @cached_property
    def balanced(self) -> Realization:
        """The balanced realisation, without the states whose Hankel values are rounding noise."""
        model, rank = self._model, self._rank
        weights = self.hankel_values[:rank, None] ** -0.5
        left = weights * (self._left[:, :rank].T @ self._seen)
        right = (weights * (self._right[:rank] @ self._reached)).T
        return Realization(left @ model.A @ right, left @ model.B, model.C @ right, model.D)

    def stable_truncation(self, order: int) -> Realization:
        """Return, in Schur form, at most `order` leading states that are safely stable.

        Truncation is stable in theory, but not among states that are close to noise.
        """
        while True:
            model = self.balanced.truncated(order).in_schur_form()
            if np.all(model.poles.real < -10 * EPS * abs(model.poles)):
                return model
            order = model.order - 1
