"""The closed forms of the Jacobian, against central differences."""

import control as ct
import numpy as np
import pytest
from random_plants import modal_form, stable_poles

from ctrlreduce import fit
from ctrlreduce._fitting import newton
from ctrlreduce._fitting.cost import plain
from ctrlreduce._fitting.jacobian import jacobian_at
from ctrlreduce._fitting.minimax import gains
from ctrlreduce._sources.intake import take_in

s = ct.tf("s")
PLANT = (s + 3) / ((s**2 + 0.4 * s + 4) * (s + 1) * (s + 5) * (s**2 + s + 30) * (s + 0.3))
OMEGA = np.geomspace(0.05, 12, 60)


class Caught(Exception):
    pass


def cost_of(plant, order, options, monkeypatch):
    """Return the cost function that a call polishes on."""

    def catch(cost, *_):
        raise Caught(cost)

    monkeypatch.setattr(newton, "_linearise", catch)
    with pytest.raises(Caught) as caught:
        fit(plant, order, warm_start=False, restarts=0, **options)
    return caught.value.args[0]


@pytest.mark.parametrize("order", [4, 5])
@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (PLANT, {}),
        (PLANT, {"numdeg": 1, "delay": True}),
        (PLANT, {"numdeg": 4, "match_dc": False}),
        (PLANT / (s - 0.5), {"delay": True}),
        (ct.c2d(ct.ss(PLANT), 0.2), {"numdeg": 2}),
        (ct.frd(PLANT, OMEGA), {"numdeg": 4, "weight": "relative"}),
        (ct.frd(ct.c2d(PLANT, 0.2), OMEGA), {"numdeg": 1}),
    ],
)
def test_the_jacobian_is_that_of_the_residuals(plant, options, order, monkeypatch):
    cost = cost_of(plant, order, {"objective": "l2", "omega": OMEGA, **options}, monkeypatch)
    rng = np.random.default_rng(order)
    lower, upper = cost.coordinates.box
    poles = lower + (upper - lower) * rng.uniform(0.45, 0.8, (3, len(lower)))
    offsets = 0.1 * rng.normal(size=cost.with_offsets(poles).shape)[:, len(lower) :]
    for points in np.hstack([poles, offsets]), poles:
        size = points.shape[1]
        _, residuals, slopes = jacobian_at(cost, points, plain, cost.bounds(size)[1])
        sides = [
            [cost.solve(points + sign * 1e-5 * axis).residuals for sign in (1, -1)]
            for axis in np.eye(size)
        ]
        expected = np.stack([(after - before) / 2e-5 for after, before in sides], axis=1)
        if points is poles:  # without offsets the gradient is exact, and the slopes nearly so
            slopes, expected = (np.vecdot(x, residuals[:, None]).real for x in (slopes, expected))
        np.testing.assert_allclose(residuals, cost.solve(points).residuals)
        np.testing.assert_allclose(slopes, expected, atol=1e-4 * abs(expected).max())


def matrix_plant(order, shape, dt, is_defective=False):
    rng = np.random.default_rng(order)
    plant = ct.ss(*modal_form(rng, stable_poles(rng, "mixed", 9), *shape), 0)
    if is_defective:
        plant = ct.ss(np.eye(9, k=1) - np.eye(9), plant.B, plant.C, 0)
    return ct.c2d(plant, dt) if dt else plant


def points_of(cost, order):
    """The last point has a repeated pair of poles, where no modal form exists."""
    lower, upper = cost.coordinates.box
    poles = lower + (upper - lower) * np.random.default_rng(order).uniform(0.4, 0.7, (3, order))
    poles[-1, 2:4] = poles[-1, :2]
    return cost.coordinates.completed(poles)


def central_differences(function, points):
    steps = 1e-5 * np.eye(points.shape[1])[:, None]
    return np.stack([function(step) - function(-step) for step in steps], axis=1) / 2e-5


