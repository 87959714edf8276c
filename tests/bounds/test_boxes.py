"""The boxes cover every stable denominator, and no point of a box lies below the box's bound.

Set CTRLREDUCE_PLANTS to a few thousand for the long pass.
"""

import os

import numpy as np
import pytest
from random_plants import any_plant

from ctrlreduce import metrics
from ctrlreduce._bounds.approximation import Approximation
from ctrlreduce._bounds.boxes import Boxes, sections
from ctrlreduce._bounds.exponentials import exponentials_near
from ctrlreduce._bounds.relaxation import Relaxation
from ctrlreduce._bounds.sections import AllPass
from ctrlreduce._linear.balancing import energy
from ctrlreduce._sources.handback import hand_back
from ctrlreduce._sources.intake import take_in

PLANTS = int(os.environ.get("CTRLREDUCE_PLANTS", "30"))


def random_boxes(rng, order, count):
    """Return boxes from whole charts down to specks, cut as the proof cuts them."""
    charts = Boxes.charts(order)
    boxes, depths = (
        charts[rng.integers(len(charts), size=count)],
        rng.integers(12 * order, size=count),
    )
    for depth in range(depths.max()):
        halves = Boxes.joined([boxes.halved(rng.integers(order, size=count)), boxes])
        boxes = halves[
            np.arange(count) + count * np.where(depth < depths, rng.integers(2, size=count), 2)
        ]
    return boxes


def random_positions(rng, boxes):
    """Return positions in the boxes, half of whose coordinates are almost on a face."""
    return np.clip(rng.uniform(-2, 2, boxes.low.shape), -1 + 1e-9, 1)


@pytest.mark.parametrize("order", range(1, 7))
def test_every_stable_denominator_stays_in_some_box(order):
    rng = np.random.default_rng(order)
    for _ in range(10):
        pairs = rng.integers(order // 2 + 1)
        rates = np.sort(rng.choice(10 ** rng.uniform(-3, 3, order), order - 2 * pairs))
        factors = [np.poly(-rates[i : i + 2])[::-1] for i in range(0, len(rates), 2)]
        for frequency in rng.choice(10 ** rng.uniform(-3, 3, order), pairs):
            factors.append(np.array([frequency**2, 2 * frequency * 10 ** rng.uniform(-4, 0), 1]))
        factors.sort(key=lambda p: p[0] if len(p) == 3 else np.inf)
        boxes = Boxes.charts(order)
        for _ in range(20 * order):
            inside = ~boxes.are_redundant()
            for p, sides in zip(factors, sections(order), strict=True):
                low, high = (
                    boxes.coefficients(end, sides)[: len(p)] for end in (boxes.low, boxes.high)
                )
                scaled = p[:, None] / p.max()
                inside &= np.all((low <= scaled) & (scaled <= high), axis=0)
            assert inside.any()
            boxes = boxes[np.flatnonzero(inside)[:1]].halved(rng.integers(order, size=1))


def test_other_ways_to_factor_a_denominator_are_dropped():
    def is_redundant(*factors):
        point = np.array([[p] for factor in factors for p in np.poly(factor)[:0:-1]])
        power = np.array([[0], [1], [0], [1]])[: len(point)]
        return Boxes(0.999 * point, point, power).are_redundant().item()

    assert not is_redundant([-0.1, -0.2], [-0.3, -0.4])
    assert is_redundant([-0.1, -0.3], [-0.2, -0.4])
    assert is_redundant([-0.1 + 0.5j, -0.1 - 0.5j], [-0.1 + 0.2j, -0.1 - 0.2j])
    assert is_redundant([-0.1, -0.3], [-0.2])


@pytest.mark.parametrize("order", range(1, 7))
def test_the_taylor_model_holds_the_allpass(order):
    rng = np.random.default_rng(order)
    nodes = 10 ** rng.uniform(-2, 2, 12) * np.exp(1j * np.arccos(np.geomspace(1e-3, 1, 12)))
    boxes = random_boxes(rng, order, 500)
    model = AllPass.over(boxes, nodes).model
    assert np.median(model.radius) < 0.1
    for _ in range(10):
        position, x = random_positions(rng, boxes), nodes[:, None]
        value = np.prod(
            [
                np.polyval(p[::-1], -x) / np.polyval(p[::-1], x)
                for p in boxes.factors(boxes.at(position))
            ],
            axis=0,
        )
        polynomial = sum(c * position[list(m)].prod(axis=0) for m, c in model.terms.items())
        assert np.all(abs(value - polynomial) <= model.radius + 1e-11)


def random_problem(seed):
    """Return a SISO plant of any kind and a problem on it."""
    rng, system = np.random.default_rng(seed), any_plant(200_000 + seed).system
    system = system if system.issiso() else system[0, 0]
    plant, objective = take_in(system), ["ise", "h2"][seed % 2]
    is_forced = objective == "h2" and plant.feedthrough.any() and not plant.interface.half_step
    match_dc = objective == "ise" or rng.random() < 0.6
    return system, Approximation(plant, objective, is_forced or rng.random() < 0.4, match_dc)


@pytest.mark.parametrize("seed", range(PLANTS))
def test_no_point_of_a_box_lies_below_its_bound(seed):
    rng, (_, problem) = np.random.default_rng(seed), random_problem(seed)
    target = exponentials_near(problem, 1e-6 * energy(problem.signal) ** 0.5)
    relaxation, boxes = Relaxation(problem, target), random_boxes(rng, 1 + seed // 2 % 5, 400)
    found = relaxation.assess(boxes)
    samples = [found.points, *(boxes.at(random_positions(rng, boxes)) for _ in range(30))]
    errors = [np.linalg.norm(relaxation.residuals(boxes.factors(p)), axis=0) for p in samples]
    ratios = np.sqrt(found.bounds) / np.min(errors, axis=0)
    assert ratios.max() <= 1 + 1e-9
    assert ratios.max() > 0.9


@pytest.mark.parametrize("seed", range(PLANTS))
def test_the_error_at_a_point_is_that_of_the_model_it_stands_for(seed):
    rng, (system, problem) = np.random.default_rng(seed), random_problem(seed)
    plant, order = problem.plant, 1 + seed // 2 % 4
    # A coarse sum, so that the distance is what makes the two agree.
    target = exponentials_near(problem, 1e-3 * energy(problem.signal) ** 0.5)
    relaxation = Relaxation(problem, target)
    factors = [10 ** rng.uniform(-0.5, 0.5, len(sides) + 1) for sides in sections(order)]
    expected = np.linalg.norm(relaxation.residuals([p[:, None] for p in factors]))
    model = problem.best_model([p / relaxation.rate ** np.arange(len(p)) for p in factors])
    returned = hand_back(model, plant.interface, "R", "ss" if model.delay is None else "tf", None)
    is_step = problem.objective == "ise"
    if not is_step and plant.feedthrough.any() and not plant.interface.half_step:
        assert plant.feedthrough == model.stable.D
    value = (
        metrics.ise(system, returned, transient=True)
        if is_step
        else metrics.h2_error(system, returned)
    )
    assert problem.norm(value) == pytest.approx(expected, rel=1e-4, abs=target.distance)
