"""The line of Python that makes one model of a sweep.

Repeating the sweep always gives its models again. A call of `reduce` at one order is what a user
wants to paste, and nearly always gives the same model. But the orders of a sweep share their work,
so a search by itself can end in another minimum. That call is therefore offered only once it has
been run, and has given the model.

The arguments are written down as the user passed them, whatever their names. A value that has no
short literal, such as a system or a grid, becomes a variable.
"""

import keyword
import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._sources.intake import take_in

_CHECK_SECONDS = 10  # no further call is tried after this long, so that a page is not held up
_LONGEST_LITERAL = 60  # characters
# Two models are the same if they differ by this share of the error, within these relative limits.
_SHARE_OF_ERROR, _FINEST, _COARSEST = 0.01, 1e-9, 1e-3


class Recipe:
    """The calls behind a sweep, as text.

    Attributes
    ----------
    variables : dict
        The parameter of `sweep` that each variable in the lines stands for.
    """

    def __init__(
        self,
        plant_name: str,
        orders: list[int] | None,
        of_sweep: Mapping[str, Any],
        of_reduce: Iterable[str],
        reduce: Callable[[int], Any],
    ) -> None:
        """`reduce` makes the model of an order, with those of the keywords that are `of_reduce`."""
        self.variables: dict[str, str] = {}
        taken = {"cr", "range", "float", *of_sweep}
        self._plant = self._variable("sys", plant_name, taken)
        written = {
            key: f"{key}={_literal(value) or self._variable(key, _own_name(value), taken)}"
            for key, value in of_sweep.items()
        }
        self._of_sweep = [*([_orders(orders)] if orders else []), *written.values()]
        self._of_reduce = [written[key] for key in of_reduce]
        self._reduce: Callable[[int], Any] | None = reduce
        self._is_same: dict[int, bool] = {}
        self._seconds = 0.0

    def line(self, order: int, model: Any, relative_error: float) -> str:
        """Return the expression that gives this model of the sweep."""
        if order not in self._is_same and self._reduce and self._seconds < _CHECK_SECONDS:
            started, is_same = time.process_time(), False
            with suppress(ReductionError):
                is_same = _are_same(model, self._reduce(order), relative_error)
            self._is_same[order] = is_same
            self._seconds += time.process_time() - started
        if self._is_same.get(order):
            return f"cr.reduce({', '.join([self._plant, str(order), *self._of_reduce])})"
        return f"cr.sweep({', '.join([self._plant, *self._of_sweep])})[{order}].model"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reduce": None}  # the user's arguments need not pickle

    def _variable(self, parameter: str, name: str, taken: set[str]) -> str:
        is_free = name not in {*taken, *self.variables, "sys"} and not keyword.iskeyword(name)
        name = name if name.isidentifier() and is_free else parameter
        self.variables[name] = parameter
        return name


def _are_same(model: Any, other: Any, relative_error: float) -> bool:
    from .._plots.selection import coincide

    tolerance = max(np.fmin(_SHARE_OF_ERROR * relative_error, _COARSEST), _FINEST)
    return coincide(take_in(model), take_in(other), tolerance=tolerance)


def _own_name(value: Any) -> str:
    """Return the name of a system or a function, which its variable probably has too."""
    name = getattr(value, "__name__", None) or getattr(value, "name", "")
    return name if callable(value) and isinstance(name, str) else ""


def _literal(value: Any) -> str | None:
    """Return a short expression for a value that needs no import, if there is one."""
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) is float and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if type(value) not in (tuple, list) or len(value) > _LONGEST_LITERAL:
        return None
    entries = [text for entry in value if (text := _literal(entry))]
    if len(entries) < len(value) or len(text := ", ".join(entries)) > _LONGEST_LITERAL:
        return None
    return f"[{text}]" if type(value) is list else f"({text}{',' * (len(value) == 1)})"


def _orders(orders: list[int]) -> str:
    step = orders[1] - orders[0] if len(orders) > 2 else 1
    evenly = range(orders[0], orders[-1] + 1, step)
    return repr(evenly if len(orders) > 2 and list(evenly) == orders else orders)
