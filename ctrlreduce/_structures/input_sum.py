"""The structure of one output with several inputs, each through a SISO model of its own.

    y = Σ_j R_j(s) exp(-L_j s) u_j

A record shows only this sum, so the channels are fitted together. A point is the points of the
channels end to end. Their designs are stacked and their constraints lie along a diagonal, so all
numerators come from one linear fit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._fitting.coordinates import Parameterization
from .._fitting.denominators import Denominators
from .._fitting.linear_fit import LinearFit, Residuals, constrained_fit
from .._linear.descriptions import joined
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._typing import Array
from .base import Block
from .siso.numerators import StepSpace
from .siso.record import BATCH_ENTRIES, Columns, RecordResiduals, projected
from .siso.structure import Siso


@dataclass(frozen=True, eq=False)
class ChannelModels(Model):
    """The sum as one model without delays, and the channels with theirs."""

    channels: tuple[Model, ...] = ()

    @property
    def order(self) -> int:
        return max(channel.order for channel in self.channels)


@dataclass(frozen=True, eq=False)
class InputSum(Siso):
    """`order`, `numdeg` and the range of the delay hold for each channel."""

    def point_of(self, model: Model, coordinates: Parameterization) -> Array:
        assert isinstance(model, ChannelModels)
        assert isinstance(coordinates, JointParameterization)
        pairs = zip(model.channels, coordinates.parts, strict=True)
        return np.hstack([Siso.point_of(self, *pair) for pair in pairs])

    def tidied(self, spec: Specification[Any], model: Model) -> Model | None:
        return None

    def pieces(
        self, spec: Specification[Any], model: Model
    ) -> dict[Block, tuple[Specification[Any], Model]]:
        assert isinstance(model, ChannelModels)
        return {
            (0, (j,)): (replace(spec, plant=spec.plant.part(spec.plant.traces, [j])), channel)
            for j, channel in enumerate(model.channels)
        }

    def doubts(self, spec: Specification[Any], model: RationalPlant) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class JointDenominators(Denominators):
    """The denominators of each channel; the inherited fields are the first channel's."""

    parts: tuple[Denominators, ...]

    @classmethod
    def of(cls, parts: tuple[Denominators, ...]) -> "JointDenominators":
        return cls(parts[0].a, parts[0].b, parts[0].p, parts)

    def candidates(self, rows: slice) -> "JointDenominators":
        return self.of(tuple(part.candidates(rows) for part in self.parts))


@dataclass(frozen=True, eq=False)
class JointParameterization(Parameterization):
    """The coordinates of all channels; the delays have a column for each."""

    parts: tuple[Parameterization, ...] = field(kw_only=True)

    @classmethod
    def of(cls, parts: Sequence[Parameterization]) -> "JointParameterization":
        return cls(parts[0].order, parts[0].region, parts[0].delay_range, parts=tuple(parts))

    @property
    def dimensions(self) -> int:
        return sum(part.dimensions for part in self.parts)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        lower, upper = np.hstack([part.box for part in self.parts])
        return lower, upper

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = np.hstack([part.bounds for part in self.parts])
        return lower, upper

    def decode(self, points: Array) -> tuple[JointDenominators, Array]:
        denominators, delays = zip(*(p.decode(own) for p, own in self._split(points)), strict=True)
        columns = [np.broadcast_to(own, len(points)) for own in delays]
        return JointDenominators.of(denominators), np.column_stack(columns)

    def without_floor(self, points: Array) -> Array:
        return points  # each channel keeps its own floor

    def difference_steps(self, points: Array) -> Array:
        return np.hstack([part.difference_steps(own) for part, own in self._split(points)])

    def _split(self, points: Array) -> Iterator[tuple[Parameterization, Array]]:
        ends = np.cumsum([part.dimensions for part in self.parts])
        return zip(self.parts, np.split(points, ends[:-1], axis=1), strict=True)


@dataclass(frozen=True, eq=False)
class JointSpace:
    """The numerators of all channels, one after another."""

    parts: tuple[StepSpace, ...]

    def coefficients(self, order: int) -> int:
        return sum(part.coefficients(order) for part in self.parts)

    def model(self, denominators: JointDenominators, theta: Array, delays: list[float]) -> Model:
        pieces = self.parts, denominators.parts, np.split(theta, len(self.parts)), delays
        channels = tuple(
            space.model(own, part, delay) for space, own, part, delay in zip(*pieces, strict=True)
        )
        stable = joined({(0, j): channel.stable for j, channel in enumerate(channels)})
        unstable = joined({(0, j): channel.unstable for j, channel in enumerate(channels)})
        return ChannelModels(
            stable, unstable, channels[0].relative_degree, delays[0], channels=channels
        )


