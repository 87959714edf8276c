"""The searches on plants with several inputs and outputs."""

import pickle

import control as ct
import direct
import numpy as np
import pytest
from alarms import POOR, hidden, judged_fit, warns_exactly
from numpy.testing import assert_allclose
from random_plants import modal_form, stable_poles
from reference import LOWEST_ISE, SEARCHES, lyapunov_ise, s
from scipy import optimize
from user_plants import lqg_loop

from ctrlreduce import (
    ReductionError,
    ReductionWarning,
    benchmarks,
    compare,
    fit,
    metrics,
    reduce,
    sweep,
    with_delay,
)

OMEGA = np.geomspace(0.02, 50, 60)


def plant(seed, outputs=2, inputs=2, spectrum="mixed", states=8):
    rng = np.random.default_rng(seed)
    return ct.ss(*modal_form(rng, stable_poles(rng, spectrum, states), outputs, inputs), 0)


G = plant(0)


def scaled(system, outputs, inputs):
    left, right = np.diag(outputs), np.diag(inputs)
    return ct.ss(system.A, system.B @ right, left @ system.C, left @ system.D @ right)


@pytest.mark.parametrize("method", SEARCHES)
def test_two_equal_uncoupled_channels_get_the_siso_optimum_twice(method):
    single = ct.ss(benchmarks.plant("shamash"))
    result = fit(ct.append(single, single), 4, method)
    assert result.value == pytest.approx(2 * LOWEST_ISE["shamash"], rel=1e-3)


def test_one_pole_twice_in_independent_directions():
    single = ct.ss(1 / ((s + 1) * (0.2 * s + 1)))
    wanted = 2 * fit(single, 1, numdeg=1).value
    assert fit(ct.append(single, single), 2, numdeg=2).value == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_never_worse_than_the_classics_of_the_same_structure(seed):
    rng = np.random.default_rng(seed)
    system = plant(seed, *rng.permutation([2, rng.integers(1, 4)]), ["mixed", "resonant"][seed % 2])
    system = ct.c2d(system, 0.1) if seed % 3 == 0 else system
    order = int(rng.integers(1, 6))
    for options in ({"numdeg": order}, {"match_dc": False, "objective": "h2"}):
        table = compare(system, order, ["mbde", "balanced", "irka"], **options)
        assert table["mbde"].value <= 1.0001 * table.best.value


@pytest.mark.parametrize("objective", ["ise", "h2", "hinf", "l2"])
@pytest.mark.parametrize("kind", ["plain", "wide", "sampled", "feedthrough", "kept", "zero gain"])
def test_the_promise_and_the_reported_error(kind, objective):
    kept = ct.ss(np.diag([0, 0.5]), [[1, 2], [1, -1]], [[1, 0.5], [0, 1]], 0)
    system = {
        "wide": plant(1, 2, 3),
        "sampled": ct.c2d(G, 0.2) + np.eye(2),
        "feedthrough": G + np.array([[1, 2], [0, 0.5]]),
        "kept": G + kept,
        "zero gain": ct.ss(G.A, G.B, G.C @ G.A, 0) - ct.ss(G.A * 2, G.B, 2 * G.C @ G.A, 0),
    }.get(kind, G)
    order = 3 + 2 * (kind == "kept")
    result = judged_fit(system, order, objective=objective)
    model, omega = result.model, direct.fine_grid([system, result.model], 1e-4)
    assert model.nstates == order
    assert_allclose(model.D, system.D, atol=1e-12)
    difference = direct.respond(system, omega) - direct.respond(model, omega)
    if kind != "kept" or objective in ("ise", "h2"):
        assert abs(difference[0]).max() < 1e-2
    if kind != "kept":
        assert_allclose(model.dcgain(), system.dcgain(), atol=1e-9)
    if objective == "l2":
        at_grid = direct.respond(system, result.omega) - direct.respond(model, result.omega)
        assert result.value == pytest.approx(np.sum(abs(at_grid) ** 2))
    else:
        true = direct.errors(difference, omega, system.dt or 0)[objective]
        assert result.value == pytest.approx(true ** (1 + (objective == "ise")), rel=0.01)
    if objective == "hinf":
        assert result.value < metrics.hinf_error(system, judged_fit(system, order).model)


def test_scipy_finds_no_better_model_with_the_plants_gain_and_feedthrough():
    result, gain = judged_fit(G, 3), G.dcgain()

    def ise(x):
        A, B = x[:9].reshape(3, 3), x[9:15].reshape(3, 2)
        states = np.linalg.solve(-A, B)
        C = gain @ np.linalg.pinv(states) + np.outer(x[15:], np.cross(*states.T))
        return lyapunov_ise(G, ct.ss(A, B, C, 0))

    model = result.model
    states = np.linalg.solve(-model.A, model.B)
    normal = np.cross(*states.T)
    start = np.concatenate([model.A.ravel(), model.B.ravel(), model.C @ normal / (normal @ normal)])
    assert ise(start) == pytest.approx(result.value)
    assert optimize.minimize(ise, start, options={"maxiter": 15}).fun > (1 - 1e-5) * result.value


