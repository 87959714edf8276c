"""The channels of one output as one least-squares problem, for the polish to descend on.

A point is the points of the channels end to end. Their designs are stacked and their constraints
lie along a diagonal, so all numerators and the resting level come from one linear fit.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .. import _tuning as tuning
from .._plants.model import Model
from .._typing import Array
from .costs.budget import Budget
from .costs.descent import descend
from .costs.function import CostFunction, plain
from .residuals.linear_fit import constrained_fit
from .residuals.record import RecordResiduals

_SCATTERED = 24  # starts beside the given one; more untangle more inputs, at a descent each
_SCATTERED_SAMPLES = 20_000  # over all those starts, so that a long record gets fewer


def polish_jointly(
    costs: Sequence[CostFunction],
    models: Sequence[Model],
    budget: Budget,
    rng: np.random.Generator | None = None,
) -> list[list[Model]]:
    """Return the sets of models, best first, that a descent on all channels at once leads to.

    Each cost function has its channel's input, and the samples of the whole output. With `rng`,
    the descents start from the models with some channels drawn anew: a channel can be stuck
    where it makes up for another's fault, and then neither can leave alone.
    """
    joint = _JointCost(costs, budget)
    starts = [
        cost.coordinates.encode(model.stable.poles[None], model.delay or 0.0)
        for cost, model in zip(costs, models, strict=True)
    ]
    points = np.hstack(starts)
    if not points.size:
        return [joint.models(points)]
    if rng is not None:
        count = int(np.clip(_SCATTERED_SAMPLES // joint.residuals.length, 2, _SCATTERED))
        lower, upper = (np.concatenate([cost.coordinates.box[k] for cost in costs]) for k in (0, 1))
        is_drawn = np.repeat(rng.random((count, len(costs))) < 2 / 3, starts[0].size, axis=1)
        points = np.where(is_drawn, rng.uniform(lower, upper, is_drawn.shape), points)
    points, values = descend(cast(CostFunction, joint), points, plain, *tuning.START_DESCENT)
    ranks = np.argsort(values)[: min(np.count_nonzero(values < np.inf), tuning.OPTIMA_KEPT)]
    return [joint.models(points[[rank]]) for rank in ranks]


class _JointCost:
    """As much of a `CostFunction`, and of its coordinates, as `descend` uses."""

    def __init__(self, costs: Sequence[CostFunction], budget: Budget) -> None:
        self._parts = [cost.coordinates for cost in costs]
        self._channels = [cast(RecordResiduals, cost.residuals) for cost in costs]
        self.budget, self.coordinates, self.residuals = budget, self, self._channels[0]

    def bounds(self, size: int) -> tuple[Array, Array]:
        lower, upper = zip(*(part.bounds for part in self._parts), strict=True)
        return np.concatenate(lower), np.concatenate(upper)

    def difference_steps(self, points: Array) -> Array:
        pairs = zip(self._parts, self._split(points), strict=True)
        return np.hstack([part.difference_steps(own) for part, own in pairs])

    def assess(self, points: Array, *_: object) -> tuple[Array, Array]:
        entries = self.residuals.length * (points.shape[1] + len(self._parts))
        batches = np.array_split(
            points, min(len(points), 1 + len(points) * entries // tuning.BATCH_ENTRIES)
        )
        residuals = np.vstack([self._fit(batch)[1] for batch in batches])
        self.budget.record(len(points))
        return np.fmin(np.linalg.norm(residuals, axis=1), np.inf), residuals

    def models(self, point: Array) -> list[Model]:
        thetas, models = np.split(self._fit(point)[0][0], len(self._parts)), []
        for part, channel, own, theta in zip(
            self._parts, self._channels, self._split(point), thetas, strict=True
        ):
            denominators, delays = part.decode(own)
            models.append(channel.space.model(denominators, theta, delays.item()))
        return models

    def _split(self, points: Array) -> list[Array]:
        return np.split(points, len(self._parts), axis=1)

    def _fit(self, points: Array) -> tuple[Array, Array]:
        target, designs, rows, values = self.residuals.target[None], [], [], []
        for place, own in enumerate(self._split(points)):
            channel, candidates = self._channels[place], self._parts[place].decode(own)
            design, fixed = channel.columns(*candidates)
            own_rows, own_values = channel.space.constraints(*candidates)
            around = design.shape[1] * np.array([place, len(self._parts) - 1 - place])
            rows.append(np.pad(own_rows, ((0, 0), (0, 0), around)))
            target, span = target - fixed, channel.readings.held.span
            # Inputs may differ in unit by any factor, which normal equations would square.
            designs.append(design / span)
            values.append(own_values * span)
        theta, residuals = constrained_fit(
            np.concatenate(designs, axis=1), target, np.concatenate(rows, axis=1), np.hstack(values)
        )
        spans = [channel.readings.held.span for channel in self._channels]
        return theta / np.repeat(spans, designs[0].shape[1]), residuals