class JointResiduals(Residuals):
    """The errors of the sum. Each channel's residuals have its input, and the whole output."""

    def __init__(self, channels: Sequence[RecordResiduals]) -> None:
        self._channels = channels
        self.space = JointSpace(tuple(channel.space for channel in channels))

    @property
    def size(self) -> float:
        return self._channels[0].size

    @property
    def length(self) -> int:
        return self._channels[0].length * len(self._channels)

    def solve(self, denominators: Any, delays: Array) -> LinearFit:
        batch = max(1, BATCH_ENTRIES // (self.length * (denominators.order + 1)))
        chosen = [slice(first, first + batch) for first in range(0, len(delays), batch)]
        fits = [self._fit(denominators.candidates(own), delays[own]) for own in chosen]
        theta, residuals, rows = map(np.concatenate, zip(*fits, strict=True))
        return LinearFit(denominators, delays, theta, residuals, rows, None)

    def _fit(self, denominators: JointDenominators, delays: Array) -> tuple[Array, Array, Array]:
        columns, places, rows, values, spans = [], [], [], [], self._spans
        for j, (channel, own) in enumerate(zip(self._channels, denominators.parts, strict=True)):
            # Most neighbours in a Jacobian leave this channel as it is.
            firsts, which = _distinct(np.column_stack([own.a, own.b, own.p, delays[:, j]]))
            own_delays = delays[firsts, j] if np.ptp(delays[:, j]) else delays[:1, j]
            own = Denominators(own.a[firsts], own.b[firsts], own.p[firsts])
            columns.append(channel.columns(own, own_delays))
            places.append(which)
            own_rows, own_values = channel.space.constraints(own, own_delays)
            around = own_rows.shape[2] * np.array([j, len(spans) - 1 - j])
            rows.append(np.pad(own_rows[places[j]], ((0, 0), (0, 0), around)))
            values.append(own_values[places[j]] * spans[j])
        stretches = [_side_by_side(parts, places, spans) for parts in zip(*columns, strict=True)]
        design, target = projected(stretches, self._channels[0].targets)
        stacked = np.concatenate(rows, axis=1)
        theta, residuals = constrained_fit(design, target, stacked, np.hstack(values))
        return theta / np.repeat(spans, design.shape[1] // len(spans)), residuals, stacked

    @cached_property
    def _spans(self) -> list[float]:
        """Inputs may differ in unit by any factor, which normal equations would square."""
        return [max(own.held.span for own in channel.readings) or 1.0 for channel in self._channels]


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Return the first of each kind of row, and each row's kind; `np.unique` is slow on so few."""
    seen: dict[bytes, int] = {}
    firsts = np.array([seen.setdefault(row.tobytes(), k) for k, row in enumerate(rows)])
    distinct = np.array([*seen.values()])
    return distinct, distinct.searchsorted(firsts)


def _side_by_side(channels: Sequence[Columns], places: list[Array], spans: list[float]) -> Columns:
    """Return the columns of all channels, given each candidate's place among those of each."""
    fixed = np.zeros((len(places[0]), channels[0].design.shape[2]))
    for own, at, span in zip(channels, places, spans, strict=True):
        own.design[...] /= span
        if np.ndim(own.fixed):
            fixed += np.broadcast_to(own.fixed, (len(own.design), fixed.shape[1]))[at]
    designs, free = zip(*((own.design, own.free) for own in channels), strict=True)
    return Columns(_gathered(designs, places), fixed, _gathered(free, places))


def _gathered(parts: Sequence[Array], places: list[Array]) -> Array:
    """Join the chosen rows of the parts, with a single copy of each."""
    whole = np.empty((len(places[0]), len(parts), *parts[0].shape[1:]))
    for j, (part, own) in enumerate(zip(parts, places, strict=True)):
        for candidate, place in enumerate(own):
            whole[candidate, j] = part[place]
    return whole.reshape(len(whole), -1, whole.shape[3])