def test_permuting_or_transposing_leaves_the_error():
    system = plant(2, 3, 3)
    mixed = system[[2, 0, 1], [1, 2, 0]]
    dual = ct.ss(system.A.T, system.C.T, system.B.T, 0)
    assert_allclose([fit(g, 4).value for g in (mixed, dual)], fit(system, 4).value, rtol=1e-4)


def test_an_order_below_the_rank_of_the_gain_takes_a_feedthrough():
    with pytest.warns(ReductionWarning, match="Below order 2.*feedthrough=True"):
        model = judged_fit(G, 1).model
    assert_allclose(model.dcgain(), G.dcgain())
    assert_allclose(model(1j), judged_fit(G, 1, numdeg=1).model(1j))


def test_a_gain_of_rank_one_needs_no_feedthrough_at_order_one():
    lags = ct.ss(1 / ((s + 1) * (0.1 * s + 1)))
    system = np.array([[1.0], [2]]) * lags * np.array([[1, -3.0]])
    result = fit(system, 1)
    assert not result.model.D.any()
    assert result.value == pytest.approx(50 * fit(lags, 1).value, rel=1e-4)


def test_a_small_channel_is_not_lost_without_a_word():
    lags = [ct.ss(1 / (s + 1) ** 6), 1e-4 * ct.ss(1 / (s**2 + 0.4 * s + 4) / (s + 9))]
    system = ct.append(*lags)
    with pytest.warns(ReductionWarning, match=r"u\[1\] to y\[1\].*weight='relative'"):
        plain = fit(system, 5)
    evened = fit(system, 5, weight="relative")
    assert evened.channel_errors.diagonal().max() < 0.1 < 0.5 < plain.channel_errors[1, 1]
    zero = ct.ss([], [], [], lags[1].dcgain())
    omega = direct.fine_grid([system, evened.model], 1e-4)
    own, errors = direct.respond(lags[1], omega), direct.respond(evened.model[1, 1], omega)
    true = np.divide(*(direct.errors(own - other, omega, 0)["ise"] for other in (errors, zero.D)))
    assert evened.channel_errors[1, 1] == pytest.approx(true, rel=1e-2)
    assert "each channel" in str(pickle.loads(pickle.dumps(evened)))


@pytest.mark.parametrize("objective", ["ise", "h2", "l2"])
def test_under_the_relative_weight_units_do_not_matter(objective):
    with warns_exactly(*[hidden(0, 1)] * 2 * (objective == "ise")):
        first, second = (
            fit(system, 3, weight="relative", objective=objective, **grid)
            for system in (G, scaled(G, [1e4, 1], [1, 1e-3]))
            for grid in [{"omega": OMEGA} if objective == "l2" else {}]
        )
    assert_allclose(second.channel_errors, first.channel_errors, rtol=0.03)


@pytest.mark.parametrize("method", ["mbde", "balanced", "hankel"])
def test_constant_weights_are_a_change_of_units(method):
    outputs, inputs = np.array([5.0, 1]), np.array([1, 0.2])
    with warns_exactly(POOR if method == "hankel" else hidden(1, 0)):
        weighted = fit(G, 3, method, weight=(outputs, np.diag(inputs)))
    wanted = judged_fit(scaled(G, outputs, inputs), 3, method)
    assert weighted.value == pytest.approx(wanted.value, rel=1e-6)
    assert_allclose(scaled(weighted.model, outputs, inputs)(1j), wanted.model(1j), rtol=1e-3)


@pytest.mark.parametrize("method", ["mbde", "balanced"])
def test_systems_as_weights(method):
    left = ct.append(ct.ss(1 / (s + 0.1)), ct.ss(5 / (s + 5)))
    options = {"objective": "h2"} if method == "mbde" else {"match_dc": False}
    with warns_exactly(*[hidden(0, 1)] * (method == "balanced")):
        result = fit(G, 3, method, weight=(left, [1, 3]), **options)
    unweighted = judged_fit(G, 3, method, **options)
    weighted, plain = (left * (G - r.model) * np.diag([1, 3.0]) for r in (result, unweighted))
    assert ct.norm(weighted) < ct.norm(plain)
    assert result.value == pytest.approx(
        ct.norm(weighted, 2 if method == "mbde" else "inf"), rel=1e-4
    )


