"""Records cut from a running process, lists of them, impulse tests, and models in z."""

import pickle
import re

import control as ct
import numpy as np
import pytest
from alarms import warns_exactly
from scipy import signal
from scipy.optimize import curve_fit
from simulated_records import by_lsim, flat, lag_step, prbs, running

from ctrlreduce import (
    ReductionError,
    ReductionWarning,
    compare,
    fit,
    metrics,
    recording,
    reduce,
    sweep,
    with_delay,
)

T = np.arange(200.0)
LAG = ct.tf(1, [20, 1])
ALTERNATING = ct.tf([1, 0.3], [1, -0.3, -0.4], 0.5)
STEP_NOISE = 0.005 * np.random.default_rng(0).normal(size=200)


def in_z(system, u):
    top, bottom = system.num[0][0], system.den[0][0]
    return signal.lfilter(np.pad(top, (len(bottom) - len(top), 0)), bottom, u)


def test_the_data_decides_and_the_user_can_overrule_it():
    t, y, u = running(0, [1], [20, 1], samples=600)
    result = fit(recording(t, y, u), 1)
    assert result.at_rest is False
    assert "does not start at rest" in repr(result)
    assert flat(with_delay(result.model, 0).process_parameters()) == pytest.approx(
        [1, 20, 0], rel=5e-3
    )
    assert result.value == pytest.approx(0.005, rel=0.1)
    assert metrics.rms_error(recording(*running(1, [1], [20, 1])), result.model) < 0.006
    with pytest.warns(ReductionWarning) as caught:
        forced = fit(recording(t, y, u, at_rest=True), 1)
    assert "Leave at_rest out" in str(caught[0].message)
    assert forced.at_rest is True
    assert forced.value > 10 * result.value


