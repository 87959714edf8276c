"""Counting evaluations against the budget, and reporting progress."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from scipy.optimize import OptimizeResult

from ..optimize._minimize import asks_to_stop


class Budget:
    """The evaluations of one search: its optimiser, warm starts and polish alike."""

    def __init__(
        self,
        limit: float | None = None,
        callback: Callable[[Any], Any] | None = None,
        whole: "Budget | None" = None,
        as_whole: Callable[[float], float] | None = None,
    ) -> None:
        self.evaluations = 0
        self.history: list[tuple[int, float]] = []
        self._limit = math.inf if limit is None else limit
        self._callback, self._whole, self._as_whole = callback, whole, as_whole
        self._stopped = False

    @property
    def is_limited(self) -> bool:
        return self._limit < math.inf

    @property
    def remaining(self) -> float:
        return 0 if self._stopped else self._limit - self.evaluations

    @property
    def best(self) -> float:
        return self.history[-1][1] if self.history else math.inf

    def record(self, evaluations: int, lowest_cost: float = math.inf) -> None:
        """Count a batch; `lowest_cost` is given for the objective and order that were asked for."""
        self.evaluations += evaluations
        if lowest_cost < self.best:
            self.history.append((self.evaluations, lowest_cost))
        if self._whole is not None:
            self._whole.record(
                evaluations, self._as_whole(self.best) if self._as_whole else math.inf
            )
            self._stopped = not self._whole.remaining
        elif self._callback is not None and not self._stopped:
            progress = OptimizeResult(fun=self.best, nfev=self.evaluations)
            self._stopped = asks_to_stop(self._callback, progress)

    def part(self, claims: int, as_whole: Callable[[float], float] | None = None) -> "Budget":
        """Return one of so many equal parts of what is left, for a search with costs of its own.

        Its evaluations count here too. It gets at least one, so that it has a model to return.
        `as_whole` turns its costs into those of the whole, if they are a part of that.
        """
        left = self.remaining
        return Budget(max(left // claims, 1) if left < math.inf else None, None, self, as_whole)

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Let a stage spend only a fraction of what is left."""
        limit = self._limit
        if limit < math.inf:
            self._limit = self.evaluations + int(fraction * (limit - self.evaluations))
        try:
            yield
        finally:
            self._limit = limit
