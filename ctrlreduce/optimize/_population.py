"""The loop that all built-in algorithms share, and the runner for independent restarts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .._typing import Array, is_integer, is_real
from ._problem import Optimizer, Problem, SearchEnded

MAX_POPULATION = 100_000


@dataclass
class Population:
    """The members of several independent runs, which advance together as one array."""

    points: Array  # (runs, members, dimensions)
    costs: Array  # (runs, members)
    memory: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class PopulationOptimizer(ABC):
    """An algorithm that starts from a uniform random population and advances it in steps."""

    population: int | None = 50

    _smallest_population: ClassVar[int] = 4

    def __post_init__(self) -> None:
        if self.population is not None:
            self._require_integer("population", self._smallest_population, MAX_POPULATION)

    @property
    def name(self) -> str:
        """The name under which results report this algorithm."""
        return type(self).__name__.lower()

    def search(self, problem: Problem) -> None:
        """Advance generation by generation until `problem` ends the search."""
        points = problem.sample(problem._runs, self._members_per_run(problem))
        population = Population(points, problem.evaluate(points))
        self._prepare(population, problem)
        while not _converged(population.costs, problem._tolerance):
            problem._generations += 1
            self._step(population, problem)

    def _size(self, dimensions: int) -> int:
        return 10 * dimensions if self.population is None else self.population

    def _members_per_run(self, problem: Problem) -> int:
        """Return `_size`, by which runs are budgeted, unless the number of runs calls for more."""
        return self._size(problem.dimensions)

    def _prepare(self, population: Population, problem: Problem) -> None:  # noqa: B027
        """Fill ``population.memory`` before the first step, if the algorithm has one."""

    @abstractmethod
    def _step(self, population: Population, problem: Problem) -> None:
        """Advance `population` by one generation, in place."""

    def _require_integer(self, name: str, low: int, high: float = np.inf) -> None:
        value = getattr(self, name)
        self._require(is_integer(value) and low <= value <= high, name, "an integer", low, high)

    def _require_real(self, name: str, low: float, high: float = np.inf) -> None:
        value = getattr(self, name)
        valid = is_real(value) and np.isfinite(value) and low <= value <= high
        self._require(valid, name, "a number", low, high)

    def _require_choice(self, name: str, *choices: object) -> None:
        if getattr(self, name) not in choices:
            raise ValueError(
                f"{type(self).__name__}: {name} must be one of "
                f"{', '.join(map(repr, choices))}, not {getattr(self, name)!r}."
            )

    def _require(self, valid: bool, name: str, kind: str, low: float, high: float) -> None:
        if not valid:
            span = f"of at least {low}" if high == np.inf else f"from {low} to {high}"
            raise ValueError(
                f"{type(self).__name__}: {name} must be {kind} {span}, not {getattr(self, name)!r}."
            )


def _converged(costs: Array, tolerance: float | None) -> bool:
    if tolerance is None:
        return False
    best = costs.min(axis=1)
    return bool(np.all(np.isfinite(best) & (costs.max(axis=1) <= best + tolerance * abs(best))))


def population_size(optimizer: Optimizer, dimensions: int) -> int:
    """Return the members per run; a user's optimiser is budgeted like a typical built-in one."""
    return optimizer._size(dimensions) if isinstance(optimizer, PopulationOptimizer) else 50


def run_restarts(
    optimizer: Optimizer,
    cost: Callable[[Array], Array],
    lower: Array,
    upper: Array,
    rng: np.random.Generator,
    *,
    runs: int,
    budget: int,
    tolerance: float,
) -> tuple[Array, Array]:
    """Return the best point and cost of each of `runs` independent runs that share `budget`.

    Built-in algorithms run them as one batch, and stop once each population's costs agree to the
    relative `tolerance`. A user's optimiser runs them one after another.
    """
    if isinstance(optimizer, PopulationOptimizer):
        problems = [Problem(cost, lower, upper, rng, budget, _runs=runs, _tolerance=tolerance)]
    else:
        runs = min(runs, budget)
        problems = [Problem(cost, lower, upper, rng, budget // runs) for _ in range(runs)]
    for problem in problems:
        with suppress(SearchEnded):
            optimizer.search(problem)
    return (
        np.concatenate([problem._best_points for problem in problems]),
        np.concatenate([problem._best_costs for problem in problems]),
    )
