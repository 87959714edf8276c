"""Each algorithm's operators against steps computed by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ctrlreduce.optimize import (
    ABC,
    ARA,
    CLDE,
    DE,
    FBDE,
    PSO,
    Cuckoo,
    Problem,
    _ara,
    _clde,
    _cuckoo,
    _mbde,
    _operators,
    _sade,
    _sflsde,
)
from ctrlreduce.optimize._population import Population


class Constant:
    """Stands in for a generator whose uniform draws follow a script, the last one repeating."""

    def __init__(self, *values):
        self.values = list(values)

    def random(self, shape):
        value = self.values.pop(0) if len(self.values) > 1 else self.values[0]
        return np.broadcast_to(value, shape).astype(float)


def sphere(points):
    return (points**2).sum(axis=-1)


def posed(points, rng, cost=sphere):
    points = np.array([points], dtype=float)
    box = np.full(points.shape[-1], 100.0)
    return Population(points, cost(points)), Problem(cost, -box, box, rng, budget=1000)


FOUR = [[1, 2], [3, 0], [5, 4], [-1, 6]]


def test_partners_are_distinct_and_uniform():
    drawn = np.stack(_operators.partners(np.random.default_rng(0), (4000, 5), 3), axis=-1)
    own = np.broadcast_to(np.arange(5)[:, None], (4000, 5, 1))
    assert np.all(np.diff(np.sort(np.concatenate([own, drawn], axis=-1))) > 0)
    _, counts = np.unique(drawn[:, 0], axis=0, return_counts=True)
    assert len(counts) == 24
    assert counts.min() > 120


@pytest.mark.parametrize(
    ("optimizer", "mutant"),
    [
        (DE(), [3 + 0.5 * 6, 0 + 0.5 * -2]),
        (DE(strategy="best/1"), [1 + 0.5 * -2, 2 + 0.5 * -4]),
        (CLDE(), [0.1 * 3 + 0.5 * 6, 0.5 * -2]),
        (CLDE(schedule="decreasing"), [6, -1]),
    ],
)
def test_mutant_of_the_first_member(optimizer, mutant):
    # Draws of zero choose the members that follow: 1, 2 and 3.
    assert_allclose(optimizer._mutate(*posed(FOUR, Constant(0)))[0, 0], mutant)


def test_target_to_best_mutant():
    mutants = DE(strategy="target-to-best/1")._mutate(*posed(FOUR, Constant(0)))
    assert_allclose(mutants[0, 1], [3 + 0.5 * (1 - 3) + 0.5 * 6, 0.5 * 2 + 0.5 * -2])


def test_cognitive_factor_follows_the_budget():
    _, problem = posed(FOUR, Constant(0.37))
    problem.evaluations = 250
    factors = [_clde.cognitive_factor(kind, problem) for kind in ("increasing", "decreasing")]
    assert_allclose(factors, [0.325, 0.775])
    assert_allclose(_clde.cognitive_factor("random", problem), 0.37)


def test_binomial_crossover_takes_one_coordinate_for_certain():
    mask = _operators.binomial_mask(Constant([0.2, 0.9, 0.9, 0.6], 0.5), (1, 1, 4), rate=0.5)
    assert_array_equal(mask[0, 0], [True, False, True, False])


def test_exponential_crossover_takes_one_cyclic_run():
    mask = _operators.exponential_mask(Constant([0.1, 0.2, 0.9, 0.1], 0.7), (1, 1, 5), rate=0.5)
    assert_array_equal(mask[0, 0], [True, False, False, True, True])


def test_greedy_selection_keeps_the_better_of_each_pair():
    population, problem = posed([[2], [2], [2]], None)
    _operators.select_greedily(population, np.array([[[1.0], [3.0], [-2.0]]]), problem)
    assert_array_equal(population.points.ravel(), [1, 2, -2])
    assert_array_equal(population.costs.ravel(), [1, 4, 4])


def test_elitism_keeps_the_best_of_both_and_names_their_parents():
    population, _ = posed([[1], [4], [5]], None)
    trials = np.array([[[2.0], [9.0], [0.0]]])
    parents = _operators.select_elite(population, trials, sphere(trials))
    assert_array_equal(population.points.ravel(), [0, 1, 2])
    assert_array_equal(parents.ravel(), [2, 0, 0])


def test_fbde_probabilities():
    found = _operators.onlooker_probabilities(np.array([[0.0, 1.0, -1.0, np.inf]]))
    assert_allclose(found[0], [0.55, 0.325, 1.0, 0.1])


def test_fbde_trial_moves_one_coordinate():
    trials = _operators.neighbour_trials(np.array([FOUR], dtype=float), Constant(0, 0.75, 0.6))
    assert_allclose(trials[0, 0], [1, 2 + 0.5 * (2 - 0)])


def test_fbde_generation_makes_twice_the_population_of_trials():
    population, problem = posed(
        np.random.default_rng(0).normal(size=(9, 3)), np.random.default_rng(1)
    )
    FBDE()._step(population, problem)
    assert problem.evaluations == 18


def test_mbde_mutation_and_crossover():
    points, personal = np.array([[[4.0, 0.0], [1.0, 1.0]]]), np.array([[[2.0, 2.0], [1.0, 1.0]]])
    ratios = _mbde.cost_ratios(sphere(personal), sphere(points))
    assert_allclose(ratios[0], [8 / 16, 2 / 16])
    mutants = _mbde.swarm_mutation(points, personal, personal[:, 1:], ratios)
    assert_allclose(mutants[0, 0], [4 - 1 - 3 / 8, 1 + 1 / 8])
    pull, crossed = personal[:, 1:] - personal, np.array([True, False])
    trials = _mbde.swarm_crossover(points, mutants, pull, crossed, np.full(2, 0.5))
    assert_allclose(trials[0, 0], [2.625 - 0.5, 0 - 0.5])


@pytest.mark.parametrize(
    ("costs", "ratios"),
    [([-1, 0, 2], [0.25, 0.5, 1]), ([1, 4, np.inf], [0.25, 1, 1]), ([0, 0], [0, 0])],
)
def test_mbde_ratios_of_awkward_costs(costs, ratios):
    costs = np.array([costs], dtype=float)
    assert_allclose(_mbde.cost_ratios(costs, costs)[0], ratios)


def test_ara_descent_changes_one_coordinate():
    fallen = _ara.descend(np.array([[1.0, 2.0, 4.0, 8.0]]), Constant([0, 0.25, 0.75, 0.5], 0.75))
    assert_allclose(fallen[0], [2 + 0.5 * (8 - 4), 2, 4, 8])


def test_ara_collision():
    rng = Constant(0, [0.9, 0.1], 1 - np.exp(-2))
    drops = _ara.collide(np.array([[1.0, 1.0]]), np.array([[[0.0, 4.0]]]), rng)
    assert_allclose(drops[0, 0], [1 - 2 * 1, 1 + 2 * -3])


@pytest.mark.parametrize(("flow", "moved"), [("toward", 4 - 2 * 0.5 * 3), ("printed", 4 + 3)])
def test_ara_flow_direction(flow, moved):
    (drops, _), (pool, _) = posed([[4]], None), posed([[1]], None)
    assert_allclose(ARA(flow=flow)._flow(drops, pool, Constant(0.25)).item(), moved)


def test_annealing_accepts_by_the_boltzmann_rule_but_spares_the_best():
    slack = _sade.annealing_slack(
        np.array([[1.0, 5.0]]), np.array([[2.0]]), Constant(1 - np.exp(-3))
    )
    assert_allclose(slack[0], [0, 6])


def test_scale_factor_searches():
    tried = []

    def cost(scale):
        tried.append(scale)
        return (scale - 0.3) ** 2

    assert _sflsde.golden_section(cost, 8) == pytest.approx(0.3, abs=0.02)
    assert_allclose(tried[:3], [-0.236068, 0.236068, 0.527864], atol=1e-6)
    assert len(tried) == 8
    assert _sflsde.hill_climb(cost, 1.0, 7) == 0.25  # 0.5; no better at ±0.5; 0.25


def test_pso_velocity():
    population, problem = posed([[4], [1]], Constant(0.5))
    swarm = PSO(acceleration=2)
    swarm._prepare(population, problem)
    population.memory["velocities"] += 1
    swarm._step(population, problem)
    assert_allclose(population.memory["positions"].ravel(), [4 + 0.9 - 3, 1.9])
    assert_allclose(population.points.ravel(), [1.9, 1])


def test_abc_scout_abandons_one_exhausted_source():
    population, problem = posed([[0], [0]], Constant(0.75))
    population.memory["failures"] = np.array([[3, 100]])
    ABC()._step(population, problem)
    assert_array_equal(population.points.ravel(), [0, 50])
    assert_array_equal(population.memory["failures"].ravel(), [5, 0])


def test_levy_steps_have_mantegnas_scale():
    class Ones:
        def standard_normal(self, shape):
            return np.ones(shape)

    assert_allclose(_cuckoo.levy_steps(Ones(), (1,), Cuckoo().exponent), 0.6965745)
