"""Reduction for the closed loop, scored on loops that python-control closes.

Set CTRLREDUCE_LOOPS to 200 for the long pass.
"""

import os
import pickle
import warnings

import control as ct
import mpmath
import numpy as np
import pytest
from _cases import four_disks
from alarms import POOR, warns_exactly
from lft_designs import near_integrating_design
from numpy.testing import assert_allclose
from reference import SEARCHES, lyapunov_ise, s
from user_plants import lqg_loop, mixsyn_loop

from ctrlreduce import (
    ReductionError,
    ReductionWarning,
    compare,
    fit,
    methods,
    metrics,
    reduce,
    sweep,
    with_delay,
)

DISKS, LQG = four_disks(100)
PROCESS = 2 * (0.4 * s + 1) / ((5 * s + 1) * (s + 1) ** 2 * (0.2 * s + 1) * (0.1 * s + 1))
PI = 0.6 + 0.12 / s
LEADS = 2 * (s + 0.3) * (s + 1) * (s + 3) / ((s + 0.1) * (s + 2) * (s + 6) * (0.05 * s + 1))
CLASSICS = methods()[methods().index("pade") :]
NO_STABLE_LOOP = [14, 62, 100]  # the seeds below 200 at which no method keeps the loop stable


def is_stable(G, K):
    A = ct.feedback(ct.ss(G) * ct.ss(K), np.eye(G.noutputs)).A
    poles = np.linalg.eigvals(A)
    if abs(poles).max() > 1e8 * abs(poles).min():  # too stiff for double precision
        with mpmath.workdps(40):
            poles = np.array(mpmath.eig(mpmath.matrix(A.tolist()), right=False), dtype=complex)
    return bool(abs(poles).max() < 1 if G.isdtime(strict=True) else poles.real.max() < 0)


def closed(G, K, omega):
    x = np.exp(1j * omega * G.dt) if G.dt else 1j * omega
    return 1 - 1 / (1 + G(x) * K(x))


def true_errors(G, K, R):
    dt = G.dt or 0
    omega = np.geomspace(1e-5, np.pi / dt if dt else 1e5, 100_000)
    squares = abs(closed(G, K, omega) - closed(G, R, omega)) ** 2
    step = squares / (4 * np.sin(omega * dt / 2) ** 2 / dt if dt else omega**2)
    return {
        "ise": np.trapezoid(step, omega) / np.pi,
        "h2": np.sqrt(np.trapezoid(squares, omega) * (dt or 1) / np.pi),
        "hinf": np.sqrt(squares.max()),
    }


@pytest.mark.parametrize("method", SEARCHES)
def test_the_four_disks_at_order_two(method):
    result = fit(LQG, 2, method, loop=DISKS)
    original, new = (ct.feedback(DISKS * K) for K in (LQG, result.model))
    assert is_stable(DISKS, result.model)
    assert result.value == pytest.approx(lyapunov_ise(original, new), rel=1e-6)
    assert result.value < 1.005 * 0.042826
    assert result.model.dcgain() == pytest.approx(LQG.dcgain())
    assert not is_stable(DISKS, ct.balred(LQG, 2))


@pytest.mark.parametrize("objective", ["ise", "h2", "hinf"])
@pytest.mark.parametrize(
    ("system", "partner"),
    [
        (PROCESS, PI),
        (LEADS, 1 / (s * (s + 1))),
        (LEADS, 1 / (s - 0.3)),
        (LEADS / s, with_delay(0.05 / (s + 1), 1)),
        (ct.c2d(PROCESS, 0.2), ct.c2d(PI, 0.2)),
        (ct.c2d(LEADS, 0.1), with_delay(ct.c2d(0.3 / (s + 1), 0.1), 0.8)),
    ],
    ids=["plant", "integrating", "unstable", "delayed", "sampled", "sampled and delayed"],
)
def test_the_value_is_true_and_below_that_of_the_open_loop_model(system, partner, objective):
    is_louder = getattr(partner, "delay", 0) == pytest.approx(0.8) and objective != "h2"
    with warns_exactly(*["noise gain"] * is_louder):
        result = fit(system, 2, loop=partner, objective=objective)
    assert metrics.margins(partner * result.model).stable
    assert result.value == pytest.approx(
        true_errors(partner, system, result.model)[objective], 2e-3
    )
    blind = reduce(system, 2, objective=objective)
    assert result.value <= true_errors(partner, system, blind)[objective]


