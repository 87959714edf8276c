"""Cases in which two capabilities meet, each with its right value."""

import control as ct
import direct
import numpy as np
import pytest
from alarms import POOR, warns_exactly

from ctrlreduce import ReductionWarning, certify, fit, metrics, recording, reduce

s = ct.tf("s")
OMEGA = np.geomspace(0.01, 100, 80)


def relative_errors(plant, model, omega):
    values = direct.respond(plant, omega)
    gains = (
        np.linalg.norm(m, 2, axis=(1, 2)) for m in (values - direct.respond(model, omega), values)
    )
    return np.divide(*gains)


def test_a_mimo_controller_is_no_worse_for_knowing_its_loop():
    A = np.zeros((6, 6))
    A[[0, 2, 4], [1, 3, 5]] = 1
    A[1::2, 1:] = [[-0.1, 2, 0, 1, 0], [0.05, -6, -0.01, -0.5, 0], [0, 0, 0, -900, -42]]
    B, C = 900 * np.eye(6)[:, [5]], np.eye(6)[[0, 2]]
    F = ct.lqr(A, B, 10 * C.T @ C, 1)[0]
    L = ct.lqr(A.T, C.T, B @ B.T, 1e-3 * np.eye(2))[0].T
    G, K = ct.ss(A, B, C, 0), ct.ss(A - B @ F - L @ C, L, F, 0)
    result = fit(K, 4, loop=G)
    closed = [ct.feedback(G * controller, np.eye(2)) for controller in (K, result.model)]
    omega = direct.fine_grid(closed, 1e-4)
    ise = direct.errors(direct.respond(closed[0] - closed[1], omega), omega, 0)["ise"] ** 2
    assert result.value == pytest.approx(ise, rel=0.01)
    assert ise < 3e-9
    assert not result.model.D.any()


@pytest.mark.parametrize("objective", ["l2", "l1", "hinf"])
@pytest.mark.parametrize("order", [4, 6])
def test_a_relative_fit_follows_a_steep_roll_off(objective, order):
    plant = 1 / (s + 1) ** order
    model = reduce(ct.frd(plant, OMEGA), order, weight="relative", objective=objective)
    assert relative_errors(plant, model, OMEGA).max() < 1e-5


@pytest.mark.parametrize("power", [1, 3])
def test_each_input_of_diagonal_data_gets_its_states(power):
    plant = ct.append(ct.ss(1 / (s + 1) ** power), ct.ss(1 / (s + 2) ** power))
    model = reduce(ct.frd(plant, OMEGA), 2 * power, weight="relative", form="ss")
    assert relative_errors(plant, model, OMEGA).max() < 1e-6


@pytest.mark.parametrize("objective", ["hinf", "l2"])
def test_a_relative_error_covers_the_poles_far_above_a_slow_one(objective):
    tau, r = np.array([0.01, 0.3, 4, 30, 200, 1500]), np.array([2, 3, 5, 8, 6, 4]) * 1e-3
    A, B = np.diag(np.append(-1e-8, -1 / tau)), np.append(1 / 9000, r / tau)[:, None]
    cell = ct.ss(A, B, np.append(0.7, np.ones(6)), 0.02)
    result = fit(cell, tol=0.01, weight="relative", objective=objective)
    errors = relative_errors(cell, result.model, np.geomspace(1e-10, 1e4, 3000))
    assert result.order == 6
    assert result.omega[0] <= 1.01e-9 < 990 <= result.omega[-1]
    assert errors.max() < 0.01
    assert objective == "l2" or result.value == pytest.approx(errors.max(), rel=0.01)


def test_a_relative_error_covers_a_zero_beyond_all_poles():
    plant = (s + 1e4) * (s + 2.1) / ((s + 1) * (s + 2) * (s + 3))
    assert fit(plant, 2, weight="relative", numdeg=2).omega[-1] >= 1e5


LAGS = 2 / ((5 * s + 1) * (2 * s + 1) * (s + 1) * (0.3 * s + 1))


def test_a_roll_off_that_the_model_cannot_follow_draws_the_advice_of_a_band():
    with warns_exactly("beyond every pole and zero.* pass it as omega"):
        reduce(LAGS, 2, weight="relative")
    band = np.geomspace(0.01, 1, 40)
    model = reduce(LAGS, 2, weight="relative", omega=band, objective="l2")
    assert relative_errors(LAGS, model, band).mean() < 0.1


