"""What the enforcement of passivity minimises, and the linear conditions that it has to keep.

Where the DC gain or the feedthrough is held on the very edge of passivity, the Hermitian part has
a null space N at that end of the axis. The next term M of the series adds jω (M - Mᵀ)/2, whose
eigenvalues come in pairs of opposite sign. So NᵀMN has to be symmetric, as CB is for an impedance
without feedthrough. A penalty would only approach that, and so it is one of the equations.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linear.gains import magnitudes
from ..._linear.least_distance import Infeasible
from ..._linear.passivity import ROUNDING, Kind
from ..._sources.samples import Samples
from ..._typing import Array
from .frame import Frame, Probe

_SYMMETRIC = 1e-9  # a model that is this nearly symmetric is meant to be so
_KEPT = 1e-12  # the share of its terms by which an equation may be missed
_CANCELLED = 1e-12  # an equation that shrinks to this share when entries are tied holds by itself
_DEEPEST = 1e-3  # of the peak; a penalty relative to a smaller gain would swamp the Gram matrix
_LEAST_ERROR = 1e-3  # of the largest; a smaller error would get all the weight in a sum of sizes


class Held(NamedTuple):
    """What a model has to keep. Each is one number for all channels, or a matrix."""

    dcgain: Array | bool
    terms: Array | int  # so many of the feedthrough and the Markov parameters after it
    half_step: float


class Equations(NamedTuple):
    """The values that some probes of one term of a series must have."""

    centre: float
    term: int
    weights: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Task:
    sense: Kind
    samples: Samples  # their values are what the model is to be near
    ties: sparse.csr_array  # from the free coefficients to the entries of Θ
    equations: list[Equations]
    rate: float  # the unit of frequency in the series
    edges: tuple[float, float]  # the margin cannot keep a distance from zero beyond these
    has_fixed_poles: bool = False  # even where no Θ meets the equations

    @classmethod
    def of(
        cls, kind: Kind, frame: Frame, samples: Samples, held: Held, is_free: Array | bool = True
    ) -> "Task":
        """Return the task for a frame that has what is `held`; `is_free` marks entries of Θ."""
        rates = abs(frame.poles) if len(frame.A) else np.ones(1)
        rate, h = float(np.sqrt(rates.min() * rates.max())), held.half_step
        terms = np.broadcast_to(held.terms, frame.shape).astype(int)
        units = np.eye(terms.size).reshape(-1, *frame.shape)
        equations, edges = [], [0.0, np.inf]
        ends = (0.0, np.broadcast_to(held.dcgain, frame.shape) * 1), (1 / h if h else np.inf, terms)
        for side, (centre, counts) in enumerate(ends):
            series = frame.series(centre, rate, max(counts.max(), 1))
            for term in range(counts.max()):
                weights = units[counts.ravel() > term]
                values = frame.at_term(series[: term + 1], weights).values
                equations.append(Equations(centre, term, weights, values))
            if counts.any() and centre in (0, np.inf):
                weights, is_edge = _skew_weights(kind, frame, series[:1], counts > 0)
                equations.append(Equations(centre, 1, weights, np.zeros(len(weights))))
                edges[side] = float(np.sort(rates)[-side]) if is_edge else edges[side]
        is_free = np.array(np.broadcast_to(is_free, frame.theta.shape))
        if not h:  # the H2 error needs the feedthrough to the last digit
            is_free[:, len(frame.A) :] &= (terms == 0).reshape(len(terms), frame.B.shape[1], -1)
        return cls(kind, samples, _ties(frame, is_free), equations, rate, (edges[0], edges[1]))

    def errors(self, frame: Frame, basis: Array | None = None) -> Array:
        """Return the weighted errors; `basis` may be the frame's at the samples."""
        basis = frame.basis(self.samples.omega) if basis is None else basis
        return self._weighted(self.samples.values - frame.values(basis))

    def cost(self, frame: Frame, basis: Array | None = None) -> float:
        return float(np.sum(abs(self.errors(frame, basis)) ** 2))

    @cached_property
    def energy(self) -> float:
        """The cost of an error as large as a passive response is."""
        sizes = self._sizes * (self.sense.bound or 1.0)
        return float(np.sum((sizes * self.samples.strengths) ** 2))

    def sizes_at(self, omega: Array) -> Array:
        """Return what a violation is held against. The model has no say, since it may be wild."""
        ranks, peak = np.argsort(self.samples.omega), self._sizes.max()
        sizes = np.interp(omega, self.samples.omega[ranks], self._sizes[ranks])
        return np.maximum(np.minimum(sizes, peak * self.taper(omega)), _DEEPEST * peak)

    @cached_property
    def _sizes(self) -> Array:
        return self.sense.sizes(self.samples.values)

    def norm(self, frame: Frame, power: float) -> float:
        errors = self.errors(frame)
        if power == np.inf:
            return float(magnitudes(errors).max())
        return float(np.linalg.norm(errors.ravel(), power))

    def reweighted(self, earlier: "Task", frame: Frame, power: float) -> "Task":
        """Return the least-squares task that leads toward the least norm of this power.

        For a peak that is Lawson's iteration, which builds on the `earlier` weights.
        """
        sizes = np.linalg.norm(self.errors(frame), axis=(1, 2))
        if power == np.inf:
            sizes = magnitudes(self.errors(frame))
        sizes = np.maximum(sizes / (sizes.max() or 1.0), _LEAST_ERROR)
        own = self.samples.weights
        weights = earlier.samples.weights * sizes**0.5 if power == np.inf else own / sizes**0.5
        shares = weights / np.where(own > 0, own, 1.0)
        weights = own * np.maximum(shares / shares.max(), _LEAST_ERROR)
        return replace(self, samples=replace(self.samples, weights=weights))

    def normal_equations(self, frame: Frame, basis: Array, moves: bool) -> tuple[Array, Array]:
        """Return JᵀJ and Jᵀr, for Θ and then, if it `moves`, for F₀.

        The rows of Θ share their basis, so its Jacobian is never formed.
        """
        samples, (outputs, inputs) = self.samples, frame.shape
        copies = np.eye(frame.theta.shape[2])
        design = np.einsum("kba,cd->kadbc", basis, copies).reshape(len(basis), inputs, -1)
        design = samples.weights[:, None, None] * design
        design = design if samples.right is None else samples.right.mT @ design
        flat, left = design.reshape(-1, design.shape[2]), samples.left
        if left is None:
            gram = np.kron(np.eye(outputs), (flat.conj().T @ flat).real)
        else:
            couplings = (left.conj().mT @ left).repeat(design.shape[1], axis=0).transpose(1, 2, 0)
            gram = np.block([[((flat.conj().T * own) @ flat).real for own in r] for r in couplings])
        columns = self.errors(frame, basis)[None]
        if moves:
            columns = np.vstack([columns, self._weighted(frame.by_feedback(basis))])
        pulled = columns if left is None else left.conj().mT @ columns
        pulled = pulled.transpose(0, 2, 1, 3).reshape(len(columns) * outputs, -1)
        mixed = (pulled @ flat.conj()).real.reshape(len(columns), -1)
        columns = columns.reshape(len(columns), -1)
        own = (columns.conj() @ columns.T).real
        gram = np.block([[gram, mixed[1:].T], [mixed[1:], own[1:, 1:]]])
        return gram, np.append(mixed[0], own[0, 1:])

    def tied(self, gram: Array, gradient: Array) -> tuple[Array, Array]:
        """Return such equations for the free coefficients in the place of Θ."""
        moving = sparse.eye_array(len(gram) - self.ties.shape[0])
        ties = sparse.block_diag([self.ties.T, moving], format="csr")
        return ties @ (ties @ gram).T, ties @ gradient

    def rows(self, probe: Probe, moves: bool) -> Array:
        """Return a probe's derivatives by the same unknowns."""
        rows = probe.by_coefficients @ self.ties
        return np.hstack([rows, probe.by_feedback]) if moves else rows

    def linearized(self, frame: Frame, moves: bool) -> tuple[Array, Array, bool]:
        """Return the equations' rows, by how much they are missed, and whether that is rounding."""
        unknowns = self.ties.shape[1] + moves * frame.B.size
        rows, misses, are_met = [np.zeros((0, unknowns))], [np.zeros(0)], True
        for centre, term, weights, values in self.equations:
            series = frame.series(centre, self.rate, term + 1)
            probe = frame.at_term(series, weights)
            size = np.linalg.norm(series[-1]) * np.linalg.norm(frame.theta)
            is_met = abs(values - probe.values) <= _KEPT * size
            own = self.rows(probe, moves)
            terms = abs(probe.by_coefficients) @ self.ties
            own[:, : terms.shape[1]] *= abs(own[:, : terms.shape[1]]) > _CANCELLED * terms
            # What the ties settle by themselves has only rounding for a derivative by F₀.
            own[is_met & ~own[:, : self.ties.shape[1]].any(axis=1)] = 0.0
            rows, misses = [*rows, own], [*misses, values - probe.values]
            are_met &= bool(is_met.all())
        return np.vstack(rows), np.concatenate(misses), are_met

    def taper(self, omega: Array) -> Array:
        """Return how the margin has to vanish toward the ends at which it is held at zero."""
        low, high = self.edges
        rise = omega**2 / (omega**2 + low**2) if low else 1.0
        return rise / (1 + (omega / high) ** 2)

    def _weighted(self, errors: Array) -> Array:
        samples = self.samples
        if samples.left is not None:
            errors = samples.left @ errors @ samples.right
        return samples.weights[:, None, None] * errors


