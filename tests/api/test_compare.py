"""Comparisons, sweeps, their exports and their plots."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import LOWEST_ISE, SEARCHES, hankel_values, lyapunov_ise, s

from ctrlreduce import benchmarks, compare, fit, metrics, sweep
from ctrlreduce.optimize import MBDE

SHAMASH = benchmarks.plant("shamash")


@pytest.fixture(scope="module")
def table():
    return compare(SHAMASH, order=2)


def test_the_default_table(table):
    assert len(table) == 16
    assert [row.ise for row in table] == pytest.approx(sorted(row.ise for row in table))
    assert table.best is table[0] is table["IRKA"]
    for method in SEARCHES:
        assert table[method].ise == pytest.approx(LOWEST_ISE["shamash"])
    with pytest.raises(KeyError, match="Did you mean 'routh'"):
        table["ruth"]


def test_a_row_agrees_with_python_control(table):
    row = table["routh"]
    error = SHAMASH - row.model
    expected = [
        lyapunov_ise(SHAMASH, row.model),
        ct.norm(row.model, 2) ** 2,
        ct.norm(error, 2),
        ct.linfnorm(error)[0],
    ]
    assert_allclose([row.ise, row.ire, row.h2_error, row.hinf_error], expected, rtol=1e-6)
    assert (row.dc_error, row.stable, row.delay, row.numdeg, row.failure) == (0, True, 0, 1, None)
    assert row.seconds > 0


def test_the_table_makes_a_feedthrough_plain(table):
    assert "balanced*" in str(table)
    assert "* Ranked apart: a feedthrough" in str(table)
    assert "feedthrough=True" in str(table)
    for remedy in ({"feedthrough": True}, {"numdeg": 2}):
        assert "*" not in str(compare(SHAMASH, 2, ["mbde", "balanced"], **remedy))


def test_options_go_to_the_methods_that_can_use_them():
    plant = 1 / (s + 1) ** 4
    table = compare(plant, 1, delay=True, objective="iae", seed=3)
    assert table.best.method in SEARCHES
    assert table.best.value == pytest.approx(metrics.iae(plant, table.best.model))
    assert (table["half-rule"].delay, table["routh"].delay) == (pytest.approx(2.5), 0)
    assert max(map(len, str(table).splitlines())) <= 100


def test_failures_and_warnings_become_rows():
    class Broken:
        def search(self, problem):
            raise RuntimeError("out of ideas")

    table = compare(
        benchmarks.plant("aguirre"), 2, ["half-rule", Broken(), MBDE(population=9), "mbde"]
    )
    assert [row.method for row in table] == ["mbde", "mbde (2)", "half-rule", "broken"]
    assert "complex poles" in table["half-rule"].failure
    assert "broken failed: RuntimeError: out of ideas" in str(table)
    assert "unstable" in compare(SHAMASH, 1, "pade").best.note


def test_a_users_own_models():
    models = {
        "rounded": ct.tf([17, 5.3], [1, 7, 5.31]),
        "unstable": -1 / (s - 1),
        "x" * 90: SHAMASH,
    }
    table = compare(SHAMASH, 2, ["pade"], models=models)
    assert (table["rounded"].ise, table["unstable"].stable) == (np.inf, False)
    assert table["rounded"].dc_error == pytest.approx(1 - 5.3 / 5.31)
    assert compare(SHAMASH, 2, [], models=models, transient=True)["rounded"].ise < 0.01
    assert max(map(len, str(table).splitlines())) <= 100
    table.plot().figure.canvas.draw()


def test_a_sweep_has_the_hankel_bound_below_the_error():
    table = sweep(SHAMASH, method="balanced", objective="hinf")
    assert [row.order for row in table] == list(range(1, 8))
    assert_allclose([row.hankel_bound for row in table][:4], hankel_values(SHAMASH)[1:5], rtol=1e-5)
    assert all(row.hankel_bound <= row.hinf_error == row.value for row in table)
    assert_allclose(table.plot().lines[0, 0][1].get_ydata(), [row.hankel_bound for row in table])
    assert table[3].relative_error == pytest.approx(table[3].value / ct.linfnorm(SHAMASH)[0])


@pytest.mark.parametrize("objective", ["ise", "h2", "hinf"])
def test_a_sweep_shows_and_plots_the_lower_bound(objective):
    table = sweep(SHAMASH, [1, 2, 3], objective=objective)
    for row in table:
        assert row.lower_bound == pytest.approx(metrics.lower_bound(SHAMASH, row.order, objective))
        assert 0 < row.relative_bound <= row.relative_error
    assert "lower bound" in str(table)
    assert_allclose(table.plot().lines[0, 1][1].get_ydata(), [r.relative_bound for r in table])
    assert np.isnan(sweep(SHAMASH, [1], objective=objective, delay=True)[1].lower_bound)


def test_tol_skips_the_orders_that_the_bound_rules_out():
    def batches(**options):
        calls = []
        return fit(SHAMASH, callback=calls.append, warm_start=False, **options).order, len(calls)

    order, needed = batches(tol=0.01)
    assert order == 3
    assert needed <= batches(order=2)[1] + batches(order=3)[1]
