"""The table of methods: the optimisers and the classics under one set of names."""

from .._classic import CLASSICS, Classic
from .._criteria.measures import MEASURES
from .._errors import ReductionError, unknown_name
from .._text import plain_spelling
from ..optimize._problem import Optimizer
from ..optimize._registry import OPTIMIZERS, resolve_optimizer


def methods() -> list[str]:
    """Return the names that `reduce` takes as ``method``: first the searches, then the classics.

    Examples
    --------
    >>> import ctrlreduce
    >>> ctrlreduce.methods()[:5]
    ['de', 'clde', 'fbde', 'mbde', 'ara']
    """
    return [*OPTIMIZERS, *CLASSICS]


def resolve_method(method: object) -> tuple[str, Classic | Optimizer]:
    """Return the name and the table's entry that a user's `method` stands for."""
    if isinstance(method, str):
        name = method.lower().replace("é", "e")
        if name in CLASSICS:
            return name, CLASSICS[name]
        if name in ("matchdc", "truncate", "balred"):
            raise ReductionError(
                f"Unknown method {method!r}. What ct.balred does is method='balanced' here, with "
                "match_dc=False for truncation."
            )
        if plain_spelling(name) in MEASURES:
            raise ReductionError(f"{method!r} is no method. Pass it as objective={method!r}.")
        if name in ("ss", "tf"):
            raise ReductionError(f"{method!r} is no method. Pass it as form={name!r}.")
        if name not in OPTIMIZERS:
            raise ReductionError(unknown_name("method", method, methods()))
    try:
        return resolve_optimizer(method)
    except ValueError as error:
        raise ReductionError(str(error)) from None
