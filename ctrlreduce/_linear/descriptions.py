"""A rational system as it was written down: as matrices, as fractions or as roots.

Each can be evaluated directly, with no transformation that could go wrong, and offers realisations
of itself, the likeliest first. `centre` is where DC lies: 0, or 1 in discrete time.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._typing import Array
from .polynomials import realize, roots_of, scaled_roots, vanishes_at_one
from .realization import EPS, Realization
from .roots import exact_values, polished_roots, realize_roots, without_common_roots
from .scaling import balancing_scale, evening_scale
from .split import origin_cluster

Channel: TypeAlias = tuple[int, ...]
_SPARSE_STATES, _SPARSE_ROW = 150, 10  # with more states and fewer entries a row, sparse LU pays
_EXACT_DEGREE = 100  # integer arithmetic beyond this takes seconds


class Evaluation(NamedTuple):
    """A response, of shape (points, outputs, inputs), and two sizes of that shape."""

    values: Array
    error: Array  # of this evaluation
    slack: Array  # how far rounding the system's own numbers may have moved it


@dataclass(frozen=True, eq=False)
class Matrices:
    """A state-space model in its author's coordinates."""

    model: Realization
    centre: float

    @property
    def order(self) -> int:
        return self.model.order

    def evaluate(self, points: Array) -> Evaluation:
        A, B, C, D = self.model.A, self.model.B, self.model.C, self.model.D
        states, costates = self._solve(points)
        terms = abs(costates) @ (abs(A) @ abs(states) + abs(B)) + abs(C) @ abs(states) + abs(D)
        # One step of refinement makes the error independent of how the states are scaled.
        mismatch = B + A @ states - points[:, None, None] * states
        return Evaluation(D + C @ states + costates @ mismatch, EPS * terms, EPS * terms)

    def channel(self, output: int, input_: int) -> "Matrices":
        return replace(self, model=self.model.channel(output, input_))

    def realizations(self) -> Iterator[Realization]:
        model, identity = self.model, np.eye(self.model.order)
        balanced = model.scaled(balancing_scale(model.A - self.centre * identity))
        yield balanced
        rates = abs(balanced.poles - self.centre)
        rates = rates[rates > 1e-15 * rates.max()] if rates.any() else np.ones(1)
        points = (0.01 + 1j) * np.geomspace(rates.min(), rates.max(), 12 if len(rates) < 500 else 4)
        states, costates = self._solve(np.exp(points) if self.centre else points)
        yield model.scaled(evening_scale(abs(states).max(axis=2), abs(costates).max(axis=1)))
        yield model

    def dcgain(self, channel: Channel) -> tuple[float, float] | None:
        return None  # the realisations hold the very same numbers

    def _solve(self, points: Array) -> tuple[Array, Array]:
        """Return (xI - A)⁻¹ B and C (xI - A)⁻¹ at each point."""
        A, B, C = self.model.A, self.model.B, self.model.C
        states = np.zeros((len(points), *B.shape), dtype=complex)
        costates = np.zeros((len(points), *C.shape), dtype=complex)
        is_sparse = len(A) > _SPARSE_STATES and np.count_nonzero(A) < _SPARSE_ROW * len(A)
        negated = sparse.csc_array(-A) if is_sparse else None
        for k, point in enumerate(points.tolist() if len(A) else []):
            if negated is not None:
                with suppress(RuntimeError):  # exactly singular
                    lu = splu(
                        negated + point * sparse.eye_array(len(A), dtype=complex, format="csc")
                    )
                    states[k], costates[k] = lu.solve(B + 0j), lu.solve(C.T + 0j, "T").T
                    continue
            shifted = np.array(-A, dtype=complex, order="F")
            shifted.flat[:: len(A) + 1] += point
            factors, pivots, _ = lapack.zgetrf(shifted, overwrite_a=True)
            states[k] = lapack.zgetrs(factors, pivots, B)[0]
            costates[k] = lapack.zgetrs(factors, pivots, C.T, trans=1)[0].T
        return states, costates