@pytest.mark.parametrize("kind", ["data", "function", "scalar function", "integrating function"])
def test_data_and_functions_of_a_small_plant_give_that_plant(kind):
    small = plant(3, 3, 2, states=4)
    if kind.startswith("integrating"):
        small += ct.ss(0, [[1, 2]], [[1], [0], [2]], 0)

    def by_solving(x):
        return small.C @ np.linalg.solve(x * np.eye(small.nstates) - small.A, small.B)

    given = {"data": ct.frd(small, OMEGA), "function": lambda x: small(x)}.get(kind, by_solving)
    result = fit(given, small.nstates, form="ss")
    assert_allclose(result.model(1j * OMEGA), small(1j * OMEGA), atol=1e-4)
    assert pickle.loads(pickle.dumps(result)).plot("magnitude-grid").axes.shape == (3, 2)


@pytest.mark.parametrize("objective", ["ise", "hinf"])
@pytest.mark.parametrize("partner", ["model", "data"])
def test_a_mimo_loop(objective, partner):
    P, K = lqg_loop(np.random.default_rng(5), mimo=True)
    loop = P if partner == "model" else ct.frd(P, np.geomspace(1e-3, 1e4, 250))
    result = fit(K, 3, loop=loop, objective=objective)
    original, new = (ct.feedback(P * C, np.eye(2)) for C in (K, result.model))
    assert new.poles().real.max() < 0
    true = lyapunov_ise(original, new) if objective == "ise" else ct.norm(original - new, "inf")
    assert result.value == pytest.approx(true, rel=1e-4 if partner == "model" else 0.02)
    assert 1 / result.margins.stability == pytest.approx(ct.norm(np.eye(2) - new, "inf"), rel=0.01)
    assert all(axes.has_data() for axes in result.plot().figure.axes)


def test_tables_tol_and_plots():
    assert [row.failure for row in compare(G, 3)] == [None] * 9
    errors = {row.order: row.relative_error for row in sweep(G, range(2, 7))}
    result = fit(G, tol=0.3)
    assert result.order == min(order for order, error in errors.items() if error <= 0.3)
    grid = result.plot("step-grid")
    times, values = grid.lines[1, 0][0].get_data()
    assert_allclose(values, ct.step_response(G[1, 0], times).outputs, atol=1e-8)
    omega, values = result.plot("singular-values").lines[0, 0][0].get_data()
    assert_allclose(values, np.linalg.norm(direct.respond(G, omega), 2, axis=(1, 2)))


def test_the_bare_optimiser_chooses_the_poles():
    bare = judged_fit(G, 2, "de", numdeg=2, restarts=0, warm_start=False, polish=False)
    best = judged_fit(G, 2, numdeg=2)
    assert best.value <= bare.value < 2 * best.value
    assert judged_fit(G, 3, max_evaluations=300).evaluations <= 300


@pytest.mark.parametrize(
    ("options", "message", "remedy", "caution"),
    [
        (
            {"numdeg": 1},
            "no meaning for a MIMO.*feedthrough=True",
            {"numdeg": None, "feedthrough": True},
            hidden(0, 1),
        ),
        (
            {"weight": ([1, 2, 3], None)},
            "output weight.*2 numbers",
            {"weight": ([1, 2], None)},
            hidden(0, 0),
        ),
        (
            {"weight": (None, np.ones((2, 2)))},
            "invertible",
            {"weight": (None, np.eye(2))},
            hidden(0, 1),
        ),
        (
            {"weight": [1, 2]},
            r"tuple \(outputs, inputs\)",
            {"weight": ([1, 2], None)},
            hidden(0, 0),
        ),
        ({"weight": G, "objective": "h2"}, r"\(W, None\)", {"weight": (G, None)}, POOR),
        ({"delay": True}, "per_channel=True", {"per_channel": True}, None),
        ({"delay": np.ones((2, 2))}, "per_channel=True", {"per_channel": True}, POOR),
        (
            {"delay": np.ones((2, 3)), "per_channel": True},
            "shape",
            {"delay": np.ones((2, 2))},
            POOR,
        ),
        ({"objective": "itae"}, "per_channel=True", {"per_channel": True}, hidden(0, 1)),
        ({"method": "routh"}, "per_channel=True", {"per_channel": True}, POOR),
        ({"order": 1, "objective": "h2"}, "match_dc=False", {"match_dc": False}, POOR),
    ],
)
def test_refusals_and_their_remedies(options, message, remedy, caution):
    with pytest.raises(ReductionError, match=message):
        reduce(G, **{"order": 3} | options)
    with warns_exactly(*[caution] if caution else []):
        assert reduce(G, **{"order": 3} | options | remedy).shape == (2, 2)


def test_a_common_delay_is_kept_and_different_ones_can_be_imitated():
    small = ct.tf(plant(4, states=4))
    assert (reduce(with_delay(small, 0.5), 3, form="tf").delay == 0.5).all()
    mixed = with_delay(small, [[0, 0.1], [0.2, 0]])
    with pytest.raises(ReductionError, match=r"per_channel=True.*delay=False"):
        reduce(mixed, 6)
    model = reduce(mixed, 7, delay=False, form="ss")
    assert_allclose(model(0.5j), mixed(0.5j), atol=0.02)