def test_a_sum_over_the_users_frequencies():
    omega = np.geomspace(0.03, 3, 25)
    result = fit(PROCESS, 2, loop=PI, objective="l2", omega=omega, weight=1 / omega)
    errors = (closed(PI, PROCESS, omega) - closed(PI, result.model, omega)) / omega
    assert result.value == pytest.approx(np.sum(abs(errors) ** 2))
    assert is_stable(PI, result.model)


@pytest.mark.parametrize("objective", [None, "ise"])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_plant_with_a_fitted_delay_keeps_the_margins(objective, dt):
    G, K = (ct.c2d(system, dt) if dt else system for system in (PROCESS, PI))
    result = fit(G, 2, numdeg=0, delay=True, loop=K, objective=objective)
    assert result.model.delay > 0.1
    assert result.margins.phase == pytest.approx(
        ct.margin(PROCESS * PI)[1] - 1.3 * dt / 0.1, abs=1.5
    )
    assert result.margins.phase == pytest.approx(result.original_margins.phase, abs=0.5)


@pytest.mark.parametrize("objective", [None, "ise", "h2", "hinf"])
def test_a_partner_that_is_data(objective):
    G = 1 / (s + 1) ** 2
    data = ct.frd(G, np.geomspace(1e-3, 1e3, 300))
    measured, modelled = (fit(LEADS, 2, loop=P, objective=objective) for P in (data, G))
    assert is_stable(G, measured.model)
    assert measured.margins.phase == pytest.approx(ct.margin(G * measured.model)[1], rel=1e-3)
    if objective:
        assert measured.value == pytest.approx(modelled.value, rel=0.02)