@dataclass(frozen=True, eq=False)
class Fractions:
    """A numerator and a denominator for each channel."""

    channels: dict[Channel, tuple[Array, Array]]
    centre: float
    is_literal: bool = False  # a root close to z = 1 is then no integrator
    norm: float = 0.0  # the size of A of a larger system, if this is one of its channels

    @property
    def order(self) -> int:
        return sum(len(denominator) - 1 for _, denominator in self.channels.values())

    def evaluate(self, points: Array) -> Evaluation:
        return _stacked({key: _fraction_at(*pair, points) for key, pair in self.channels.items()})

    def channel(self, output: int, input_: int) -> "Fractions":
        return replace(self, channels={(0, 0): self.channels[output, input_]})

    def realizations(self) -> Iterator[Realization]:
        discrete, pairs = bool(self.centre), self.channels.items()
        # The copies of an integrator in several channels must all be exactly one, and a hidden
        # one must cancel.
        is_scattered = not discrete and any(
            _is_scattered(d, self.norm) if self.norm else _has_hidden_integrator(n, d)
            for _, (n, d) in pairs
        )
        if is_scattered:
            yield self._with_exact_integrators()
        if not self.is_literal:
            yield joined({key: realize(*pair, discrete) for key, pair in pairs})
        yield joined({key: self._through_roots(*pair) for key, pair in pairs})
        if not (discrete or is_scattered):
            yield self._with_exact_integrators()

    def _with_exact_integrators(self) -> Realization:
        parts = {}
        for key, (numerator, denominator) in self.channels.items():
            norm = self.norm or abs(scaled_roots(denominator)).max(initial=0.0)
            top, bottom = (_with_cluster_at_origin(p, norm) for p in (numerator, denominator))
            parts[key] = realize(top, bottom)
        return joined(parts)

    def dcgain(self, channel: Channel) -> tuple[float, float] | None:
        """Return the gain from the coefficients and its rounding error, unless it is 0/0."""
        numerator, denominator = self.channels[channel]
        if not self.centre:
            if not denominator[-1] or _is_scattered(denominator, self.norm):
                return None
            return numerator[-1] / denominator[-1], 0.0
        at_one, rounding = math.fsum(denominator), EPS * abs(denominator).sum()
        if abs(at_one) <= 100 * rounding and vanishes_at_one(denominator):
            return None
        gain = math.fsum(numerator) / at_one
        return gain, 4 * (EPS * abs(numerator).sum() + abs(gain) * rounding) / abs(at_one)

    def _through_roots(self, numerator: Array, denominator: Array) -> Realization:
        discrete = bool(self.centre)
        roots = [roots_of(polynomial, discrete) for polynomial in (numerator, denominator)]
        # An integrator that is one only to rounding would not survive the polish.
        is_rounded = discrete and np.any(roots[1] == 1) and not self.is_literal
        if len(denominator) <= _EXACT_DEGREE and not is_rounded:
            with np.errstate(all="ignore"), suppress(OverflowError, ValueError):
                polished = [polished_roots(p) for p in (numerator, denominator)]
                if list(map(len, polished)) == list(map(len, roots)):
                    roots = polished
        gain = numerator[0] / denominator[0]
        return realize_roots(roots[0], roots[1], gain, self.centre)


@dataclass(frozen=True, eq=False)
class Roots:
    """Zeros, poles and a gain for each channel."""

    channels: dict[Channel, tuple[Array, Array, float]]
    centre: float

    @property
    def order(self) -> int:
        return sum(len(poles) for _, poles, _ in self.channels.values())

    def evaluate(self, points: Array) -> Evaluation:
        return _stacked({key: _product_at(*roots, points) for key, roots in self.channels.items()})

    def channel(self, output: int, input_: int) -> "Roots":
        return replace(self, channels={(0, 0): self.channels[output, input_]})

    def realizations(self) -> Iterator[Realization]:
        yield joined({key: realize_roots(*r, self.centre) for key, r in self.channels.items()})
        if not self.centre:
            yield joined({key: _with_exact_origin(*r) for key, r in self.channels.items()})

    def dcgain(self, channel: Channel) -> tuple[float, float] | None:
        poles = self.channels[channel][1]
        if not self.centre and poles[origin_cluster(poles, abs(poles).max(initial=0.0))].any():
            return None
        found = _product_at(*self.channels[channel], np.array([complex(self.centre)]))
        return (found.values.item().real, found.error.item()) if np.isfinite(found.values) else None