def _skew_weights(kind: Kind, frame: Frame, end: Array, is_held: Array) -> tuple[Array, bool]:
    """Return the probes of the skew part of NᵀMN, and whether there is an N."""
    _, left, right = kind.parts(frame.shape)
    values = frame.values(end)
    size = kind.sizes(np.vstack([values, frame.respond(abs(frame.poles))]))[0]
    margins, vectors = np.linalg.eigh(kind.hermitian(values)[0])
    if is_held.all() and margins[0] < -ROUNDING * size:
        raise Infeasible
    null = vectors.T[abs(margins) <= ROUNDING * size]
    pairs = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(null, 2) if is_held.all()]
    return left.T @ np.reshape(pairs, (-1, len(left), len(left))) @ right.T, len(null) > 0


def _ties(frame: Frame, is_free: Array) -> sparse.csr_array:
    """Return the map from the free coefficients, under which a symmetric model stays so."""
    theta = frame.theta
    names = np.arange(theta.size).reshape(theta.shape)
    if len(theta) == theta.shape[2]:
        skew = abs(theta - theta.transpose(2, 1, 0)).max(axis=(0, 2))
        if np.all(skew <= _SYMMETRIC * abs(theta).max(axis=(0, 2))):
            names = np.minimum(names, names.transpose(2, 1, 0))
    free, columns = np.unique(names[is_free], return_inverse=True)
    entries = np.ones(len(columns)), (np.flatnonzero(is_free), columns)
    return sparse.csr_array(entries, shape=(theta.size, len(free)))
