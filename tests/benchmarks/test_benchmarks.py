"""The test functions, the papers' figures, and studies."""

import io
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import control as ct
import numpy as np
import pandas as pd
import pytest
from _papers import coefficient_problem, recycle_problem
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from reference import LOWEST_ISE, LOWEST_ISE_IRE
from scipy import optimize, stats

from ctrlreduce import benchmarks, compare, metrics
from ctrlreduce.benchmarks import BenchmarkFunction, ReductionProblem, Run, Study, function, study
from ctrlreduce.optimize import DE, minimize


@pytest.mark.parametrize("f", benchmarks.functions(), ids=lambda f: f.name)
def test_each_function_has_its_optimum_at_its_minimizer(f):
    rng, (low, high) = np.random.default_rng(0), f.bounds.T
    noise = 1.0 if f.name == "quartic" else 1e-10
    assert np.all((low <= f.minimizer) & (f.minimizer <= high))
    assert f(f.minimizer) == pytest.approx(f.optimum, abs=noise)
    reach = (high - low) * 10.0 ** rng.uniform(-6, 0, (3000, 1))
    others = (f.minimizer + reach * rng.normal(size=reach.shape)).clip(low, high)
    values = f(others)
    assert values.min() >= f.optimum - 1e-11
    assert values.max() > f.optimum + 0.1
    assert_allclose(values[:5], [f(point) for point in others[:5]], rtol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(f))(others), values)


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("rastrigin", [0.5, 1], 21.25),
        ("ackley", [1, 1], 20 - 20 * np.exp(-0.2)),
        ("griewank", [np.pi, 0], 2 + np.pi**2 / 4000),
        ("zakharov", [1, 1], 2 + 1.5**2 + 1.5**4),
        ("schwefel-1.2", [1, 2], 10),
        ("schwefel-2.22", [-2, 3], 11),
        ("brown-3", [1, 2], 17),
        ("tripod", [-50, 50], 1),
        ("goldstein-price", [1.8, 0.2], 84),
        ("step", [0.49, -1.6], 4),
        ("rosenbrock", [0.3, 2], optimize.rosen([0.3, 2])),
    ],
)
def test_values_by_hand(name, point, value):
    assert function(name, 2)(point) == pytest.approx(value)


def test_the_papers_suites():
    assert [len(benchmarks.functions(paper)) for paper in ("clde", "fbde", "mbde")] == [25, 22, 13]
    assert function("michalewicz").optimum == pytest.approx(-9.66015, abs=1e-5)
    assert benchmarks.functions("mbde", 10)[0].bounds.tolist() == [[-100, 100]] * 10


@pytest.mark.parametrize(
    ("method", "paper", "place", "budget", "printed"),
    [
        ("fbde", "fbde", 3, 200_000, 130_817),
        ("liclde", "clde", 0, 100_000, 4858),
        ("de", "fbde", 0, 200_000, 22_444),
    ],
)
def test_printed_evaluation_counts(method, paper, place, budget, printed):
    (row,) = study(
        [method], [benchmarks.functions(paper)[place]], 3, max_evaluations=budget
    ).to_records()
    assert row["success_rate"] == 1
    assert row["mean_evaluations"] == pytest.approx(printed, rel=0.35)


@pytest.mark.parametrize("edge", [10, 50])
@pytest.mark.parametrize("power", [1, 2])
def test_bare_de_finds_the_boxed_recycle_optima(edge, power):
    problem = recycle_problem(edge, power)
    result = minimize(
        problem,
        problem.bounds,
        DE(scale=0.7, crossover_rate=0.9),
        max_evaluations=40_000,
        vectorized=True,
    )
    assert result.fun == pytest.approx(problem.optimum, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "label", "objective"),
    [
        ("shamash", "FBDE", 8.366e-4),
        ("lucas", "FBDE", 1.797e-3),
        ("pal", "DE", 1.352e-4),
        ("aguirre", "LICLDE", 3.390e-2),
        ("eydgahi", "LICLDE", 2.210e-2),
    ],
)
def test_the_best_printed_models_are_beaten(name, label, objective):
    models = benchmarks.printed_models(name)
    table = compare(
        benchmarks.plant(name), 2, ["mbde"], models=models, objective="ise+ire", transient=True
    )
    assert table[f"printed {label}"].value == pytest.approx(objective, rel=2e-2)
    assert (table.best.method, table.best.value) == (
        "mbde",
        pytest.approx(LOWEST_ISE_IRE[name], rel=1e-4),
    )
    (b1, _), (_, a1, a0) = table.best.model.num[0][0], table.best.model.den[0][0]
    assert coefficient_problem(name)([b1, a1, a0]) == pytest.approx(table.best.value, rel=1e-4)