Description: TypeAlias = Matrices | Fractions | Roots


def _is_scattered(denominator: Array, norm: float) -> bool:
    """Tell whether rounding has moved roots off the origin; a zero `norm` means their own."""
    poles = scaled_roots(denominator)
    return bool(poles[origin_cluster(poles, norm or abs(poles).max(initial=0.0))].any())


def _has_hidden_integrator(numerator: Array, denominator: Array) -> bool:
    """Tell whether a pole and a zero both lie at the origin, but for rounding."""
    if not denominator[-1] or not _is_scattered(denominator, 0.0):
        return False
    zeros = scaled_roots(numerator)
    return bool(len(zeros[origin_cluster(zeros, abs(scaled_roots(denominator)).max())]))


def _with_cluster_at_origin(polynomial: Array, norm: float) -> Array:
    """Put back the roots that rounding has scattered about the origin.

    Dividing them out leaves the other roots in place, which zeroing the last coefficients does not.
    """
    roots = scaled_roots(polynomial)
    cluster = roots[origin_cluster(roots, norm)]
    if not cluster.any():
        return polynomial
    return np.append(np.polydiv(polynomial, np.poly(cluster).real)[0], np.zeros(len(cluster)))


def _with_exact_origin(zeros: Array, poles: Array, gain: float) -> Realization:
    """Realise roots with those put back that rounding has scattered about the origin."""
    norm = abs(poles).max(initial=0.0)
    zeros, poles = (np.where(origin_cluster(r, norm), 0, r) for r in (zeros, poles))
    return realize_roots(zeros, poles, gain, 0.0)


def _fraction_at(numerator: Array, denominator: Array, points: Array) -> Evaluation:
    with np.errstate(all="ignore"):
        # Beyond the unit circle, powers of 1/x cannot overflow.
        exponents = np.arange(len(denominator))[::-1] - (abs(points) > 1)[:, None] * (
            len(denominator) - 1
        )
        powers = points[:, None] ** exponents
        top, bottom = powers[:, -len(numerator) :] * numerator, powers * denominator
        below = bottom.sum(axis=1)
        values = top.sum(axis=1) / below
        slack = EPS * (abs(top).sum(axis=1) + abs(values) * abs(bottom).sum(axis=1)) / abs(below)
        if len(denominator) <= _EXACT_DEGREE and np.any(slack > 1e-11 * abs(values).max()):
            with suppress(OverflowError):
                values = exact_values(numerator, points) / exact_values(denominator, points)
                return Evaluation(values, EPS * abs(values), slack)
    return Evaluation(values, slack, slack)


def _product_at(zeros: Array, poles: Array, gain: float, points: Array) -> Evaluation:
    zeros, poles = without_common_roots(zeros, poles)
    with np.errstate(all="ignore"):
        top, bottom = points[:, None] - zeros, points[:, None] - poles
        values = gain * np.exp(np.log(top).sum(axis=1) - np.log(bottom).sum(axis=1))
        values[(top == 0).any(axis=1)] = 0
        error = EPS * abs(values) * (len(poles) + (abs(poles) / abs(bottom)).sum(axis=1))
    return Evaluation(values, error, error)


def _stacked(channels: dict[Channel, Evaluation]) -> Evaluation:
    if len(channels) == 1:
        return Evaluation(*(part[:, None, None] for part in channels[0, 0]))
    shape = [last + 1 for last in max(channels)]
    parts = zip(*channels.values(), strict=True)
    return Evaluation(*(np.stack(part, axis=1).reshape(-1, *shape) for part in parts))


def joined(channels: dict[Channel, Realization]) -> Realization:
    """Return the system with these channels, each with states of its own."""
    if list(channels) == [(0, 0)]:
        return channels[0, 0]
    outputs, inputs = (np.eye(last + 1) for last in max(channels))
    placed = (single.between(outputs[:, [i]], inputs[[j]]) for (i, j), single in channels.items())
    return reduce(Realization.__add__, placed)
