"""The result of a study, and the statistics that the papers report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from scipy import stats

from .._errors import ReductionError, unknown_name
from .._results.tables import Column, Table
from .._typing import Array
from . import _study_plots
from ._runs import Run


@dataclass(frozen=True, eq=False, repr=False)
class Study(Table):
    """The runs of a `study`. It prints and exports like a `ctrlreduce.Comparison`.

    Each row is one algorithm on one problem. Its mean evaluations count an unsuccessful run with
    all that it spent, as in the FBDE paper. A run that raised counts against the success rate,
    and is left out of the other figures.

    Attributes
    ----------
    runs : tuple of Run
    """

    runs: tuple[Run, ...]

    @property
    def algorithms(self) -> list[str]:
        """The algorithms' names, in the order given."""
        return list(dict.fromkeys(algorithm for _, algorithm in self._cells_of_runs))

    @property
    def problems(self) -> list[str]:
        """The problems' names, in the order given."""
        return list(dict.fromkeys(problem for problem, _ in self._cells_of_runs))

    def to_records(self) -> list[dict[str, Any]]:
        """Return one dict per problem and algorithm, as ``pandas.DataFrame`` takes them.

        Acceleration rates and p-values are against the first algorithm.
        """
        reference = self.algorithms[0]
        rates, p_values = self.acceleration_rate(reference), self.t_test(reference)
        return [
            {"problem": problem, "algorithm": algorithm}
            | summary
            | {
                "acceleration_rate": rates[problem, algorithm],
                "p_value": p_values[problem, algorithm],
            }
            for (problem, algorithm), summary in self._summaries.items()
        ]

    def acceleration_rate(self, reference: str) -> dict[tuple[str, str], float]:
        """Return mean evaluations over those of `reference`, by problem and algorithm.

        Above 1, the reference is the faster one.
        """
        self._check_algorithm(reference)
        means = {cell: summary["mean_evaluations"] for cell, summary in self._summaries.items()}
        return {
            cell: mean / (means[cell[0], reference] or math.nan) for cell, mean in means.items()
        }

    def t_test(self, reference: str) -> dict[tuple[str, str], float]:
        """Return the p-value of Student's t test on the evaluations, against `reference`.

        It is NaN where the runs do not vary, so that no test is possible.
        """
        self._check_algorithm(reference)
        p_values = {}
        for problem, algorithm in self._cells_of_runs:
            samples = [
                self._values(problem, name, "evaluations") for name in (algorithm, reference)
            ]
            p_values[problem, algorithm] = math.nan
            if algorithm != reference and min(map(len, samples)) > 1 and any(map(np.ptp, samples)):
                moments = [m for x in samples for m in (x.mean(), x.std(ddof=1), len(x))]
                p_values[problem, algorithm] = float(stats.ttest_ind_from_stats(*moments).pvalue)
        return p_values

    def performance_index(
        self, weights: Sequence[float] = (1 / 3, 1 / 3, 1 / 3)
    ) -> dict[str, float]:
        """Return each algorithm's index between 0 and 1, higher being better (FBDE paper, eq. 8).

        `weights` are those of success rate, evaluations and mean error, and sum to 1.
        """
        if len(weights) != 3 or min(weights) < 0 or not math.isclose(sum(weights), 1):
            raise ReductionError("weights must be three non-negative numbers that sum to 1.")
        success = self._grid("success_rate")
        speed = np.where(success > 0, self._grid("mean_evaluations"), np.inf)
        scores = [success, _best_over(speed), _best_over(self._grid("mean_error"))]
        index = np.tensordot(weights, scores, axes=1).mean(axis=0)
        return dict(zip(self.algorithms, index.tolist(), strict=True))

    def friedman(self) -> tuple[dict[str, float], float]:
        """Return the mean rank of each algorithm, 1 being best, and the Friedman test's p-value.

        On each problem the mean errors are ranked, with a success counting as no error; ties go
        by the mean evaluations. The test needs three algorithms; with fewer the p-value is NaN.
        """
        keys = [
            [
                (self._shortfall(p, a), np.fmin(self._summaries[p, a]["mean_evaluations"], np.inf))
                for a in self.algorithms
            ]
            for p in self.problems
        ]
        ranks = stats.rankdata([[sorted(row).index(key) for key in row] for row in keys], axis=1)
        p_value = math.nan
        if ranks.shape[1] >= 3 and np.ptp(ranks):
            p_value = float(stats.friedmanchisquare(*ranks.T).pvalue)
        return dict(zip(self.algorithms, ranks.mean(axis=0).tolist(), strict=True)), p_value

    def plot(
        self, kind: str = "box", *, problem: str | None = None, ax: Any = None
    ) -> ct.ControlPlot:
        """Plot the study.

        Parameters
        ----------
        kind : {"box", "convergence", "performance-index"}, default "box"
            The evaluations; the median and quartiles of the error against the evaluations; or the
            index as the weight of each of its three terms goes from 0 to 1.
        problem : str, optional
            The problem whose runs are shown. Without one, the box plot has each problem's mean,
            and the convergence plot takes the first problem.
        ax : Axes or array of Axes, optional
        """
        kinds = ("box", "convergence", "performance-index")
        if kind not in kinds:
            raise ReductionError(unknown_name("kind of plot", kind, kinds))
        if problem is not None and problem not in self.problems:
            raise ReductionError(unknown_name("problem", problem, self.problems))
        if kind == "performance-index":
            return _study_plots.performance_index(self.performance_index, ax)
        if kind == "box" and problem is None and len(self.problems) > 1:
            means = dict(zip(self.algorithms, self._grid("mean_evaluations").T, strict=True))
            return _study_plots.box(means, f"Means on {len(self.problems)} problems", ax)
        problem = problem or self.problems[0]
        if kind == "box":
            counts = {name: self._values(problem, name, "evaluations") for name in self.algorithms}
            return _study_plots.box(counts, problem, ax)
        runs = {name: self._cells_of_runs[problem, name] for name in self.algorithms}
        return _study_plots.convergence(runs, problem, ax)

    @cached_property
    def _cells_of_runs(self) -> dict[tuple[str, str], list[Run]]:
        cells: dict[tuple[str, str], list[Run]] = {}
        for run in self.runs:
            cells.setdefault((run.problem, run.algorithm), []).append(run)
        return cells

    @cached_property
    def _summaries(self) -> dict[tuple[str, str], dict[str, Any]]:
        summaries = {}
        for cell, runs in self._cells_of_runs.items():
            errors = self._values(*cell, "error")
            has_spread = len(errors) > 1 and np.isfinite(errors).all()
            summaries[cell] = {
                "runs": len(runs),
                "failed_runs": len(runs) - len(errors),
                "success_rate": sum(run.success for run in runs) / len(runs),
                "mean_error": _mean(errors),
                "std_error": float(errors.std(ddof=1)) if has_spread else math.nan,
                "mean_evaluations": _mean(self._values(*cell, "evaluations")),
            }
        return summaries

    def _values(self, problem: str, algorithm: str, field: str) -> Array:
        runs = self._cells_of_runs[problem, algorithm]
        return np.array([getattr(run, field) for run in runs if run.failure is None], dtype=float)

    def _grid(self, key: str) -> Array:
        return np.array(
            [[self._summaries[p, a][key] for a in self.algorithms] for p in self.problems]
        )

    def _shortfall(self, problem: str, algorithm: str) -> float:
        errors = self._values(problem, algorithm, "error")
        succeeded = self._values(problem, algorithm, "success") > 0
        return float(np.fmin(_mean(np.where(succeeded, 0.0, errors)), np.inf))

    def _check_algorithm(self, name: str) -> None:
        if name not in self.algorithms:
            raise ReductionError(unknown_name("algorithm", name, self.algorithms))

    def _columns(self) -> Sequence[Column]:
        return [
            Column("problem", "problem"),
            Column("algorithm", "algorithm"),
            Column("success_rate", "success", ".0%"),
            Column("mean_error", "mean error", ".2e"),
            Column("std_error", "std", ".2e"),
            Column("mean_evaluations", "evaluations", ",.0f"),
            Column("acceleration_rate", "AR", ".2f"),
            Column("p_value", "p", ".1e"),
        ]

    def _title(self) -> str:
        runs = len(self.runs) // len(self._cells_of_runs)
        return f"{runs} runs each; AR and the t test's p are against {self.algorithms[0]}"

    def _notes(self) -> Sequence[str]:
        ranks, p_value = self.friedman()
        test = "" if math.isnan(p_value) else f" (p = {p_value:.2g})"
        notes = [
            f"Friedman ranks{test}: {_listed(ranks)}",
            f"Performance index, equal weights: {_listed(self.performance_index())}",
        ]
        for (problem, algorithm), runs in self._cells_of_runs.items():
            if failures := [run.failure for run in runs if run.failure]:
                notes.append(
                    f"{algorithm} failed {len(failures)} times on {problem}: {failures[0]}"
                )
        return notes


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else math.nan


def _best_over(values: Array) -> Array:
    """Return each row's lowest value over each value: 1 for the best, 0 for none."""
    values = np.fmin(values, np.inf)
    best = values.min(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.where(values == np.inf, 0.0, np.where(values == best, 1.0, best / values))


def _listed(values: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.2f}" for name, value in values.items())