def test_the_printed_recycle_models_disagree_with_each_other():
    models = benchmarks.printed_models("recycle")
    pair = models["printed ARA-10"], models["printed ARA-50"]
    assert metrics.frequency_error(*pair, np.logspace(-2, 2, 41)) == pytest.approx(3.6e-2, rel=0.02)


def invented_study():
    evaluations = {"a": [100, 200, 300], "b": [400, 500, 900], "c": [1000, 1000, 1000]}
    errors = {"a": [1e-6, 2e-6, 3e-6], "b": [1e-6, 2e-6, 3.0], "c": [4.0, 5.0, 6.0]}
    return Study(
        tuple(
            Run(
                problem,
                name,
                i,
                errors[name][i],
                errors[name][i],
                errors[name][i] < 1e-5,
                evaluations[name][i],
            )
            for problem in "pq"
            for name in "abc"
            for i in range(3)
        )
    )


def test_statistics_by_hand():
    result = invented_study()
    first, second, third = result.to_records()[:3]
    assert (second["success_rate"], second["mean_evaluations"], second["acceleration_rate"]) == (
        2 / 3,
        600,
        3,
    )
    assert (third["mean_error"], third["std_error"], first["acceleration_rate"]) == (5, 1, 1)
    assert second["p_value"] == pytest.approx(
        stats.ttest_ind([100, 200, 300], [400, 500, 900]).pvalue
    )
    index = result.performance_index((0.5, 0.3, 0.2))
    assert_allclose(list(index.values()), [1, 1 / 3 + 0.1, 0], atol=1e-6)
    assert result.friedman() == ({"a": 1, "b": 2, "c": 3}, pytest.approx(np.exp(-2)))
    assert len(pd.read_csv(io.StringIO(result.to_csv()))) == 6


def fails_on_the_left(x):
    if x[0, 0] < 0:
        raise ArithmeticError("on the left")
    return (x**2).sum(axis=-1)


def small_study(**options):
    plant = ct.ss(benchmarks.plant("pal"))
    problems = [
        function("sphere", 3),
        ReductionProblem("pal", plant, optimum=LOWEST_ISE["pal"]),
        ReductionProblem("recycle", benchmarks.recycle, 1, {"delay": True}),
    ]
    return study(["de", "ara", "mbde"], problems, 3, max_evaluations=1500, **options)


@pytest.fixture(scope="module")
def serial():
    return small_study()


def test_a_study_of_reductions(serial):
    assert [row["success_rate"] for row in serial.to_records()[3:]] == [1] * 6
    assert len({run.value for run in serial.runs[:9]}) == 9
    assert max(map(len, str(serial).splitlines())) <= 100


@pytest.mark.parametrize(
    "make", [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(2, get_context("spawn"))]
)
def test_results_do_not_depend_on_the_executor(serial, make):
    with make() as executor:
        assert small_study(executor=executor).to_csv() == serial.to_csv()


def test_on_a_dask_cluster(serial):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert small_study(executor=client.get_executor()).to_csv() == serial.to_csv()


def test_a_failed_run_does_not_lose_the_rest(capsys):
    fragile = BenchmarkFunction("fragile", fails_on_the_left, [(-1, 1)] * 2, tolerance=np.inf)
    result = study(["de"], [fragile], 12, progress=True)
    (row,) = result.to_records()
    assert 0 < row["failed_runs"] < 12
    assert row["success_rate"] == pytest.approx(1 - row["failed_runs"] / 12)
    assert "ArithmeticError: on the left" in str(result)
    assert "12/12" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["box", "convergence", "performance-index"])
def test_study_plots(serial, kind):
    plot = serial.plot(kind)
    plot.figure.canvas.draw()
    assert len(plot.lines[0, 0]) == 3