def test_a_callback_sees_the_asked_problem_before_any_simpler_route():
    seen, options = [], {"loop": 0.4 + 0.08 / s}
    watched = fit(LAGS, 2, callback=lambda progress: seen.append(progress.fun), **options)
    assert np.isfinite(seen).all()
    assert watched.value == fit(LAGS, 2, **options).value
    assert fit(LAGS, 2, max_evaluations=1, **options).margins.stable


def test_a_grid_that_steps_over_a_resonance_draws_a_warning():
    plant = 1 / ((s + 1) * (s + 2)) + 1e-3 / (s**2 + 2e-4 * s + 9)
    coarse = np.geomspace(0.1, 10, 30)
    with warns_exactly("steps over the plant's resonance at 3 rad/s"):
        reduce(plant, 2, objective="l2", omega=coarse)
    reduce(plant, 2, objective="l2", omega=coarse[coarse < 2])


@pytest.mark.parametrize("objective", ["l2", "l1"])
def test_a_model_puts_no_resonance_between_the_points_where_the_plant_has_none(objective):
    def plant(x):
        return np.exp(-5 * x) / (x + 1)

    model = reduce(plant, 6, objective=objective, omega=np.geomspace(0.1, 10, 12))
    x = 1j * np.geomspace(0.1, 10, 40_000)
    assert abs(model(x) - plant(x)).max() < 0.6


@pytest.mark.parametrize("as_function", [False, True])
def test_the_response_of_an_unstable_plant_draws_a_hint(as_function):
    plant = 20 / (s**2 - 25)
    given = (lambda x: 20 / (x * x - 25)) if as_function else ct.frd(plant, OMEGA)
    with pytest.warns(ReductionWarning) as caught:
        reduce(given, 2)
    assert "far better with an unstable pole near s = 5:" in str(caught[0].message)


def test_the_remedy_for_unstable_data_works():
    plant, controller = 20 / (s**2 - 25), 3 + 0.5 * s
    loop = ct.feedback(ct.frd(plant, OMEGA), ct.frd(controller, OMEGA))
    opened = ct.feedback(reduce(loop, 2, numdeg=0), controller, sign=1)
    assert np.sort(np.roots(opened.den[0][0])) == pytest.approx([-5, 5], rel=1e-5)


def test_mimo_data_in_unlike_units_draws_no_warning_about_its_band():
    core = ct.ss(np.diag([-1.0, -4, -9]), [[1, 0.5], [1, -1], [2, 1]], [[1, 1, 0], [1, -2, 3]], 0)
    plant = np.diag([1e-4, 1e-6]) * core * np.diag([1, 1e-2])
    model = reduce(ct.frd(plant, OMEGA), 3, weight="relative", form="ss")
    assert direct.respond(model, OMEGA) == pytest.approx(direct.respond(plant, OMEGA), 1e-6, 0)


@pytest.mark.parametrize("objective", ["ise", "h2", "l2"])
def test_a_relative_weight_undoes_the_units_of_the_channels(objective):
    rng = np.random.default_rng(3)
    plant = ct.ss(
        -np.diag(np.geomspace(0.5, 50, 8)), *rng.normal(size=(1, 8, 2)), rng.normal(size=(2, 8)), 0
    )
    left, right = np.diag([1e3, 1e-2]), np.diag([1, 3e-4])
    options = {"weight": "relative", "objective": objective}
    options |= {"omega": OMEGA} if objective == "l2" else {}
    own, other = (fit(G, 4, **options) for G in (plant, left * plant * right))
    assert other.relative_error == pytest.approx(own.relative_error, rel=0.01)
    assert other.channel_errors == pytest.approx(own.channel_errors, rel=0.05)


def two_by_two_record():
    t = np.arange(200.0)
    lags = [
        1 - np.exp(-(t - start).clip(0) / T)
        for T, start in [(9, 10), (20, 100), (5, 10), (12, 100)]
    ]
    return (
        t,
        np.column_stack([lags[0] + lags[1], lags[2] - lags[3]]),
        np.column_stack([t >= 10, t >= 100]),
    )


def test_a_mimo_record_shows_its_progress(capsys):
    reduce(recording(*two_by_two_record()), 1, progress=True)
    assert "evaluations" in capsys.readouterr().err


def test_a_callback_can_end_the_fit_of_a_mimo_record_at_a_target():
    record = recording(*two_by_two_record())
    early = fit(record, 1, delay=True, callback=lambda progress: progress.fun < 0.05)
    assert early.value < 0.05
    assert early.evaluations < fit(record, 1, delay=True).evaluations


