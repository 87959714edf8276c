"""Coordinates in which a point is a whole controller, with its numerator.

Under a closed loop's own norm the best controller need not resemble the original, so no linear fit
gives its numerator. A point holds all of [[A, B], [C, D]]. The original's unstable poles stay as a
block of A, with free B and C. The other block is tridiagonal::

    A_ii = -ρ_i,    A_i,i+1 = -A_i+1,i = √(ρ_i ρ_i+1) sinh y_i,    x = (log ρ, y, B, C, D)

A + Aᵀ is negative definite, so every point is stable, and any two neighbours can turn from real
poles into a pair. B and C of a state are in units of √(ρ_i + ω₀), for a typical frequency ω₀. So a
pole that turns fast keeps its DC gain, and one that turns slow keeps its residue.

The feedthrough, the numerator's degree and the DC gain are linear conditions ``[C D] Φ = t``, onto
which each point is projected. The optimiser chooses only poles, input directions and a gain. C and
D then follow from the least squares of ``left (K - R) right``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._fitting.coordinates import Modes, Parameterization
from .._fitting.linear_fit import solve_each
from .._linear.interconnection import as_matrix, blocks, from_matrix
from .._linear.realization import Realization
from .._sources.base import gain_rank
from .._sources.model import Model, Specification
from .._sources.samples import Samples
from .._typing import Array

_LOG_GAINS = -4.0, 0.5  # for the optimiser; a loop that the fit makes unstable mostly needs less
_RIDGE = 1e-13
_HEAVY = 1e6  # the weight of the conditions in a fit; the projection then meets them exactly
_STEP = 1e-7  # of a difference
# A first step moves the loop by its own size, or a coordinate by about one over the root of this.
_CAUTION = 0.03


class Controllers(NamedTuple):
    """A batch of controllers, each as one matrix."""

    matrices: Array

    def candidates(self, rows: slice) -> "Controllers":
        return Controllers(self.matrices[rows])


@dataclass(frozen=True, eq=False)
class Optima(Modes):
    """Poles together with the models that have them."""

    models: Sequence[Model] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class ControllerCoordinates(Parameterization):
    """Maps points to `Controllers`, whose channels should have gains near one."""

    spec: Specification[Any]
    guide: Samples  # the original controller, under the weights of its loop
    rate: float  # ω₀

    @property
    def states(self) -> int:
        return self.spec.order

    @property
    def dimensions(self) -> int:
        return self._first_port + len(self._ports[0])

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The sections of `Parameterization`, the gain, and B if there are several inputs."""
        directions = np.ones(self.order * self._inputs * (self._inputs > 1))
        lower, upper = self._sections.box
        return np.r_[lower, _LOG_GAINS[0], -directions], np.r_[upper, _LOG_GAINS[1], directions]

    def completed(self, points: Array) -> Array:
        sections, gains, entries = np.split(points, [self.order, self.order + 1], axis=1)
        poles = self._sections.decode(sections)[0].poles()
        directions = entries.reshape(*poles.shape, -1) if entries.size else None
        return self._fitted(poles, directions, np.exp(gains[:, 0]))

    def encode(self, poles: Array, delays: Array | float, directions: Array | None = None) -> Array:
        return self._fitted(poles, directions, np.ones(len(poles)))

    def decode(self, points: Array) -> tuple[Any, Array]:
        matrices, units = self._unconstrained(points)
        matrices[:, self._held[0]] = self._held[1]
        if self._has_conditions:
            rows, targets = self._conditions(matrices)
            is_free = ~self._held[0][-1, :, None]
            moves = rows * is_free * units[..., None] ** 2
            gram, outputs = rows.mT @ moves, matrices[:, self.states :]
            inverse = solve_each(_with_ridge(gram), moves.mT)
            for _ in range(2):  # the second pass removes what the ridge has left
                outputs += (targets - outputs @ rows) @ inverse
        return Controllers(matrices), np.zeros(1)

    def modes(self, points: Array) -> Modes:
        models = [self.model_of(matrix) for matrix in self.decode(points)[0].matrices]
        poles = np.reshape([model.stable.poles for model in models], (len(points), self.order))
        return Optima(poles, np.zeros(len(points)), np.ones((*poles.shape, 1)), models)

    def model_of(self, matrix: Array) -> Model:
        whole, kept = from_matrix(matrix, self.states), self._kept.order
        stable = Realization(whole.A[kept:, kept:], whole.B[kept:], whole.C[:, kept:], whole.D)
        unstable = whole.truncated(kept).with_feedthrough(0 * whole.D)
        return Model(stable, unstable, self.spec.relative_degree, 0.0)

    def point_of(self, model: Model) -> Array:
        """Return the point of a model of the right order; poles are mirrored if need be."""
        poles, vectors = np.linalg.eig(model.stable.A)
        B, C = solve_each(vectors, model.stable.B), model.stable.C @ vectors
        rest = model.unstable.with_feedthrough(model.stable.D)
        return self._points(self._joined(rest, _chains(poles[None], B[None], C[None])))[0]

    def derivatives(self, points: Array) -> tuple[Array, Array]:
        """Return the controllers' matrices, and their derivatives by each coordinate."""
        count, size = points.shape
        steps = _STEP * np.maximum(abs(points), 1.0)
        neighbours = points[:, None] + steps[:, None] * np.eye(size + 1, size, -1)
        matrices = self.decode(neighbours.reshape(-1, size))[0].matrices
        matrices = matrices.reshape(count, size + 1, *matrices.shape[1:])
        return matrices[:, 0], (matrices[:, 1:] - matrices[:, :1]) / steps[..., None, None]

    def metric(self, points: Array) -> Array:
        """Return the Gauss-Newton matrices of the weighted response, with damping."""
        matrices, derivatives = self.derivatives(points)
        A, _, C, D = blocks(matrices, self.states)
        ports = self._states_at(A.mT, C.mT).mT, self._states_at(A, blocks(matrices, self.states)[1])
        left, right = self._left @ ports[0], ports[1] @ self.guide.right
        # The sum over frequencies comes first, so it is taken once for all coordinates.
        seen, driven = (
            (side.conj().mT @ side).reshape(*side.shape[:2], -1) for side in (left, right.mT)
        )
        rows, columns = matrices.shape[1:]
        gram = (seen.mT @ driven).real.reshape(len(D), rows, rows, columns, columns)
        gram = gram.swapaxes(2, 3).reshape(len(D), rows * columns, -1)
        flat = derivatives.reshape(*points.shape, -1)
        normal = flat @ gram @ flat.mT
        is_port = np.arange(points.shape[1]) >= self._first_port
        damping = _CAUTION / np.where(is_port, np.maximum(points**2, 1.0), 1.0)
        damping += 1e-6 * normal.diagonal(0, 1, 2)
        return normal + damping[:, None] * np.eye(points.shape[1])

    def _fitted(self, poles: Array, directions: Array | None, gains: Array) -> Array:
        """Return the points with these poles and the least-squares C and D, times the `gains`."""
        shape, outputs = (*poles.shape, self._inputs), len(self._kept.D)
        spread = np.cos(np.outer(np.arange(1, self.order + 1), np.arange(self._inputs)))
        directions = np.broadcast_to(spread if directions is None else directions, shape)
        directions = np.where(np.isnan(directions), spread, directions)
        sizes = (abs(poles) + self.rate)[:, None].repeat(outputs, axis=1)  # about those of C
        chains = _chains(poles, directions, sizes)
        points = self._points(self._joined(self._kept, chains))
        matrices, (is_held, held) = self._unconstrained(points)[0], self._held
        matrices[:, self.states :], matrices[:, is_held] = 0.0, held
        A, B, *_ = blocks(matrices, self.states)
        basis = self._states_at(A, B) @ self.guide.right
        basis, known = basis * ~is_held[-1, :, None], matrices[:, None, self.states :] @ basis
        metric, size = self._left.conj().mT @ self._left, basis.shape[2]
        target = metric @ (self.guide.values @ self.guide.right - known)
        sums = (target @ basis.conj().mT).sum(axis=1).real
        products = (basis.conj() @ basis.mT).reshape(*basis.shape[:2], -1)
        normal = (metric.reshape(len(metric), -1).T @ products).real
        normal = normal.reshape(-1, outputs, outputs, size, size)
        if self._has_conditions:
            rows, targets = self._conditions(matrices)
            targets = targets - matrices[:, self.states :] @ rows
            rows, scales = rows * ~is_held[-1, :, None], np.einsum("ciijj->cj", normal) + 1e-300
            weighted = _HEAVY * rows / ((rows**2 / scales[..., None]).sum(axis=1)[:, None] + 1e-300)
            normal += np.eye(outputs)[..., None, None] * (rows @ weighted.mT)[:, None, None]
            sums += targets @ weighted.mT
        normal = _with_ridge(normal.swapaxes(2, 3).reshape(len(A), outputs * size, -1))
        found = solve_each(normal, sums.reshape(len(A), -1, 1)).reshape(sums.shape)
        matrices[:, self.states :] += gains[:, None, None] * found
        return self._points(matrices)

    def _joined(self, rest: Realization, chains: Array) -> Array:
        """Return the matrices of the sums of the unstable `rest` and each chain."""
        zero = from_matrix(np.zeros(chains.shape[1:]), self.order)
        return as_matrix(rest + zero) + np.pad(chains, [(0, 0), (rest.order, 0), (rest.order, 0)])

    def _unconstrained(self, points: Array) -> tuple[Array, Array]:
        """Return the matrices before the conditions, and the units of their columns."""
        (outputs, inputs), kept, n = self._kept.D.shape, self._kept.order, self.states
        decays = np.exp(points[:, : self.order]).clip(self.region.slowest, self.region.fastest)
        couplings = np.sqrt(decays[:, 1:] * decays[:, :-1])
        couplings *= np.sinh(points[:, self.order : self._first_port])
        couplings = couplings.clip(-self.region.fastest, self.region.fastest)
        matrices, own = np.zeros((len(points), n + outputs, n + inputs)), np.arange(kept, n)
        matrices[:, :kept, :kept], matrices[:, own, own] = self._kept.A, -decays
        matrices[:, own[:-1], own[1:]], matrices[:, own[1:], own[:-1]] = couplings, -couplings
        units, (rows, columns, states) = self._units(decays), self._ports
        matrices[:, rows, columns] = points[:, self._first_port :] * units[:, states]
        if self._live_inputs is not None:
            matrices[:, kept:n, n:] = matrices[:, kept:n, n:] @ self._live_inputs
        return matrices, units

    def _points(self, matrices: Array) -> Array:
        """Invert `_unconstrained`."""
        A = matrices[:, self._kept.order : self.states, self._kept.order : self.states]
        decays = (-A.diagonal(0, 1, 2)).clip(self.region.slowest, self.region.fastest)
        couplings = np.arcsinh(A.diagonal(1, 1, 2) / np.sqrt(decays[:, 1:] * decays[:, :-1]))
        rows, columns, states = self._ports
        ports = matrices[:, rows, columns] / self._units(decays)[:, states]
        return np.hstack([np.log(decays), couplings, ports])

    def _units(self, decays: Array) -> Array:
        units = np.ones((len(decays), self.states + self._inputs))
        units[:, : self.states] = np.sqrt(self.rate)
        units[:, self._kept.order : self.states] = np.sqrt(decays + self.rate)
        return units

    def _conditions(self, matrices: Array) -> tuple[Array, Array]:
        """Return Φ and t."""
        spec, h = self.spec, self.spec.plant.interface.half_step
        (A, B, *_), identity = blocks(matrices, self.states), np.eye(self.states)
        direct = np.broadcast_to(np.eye(self._inputs), (len(A), self._inputs, self._inputs))
        rows, targets = [], []
        if self._fixes_feedthrough and (h or spec.relative_degree > 1):
            # The Markov parameters in z are the transform's derivatives at s = 1/h.
            states = solve_each(identity - h * A, B)
            rows, targets = (
                [np.hstack([h * states, direct])] * bool(h),
                [spec.feedthrough] * bool(h),
            )
            for _ in range(spec.relative_degree - 1):
                states = solve_each(identity - h * A, states)
                rows, targets = (
                    [*rows, np.hstack([states, 0 * direct])],
                    [*targets, 0 * self._kept.D],
                )
                states = A @ states / self.rate
        if self._fixes_gain:
            rows.append(np.hstack([solve_each(-A, B), direct]))
            targets.append(spec.plant.dcgain)
        return np.concatenate(rows, axis=2), np.hstack(targets)

    @cached_property
    def _has_conditions(self) -> bool:
        is_sampled = self._fixes_feedthrough and self.spec.plant.interface.half_step > 0
        return self._fixes_gain or is_sampled or self.spec.relative_degree > 1

    @property
    def _fixes_feedthrough(self) -> bool:
        return self.spec.pins_feedthrough or self.spec.relative_degree > 0

    @property
    def _fixes_gain(self) -> bool:
        return self.spec.match_dc and not self.spec.plant.integrators

    @cached_property
    def _held(self) -> tuple[Array, Array]:
        """Marks the entries that a condition fixes by itself, and gives their values."""
        spec, n, kept = self.spec, self.states, self._kept
        values = np.full((n + len(kept.D), n + self._inputs), np.nan)
        _, B, C, D = blocks(values, n)
        if spec.match_dc and spec.plant.integrators:
            B[: kept.order], C[:, : kept.order] = kept.B, kept.C
        if self._fixes_feedthrough and not spec.plant.interface.half_step:
            D[:] = spec.feedthrough
        return ~np.isnan(values), values[~np.isnan(values)]

    @cached_property
    def _live_inputs(self) -> Array | None:
        """With fewer states than inputs, B has to lie along the rows of the gain to be matched."""
        if not (self._fixes_gain and self._fixes_feedthrough and self.states < self._inputs):
            return None
        plant, feedthrough = self.spec.plant, self.spec.feedthrough
        rows = np.linalg.svd(plant.dcgain - feedthrough)[2][: gain_rank(plant, feedthrough)]
        return rows.T @ rows

    def _states_at(self, A: Array, B: Array) -> Array:
        """Return [(sI - A)⁻¹ B; I] for each candidate, at the guide's frequencies."""
        s, inputs = 1j * self.guide.omega[:, None, None], B.shape[2]
        states = solve_each(s * np.eye(self.states) - A[:, None], B[:, None])
        direct = np.broadcast_to(np.eye(inputs), (*states.shape[:2], inputs, inputs))
        return np.concatenate([states, direct], axis=2)

    @cached_property
    def _left(self) -> Array:
        assert self.guide.left is not None
        return self.guide.weights[:, None, None] * self.guide.left

    @cached_property
    def _ports(self) -> tuple[Array, Array, Array]:
        """The row and the column of each entry of B, C and D, and the state whose unit it has."""
        n, (outputs, inputs) = self.states, self._kept.D.shape
        rows, columns = np.nonzero(
            np.pad(np.zeros((n, n)), [(0, outputs), (0, inputs)], constant_values=1)
        )
        return rows, columns, np.minimum(np.minimum(rows, columns), n)

    @cached_property
    def _kept(self) -> Realization:
        return self.spec.plant.unstable.evened()

    @cached_property
    def _sections(self) -> Parameterization:
        return Parameterization(self.order, self.region, self.delay_range)

    @property
    def _inputs(self) -> int:
        return self._kept.D.shape[1]

    @property
    def _first_port(self) -> int:
        return max(2 * self.order - 1, 0)