SUMS = [
    {},
    {"objective": "h2"},
    {"objective": "h2", "match_dc": False},
    {"objective": "l2", "omega": OMEGA},
    {"objective": "l2", "omega": OMEGA, "match_dc": False},
    {"objective": "l2", "omega": OMEGA, "match_dc": False, "feedthrough": True},
]
SUMS += [options | {"common_poles": True} for options in SUMS]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("shape", "order", "is_defective"), [((1, 1), 5, False), ((2, 2), 4, True), ((2, 3), 5, False)]
)
@pytest.mark.parametrize("options", SUMS, ids=lambda own: "-".join(own))
def test_the_gradient_of_a_sum_of_squares(shape, options, order, is_defective, dt, monkeypatch):
    cost = cost_of(matrix_plant(order, shape, dt, is_defective), order, options, monkeypatch)
    monkeypatch.undo()
    points = points_of(cost, order)

    def squares(step):
        return (abs(cost.solve(points + step).residuals) ** 2).sum(axis=1)

    local = newton._linearise(cost, points, plain, 2, cost.bounds(points.shape[1])[1])
    expected = central_differences(squares, points) / 2
    np.testing.assert_allclose(local.values, squares(0), rtol=1e-6)
    np.testing.assert_allclose(local.gradient, expected, atol=1e-4 * abs(expected).max())


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("options", SUMS, ids=lambda own: "-".join(own))
def test_the_structured_hessian_is_exact_where_the_error_vanishes(options, dt, monkeypatch):
    """There the Gauss-Newton part is the whole Hessian, and Kaufman's Jacobian is the true one."""
    rng = np.random.default_rng(3)
    core = ct.ss(*modal_form(rng, stable_poles(rng, "mixed", 5), 2, 3), 0)
    plant = core + ct.ss(-1, np.ones((1, core.ninputs)), np.full((core.noutputs, 1), 1e-7), 0)
    cost = cost_of(ct.c2d(plant, dt) if dt else plant, 5, options, monkeypatch)
    monkeypatch.undo()
    reading = take_in(ct.c2d(core, dt) if dt else core)
    poles, directions = (
        reading.transposed if core.ninputs > core.noutputs else reading
    ).stable.modes()
    point = cost.coordinates.encode(poles[None], 0.0, directions[None])
    slopes = central_differences(lambda step: cost.solve(point + step).residuals, point)
    expected = (slopes.conj() @ slopes.mT).real
    hessian = cost.residuals.quadratic(cost, point, cost.bounds(point.size)[1]).hessian
    np.testing.assert_allclose(hessian, expected, atol=1e-4 * abs(expected).max())


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("order", "match_dc", "common_poles"), [(4, True, False), (5, False, False), (5, True, True)]
)
@pytest.mark.parametrize("error", ["plain", "two-sided", "loop"])
def test_the_jacobian_of_a_matrix_of_errors(error, match_dc, order, common_poles, dt, monkeypatch):
    plant, lag = matrix_plant(order, (2, 3), dt), ct.ss(-1, 1, 1, 0.3)
    lag = ct.c2d(lag, dt) if dt else lag
    small = 0.2 / ct.linfnorm(plant)[0] * np.eye(*plant.shape[::-1])
    options = {
        "plain": {},
        "two-sided": {"weight": (ct.append(*[lag] * plant.noutputs) + np.tri(plant.noutputs), lag)},
        "loop": {"loop": ct.ss([], [], [], small, plant.dt)},
    }[error] | {"objective": "hinf", "omega": OMEGA, "match_dc": match_dc}
    cost = cost_of(plant, order, options | {"common_poles": common_poles}, monkeypatch)
    points = cost.with_offsets(points_of(cost, order))
    offsets = points[:, cost.coordinates.dimensions :]
    offsets += 0.01 * np.random.default_rng(0).normal(size=offsets.shape)
    for terms in plain, gains:
        _, values, slopes = jacobian_at(cost, points, terms, cost.bounds(points.shape[1])[1])
        seen = (lambda x: x) if terms is plain else abs

        def along(step, terms=terms, seen=seen):
            return seen(terms(cost.solve(cost.stepped(points, step))))

        if terms is gains:
            slopes = (slopes * np.exp(-1j * np.angle(values))[:, None]).real
        expected = central_differences(along, points)
        np.testing.assert_allclose(seen(values), along(0 * points), atol=1e-6 * abs(values).max())
        np.testing.assert_allclose(slopes, expected, atol=2e-4 * abs(expected).max())
