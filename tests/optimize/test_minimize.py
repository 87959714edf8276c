import dataclasses
import pickle

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeResult

from ctrlreduce.optimize import ARA, CLDE, DE, MBDE, SFLSDE, minimize
from ctrlreduce.optimize._registry import OPTIMIZERS

BOX = [(-1, 4), (0.5, 2), (-3, -1)]
METHODS = OPTIMIZERS | {"mbde, deferred": MBDE(updating="deferred")}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))


def bowl(x):
    return ((x - [1, 1, -2]) ** 2).sum(axis=-1)


@every_method
@pytest.mark.parametrize("budget", [1, 37, 1013])
def test_budget_and_box_are_respected(method, budget):
    seen = []

    def cost(points):
        seen.extend(points)
        return -points.sum(axis=1)

    result = minimize(cost, BOX, method, max_evaluations=budget, vectorized=True)
    assert isinstance(result, OptimizeResult)
    assert result.nfev == len(seen) == budget
    assert np.all((np.array(BOX)[:, 0] <= seen) & (seen <= np.array(BOX)[:, 1]))
    assert result.fun == -np.sum(seen, axis=1).max() == -result.x.sum()
    assert tuple(result.history[-1]) == (budget, result.fun)


@every_method
def test_finds_a_minimum_among_nan_infinite_and_negative_costs(method):
    def cost(x):
        return np.where(x[:, 0] < 0, np.nan, np.where(x[:, 0] > 3, np.inf, bowl(x) - 5))

    assert minimize(cost, BOX, method, max_evaluations=6000, vectorized=True).fun < -4.9


@every_method
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0.0, 1e308, -1e308])
def test_survives_a_constant_cost(method, value):
    result = minimize(
        lambda x: np.full(len(x), value), BOX, method, max_evaluations=400, vectorized=True
    )
    assert result.success == (value < np.inf)
    assert np.isfinite(result.x).all()


@every_method
def test_a_seed_fixes_the_run_whether_vectorised_or_not(method):
    runs = [
        minimize(bowl, BOX, method, seed=seed, max_evaluations=300, vectorized=vectorized).x
        for seed, vectorized in [(3, True), (np.random.default_rng(3), False), (4, True)]
    ]
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])


def test_target_and_callback_end_the_search():
    reached = minimize(bowl, Bounds(*np.transpose(BOX)), "DE", target=1e-4)
    assert reached.success
    assert reached.fun <= 1e-4
    assert reached.nfev < 5000
    assert not minimize(bowl, BOX, target=-1, max_evaluations=100).success
    assert minimize(bowl, BOX, callback=lambda state: state.nfev >= 150).nfev == 150


def test_a_users_optimiser_cannot_overspend_or_leave_the_box():
    class Stubborn:
        def search(self, problem):
            while True:
                try:
                    problem.evaluate(10 * problem.sample(7))
                except Exception:
                    continue

    result = minimize(lambda x: -x[0], BOX, Stubborn(), max_evaluations=20)
    assert (result.nfev, result.fun) == (20, -4)


def test_optimisers_are_frozen_values():
    optimizer = MBDE(population=100)
    assert pickle.loads(pickle.dumps(optimizer)) == optimizer
    with pytest.raises(dataclasses.FrozenInstanceError):
        optimizer.population = 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DE(population=3), "population must be an integer from 4"),
        (lambda: DE(scale=np.nan), "scale"),
        (lambda: DE(strategy="best"), "'best/1'"),
        (lambda: CLDE(schedule="up"), "'increasing'"),
        (lambda: MBDE(updating="lazy"), "updating must be one of 'immediate', 'deferred'"),
        (lambda: ARA(max_flows=1.5), "max_flows"),
        (lambda: SFLSDE(golden_rate=0.6, climb_rate=0.6), "climb_rate"),
        (lambda: minimize(bowl, BOX, "mdbe"), "Did you mean 'mbde'"),
        (lambda: minimize(bowl, BOX, DE), r"DE\(\)"),
        (lambda: minimize(bowl, [(1, 0)]), "low <= high"),
        (lambda: minimize(bowl, [(0, np.inf)]), "finite"),
        (lambda: minimize(bowl, [0, 1]), "pair per dimension"),
        (lambda: minimize(bowl, BOX, max_evaluations=0), "max_evaluations"),
        (lambda: minimize(bowl, BOX, seed=-1), "seed"),
        (lambda: minimize(np.sum, BOX, vectorized=True), "one real cost per point"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