def _chains(poles: Array, B: Array, C: Array) -> Array:
    """Return the real tridiagonal form of each row of modes ``c b/(s - pole)``, slowest first.

    A pair's two states are the real and the negated imaginary part of its upper pole's.
    """
    rows, order = np.arange(len(poles))[:, None], poles.shape[1]
    places = np.arange(order)
    ranks = np.lexsort((abs(poles), poles.imag < 0))
    widths = 1 + np.sign(poles[rows, ranks].imag)
    modes = (widths.cumsum(axis=1)[:, None] <= places[:, None]).sum(axis=2)
    is_second, owners = np.diff(modes, axis=1, prepend=-1) == 0, ranks[rows, modes]
    poles, b, c = poles[rows, owners], B[rows, owners], C.mT[rows, owners]
    c = c * (1 + (poles.imag > 0))[..., None]
    reach, sight = (np.linalg.norm(side, axis=2, keepdims=True) + 1e-100 for side in (b, c))
    factors = np.sqrt(sight / reach) * np.where(is_second, 1j, 1.0)[..., None]
    matrices = np.zeros((len(poles), order + C.shape[1], order + B.shape[2]))
    A, real_B, real_C, _ = blocks(matrices, order)
    real_B[:], real_C[:] = (b * factors).real, (c / factors).real.mT
    couplings = (poles.imag * is_second)[:, 1:]
    A[:, places, places] = -abs(poles.real)
    A[:, places[:-1], places[1:]], A[:, places[1:], places[:-1]] = couplings, -couplings
    return matrices


def _with_ridge(grams: Array) -> Array:
    return grams + (_RIDGE * grams + 1e-300) * np.eye(grams.shape[-1])
