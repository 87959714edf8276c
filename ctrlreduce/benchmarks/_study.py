"""Running algorithms × problems × seeded runs, in this process or on an executor."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from typing import Any

import numpy as np
from tqdm import tqdm

from .._api.methods import resolve_method
from .._api.options import Options, check_order
from .._classic import Classic
from .._errors import ReductionError
from .._typing import Array, is_integer
from ._functions import BenchmarkFunction, function
from ._runs import ReductionProblem, Run, describe_failure, perform
from ._statistics import Study

Problem = BenchmarkFunction | ReductionProblem
_Key = tuple[str, str, int]
_Result = tuple[Array, float] | str


def study(
    algorithms: Iterable[Any] | Mapping[str, Any],
    problems: Iterable[Problem | str],
    runs: int = 30,
    *,
    seed: int = 0,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Study:
    """Run every algorithm on every problem many times, and gather the statistics.

    A run's seed follows from `seed`, the two names and its index. So the results do not depend
    on the executor, its number of workers, or what else is in the study.

    Parameters
    ----------
    algorithms : list or dict
        Names or configured optimisers; a dict gives each the name to report.
    problems : list of BenchmarkFunction, ReductionProblem or str
        A string names a test function. A run on a function stops when it succeeds.
    runs : int, default 30
    seed : int, default 0
    max_evaluations : int, optional
        The budget of each run; by default that of `minimize` or of `fit`.
    executor : concurrent.futures.Executor, optional
        Where to run; for Dask pass ``client.get_executor()``. Default: in this process.
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    Study
        A run that raises is recorded with its reason, and the others go on.

    Examples
    --------
    >>> from ctrlreduce import benchmarks
    >>> sphere = benchmarks.function("sphere", dimensions=5)
    >>> result = benchmarks.study(["de", "liclde"], [sphere], runs=3)
    >>> [row["success_rate"] for row in result.to_records()]
    [1.0, 1.0]
    """
    if not is_integer(runs) or runs < 1 or not is_integer(seed) or seed < 0:
        raise ReductionError("runs must be a positive integer, and seed a non-negative one.")
    if executor is not None and not isinstance(executor, Executor):
        raise ReductionError(
            "executor must be a concurrent.futures.Executor. For Dask pass client.get_executor()."
        )
    Options(max_evaluations=max_evaluations)
    methods, posed = _named_algorithms(algorithms), _named_problems(problems)
    calls = {
        (name, label, index): (problem, method, _seed(seed, name, label, index), max_evaluations)
        for name, problem in posed.items()
        for label, method in methods.items()
        for index in range(runs)
    }
    finished = _execute(calls, executor)
    results = dict(iter(tqdm(finished, total=len(calls), unit="run")) if progress else finished)
    judged = [
        run
        for name, problem in posed.items()
        for run in _judge(problem, {key: results[key] for key in calls if key[0] == name})
    ]
    return Study(tuple(judged))


def _seed(seed: int, problem: str, algorithm: str, index: int) -> list[int]:
    return [int(seed), zlib.crc32(problem.encode()), zlib.crc32(algorithm.encode()), index]


def _named_algorithms(algorithms: Any) -> dict[str, Any]:
    listed = [algorithms] if isinstance(algorithms, str) else algorithms
    pairs = list(listed.items()) if isinstance(listed, Mapping) else [(None, a) for a in listed]
    named = []
    for label, method in pairs:
        name, entry = resolve_method(method)
        if isinstance(entry, Classic):
            raise ReductionError(f"{name!r} is no search, so it has no runs. Use compare for it.")
        named.append((name if label is None else str(label), entry))
    return _unique(named, "algorithm", "Pass a dict that names each one.")


def _named_problems(problems: Any) -> dict[str, Problem]:
    named = []
    for entry in [problems] if isinstance(problems, str | Problem) else problems:
        problem = function(entry) if isinstance(entry, str) else entry
        if isinstance(problem, ReductionProblem):
            check_order(problem.order)
            Options.from_keywords(dict(problem.options))
            if "seed" in problem.options:
                raise ReductionError("The study seeds each run. Give seed to study instead.")
        elif not isinstance(problem, BenchmarkFunction):
            raise ReductionError(
                "A problem must be a BenchmarkFunction, its name, or a ReductionProblem, not "
                f"{type(entry).__name__}. For a plant G use ReductionProblem('name', G, order)."
            )
        named.append((problem.name, problem))
    return _unique(named, "problem", "Rename one with dataclasses.replace.")


def _unique(named: list[tuple[str, Any]], kind: str, remedy: str) -> dict[str, Any]:
    if not named:
        raise ReductionError(f"A study needs at least one {kind}.")
    if len(dict(named)) < len(named):
        raise ReductionError(f"Two {kind}s have the same name. {remedy}")
    return dict(named)


def _execute(calls: dict[_Key, Any], executor: Executor | None) -> Iterator[tuple[_Key, _Result]]:
    if executor is None:
        yield from ((key, perform(*call)) for key, call in calls.items())
        return
    futures: dict[Future[_Result], _Key] = {}
    try:
        for key, call in calls.items():
            try:
                futures[executor.submit(perform, *call)] = key
            except Exception as error:  # a broken pool, or a call that does not pickle
                yield key, describe_failure(error)
        for future in as_completed(futures):
            try:
                result = future.result()
            except Exception as error:
                result = describe_failure(error)
            yield futures[future], result
    finally:
        for future in futures:
            future.cancel()  # so that Ctrl-C does not wait for the queue


def _judge(problem: Problem, results: dict[_Key, _Result]) -> Iterator[Run]:
    """Yield the runs of one problem, measured against its optimum."""
    finals = [result[0][-1, 1] for result in results.values() if not isinstance(result, str)]
    optimum = min(finals, default=np.nan) if problem.optimum is None else problem.optimum
    is_relative = isinstance(problem, ReductionProblem)
    target = optimum + problem.tolerance * (abs(optimum) if is_relative else 1.0)
    for key, result in results.items():
        if isinstance(result, str):
            yield Run(*key, failure=result)
            continue
        history, seconds = result
        reached, value = np.flatnonzero(history[:, 1] <= target), float(history[-1, 1])
        yield Run(
            *key,
            value=value,
            error=max(value - float(optimum), 0.0),
            success=bool(len(reached)),
            evaluations=int(history[reached[0] if len(reached) else -1, 0]),
            history=history,
            seconds=seconds,
        )
