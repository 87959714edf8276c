"""A short sum of exponentials, Σ ρ_i exp(-x_i t), at a measured distance from a response f.

The error of any model against f is at least its error against the sum, less that distance. So
one number allows for truncating a large plant, for moving repeated poles apart, and for inaccurate
poles: the nodes x_i may be any points of the right half-plane.

The sum is the orthogonal projection of f. Passing f through the all-pass section of each node in
turn gives its coordinates in the nodes' orthonormal (Takenaka-Malmquist) basis, and leaves the
state of what the sum misses. No eigenvectors are needed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._linear.balancing import observability_factor
from .._typing import Array
from .allpass import orthonormal_chain
from .approximation import Response
from .rounding import ROUNDING, conditioning

# Up to this many poles, truncating saves less than balancing costs.
_FEW_POLES = 12
# More nodes make each box slower; fewer may leave a distance that is too large for a proof.
_MAX_NODES = 400
# Terms this many times larger than f cancel so much that more, but smaller, terms are cheaper.
_CROWDED = 100.0
# Nodes closer than this, relative to their decay rate, count as one repeated node.
_APART = 1e-6
# Clustered nodes are replaced by nodes on the curve where their all-pass has about this modulus
# (see `_spread`). A higher level gives more and smaller terms.
_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class Exponentials:
    """The real part of ``Σ residues exp(-nodes t)``; one node stands for a conjugate pair."""

    nodes: Array
    residues: Array
    whitening: Array  # W such that ‖Re W φ‖ is the norm of the sum with its residues times φ
    distance: float  # from f, with the rounding of all later work on `whitening`

    @property
    def energy(self) -> float:
        """The squared norm of the sum."""
        return float(np.sum(self.whitening.real.sum(axis=1) ** 2))

    @property
    def sizes(self) -> Array:
        """The norm of each term."""
        return np.linalg.norm(self.whitening, axis=0)


def exponentials_near(response: Response, tolerance: float) -> Exponentials | None:
    """Return a sum within `tolerance` of the response, or else the nearest one that was found."""
    projector, found = _Projector(response), []
    for poles in _trial_poles(response, tolerance):
        if nearest := projector.without_crowding(-poles, tolerance):
            if nearest.distance <= tolerance:
                return nearest
            found.append(nearest)
    return min(found, key=lambda candidate: candidate.distance, default=None)


def _trial_poles(response: Response, tolerance: float) -> Iterator[Array]:
    """Yield the poles of ever longer balanced truncations, and at last the response's own."""
    poles = response.signal.poles
    if len(poles) > _FEW_POLES:
        losses = response.truncation_losses()  # only estimates, so longer ones may be needed
        most = min(len(losses) - 1, _MAX_NODES)
        count = min(most, max(1, int(np.count_nonzero(losses > tolerance))))
        while count:
            yield response.balancing.stable_truncation(count).poles
            count = 0 if count == most else min(most, count + 1 + count // 8)
    if len(poles) <= _MAX_NODES:
        yield poles


class _Projector:
    """Projects one response onto the exponentials of any set of nodes."""

    def __init__(self, response: Response) -> None:
        signal = response.signal
        factor = observability_factor(signal.A, signal.C)
        self._T, Z = signal.triangular
        self._state, self._output = Z.conj().T @ signal.B[:, 0], signal.C[0] @ Z
        self._factor = factor @ Z
        self._state_sizes = np.linalg.norm(self._factor, axis=0)
        self._norm = float(np.linalg.norm(factor @ signal.B))

    def without_crowding(self, nodes: Array, tolerance: float) -> Exponentials | None:
        """Project onto the nodes, after spreading those whose terms would be huge."""
        nodes = nodes[nodes.imag >= 0]
        if not len(nodes) or not self._norm:
            return None
        # Equal nodes have no residues at all. Slightly apart, they show which are crowded.
        repeats = np.tril(abs(nodes[:, None] - nodes) < _APART * nodes.real, -1).sum(axis=1)
        plain = self._onto(nodes + 2 * _APART * repeats * nodes.real)
        crowded = np.ones(len(nodes), dtype=bool)
        if plain:
            crowded = (plain.sizes > _CROWDED * self._norm) | (repeats > 0)
        if not crowded.any():
            return plain
        others = nodes[crowded]
        crowded |= np.any(
            abs(nodes[:, None] - others) < _LEVEL * abs(nodes[:, None] + others.conj()), axis=1
        )
        error = float(np.clip(tolerance / (2 * self._norm), ROUNDING, _LEVEL))
        spread = self._onto(np.append(nodes[~crowded], _spread(nodes[crowded], error)))
        return min(
            filter(None, [plain, spread]),
            key=lambda candidate: (max(candidate.distance, tolerance), candidate.sizes.sum()),
            default=None,
        )

    def _onto(self, upper: Array) -> Exponentials | None:
        """Project onto the given nodes and their conjugates, unless rounding swamps the sum."""
        is_pair = upper.imag > 0
        nodes = np.append(upper, upper[is_pair].conj())
        coordinates, missed = self._coordinates(nodes)
        basis = _cauchy_factor(nodes)
        with np.errstate(all="ignore"):
            residues, singular = lapack.ztrtrs(basis, coordinates)
            residues = np.where(is_pair, residues[: len(upper)], residues[: len(upper)].real)
            terms = basis * np.append(residues, residues[is_pair].conj())
            distance = missed + np.linalg.norm(terms.sum(axis=1) - coordinates)
            cancelling = np.linalg.norm(terms, axis=0) @ (conditioning(nodes) + len(nodes))
            distance += ROUNDING * cancelling
        if singular or not distance < self._norm:
            return None
        whitening, residues = _real_whitening(terms, is_pair), residues * (1 + is_pair)
        if not is_pair.any():  # real arithmetic is several times faster
            upper, residues, whitening = upper.real, residues.real, whitening.real
        return Exponentials(upper, residues, whitening, float(distance))

    def _coordinates(self, nodes: Array) -> tuple[Array, float]:
        """Return f in the nodes' orthonormal basis, and a bound on the norm of the rest."""
        state, poles = self._state.astype(complex), self._T.diagonal()
        shifted = np.array(-self._T, order="F")
        coordinates, largest = np.empty(len(nodes), dtype=complex), abs(state)
        for k, node in enumerate(nodes):
            np.fill_diagonal(shifted, node.conjugate() - poles)
            solved = lapack.ztrtrs(shifted, state)[0]
            coordinates[k] = math.sqrt(2 * node.real) * (self._output @ solved)
            state = state - 2 * node.real * solved
            largest = np.maximum(largest, abs(state))
        rounding = ROUNDING * (self._state_sizes * conditioning(-poles)) @ largest
        return coordinates, float(np.linalg.norm(self._factor @ state) + rounding)


def _cauchy_factor(nodes: Array) -> Array:
    """Return the triangle whose column i is exp(-x_i t) in the nodes' orthonormal basis.

    Each entry is a product, so it is accurate however ill-conditioned the matrix is.
    """
    sums = nodes + nodes.conj()[:, None]
    allpass_products = np.ones_like(sums)
    allpass_products[1:] = np.cumprod((nodes - nodes[:, None]) / sums, axis=0)[:-1]
    return np.sqrt(2 * nodes.real)[:, None] * allpass_products / sums


def _real_whitening(terms: Array, is_pair: Array) -> Array:
    """Return W with ``‖Re W φ‖ = ‖terms (φ, conj φ[is_pair])‖``, for φ real at real nodes."""
    count = len(is_pair)
    of_real, conjugates = terms[:, :count].copy(), terms[:, count:]
    of_imaginary = 1j * (of_real[:, is_pair] - conjugates)
    of_real[:, is_pair] += conjugates
    columns = np.hstack([of_real, of_imaginary])
    triangle = np.asarray(np.linalg.qr(np.vstack([columns.real, columns.imag]), mode="r"))
    whitening = triangle[:, :count].astype(complex)
    whitening[:, is_pair] -= 1j * triangle[:, count:]
    return whitening


def _spread(nodes: Array, error: float) -> Array:
    """Return well separated nodes that follow the given ones' responses to a relative `error`.

    If the all-pass B vanishes at the given nodes, the new ones are the roots of B^q = error. Their
    own all-pass (B^q - error) / (1 - error B^q) leaves just that share of any such response.
    """
    factors = [np.array([abs(x) ** 2, 2 * x.real, 1] if x.imag else [x.real, 1]) for x in nodes]
    degree = sum(len(factor) - 1 for factor in factors)
    copies = min(math.ceil(math.log(error) / math.log(_LEVEL)), max(2, _MAX_NODES // degree))
    A, b = orthonormal_chain(factors * copies)
    roots = -np.linalg.eigvals(A - np.outer(b, b) * (error / (1 - error))).astype(complex)
    return roots[(roots.imag >= 0) & (roots.real > 0)]