def test_channels_with_the_same_fault_share_one_warning():
    lags = ct.combine_tf([[1 / (s + k) for k in row] for row in ([1, 2], [3, 4])])
    data = ct.frd(lags * (1 / (s - 10)), OMEGA)
    with pytest.warns(ReductionWarning) as caught:
        reduce(data, 2, per_channel=True)
    (hint,) = [str(own.message) for own in caught if "unstable pole near" in str(own.message)]
    assert hint.startswith("From u[0] to y[0]: ")
    assert hint.endswith("holds from u[1] to y[0], from u[0] to y[1], from u[1] to y[1].")


def test_freeing_the_dc_gain_is_no_worse_than_matching_it():
    rng = np.random.default_rng(39)
    rates = np.geomspace(2, 4e4, 40) * rng.uniform(0.9, 1.1, 40)
    plant = sum(ct.ss(rng.normal() * w / (s**2 + 0.04 * w * s + w**2)) for w in rates)
    options = {"objective": "l2", "omega": np.linspace(1e3, 2e4, 1000)}
    with warns_exactly(POOR, POOR):
        free, matched = (fit(plant, 6, match_dc=match, **options) for match in (False, True))
    assert free.value <= matched.value


@pytest.mark.parametrize("residue", [1e-6, 1e-3])
def test_a_near_integrator_does_not_keep_the_h2_error_from_its_optimum(residue):
    poles, residues = [-1e-10, -0.008, -0.1, -0.3, -3], [residue, -1e-5, -1e-4, 2e-4, 3e-4]
    plant = ct.ss(np.diag(poles), np.ones((5, 1)), [residues], 0)
    proof = certify(plant, 2, objective="h2")
    assert fit(plant, 2, objective="h2").value <= 1.01 * proof.lower_bound


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("channel", [np.s_[:, :], np.s_[0, 1]], ids=["matrix", "channel"])
@pytest.mark.parametrize("pole", [0, 0.2])
def test_rounding_does_not_bring_a_hidden_pole_to_light(seed, channel, pole):
    rng = np.random.default_rng(seed)
    B, C, T = (
        rng.normal(size=(4, 2)),
        rng.normal(size=(2, 4)),
        np.linalg.qr(rng.normal(size=(4, 4)))[0],
    )
    B[0, 1] = 0  # the second input does not reach the first pole
    plant = ct.ss(T @ np.diag([pole, -1, -3, -7]) @ T.T, T @ B, C @ T.T, 0)[channel]
    own, other = (fit(G, 2 + plant.ninputs // 2, form="ss") for G in (plant, ct.tf(plant)))
    assert other.value == pytest.approx(own.value, rel=1e-3)
    assert direct.respond(other.model, OMEGA) == pytest.approx(
        direct.respond(own.model, OMEGA), 0.01
    )


@pytest.mark.parametrize("match_dc", [True, False])
def test_a_weighted_h2_error_keeps_the_feedthrough_of_an_unstable_plant(match_dc):
    plant = 0.5 + 1 / (s - 1) + 1 / (s + 1) + 2 / (s + 5) + 1 / (s + 20)
    weight = (s + 3) / (s + 1)
    result = fit(plant, 3, objective="h2", weight=weight, match_dc=match_dc)
    omega = direct.fine_grid([plant, result.model], 1e-4)
    errors = direct.respond(weight * (plant - result.model), omega)
    assert result.value == pytest.approx(direct.errors(errors, omega, 0)["h2"], rel=0.01)
    assert result.model(1e12).real == pytest.approx(0.5)


@pytest.mark.parametrize("match_dc", [True, False])
@pytest.mark.parametrize("order", [2, 3])
def test_a_fitted_delay_does_not_spoil_the_peak_error_beside_a_feedthrough(order, match_dc):
    plant = 0.3 + 1 / ((s + 1) * (0.1 * s + 1) * (0.02 * s + 1)) + 1e-6 / (s + 4)
    options = {"objective": "hinf", "match_dc": match_dc}
    assert fit(plant, order, delay=True, **options).value < 1.2 * fit(plant, order, **options).value


def test_margins_and_reduce_read_the_same_integrator_from_data():
    plant = 1 / (s * (s + 1) * (s + 2))
    data = ct.frd(plant, np.geomspace(0.01, 100, 400))
    assert metrics.margins(data).gain == pytest.approx(6, rel=1e-3)
    with warns_exactly("pass dcgain=np.inf"):
        reduce(data, 3)
    assert np.sort(reduce(data, 3, dcgain=np.inf).poles().real) == pytest.approx([-2, -1, 0])
