"""One attempt to prove that a model's error is within a relative gap of the least possible.

The plant's response f is replaced by a short sum of exponentials f̃ at a known distance δ from it.
Branch and bound then finds a number b with ‖f̃ - g‖² ≥ b for every model g. By the triangle
inequality, ‖f - g‖ ≥ √b - δ. The gap is divided between δ and the tolerance on b.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._sources.model import Model
from .approximation import Approximation
from .branching import branch_and_bound
from .exponentials import Exponentials, exponentials_near
from .relaxation import Relaxation

# Beyond this many free poles, even the first boxes are too many for any budget to matter.
MAX_FREE_POLES = 10
# How the gap is spent. The distance may count twice, against the bound and against a new model:
# a smaller share of it needs more nodes, and a smaller share for the boxes needs more boxes.
_FOR_BOXES, _FOR_DISTANCE = 0.8, 0.08


@dataclass(frozen=True, eq=False)
class Attempt:
    """What an attempt established."""

    bound: float  # on the objective, for every model of the structure
    model: Model | None = None  # one that seems better than the given value
    evaluations: int = 0
    is_exhausted: bool = False  # whether the budget ended it
    is_precise: bool = False  # whether the simplified plant was near enough for the gap


def attempt_proof(
    problem: Approximation,
    order: int,
    value: float,
    gap: float,
    budget: int,
    report: Callable[[int, float], None],
) -> Attempt:
    """Try to bound the objective to within `gap` of `value`, or of a better model's.

    `value` only says how hard to try. `report` gets the new boxes' number, and the bound so far.
    """
    norm = problem.norm(value)
    if not problem.signal.order or not norm:
        return Attempt(0.0)
    margin = -math.expm1(-math.log1p(gap) / problem.power)  # the gap, relative to the norm
    target = exponentials_near(problem, _FOR_DISTANCE * margin * norm)
    if target is None or target.distance >= norm:
        return Attempt(0.0)

    def bound(squared: float) -> float:
        return float(problem.value(max(math.sqrt(squared) - target.distance, 0.0)))

    poles = order - problem.plant.unstable.order
    if not poles:
        return Attempt(bound(_without_poles(problem, target)))
    # Where the distance already exceeds the gap, finer boxes would gain little.
    share = (1 - max(_FOR_BOXES * margin, target.distance / norm / 4)) ** 2
    verdict = branch_and_bound(
        Relaxation(problem, target),
        poles,
        norm**2,
        share,
        budget,
        lambda boxes, squared: report(boxes, bound(squared)),
    )
    model = None if verdict.factors is None else problem.best_model(verdict.factors)
    is_precise = target.distance < (1 - _FOR_BOXES) * margin * norm
    return Attempt(
        bound(verdict.bound), model, verdict.evaluations, verdict.is_exhausted, is_precise
    )


def _without_poles(problem: Approximation, target: Exponentials) -> float:
    """Return the squared error of g = 0, for an order that the unstable part takes up."""
    squared = problem.constant + target.energy
    if (constraint := problem.constraint) and constraint.spare:
        squared += max(abs(constraint.value) - constraint.noise, 0.0) ** 2 / constraint.spare
    return squared
