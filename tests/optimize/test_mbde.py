"""MBDE's two forms of updating."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ctrlreduce import benchmarks, fit
from ctrlreduce.optimize import MBDE, Problem, minimize
from ctrlreduce.optimize._operators import binomial_mask
from ctrlreduce.optimize._population import Population, run_restarts

DEFERRED = MBDE(updating="deferred")
BARE = {"restarts": 0, "warm_start": False, "polish": False}


def shifted_sphere(points):
    return ((points - np.linspace(-4, 3, points.shape[-1])) ** 2).sum(axis=-1)


class Recorder:
    """The shifted sphere, which keeps every batch that it is given."""

    def __init__(self):
        self.batches = []

    def __call__(self, points):
        self.batches.append(points.copy())
        return shifted_sphere(points)


@pytest.mark.parametrize(("updating", "batch"), [("immediate", 2), ("deferred", 6)])
def test_trials_follow_the_two_equations_with_their_own_runs_leader(updating, batch):
    runs, members, _ = shape = 4, 6, 3
    points, rivals = np.random.default_rng(0).uniform(-5, 5, (2, *shape))
    costs = shifted_sphere(points)
    personal = np.where((shifted_sphere(rivals) < costs)[..., None], rivals, points)
    cost, edge = Recorder(), np.full(3, 5.0)
    problem = Problem(cost, -edge, edge, np.random.default_rng(1), 1000, _runs=runs)
    memory = {"points": personal, "costs": problem.evaluate(personal)}
    MBDE(updating=updating, crossover_rate=0.5)._step(Population(points, costs, memory), problem)
    trials = np.concatenate([made.reshape(runs, batch, 3) for made in cost.batches[1:]], axis=1)

    draws = np.random.default_rng(1)
    crossed, shares = binomial_mask(draws, shape, 0.5), draws.random(shape)
    for run, i in np.ndindex(runs, members):
        x, p = points[run, i], personal[run, i]
        leader = min([*personal[run], *trials[run, : i - i % batch]], key=shifted_sphere)
        ratios = shifted_sphere(personal[run]) / costs[run].max()
        mutant = x + ratios[i] * (p - x) + ratios.min() * (leader - x)
        trial = np.where(crossed[run, i], mutant, x) + shares[run, i] * (leader - p)
        assert_allclose(trials[run, i], trial.clip(-5, 5))


@pytest.mark.parametrize(
    ("members", "sizes"),
    [(4, [1, 1, 2]), (20, [6, 7, 7]), (90, [30, 30, 30]), (91, [22, 23, 23, 23])],
)
def test_the_callback_follows_each_batch_of_a_generation(members, sizes):
    states, optimizer = [], MBDE(population=members)
    minimize(
        shifted_sphere, [(-5, 5)], optimizer, max_evaluations=2 * members, callback=states.append
    )
    assert np.diff([state.nfev for state in states]).tolist() == sizes
    assert states[-1].nit == 1


@pytest.mark.parametrize(
    ("optimizer", "dimensions", "runs", "sampled"),
    [
        (MBDE(), 2, 1, 40),
        (MBDE(), 1, 3, 3 * 14),
        (MBDE(), 2, 8, 8 * 20),
        (MBDE(), 5, 1, 50),
        (MBDE(population=9), 2, 1, 9),
        (DEFERRED, 2, 1, 20),
    ],
)
def test_members_and_budget_of_batched_runs(optimizer, dimensions, runs, sampled):
    cost, edge, rng = Recorder(), np.full(dimensions, 5.0), np.random.default_rng(0)
    run_restarts(optimizer, cost, -edge, edge, rng, runs=runs, budget=211, tolerance=0)
    assert len(cost.batches[0]) == sampled
    assert sum(map(len, cost.batches)) == 211


def test_only_immediate_updating_solves_a_shifted_sphere():
    immediate, deferred = (
        minimize(shifted_sphere, [(-5, 5)] * 10, form, max_evaluations=20_000, vectorized=True).fun
        for form in ("mbde", DEFERRED)
    )
    assert immediate < 1e-15
    assert deferred > 1e-4


def test_a_bare_run_reaches_the_lowest_ise():
    plant = benchmarks.plant("pal")
    for seed in range(5):
        assert fit(plant, 2, "mbde", seed=seed, **BARE).value == pytest.approx(5.23977e-9, rel=1e-3)


def test_deferred_updating_repeats_a_run_of_the_first_release():
    result = minimize(
        lambda x: ((x - [1, 1, -2]) ** 2).sum(),
        [(-5, 5)] * 3,
        DEFERRED,
        seed=7,
        max_evaluations=300,
    )
    assert_allclose(result.x, [0.9744989288287311, 0.9935543172998376, -1.9618011379089721], 1e-12)


def test_a_pickle_from_before_the_option_takes_the_default():
    released = pickle.loads(
        b"ccopy_reg\n_reconstructor\n(cctrlreduce.optimize._mbde\nMBDE\nc__builtin__\nobject\n"
        b"NtR(dVpopulation\nI12\nsVcrossover_rate\nF0.9\nsb."
    )
    assert released == replace(released) == MBDE(population=12)
    assert minimize(shifted_sphere, [(-5, 5)], released, target=1e-8).success
