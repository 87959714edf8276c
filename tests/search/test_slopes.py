"""The closed form of the Jacobian on a grid, against central differences."""

import control as ct
import numpy as np
import pytest

from ctrlreduce import fit
from ctrlreduce._search.costs import descent
from ctrlreduce._search.costs.function import plain
from ctrlreduce._search.costs.slopes import slopes_at

s = ct.tf("s")
PLANT = (s + 3) / ((s**2 + 0.4 * s + 4) * (s + 1) * (s + 5) * (s**2 + s + 30) * (s + 0.3))
OMEGA = np.geomspace(0.05, 12, 60)


class Caught(Exception):
    pass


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
def test_slopes_are_those_of_the_residuals(plant, options, order, monkeypatch):
    def catch(cost, points, terms, upper):
        if cost.is_reported:
            raise Caught(cost)
        return slopes_at(cost, points, terms, upper)

    monkeypatch.setattr(descent, "slopes_at", catch)
    with pytest.raises(Caught) as caught:
        fit(plant, order, objective="l2", omega=OMEGA, warm_start=False, **options)
    (cost,), rng = caught.value.args, np.random.default_rng(order)
    lower, upper = cost.coordinates.box
    poles = lower + (upper - lower) * rng.uniform(0.45, 0.8, (3, len(lower)))
    offsets = 0.1 * rng.normal(size=cost.with_offsets(poles).shape)[:, len(lower) :]
    for points in np.hstack([poles, offsets]), poles:
        size = points.shape[1]
        _, residuals, slopes = slopes_at(cost, points, plain, cost.bounds(size)[1])
        sides = [
            [cost.solve(points + sign * 1e-5 * axis).residuals for sign in (1, -1)]
            for axis in np.eye(size)
        ]
        expected = np.stack([(after - before) / 2e-5 for after, before in sides], axis=1)
        if points is poles:  # without offsets the gradient is exact, and the slopes nearly so
            slopes, expected = (np.vecdot(x, residuals[:, None]).real for x in (slopes, expected))
        np.testing.assert_allclose(residuals, cost.solve(points).residuals)
        np.testing.assert_allclose(slopes, expected, atol=1e-4 * abs(expected).max())
