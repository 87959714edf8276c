"""Branch and bound over all stable denominators.

The open boxes always cover every denominator that has not been ruled out. Each round cuts those
with the lowest bounds, and closes the pieces whose bound reaches the goal. The lowest bound of all
boxes, open or closed, holds for every model. The goal decides only when to stop.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import leastsq

from .._typing import Array
from .boxes import Boxes
from .relaxation import Assessment, Relaxation

# Boxes times nodes in one batch: more spreads NumPy's overhead, fewer stay in the cache.
_BATCH = 16_000
# A round with few boxes costs as much as one of this size, so its boxes are cut several times.
_SMALL_ROUND = 1_500
# A round takes this share of the open boxes: more saves sorting, fewer raises the bound sooner.
_ROUND_SHARE = 0.25
# Boxes in a batch whose most promising point is evaluated, in the hope of a better model.
_CANDIDATES = 16
# A point replaces the best one only if it gains this part of the gap; less is not worth a polish.
_LEAST_IMPROVEMENT = 0.125
# The polish changes each coefficient by at most e to this power, so that a pole that is drawn
# to infinity stays where a model can still be stored.
_POLISH_RANGE = 3.0
# A polish that is cut short only leaves its work to later ones. The difference balances the
# truncation of the Jacobian against its rounding.
_POLISH_STEPS, _DIFFERENCE = 50, 1e-8


@dataclass(frozen=True, eq=False)
class Verdict:
    """The end of a run; the errors are squared, and against the sum of exponentials."""

    bound: float
    factors: list[Array] | None  # the sections of a denominator that beat the given error
    evaluations: int
    is_exhausted: bool  # whether boxes were still open when the budget ended


@dataclass(frozen=True, eq=False)
class _Open:
    boxes: Boxes
    bounds: Array
    blame: Array

    def __getitem__(self, chosen: Array | slice) -> "_Open":
        return _Open(self.boxes[chosen], self.bounds[chosen], self.blame[:, chosen])

    @classmethod
    def joined(cls, parts: list["_Open"]) -> "_Open":
        return cls(
            Boxes.joined([part.boxes for part in parts]),
            np.concatenate([part.bounds for part in parts]),
            np.hstack([part.blame for part in parts]),
        )

    def halved(self) -> "_Open":
        """Bisect each box across the side that causes most of the slack in its bound."""
        sides, blame = self.blame.argmax(axis=0), self.blame.copy()
        blame[sides, np.arange(len(sides))] /= 4  # the slack is of second order in the width
        return _Open(self.boxes.halved(sides), np.tile(self.bounds, 2), np.tile(blame, 2))


def branch_and_bound(
    relaxation: Relaxation,
    order: int,
    error: float,
    share: float,
    budget: int,
    report: Callable[[int, float], None] | None = None,
) -> Verdict:
    """Raise the bound to `share` of the lowest squared error known, which starts as `error`.

    At most `budget` boxes are assessed. After each round, `report` gets their number and the bound.
    """
    charts = Boxes.charts(order)
    pool = _Open(charts, np.zeros(len(charts)), np.ones((order, len(charts))))
    batch = max(64, _BATCH // relaxation.size)
    small_round = max(32, _SMALL_ROUND // (relaxation.size + 2))
    closed, factors, spent = math.inf, None, 0
    while len(pool.bounds) and (remaining := budget - spent) >= 2:
        count = min(max(batch // 2, int(_ROUND_SHARE * len(pool.bounds))), remaining // 2)
        parts = []
        if count < len(pool.bounds):
            ranks = np.argpartition(pool.bounds, count)
            pool, parts = pool[ranks[:count]], [pool[ranks[count:]]]
        pieces = pool.halved()
        while 2 * len(pieces.bounds) <= min(small_round, remaining):
            pieces = pieces.halved()
        if order > 2:
            pieces = pieces[~pieces.boxes.are_redundant()]
        parts.append(pieces[:0])
        for start in range(0, len(pieces.bounds), batch):
            piece = pieces[start : start + batch]
            found = relaxation.assess(piece.boxes)
            parts.append(_Open(piece.boxes, np.maximum(found.bounds, piece.bounds), found.blame))
            if better := _better_point(
                relaxation, piece.boxes, found, error * share**_LEAST_IMPROVEMENT
            ):
                error, factors = better
        spent += len(pieces.bounds)
        pool = _Open.joined(parts)
        is_open = pool.bounds < share * error
        closed = min(closed, pool.bounds[~is_open].min(initial=math.inf))
        pool = pool[is_open]
        if report:
            report(len(pieces.bounds), pool.bounds.min(initial=closed))
    if factors is not None:
        factors = [p / relaxation.rate ** np.arange(len(p)) for p in factors]
    return Verdict(float(pool.bounds.min(initial=closed)), factors, spent, len(pool.bounds) > 0)


def _better_point(
    relaxation: Relaxation, boxes: Boxes, found: Assessment, error: float
) -> tuple[float, list[Array]] | None:
    """Return the error and sections of a local minimum below `error`, if a box leads to one."""
    chosen = np.flatnonzero(found.estimates < error)
    if not len(chosen):
        return None
    chosen = chosen[np.argsort(-found.bounds[chosen])[:_CANDIDATES]]
    boxes, points = boxes[chosen], found.points[:, chosen]

    errors = np.sum(relaxation.residuals(boxes.factors(points)) ** 2, axis=0)
    best = int(errors.argmin())
    if not errors[best] < error:
        return None
    return _polished(relaxation, [p[:, best] for p in boxes.factors(points)], float(errors[best]))


def _polished(
    relaxation: Relaxation, factors: list[Array], error: float
) -> tuple[float, list[Array]]:
    """Descend from a denominator of the given squared error, by Levenberg-Marquardt."""
    ends = np.cumsum([len(p) - 1 for p in factors])

    def moved(steps: Array) -> list[Array]:
        """Scale all but the constant coefficients, for each column of steps."""
        scales = np.split(np.exp(_POLISH_RANGE * np.tanh(steps)), ends[:-1])
        one = np.ones(steps.shape[1])
        return [p[:, None] * np.vstack([one, by]) for p, by in zip(factors, scales, strict=True)]

    def residuals(steps: Array) -> Array:
        values = relaxation.residuals(moved(steps)) / (math.sqrt(error) or 1.0)
        return np.vstack([values, np.zeros_like(steps)])  # MINPACK needs as many rows as unknowns

    def jacobian(step: Array) -> Array:
        values = residuals(step[:, None] + _DIFFERENCE * np.eye(len(step), len(step) + 1))
        return (values[:, :-1] - values[:, -1:]) / _DIFFERENCE

    step, _, details, *_ = leastsq(
        lambda step: residuals(step[:, None])[:, 0],
        np.zeros(ends[-1]),
        Dfun=jacobian,
        full_output=True,
        maxfev=_POLISH_STEPS,
        factor=1.0,
        diag=np.ones(ends[-1]),
    )
    return float(np.sum(details["fvec"] ** 2)) * error, [p[:, 0] for p in moved(step[:, None])]
