"""Choosing the order from a tolerance."""

from .._errors import ReductionError
from .._plants.plant import ResponsePlant
from .flow import Outcome, Reducer


def lowest_order_within(reducer: Reducer, tol: float) -> Outcome:
    """Return the model of the lowest order whose relative error is at most `tol`."""
    errors: dict[int, float] = {}
    failure = None
    for order in reducer.orders():
        try:
            outcome = reducer.to_order(order)
        except ReductionError as error:  # a classic can fail at one order and not at the next
            failure = failure or error
            continue
        errors[order] = reducer.relative_error(outcome, reducer.value(outcome))
        if errors[order] <= tol:
            return outcome
        if isinstance(reducer.plant, ResponsePlant) and _has_stalled(list(errors.values())):
            break
    if not errors:
        raise failure or ReductionError("The plant has no lower order. Use it as it is.")
    best = min(errors, key=errors.__getitem__)
    raise ReductionError(
        f"No order up to {max(errors)} meets tol={tol:g}: the lowest relative error is "
        f"{errors[best]:.3g}, at order {best}. Raise tol, or keep the full plant."
    )


def _has_stalled(errors: list[float]) -> bool:
    """Tell whether four more poles have gained so little that the rest must be noise."""
    return len(errors) >= 5 and errors[-1] > 0.9 * errors[-5]
