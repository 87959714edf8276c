"""One seeded run of one algorithm on one problem, as a worker of a study performs it."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._api.reduce import fit_quietly
from .._results.pickling import HoldsSystems
from .._typing import Array
from ..optimize import minimize
from ._functions import BenchmarkFunction


@dataclass(frozen=True, eq=False)
class ReductionProblem(HoldsSystems):
    """A call of `ctrlreduce.fit` as a problem of a `study`.

    Attributes
    ----------
    name : str
    plant : system
    order : int
    options : dict
        Further keyword arguments of `ctrlreduce.fit`.
    optimum : float or None
        The lowest value of the objective. None takes the lowest that the study finds.
    tolerance : float
        A run succeeds when it comes within this share of `optimum`.
    """

    name: str
    plant: Any = field(repr=False)
    order: int = 2
    options: Mapping[str, Any] = field(default_factory=dict)
    optimum: float | None = None
    tolerance: float = 1e-3

    _samples_functions = False  # a worker must solve the very same problem


@dataclass(frozen=True, eq=False)
class Run:
    """One run of a `Study`.

    Attributes
    ----------
    problem, algorithm : str
    index : int
    value, error : float
        The best cost, and its excess over the problem's optimum; NaN if the run failed.
    success : bool
    evaluations : int
        Those needed to succeed, or all that were spent without success.
    history : ndarray of shape (steps, 2)
        Evaluations made, and the best cost until then.
    seconds : float
    failure : str or None
        The exception that ended the run.
    """

    problem: str
    algorithm: str
    index: int
    value: float = math.nan
    error: float = math.nan
    success: bool = False
    evaluations: int = 0
    history: Array = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    seconds: float = math.nan
    failure: str | None = None


def perform(
    problem: BenchmarkFunction | ReductionProblem, method: Any, seed: list[int], budget: int | None
) -> tuple[Array, float] | str:
    """Return the run's history and duration, or why it failed."""
    rng, started = np.random.default_rng(seed), time.perf_counter()
    try:
        if isinstance(problem, BenchmarkFunction):
            target = problem.optimum + problem.tolerance
            settings: dict[str, Any] = {"max_evaluations": budget, "target": target}
            result = minimize(
                problem, problem.bounds, method, seed=rng, vectorized=True, **settings
            )
        else:
            options: dict[str, Any] = {"max_evaluations": budget, **problem.options}
            result = fit_quietly(problem.plant, problem.order, method, seed=rng, **options)
    except Exception as error:  # as text, since not every exception survives pickling
        return describe_failure(error)
    return result.history, time.perf_counter() - started


def describe_failure(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