def test_an_unstable_loop_names_the_lowest_order_that_works():
    with pytest.raises(ReductionError, match=r"loop unstable.*worked is (\d)") as caught:
        reduce(LQG, 3, "hankel", loop=DISKS)
    order = int(str(caught.value)[-2])
    with warns_exactly(POOR, POOR):
        verdicts = [is_stable(DISKS, reduce(LQG, r, "hankel")) for r in range(1, order + 1)]
    assert verdicts == [False] * (order - 1) + [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loop": -PI}, "not stable.*sign.*hinfsyn.*-K"),
        ({"loop": "PI"}, "loop must be"),
        ({"loop": ct.c2d(PI, 1)}, "time bases"),
        ({"loop": ct.ss([], [], [], np.eye(2))}, "needs 1 inputs"),
        ({"loop": PI, "objective": "itae"}, "no meaning"),
        ({"loop": ct.frd(PI, np.geomspace(1e-3, 0.1, 30))}, "highest frequency"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ReductionError, match=message):
        reduce(PROCESS, 2, **options)


def test_tol_measures_the_closed_loop():
    result, T = fit(LQG, tol=0.1, loop=DISKS), ct.feedback(DISKS * LQG)
    energy = lyapunov_ise(T, ct.ss([], [], [], 1))
    assert result.relative_error == pytest.approx(np.sqrt(result.value / energy), rel=1e-4)
    with warns_exactly("peak sensitivity has risen", POOR):
        lower = fit(LQG, result.order - 1, loop=DISKS)
    assert result.relative_error <= 0.1 < lower.relative_error


def test_results_show_the_loop():
    result = fit(LQG, 3, loop=DISKS)
    for found, K in ((result.margins, result.model), (result.original_margins, LQG)):
        gain, phase, stability, *_ = ct.stability_margins(DISKS * K)
        assert_allclose([found.gain, found.phase, found.stability], [gain, phase, stability], 1e-4)
    assert "original loop: stable, peak sensitivity" in str(pickle.loads(pickle.dumps(result)))
    table, orders = compare(LQG, 3, loop=DISKS), sweep(LQG, [2, 3], loop=DISKS)
    records = {record["method"]: record for record in table.to_records()}
    assert (records["mbde"]["loop_stable"], records["hankel"]["loop_stable"]) == (True, False)
    assert "coprime" in records
    assert orders[3].margins == result.margins
    for shown in (table, orders):
        assert "GM" in str(shown)
        assert all(axes.has_data() for axes in shown.plot().figure.axes)


@pytest.mark.parametrize("dt", [0, 0.25])
def test_the_plotted_step_is_that_of_the_closed_loop(dt):
    G, K = (ct.c2d(system, dt) if dt else system for system in (PROCESS, PI))
    result = fit(G, 2, loop=K)
    for line, system in zip(result.plot("loop-step").lines[0, 0], (G, result.model), strict=True):
        times, values = line.get_data()
        exact = ct.step_response(ct.feedback(system * K), times if dt else np.append(0, times))
        assert_allclose(values, exact.outputs[-len(times) :], atol=2e-3)
        assert abs(values[-1] - 1) < 0.01


def test_a_doubled_peak_sensitivity_draws_a_warning():
    with warns_exactly("peak sensitivity has risen", POOR):
        model = reduce(LQG, 1, loop=DISKS)
    assert ct.stability_margins(DISKS * model)[2] < ct.stability_margins(DISKS * LQG)[2] / 2


@pytest.mark.parametrize("seed", range(int(os.environ.get("CTRLREDUCE_LOOPS", "12"))))
def test_the_search_keeps_the_loop_stable_on_every_design(seed, record_property):
    G, K = (mixsyn_loop if seed % 2 else lqg_loop)(np.random.default_rng([13, seed]))
    order, works = max(K.nstates // 2, 1), []
    for method in ["mbde", *CLASSICS]:
        for options in ({"loop": G}, {}) if method == "balanced" else ({"loop": G},):
            row = compare(K, order, [method], **options).rows[0]
            if row.model is not None and is_stable(G, row.model):
                works.append(method)
            elif options and method != "half-rule":
                assert row.model is None
    record_property("works", " ".join(works))
    if seed in NO_STABLE_LOOP:
        assert not works
    else:
        assert "mbde" in works


LAGS = with_delay(2 * (1 - 0.5 * s) / ((10 * s + 1) * (4 * s + 1) * (2 * s + 1) * (s + 1)), 3)


def test_a_controller_with_a_huge_noise_gain_is_tamed_or_draws_a_warning():
    K = (
        (0.5 + 0.045 / s)
        * (4 * s + 1)
        * (2 * s + 1)
        / ((0.8 * s + 1) * (0.5 * s + 1) * (0.1 * s + 1))
    )
    x = 1j * np.geomspace(1e-3, 1e5, 20_000)
    for options in ({"order": 3}, {"order": 2, "numdeg": 2}, {"order": 2, "method": "balanced"}):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = fit(K, loop=LAGS, **options)
        before, after = (abs(C(x) / (1 + LAGS(x) * C(x))).max() for C in (K, result.model))
        assert [str(warning.message) for warning in caught] == list(result.notes)
        assert ["noise gain" in note for note in result.notes] == [True] * int(after > 2 * before)
    assert not result.notes


def test_an_ideal_pid_as_the_partner():
    PID = 0.5 + 0.045 / s + 1.2 * s
    result = fit(LAGS, 2, delay=True, loop=PID)
    assert result.margins.phase == pytest.approx(
        metrics.margins(PID * result.model).phase, rel=1e-4
    )


def test_an_integrator_in_the_loop_makes_the_ise_finite_without_the_dc_match():
    assert fit(PROCESS, 2, loop=PI, match_dc=False).value <= fit(PROCESS, 2, loop=PI).value


CUBE, PID = 1 / (s + 1) ** 3, 4 * (1 + 1 / (1.8 * s) + 0.9 * s / (0.05 * s + 1))
FREED = {"feedthrough": True, "match_dc": False}


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=ReductionWarning):
        return fit(*arguments, **options)


@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_pi_from_a_pid_has_the_best_gains(dt):
    G, K = (ct.c2d(CUBE, dt), ct.c2d(PID, dt, "tustin")) if dt else (CUBE, PID)
    result = quietly(K, 1, loop=G, **FREED)
    assert is_stable(G, result.model)
    assert_allclose(result.model.den[0][0], [1, -bool(dt)], atol=1e-12)
    assert result.value == pytest.approx(true_errors(G, K, result.model)["ise"], rel=1e-3)
    integrator = ct.tf(dt or 1, result.model.den[0][0], dt)
    for change in (0.2, -0.2, 0.05 * integrator, -0.05 * integrator):
        assert true_errors(G, K, result.model + change)["ise"] > result.value


def test_the_error_names_a_locked_gain():
    with pytest.raises(ReductionError, match=r"integral gain.*order 1 works with match_dc=False\."):
        reduce(PID, 1, loop=CUBE, feedthrough=True)
    with pytest.raises(ReductionError, match=r"loop unstable\. The lowest order"):
        reduce(PID, 1, "balanced", loop=CUBE)


def test_an_integral_gain_that_vanishes_draws_a_warning():
    with warns_exactly("integral gain is only", POOR):
        model = reduce(PID, 1, loop=CUBE, objective="h2", **FREED)
    assert is_stable(CUBE, model)
    assert model.num[0][0][1] < 0.02 * 4 / 1.8


@pytest.mark.parametrize(
    ("K", "G", "order", "feedthrough"),
    [
        (PID * (1 + 0.05 / s), CUBE, 2, True),
        (PID, CUBE, 1, False),
        (ct.c2d(PID, 0.05, "tustin"), ct.c2d(CUBE, 0.05), 1, False),
        (
            ct.append(ct.ss(PID), ct.ss(0.9 * PID)),
            ct.append(ct.ss(CUBE), ct.ss(CUBE)) * np.array([[1, 0.2], [0.1, 1]]),
            2,
            True,
        ),
    ],
    ids=["double", "integrator alone", "sampled", "two by two"],
)
def test_every_kind_of_integrator_is_freed(K, G, order, feedthrough):
    model = quietly(K, order, loop=G, match_dc=False, feedthrough=feedthrough).model
    assert is_stable(G, model)
    assert_allclose(ct.ss(model).poles(), bool(G.dt), atol=1e-7)
    assert ct.ss(model).D.any() == feedthrough


def test_a_lost_near_integrator_draws_a_warning():
    G, K = near_integrating_design()[1:]
    with warns_exactly(r"near-integrator.*only (\d+)%.*lft=") as caught:
        model = reduce(K, 1, loop=G, objective="hinf", feedthrough=True)
    assert f"{abs(model(8e-4j) / K(8e-4j)):.0%}" in str(caught[0].message)
    reduce(K, 2, loop=G, feedthrough=True)


def test_a_halved_damping_draws_a_warning():
    with warns_exactly(r"least damping has fallen.*compare.*lft=", POOR) as caught:
        model = reduce(PID, 1, loop=CUBE, **FREED)
    before, after = (ct.feedback(CUBE * K).damp()[1].min() for K in (PID, model))
    assert f"from {before:.2g} to {after:.2g}" in str(caught[0].message)


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_one_actuator_or_one_sensor_has_margins(is_transposed, dt):
    column = ct.ss([[-1, 0, 0], [1, -2, 0], [0, 1, 0]], [[1], [0], [0]], [[0, 1, 0], [0, 0, 1]], 0)
    row = ct.ss(np.diag([-5, -9, -20]), [[5, 0], [0, 9], [9, 20]], [[1, 2, 0.5]], 0)
    column, row = (ct.c2d(system, dt) if dt else system for system in (column, row))
    result = (
        quietly(column, 2, "balanced", loop=row)
        if is_transposed
        else quietly(row, 2, "balanced", loop=column)
    )
    new = row * result.model if is_transposed else result.model * column
    for found, L in (result.margins, new), (result.original_margins, row * column):
        omega = np.geomspace(0.01, 30, 3000)
        gain, phase, *_ = ct.stability_margins(ct.frd(L, omega, smooth=True))
        assert_allclose([found.gain, found.phase], [gain, phase], 1e-3)
    assert "phase margin" in str(result)
