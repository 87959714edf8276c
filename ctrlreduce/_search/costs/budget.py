"""Counting evaluations against the budget, and reporting progress."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from scipy.optimize import OptimizeResult

from ...optimize._minimize import asks_to_stop


class Budget:
    """The evaluations of one call: its search, warm starts and polish alike."""

    def __init__(self, limit: int | None, callback: Callable[[Any], Any] | None) -> None:
        self.evaluations = 0
        self.history: list[tuple[int, float]] = []
        self._limit = math.inf if limit is None else limit
        self._callback = callback
        self._stopped = False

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
        if self._callback is not None and not self._stopped:
            progress = OptimizeResult(fun=self.best, nfev=self.evaluations)
            self._stopped = asks_to_stop(self._callback, progress)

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
