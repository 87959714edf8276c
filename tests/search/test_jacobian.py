"""The closed forms of the Jacobian, against central differences."""

import control as ct
import numpy as np
import pytest
from random_plants import modal_form, stable_poles

from ctrlreduce import fit
from ctrlreduce._fitting import newton
from ctrlreduce._fitting.cost import plain
from ctrlreduce._fitting.jacobian import jacobian_at

s = ct.tf("s")
PLANT = (s + 3) / ((s**2 + 0.4 * s + 4) * (s + 1) * (s + 5) * (s**2 + s + 30) * (s + 0.3))
OMEGA = np.geomspace(0.05, 12, 60)


class Caught(Exception):
    pass


def cost_of(plant, order, options, monkeypatch):
    """Return the cost function that a call polishes on."""

    def catch(cost, *_):
        raise Caught(cost)

    monkeypatch.setattr(newton, "jacobian_at", catch)
    with pytest.raises(Caught) as caught:
        fit(plant, order, warm_start=False, **options)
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


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("order", [4, 5])
@pytest.mark.parametrize(
    "options", [{}, {"objective": "h2"}, {"objective": "h2", "match_dc": False}], ids=str
)
@pytest.mark.parametrize("channels", [1, 2])
def test_the_short_closed_forms_have_the_gradient_of_the_full_ones(
    channels, options, order, dt, monkeypatch
):
    rng = np.random.default_rng(order)
    plant = ct.ss(*modal_form(rng, stable_poles(rng, "mixed", 9), channels, channels), 0)
    cost = cost_of(ct.c2d(plant, dt) if dt else plant, order, options, monkeypatch)
    points = cost.coordinates.completed(rng.uniform(-1, 0.5, (3, order)))
    size = points.shape[1]

    def squares(at):
        return (cost.solve(at).residuals ** 2).sum(axis=1)

    _, residuals, slopes = jacobian_at(cost, points, plain, cost.bounds(size)[1])
    expected = np.transpose(
        [squares(points + x) - squares(points - x) for x in 1e-5 * np.eye(size)]
    )
    gradient = 2 * np.vecdot(slopes, residuals[:, None])
    np.testing.assert_allclose((residuals**2).sum(axis=1), squares(points))
    np.testing.assert_allclose(2e-5 * gradient, expected, atol=1e-4 * abs(expected).max())