@pytest.mark.parametrize("seed", range(10))
def test_any_process_comes_back_from_the_middle_of_a_run(seed):
    """The truth's own error is the noise, so a fit may be no worse; the units are any."""
    rng, integrates = np.random.default_rng(seed), seed % 5 == 4
    poles = [[-0.1], [-0.05, -0.4], [-0.04 + 0.3j, -0.04 - 0.3j]][seed % 3]
    bottom, delay = np.poly(poles).real, [0, 2.5, 31][seed // 3 % 3]
    top, bottom = bottom[-1:], np.pad(bottom, (0, int(integrates)))
    t, y, u = running(seed, top, bottom, delay, noise=0.01, hold=rng.integers(2, 9))
    tick, unit = 10 ** rng.uniform(-4, 4, 2)
    kept = np.sort(rng.permutation(200)[: 200 - 40 * (seed % 2)])
    y = np.where(np.isin(t, kept), unit * (y + 50), np.nan)
    options = {"numdeg": 0, "delay": bool(delay), "dcgain": np.inf if integrates else None}
    result = fit(recording(tick * t, y, u + 7), len(bottom) - 1, **options)
    assert result.at_rest is False
    assert result.value < 0.0115 * unit
    truth = unit * ct.tf(top, bottom)(0.1j) * np.exp(-0.1j * delay)
    assert result.model(0.1j / tick) == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize(("hold", "orders"), [(2, [2]), (15, [1, 2]), (70, [1, 2])])
def test_a_record_from_rest_is_recognised(hold, orders):
    u = np.repeat(np.arange(100) % 3, hold)[:200]
    y = by_lsim([2], [30, 13, 1], 2, T, u, 1) + STEP_NOISE
    for order in orders:  # after a flat lead-in, too low an order is no initial state
        found, stated = (
            fit(recording(T, y, u, at_rest=rests), order, numdeg=0, delay=True)
            for rests in (None, True)
        )
        assert found.at_rest is True
        assert found.value == pytest.approx(stated.value, rel=1e-5)


def test_a_free_state_does_not_flatter_a_wrong_model_on_a_step_test():
    y = lag_step(T) + STEP_NOISE
    for record, start in [(recording(T, y, T >= 10), 0), (recording(T[10:], y[10:], 1), 10)]:
        expected = (y - lag_step(T, 1, 20, 10))[start:].std()
        assert metrics.rms_error(record, LAG) == pytest.approx(expected)


def test_standard_errors_allow_for_the_state_as_curve_fit_does():
    t, y, u = running(1, [2], [60, 23, 1], 2.5, noise=0.02)

    def curve(t, gain, slow, fast, delay, level, *states):
        def step(lag):
            return lag_step(t[:, None], lag / (slow - fast), lag, T + delay) @ np.diff(u, prepend=0)

        return level + gain * (step(slow) - step(fast)) + states @ np.exp(-t / [[slow], [fast]])

    best, covariance = curve_fit(curve, t[3:], y[3:], [2, 20, 3, 2.5, 0, 0, 0])
    result = fit(recording(t, y, u, u0=0), 2, numdeg=0, delay=True)
    assert flat(result.model.process_parameters()) == pytest.approx(best[:4], rel=1e-3)
    assert flat(result.standard_errors) == pytest.approx(covariance.diagonal()[:4] ** 0.5, rel=0.01)
    assert result.resting_level == pytest.approx(best[4], abs=1e-3)
    (_, model), (residual,), _ = result.plot().lines[:, 0]
    assert model.get_xdata()[0] == 3
    assert model.get_ydata() == pytest.approx(curve(t[3:], *best), abs=1e-3)
    assert residual.get_ydata().std() == pytest.approx(result.value)


def test_a_step_from_an_unsettled_start_needs_no_warning():
    y = lag_step(T, 2, 30, -30) + lag_step(T, 2, 30, 43) + STEP_NOISE
    result = fit(recording(T, y, T >= 40), 1, delay=True)
    assert result.at_rest is False
    assert flat(result.model.process_parameters()) == pytest.approx([2, 30, 3], rel=0.03)


def test_a_slight_drift_does_not_let_a_free_state_replace_the_step():
    y = lag_step(T, 8, 12, 10) + lag_step(T, 5, 60, 10) + 0.015 * T.clip(0, 10) + 4 * STEP_NOISE
    for order in (1, 2):
        assert reduce(recording(T, y, T >= 10), order, numdeg=0, delay=True).dcgain() == (
            pytest.approx(13, rel=0.15)
        )


def test_an_integrator_that_is_out_of_balance():
    y = 0.02 * (T - 60).clip(0) - 0.01 * T
    model = reduce(recording(T, y, 20 * (T >= 50)), 1, delay=True, dcgain=np.inf)
    assert flat(model.process_parameters()) == pytest.approx([1e-3, 10])


def test_a_lasting_drift_is_named_and_its_remedy_works():
    y = lag_step(T, 2, 10, 53) + 0.005 * T
    with warns_exactly("drifts by .* Subtract that trend") as caught:
        reduce(recording(T, y, T >= 50), 1, delay=True)
    slope = float(re.search(r"drifts by (\S+)", str(caught[0].message))[1])
    assert reduce(recording(T, y - slope * T, T >= 50), 1, delay=True).dcgain() == pytest.approx(2)


def test_a_fault_does_not_hide_a_loose_gain():
    y = lag_step(T, 2, 300, -200) + lag_step(T, 2, 300, 80)
    with warns_exactly("not seem to start at rest", "too short to fix the gain"):
        reduce(recording(T, y, T >= 80, at_rest=True), 1)


def test_an_output_that_is_predicted_poorly_is_named():
    t, y, u = running(2, [100], [20, 1])
    with warns_exactly(r"explains only \d% of the variance of 'y\[1\]'", "too noisy"):
        result = fit(recording(t, [y, STEP_NOISE], u), 1)
    assert result.relative_error < 0.01
    with warns_exactly(r"predicts 'y\[1\]' worse than the mean"):
        metrics.rms_error(
            recording(t, [y, -1e-3 * y], u), ct.tf([[[100]], [[0.1]]], [[[20, 1]]] * 2)
        )
    with warns_exactly(r"predicts 'y\[0\]' worse than the mean", "relative error"):
        fit(recording(T, lag_step(T), T >= 10), 1, dcgain=-2e3)


def three_recordings():
    down = recording(
        T[::2], 9 + lag_step(T[::2], -2, 20, 13) + STEP_NOISE[::2], -1.0 * (T[::2] >= 10)
    )
    cut = [running(seed, [2], [20, 1], 3, samples=n) for seed, n in ((3, 80), (4, 150))]
    return [down, *(recording(t, y + 5 * k, u, u0=0) for k, (t, y, u) in enumerate(cut))]


def test_each_recording_of_a_list_has_its_own_level_and_state():
    records = three_recordings()
    result = fit(records, 1, delay=True)
    assert result.at_rest == (True, False, False)
    assert result.resting_level == pytest.approx((9, 0, 5), abs=0.01)
    assert flat(result.model.process_parameters()) == pytest.approx([2, 20, 3], rel=5e-3)
    errors = [metrics.rms_error(record, result.model) for record in records]
    assert result.value**2 == pytest.approx(
        np.average(np.square(errors), weights=[100, 77, 147]), rel=1e-3
    )
    assert result.plot().axes.shape == (3, 3)
    records.clear()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert len(result.plant) == 3


def test_a_recording_given_twice_halves_the_variance():
    record = three_recordings()[2]
    once, twice = (fit([record] * n, 1, delay=True).standard_errors for n in (1, 2))
    assert flat(once) / flat(twice) == pytest.approx([2**0.5] * 3, rel=0.01)


def test_a_list_in_the_other_calls():
    records = tuple(three_recordings())
    table = compare(records, 1, ["de"], delay=True, models={"truth": with_delay(2 * LAG, 3)})
    assert [row.value for row in table] == pytest.approx([0.005] * 2, rel=0.1)
    assert sweep(records, [1], delay=True)[1].value == pytest.approx(table["de"].value, rel=1e-4)
    assert fit(records, tol=0.02, delay=True).order == 1


@pytest.mark.parametrize("unsettled", [0, 1])
def test_recordings_that_each_move_one_of_the_inputs(unsettled):
    step, still = 1.0 * (T >= 30), 0 * T
    first = recording(T, lag_step(T, 2, 8, 30), [step, still])
    y = lag_step(T, -1, 25, 30) + unsettled * np.exp(-T / 8)
    result = fit([first, recording(T, y, [still, step])], 1)
    assert result.at_rest == (True, not unsettled)
    assert result.model(0.1j)[0] == pytest.approx([2 / (0.8j + 1), -1 / (2.5j + 1)], rel=1e-5)


def test_busy_inputs_with_poles_of_their_own():
    rng, bottoms = np.random.default_rng(5), ([1, 0.1, 0.5], [12, 8, 1])
    t, u = np.arange(700.0), np.array([prbs(rng, 700, 1), 1e3 * prbs(rng, 700, 1)])
    y = by_lsim([1], bottoms[0], 0, t, u[0], 1) + by_lsim([2e-3], bottoms[1], 0, t, u[1], 1)
    model = reduce(recording(t[200:], y[200:], u[:, 200:]), 2)
    assert model(0.3j)[0] == pytest.approx(
        [1, 2e-3] / np.polyval(np.transpose(bottoms), np.full(2, 0.3j)), rel=1e-5
    )


@pytest.mark.parametrize(
    ("system", "samples", "hold", "options"),
    [
        (ALTERNATING, 0, 1, {}),
        (ALTERNATING, 7, 3, {"delay": True}),
        (ALTERNATING, 2, 60, {"delay": 1, "dcgain": 13 / 3}),
        (ct.tf([2, 1, 0.5], [1, 1.2, 0.7], 0.5), 0, 1, {"feedthrough": True, "form": "ss"}),
        (ct.tf(0.1, [1, -1.6, 0.64], 0.5), 0, 60, {"numdeg": 0}),
        (ct.tf([1, 0.3], [1, -0.5, -0.5], 0.5), 0, 2, {"dcgain": np.inf}),
    ],
)
def test_models_in_z(system, samples, hold, options):
    u = prbs(np.random.default_rng(6), 500, hold)
    y = np.pad(in_z(system, u), (samples, 0))[100:500]
    model = reduce(recording(0.5 * np.arange(400), y, u[100:]), 2, discrete=True, **options)
    z = np.exp(1j * np.array([0.1, 1, 3]))
    assert model.dt == 0.5
    assert model(z) == pytest.approx(system(z) * z**-samples, rel=1e-5)


def test_a_sampled_lag_has_the_standard_errors_of_the_continuous_one():
    record = recording(*running(7, [2], [20, 1], 3))
    sampled, continuous = (fit(record, 1, delay=3, discrete=d) for d in (True, False))
    assert sampled.value == pytest.approx(continuous.value)
    assert flat(sampled.standard_errors) == pytest.approx(
        flat(continuous.standard_errors), rel=1e-3
    )


def test_discrete_in_the_other_calls():
    record = ct.step_response(ALTERNATING, T[:60] / 2)
    assert fit(record, tol=1e-6, discrete=True).order == 2
    assert sweep(record, [2], discrete=True)[2].value < 1e-8
    table = compare(record, 2, discrete=True)
    assert [(row.model.dt, row.value < 1e-8) for row in table] == [(0.5, True)] * 5
    assert reduce(ALTERNATING, 1, "balanced", discrete=True).dt == 0.5


def test_python_controls_impulse_responses():
    matrix = ct.tf([[[2], [1]], [[1], [3]]], [[[4, 1], [1, 1]], [[2, 1], [1, 1]]])
    for system, order, options in [
        (ct.tf([1, 2], [1, 0.4, 4]), 2, {}),
        (ct.tf([1, 3], [1, 1, 0]), 2, {"dcgain": np.inf}),
        (with_delay(ct.tf(1, [2, 3, 1]), 1.3), 2, {"delay": True, "numdeg": 0}),
        (matrix, 1, {}),
        (ALTERNATING, 2, {"discrete": True}),
    ]:
        model = reduce(system.impulse_response(), order, **options)
        assert model(0.3j) == pytest.approx(system(0.3j), rel=1e-5)


def test_a_hammer_test_with_three_modes():
    t, modes = np.arange(4096) / 4096, [(1, 2, 230), (0.6, 11, 1330), (0.4, 18, 3700)]
    y = sum(size * np.exp(-decay * t) * np.sin(omega * t) for size, decay, omega in modes)
    y += 0.3 + 0.01 * np.random.default_rng(8).normal(size=len(t))
    result = fit(recording(t, y, "impulse"), 6)
    poles = np.sort_complex(result.model.poles())[::-2]
    assert poles == pytest.approx([1j * omega - decay for _, decay, omega in modes], abs=0.3)
    assert (result.at_rest, result.resting_level) == (True, pytest.approx(0.3, abs=1e-3))
    assert max(result.plot().lines[2, 0][0].get_ydata()) == 1


def test_a_jump_places_the_delay_of_an_impulse_only_between_two_samples():
    y = np.where(T > 12.3, 2 / 20 * np.exp((12.3 - T) / 20), 0)
    result = fit(recording(T, y, "impulse"), 1, delay=True)
    misses = abs(flat(result.model.process_parameters()) - [2, 20, 12.3])
    assert result.standard_errors.dead_time == pytest.approx(12**-0.5)
    assert (misses <= 3 * flat(result.standard_errors) + 1e-6).all()


STEP, PULSE = recording(T, lag_step(T), T >= 10), recording(T, np.exp(-T / 20), "impulse")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: recording(T, T, 1, at_rest="no"), "True, False or None"),
        (lambda: recording(T, T, "step"), "pass u=1"),
        (lambda: recording(T, T, "impulse", at_rest=False), "itself a free response"),
        (lambda: fit(recording(T, lag_step(T), 1, at_rest=False), 1), "single step at the first"),
        (lambda: fit(PULSE, 1, feedthrough=True), "does not show a feedthrough"),
        (lambda: fit(PULSE, 2, dcgain=np.inf), "row with the resting level"),
        (lambda: fit(PULSE, 1, "two-point"), "single step"),
        (lambda: fit(ct.initial_response(ct.ss(LAG), T, 1), 1), "never moves"),
        (lambda: fit([STEP, LAG], 1), "holds a TransferFunction"),
        (lambda: fit([STEP, recording(T, [T, T], 1)], 1), "same columns"),
        (lambda: fit(recording(T**1.1, lag_step(T), 1), 1, discrete=True), "even samples"),
        (lambda: fit(STEP, 1, discrete=True, delay=2.5), "whole number of samples"),
        (lambda: fit(STEP, 1, "two-point", discrete=True), "model in s"),
        (lambda: fit(STEP, 1, discrete=1), "True or False"),
        (lambda: fit(LAG * LAG, 1, discrete=True), "is for a record"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ReductionError, match=message):
        call()
