"""`feedthrough` says at every order what `numdeg` can say at one."""

import control as ct
import numpy as np
import pytest
from random_plants import modal_form, stable_poles

from ctrlreduce import ReductionError, compare, fit, recording, reduce, sweep

# Some orders here are too low on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The model's relative error", "ignore:The channel from"
)


def plant(size, direct, dt=0):
    rng = np.random.default_rng(size)
    A, B, C = modal_form(rng, stable_poles(rng, "real", 7), size, size)
    G = ct.ss(A, B, C, direct * np.ones((size, size)))
    return ct.c2d(G, dt) if dt else G


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("direct", [0, 0.05])
@pytest.mark.parametrize("wanted", [True, False])
def test_every_order_of_a_sweep_has_it_or_lacks_it(wanted, direct, size, dt):
    G = plant(size, direct, dt)
    for row in sweep(G, [2, 3], feedthrough=wanted):
        assert row.model.D.any() == wanted
        np.testing.assert_allclose(row.model.dcgain(), G.dcgain(), rtol=1e-8)
        same = fit(G, row.order, numdeg=row.order - (not wanted))
        assert row.value == pytest.approx(same.value, rel=1e-3)


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_a_matrix_without_the_plants_feedthrough_is_judged_on_the_plant(objective):
    G = plant(2, 0.05, 0.05)
    result = fit(G, 3, feedthrough=False, objective=objective)
    assert not result.model.D.any()
    true = ct.norm(G - result.model, 2 if objective == "h2" else "inf")
    assert result.value == pytest.approx(true, rel=1e-4)


def test_tol_takes_a_lower_order_with_it():
    G = ct.tf([1, 10.5], [1, 11, 10]) * ct.tf([1, 1.05], [1, 100]) * ct.tf([1, 5], [1, 2])
    orders = [fit(G, tol=0.02, feedthrough=wanted).order for wanted in (True, False)]
    assert orders[0] <= orders[1]
    assert fit(G, tol=0.02, feedthrough=True).model.num[0][0].size == orders[0] + 1


def test_a_record_gets_one():
    t = np.linspace(-1, 10, 111)
    y = (t >= 0) * (2 - 1.5 * np.exp(-t.clip(0)))
    model = reduce(recording(t, y, 1.0 * (t >= 0)), 1, feedthrough=True)
    assert ct.ss(model).D.item() == pytest.approx(0.5, rel=1e-4)


def test_the_classics_honour_it_or_say_so():
    G = plant(2, 0)
    assert reduce(G, 3, "balanced", feedthrough=True, match_dc=False).D.any()
    assert not reduce(G, 3, "balanced", feedthrough=False, match_dc=False).D.any()
    assert ct.ss(reduce(G[0, 0], 3, "pade", feedthrough=True)).D.any()
    with pytest.raises(ReductionError, match="cannot honour feedthrough=False"):
        reduce(G, 3, "balanced", feedthrough=False)
    assert compare(G, 3, ["mbde", "balanced"], feedthrough=True)["mbde"].model.D.any()


@pytest.mark.parametrize(
    ("size", "order", "options", "message"),
    [
        (1, 2, {"feedthrough": True, "numdeg": 1}, "contradicts"),
        (2, 2, {"feedthrough": False, "numdeg": 2}, "contradicts"),
        (1, 2, {"feedthrough": "yes"}, "True, False or None"),
        (2, 1, {"feedthrough": False}, "Below order 2"),
    ],
)
def test_what_cannot_be_had_is_refused(size, order, options, message):
    with pytest.raises(ReductionError, match=message):
        reduce(plant(size, 0), order, **options)
