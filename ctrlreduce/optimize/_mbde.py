"""Memory based differential evolution."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Literal

import numpy as np

from .._typing import Array
from ._operators import best_member, binomial_mask, select_elite, take
from ._population import Population, PopulationOptimizer
from ._problem import Problem

# Immediate updating. Each batch of trials costs one call of the cost function.
FEWEST_BATCHES = 3  # in a generation; with two, the members often meet short of the minimum
LARGEST_BATCH = 30  # smaller ones take a large population further on the same budget
FEWEST_MEMBERS = 40  # in all runs together; more miss fewer basins, and leave fewer generations


def cost_ratios(personal_costs: Array, costs: Array) -> Array:
    """Return f(personal best) / f(worst member), kept within [0, 1] for any costs."""
    worst = costs.max(axis=1, keepdims=True)
    if personal_costs.min() > 0 and worst.max() < np.inf:
        return personal_costs / worst
    finite = np.isfinite(personal_costs)
    known = (
        np.where(finite, personal_costs, 0.0) / 4
    )  # the quarter keeps the shift from overflowing
    shift = -2 * np.minimum(known.min(axis=1, keepdims=True), 0.0)
    worst = np.where(np.isfinite(costs), costs / 4 + shift, 0.0).max(axis=1, keepdims=True)
    # The paper replaces a worst cost of zero by a large constant, which makes the ratios zero.
    ratios = np.minimum(known + shift, worst) / np.where(worst > 0, worst, 1.0)
    return np.where(finite, ratios, personal_costs > 0)


def swarm_mutation(points: Array, personal: Array, leader: Array, ratios: Array) -> Array:
    """Return the mutants of eq. 1; the leader's ratio is the smallest personal one."""
    leader_ratio = ratios.min(axis=1)[:, None, None]
    return points + ratios[..., None] * (personal - points) + leader_ratio * (leader - points)


def swarm_crossover(
    points: Array, mutants: Array, pull: Array, crossed: Array, shares: Array
) -> Array:
    """Return the trials of eq. 2, where `pull` is the leader minus the personal best."""
    return np.where(crossed, mutants, points) + shares * pull


def leader_weights(ratios: Array, crossed: Array, shares: Array) -> Array:
    """Return how far each trial moves with the leader, in which eqs. 1 and 2 are linear."""
    return ratios.min(axis=1)[:, None, None] * crossed + shares


def batches(members: int) -> list[slice]:
    """Return the nearly equal parts of a generation, between which the leader is refreshed."""
    count = max(FEWEST_BATCHES, ceil(members / LARGEST_BATCH))
    return [slice(*ends) for ends in pairwise(members * i // count for i in range(count + 1))]


def evaluate_in_batches(trials: Array, leader: Array, weights: Array, problem: Problem) -> Array:
    """Return the trials' costs, after aiming each batch, in place, at the best point so far."""
    first, *later = batches(trials.shape[1])
    costs = [problem.evaluate(trials[:, first])]
    for batch in later:
        trials[:, batch] += weights[:, batch] * (problem._best_points[:, None] - leader)
        costs.append(problem.evaluate(trials[:, batch]))
    return np.concatenate(costs, axis=1)


@dataclass(frozen=True, kw_only=True)
class MBDE(PopulationOptimizer):
    """Memory based DE: mutation and crossover pull toward personal and global best points.

    The two operators are as printed; by default the global best is refreshed more often than the
    paper says. A run descends quickly into one basin, so use restarts where there are several.

    Parameters
    ----------
    population : int or None, default None
        Number of members, NP. None means ten per dimension. With immediate updating it also
        means at least 40, counted over all the restarts of a reduction.
    crossover_rate : float, default 0.9
        Probability that a coordinate comes from the mutant, CR.
    updating : {"immediate", "deferred"}, default "immediate"
        When a better trial becomes the global best. "immediate" makes a generation's trials in
        at least three batches of at most 30, and refreshes the global best after each.
        "deferred" finds it once a generation, which is the paper's literal step 6.

    Notes
    -----
    Immediate updating is our reading, and the paper does not describe it. With the literal step
    the population contracts to a point far from the minimum even of a sphere, which the paper
    reports as solved. The names are those of `scipy.optimize.differential_evolution`, but SciPy
    refreshes after every single trial. In both forms the cost ratios, the personal bests and the
    survivors are found once a generation.

    The paper leaves "elitism" undefined. Here the best NP of members and trials survive, and a
    trial inherits its parent's personal best. The paper's cost ratios assume costs of at least
    zero. Here negative costs are shifted up by twice the lowest one, and the worst cost is the
    worst finite one.

    References
    ----------
    R. P. Parouha, A novel differential evolution for model order reduction.
    """

    population: int | None = None
    crossover_rate: float = 0.9
    updating: Literal["immediate", "deferred"] = "immediate"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_real("crossover_rate", 0, 1)
        self._require_choice("updating", "immediate", "deferred")

    def _members_per_run(self, problem: Problem) -> int:
        members = super()._members_per_run(problem)
        if self.population is None and self.updating == "immediate":
            # A run seldom leaves the basin of its best first sample, so a lone one needs many.
            return max(members, ceil(FEWEST_MEMBERS / problem._runs))
        return members

    def _prepare(self, population: Population, problem: Problem) -> None:
        population.memory.update(points=population.points, costs=population.costs)

    def _step(self, population: Population, problem: Problem) -> None:
        points = population.points
        personal, personal_costs = population.memory["points"], population.memory["costs"]
        leader = best_member(personal, personal_costs)
        ratios = cost_ratios(personal_costs, population.costs)
        mutants = swarm_mutation(points, personal, leader, ratios)
        crossed = binomial_mask(problem.rng, points.shape, self.crossover_rate)
        shares = problem.rng.random(points.shape)
        trials = swarm_crossover(points, mutants, leader - personal, crossed, shares)
        if self.updating == "immediate":
            weights = leader_weights(ratios, crossed, shares)
            costs = evaluate_in_batches(trials, leader, weights, problem)
        else:
            costs = problem.evaluate(trials)
        parents = select_elite(population, problem.clip(trials), costs)
        personal, personal_costs = take(personal, parents), take(personal_costs, parents)
        improved = population.costs <= personal_costs
        population.memory.update(
            points=np.where(improved[..., None], population.points, personal),
            costs=np.minimum(population.costs, personal_costs),
        )
