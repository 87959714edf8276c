"""Warnings for a model that keeps the promise, may well be optimal, and is still a poor one."""

import math
from contextlib import suppress

from .._criteria.plant_criterion import POOR
from .._errors import ReductionError
from .._sources.base import name_unstable_poles
from .flow import Outcome, Reducer
from .problem import Problem

_CLEARLY_GOOD = 0.2  # by the search's own estimate; far enough from a warning to need no check


def weaknesses(reducer: Reducer, outcome: Outcome, may_be_poor: bool) -> list[str]:
    """Return the notes; a model that has met a tolerance may not be called poor."""
    # Measuring a large plant's error costs a fifth of the call.
    if outcome.report is not None and outcome.report.relative_error < _CLEARLY_GOOD:
        return []
    source, criterion = reducer.problem.source, reducer.problem.criterion
    with suppress(ReductionError):  # a model that rings too long to measure is still returned
        error = reducer.relative_error(outcome)
        if may_be_poor and POOR < error < math.inf:
            return [_poor_fit(error, reducer.problem, outcome)]
        has_lost_poles = (
            error == math.inf and source.interface.half_step and len(source.unstable_poles)
        )
        if has_lost_poles and outcome.report is not None:  # a search's model had them exactly
            return [
                f"Rounding the model's numbers has moved the {name_unstable_poles(source)}, so its "
                "error does not die out. Use a longer sample time, or pass delay=False and "
                "form='ss'."
            ]
        return criterion.neglected(outcome.reading)
    return []


def _poor_fit(error: float, problem: Problem, outcome: Outcome) -> str:
    sentences = [
        f"The model's relative error is {error:.0%}, so it is a poor stand-in for the plant. Raise "
        "the order: sweep shows the error at each one, and tol=0.1 picks one."
    ]
    if outcome.origin == "classic":
        sentences.append("This method does not minimise that error, as the default search does.")
    elif (
        outcome.report and not outcome.reading.feedthrough.any() and problem.criterion.name != "h2"
    ):
        sentences.append("Or allow a direct term with feedthrough=True.")
    sentences += [problem.criterion.advice(), problem.source.advice()]
    return " ".join(filter(None, sentences))
