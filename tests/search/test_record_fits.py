"""Fits to records, against SciPy's simulation and closed forms."""

import pickle

import control as ct
import numpy as np
import pytest
from alarms import warns_exactly
from scipy.optimize import curve_fit
from simulated_records import by_lsim, flat, lag_step, prbs

from ctrlreduce import (
    DelayedTransferFunction,
    ReductionWarning,
    compare,
    fit,
    methods,
    metrics,
    recording,
    reduce,
    sweep,
    with_delay,
)

T = np.arange(80.0)
NOISE = 0.02 * np.random.default_rng(0).normal(size=80)
Y = 20 + lag_step(T) + NOISE
STEP = recording(T, Y, T >= 10)
SHAPES = {
    "lag": ([2], [4, 1]),
    "double pole": ([-3], [4, 4, 1]),
    "triple pole": ([1], [1, 3, 3, 1]),
    "resonance": ([1], [1, 0.1, 1]),
    "inverse response": ([-2, 1], [3, 4, 1]),
    "feedthrough": ([6, 1], [3, 1]),
    "integrator": ([0.5], [1, 0]),
    "integrator and lag": ([3, 1], [2, 1, 0]),
    "PI": ([3, 1], [1, 0]),
}


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(SHAPES)))
def test_uneven_samples_of_any_input_give_the_process_back(seed, shape):
    rng, (numerator, denominator) = np.random.default_rng(seed), SHAPES[shape]
    t = np.cumsum(rng.integers(2, 9, 120)) / 10
    u = [prbs(rng, 120, 7), np.sin(t / 2), np.repeat([1, 3, -1], 40)][seed % 3]
    y = by_lsim(numerator, denominator, 1.3, t, u)
    record = recording(t - 5, y + 7, u + 2, u0=2)
    assert metrics.rms_error(record, with_delay(ct.tf(numerator, denominator), 1.3)) < 1e-10
    order, numdeg = len(denominator) - 1, len(numerator) - 1
    # The samples place a feedthrough's jump only somewhere between two of them.
    delay, gain = 1.3 if numdeg == order else True, None if denominator[-1] else np.inf
    result = fit(record, order, numdeg=numdeg, delay=delay, dcgain=gain)
    assert result.value < 1e-6
    assert result.resting_level == pytest.approx(7, abs=1e-5)
    truth = ct.tf(numerator, denominator)(0.4j) * np.exp(-0.4j * 1.3)
    assert result.model(0.4j) == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_in_any_units_the_fit_is_stable_true_to_its_value_and_no_worse_than_the_truth(seed):
    rng = np.random.default_rng(seed)
    t, order = np.arange(150.0), 1 + seed % 2
    u = prbs(rng, 150, rng.integers(1, 30))
    denominator = np.poly(-rng.uniform(0.05, 0.8, order))
    y = by_lsim(denominator[-1:], denominator, rng.integers(80) / 2, t, u, 0.5)
    noise = 0.1 * y.std() * rng.normal(size=150)
    tick, unit = 10 ** rng.uniform(-6, 6, 2)
    record = recording(tick * t, unit * (y + noise), u, u0=0)
    result = fit(record, order, numdeg=0, delay=True, seed=seed)
    assert result.value <= unit * noise.std()
    assert result.value == pytest.approx(metrics.rms_error(record, result.model))
    assert (result.model.rational.poles().real < 0).all()


@pytest.mark.parametrize("method", methods()[: methods().index("pade")])
def test_every_search_reaches_the_least_squares_optimum(method):
    best = curve_fit(lambda t, level, *p: level + lag_step(t, *p), T, Y, [20, 2, 8, 12.5])[0]
    found = flat(reduce(STEP, 1, method, delay=True).process_parameters())
    assert found == pytest.approx(best[1:] - [0, 0, 10], rel=1e-4)


def test_standard_errors_are_those_of_curve_fit_under_white_noise():
    def ringing(t, level, gain, omega, zeta, start):
        age, root = (t - start).clip(0), np.sqrt(1 - zeta**2)
        wave = np.sin(omega * root * age + np.arccos(zeta)) / root
        return level + gain * (1 - np.exp(-zeta * omega * age) * wave)

    def leading(t, level, gain, slow, fast, lead, start):
        shares = np.array([slow - lead, lead - fast]) / (slow - fast)
        return level + shares @ [lag_step(t, gain, lag, start) for lag in (slow, fast)]

    for curve, truth, order, numdeg in [
        (lambda t, level, *p: level + lag_step(t, *p), [20, 2, 8, 12.5], 1, 0),
        (ringing, [20, 2, 0.4, 0.3, 12.5], 2, 0),
        (leading, [20, 2, 12, 3, -9, 12.5], 2, 1),
    ]:
        y = curve(T, *truth) + NOISE
        expected = np.sqrt(curve_fit(curve, T, y, truth)[1].diagonal()[1:])
        result = fit(recording(T, y, T >= 10), order, numdeg=numdeg, delay=True)
        assert flat(result.standard_errors) == pytest.approx(expected, rel=0.01)
        assert result.explained == pytest.approx(1 - result.value**2 / y.var())


def test_correlated_noise_widens_the_standard_errors():
    t = np.arange(2000.0)
    noise = by_lsim([0.05], [5, 1], 0, t, np.random.default_rng(1).normal(size=2000), 1)
    y = lag_step(t, 2, 200, 500.5) + noise
    white = curve_fit(lambda t, c, *p: c + lag_step(t, *p), t, y, [0, 2, 200, 500.5])[1]
    errors = fit(recording(t, y, t >= 400), 1, delay=True).standard_errors
    correlation = np.exp(-1 / 5)
    inflation = np.sqrt((1 + correlation) / (1 - correlation))
    assert errors.gain == pytest.approx(inflation * np.sqrt(white[1, 1]), rel=0.2)


def test_forms_of_delay_and_a_stated_gain():
    assert not isinstance(reduce(STEP, 1), DelayedTransferFunction)
    assert isinstance(reduce(STEP, 1, delay=False, form="ss"), ct.StateSpace)
    assert reduce(STEP, 1, delay=(4, 9)).delay == pytest.approx(4)
    assert reduce(STEP, 1, delay=(1, np.inf)).delay == pytest.approx(2.5, abs=0.2)
    stated = fit(STEP, 1, delay=2, dcgain=2.1)
    assert (stated.model.delay, stated.model.dcgain()) == (2, pytest.approx(2.1, rel=1e-12))
    assert stated.standard_errors.gain == stated.standard_errors.dead_time == 0


def test_the_controls_of_the_search():
    best, seen = fit(STEP, 1, delay=True), []
    bare = fit(STEP, 1, delay=True, restarts=0, warm_start=False, polish=False)
    assert (bare.source, bare.value) == ("search", pytest.approx(best.value, rel=1e-3))
    assert fit(STEP, 1, delay=True, max_evaluations=90).evaluations <= 90
    stopped = fit(STEP, 1, delay=True, callback=lambda p: seen.append(p.nfev) or len(seen) == 2)
    assert stopped.evaluations == seen[-1] < best.evaluations
    assert fit(STEP, 1, delay=True).value == best.value
    assert fit(STEP, tol=0.05, delay=True).order == 1


def test_a_users_objective_moves_the_gain_too():
    def objective(record, model):
        return metrics.rms_error(record, model) + 10 * (model.dcgain() - 3) ** 2

    with warns_exactly("The record is too short to fix the gain"):
        result = fit(STEP, 1, delay=2.5, objective=objective, restarts=0, max_evaluations=250)
    assert result.model.dcgain() == pytest.approx(3, abs=0.1)
    assert result.standard_errors is None


def test_a_short_record_warns_unless_the_gain_is_stated():
    short = recording(T[:22], Y[:22], T[:22] >= 10)
    with pytest.warns(ReductionWarning, match="too short to fix the gain"):
        reduce(short, 1, delay=True)
    assert reduce(short, 1, delay=True, dcgain=2).delay == pytest.approx(2.5, abs=0.3)


def test_long_records():
    rng, t = np.random.default_rng(2), np.arange(20_000.0)
    u = prbs(rng, len(t), 1)
    for y, u_, delay in [
        (by_lsim([2], [8, 1], 900, t, u, 1), u, 900),  # later than the summary's end
        (lag_step(t), t >= 10, 2.5),  # all in the first thousandth
    ]:
        record = recording(t, y + 1e-3 * rng.normal(size=len(t)), u_, u0=0)
        found = flat(reduce(record, 1, delay=True).process_parameters())
        assert found == pytest.approx([2, 8, delay], rel=5e-3)


def test_two_point_is_exact_for_a_sampled_first_order_step():
    t = np.arange(0, 150, 0.1)
    model = reduce(recording(t, 5 - 3 * lag_step(t), -3.0 * (t >= 10)), 1, "two-point")
    assert flat(model.process_parameters()) == pytest.approx([2, 8, 2.5], rel=1e-3)


def test_compare_sweep_and_pickling():
    truth = with_delay(ct.tf(2, [8, 1]), 2.5)
    table = compare(STEP, 1, delay=True, models={"truth": truth})
    assert table["mbde"].value < table["truth"].value < table["two-point"].value
    assert table["truth"].value == pytest.approx(NOISE.std())
    orders = sweep(STEP, [1, 2], delay=True, numdeg=0)
    assert orders[2].value <= 1.001 * orders[1].value == pytest.approx(1.001 * table.best.value)
    for result in (table, orders, fit(STEP, 1, delay=True), fit(truth.step_response(), 1)):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert "Hinf" not in repr(result)


def test_the_plot_shows_data_model_residual_and_input():
    result = fit(recording(T, Y, 3 + (T >= 10), name="$a$"), 1, delay=True)
    plot = result.plot()
    (data, model), (residual,), (steps,) = plot.lines[:, 0]
    gain, lag, delay = flat(result.model.process_parameters())
    expected = result.resting_level + lag_step(T, gain, lag, 10 + delay)
    assert model.get_ydata() == pytest.approx(expected)
    assert residual.get_ydata() == pytest.approx(data.get_ydata() - expected)
    assert list(steps.get_ydata()) == [3, 4, 4]
    assert plot.figure.get_suptitle() == r"\$a\$"


CHANNELS = [[(2, 8, 1.5), (-1e-4, 5, 6)], [(0.7, 12, 3), (3e-4, 3, 0.5)]]


def two_by_two(noise=0.0, integrates=False):
    """Return a record whose inputs move together, in very different units."""
    rng, t = np.random.default_rng(3), np.arange(150.0)
    u = np.array([prbs(rng, 150, 10), 1e4 * prbs(rng, 150, 10)])
    y = [
        sum(
            by_lsim([gain], [lag, 1] + [0] * integrates, delay, t, own, 0.5)
            for (gain, lag, delay), own in zip(row, u, strict=True)
        )
        for row in CHANNELS
    ]
    return recording(t, np.transpose(y) + noise * rng.normal(size=(150, 2)), u, u0=0)


@pytest.mark.parametrize("integrates", [False, True])
def test_inputs_that_move_together_are_fitted_jointly(integrates):
    record = two_by_two(0.02, integrates)
    gain = np.inf if integrates else None
    result = fit(record, 1 + integrates, numdeg=0, delay=True, dcgain=gain)
    assert result.value == pytest.approx(metrics.rms_error(record, result.model))
    assert result.value < 0.021
    for i, j in np.ndindex(2, 2):
        found, errors = result.model.process_parameters()[i][j], result.standard_errors[i][j]
        assert (abs(flat(found) - CHANNELS[i][j]) < 4 * flat(errors)).all()
        assert errors.gain < 0.03 * abs(found.gain)
    assert result.plot().axes.shape == (3, 2)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_several_channels_share_one_budget_and_need_no_delay():
    record, seen = two_by_two(), []
    doubts = [rf"From u\[{j}\] to y\[0\]: The record is too short or too noisy" for j in (0, 1)]
    with warns_exactly(*doubts):
        result = fit(record, 1, max_evaluations=300, callback=lambda p: seen.append(p.nfev))
    assert type(result.model) is ct.TransferFunction
    assert seen == sorted(seen)
    assert seen[-1] == result.evaluations <= 300
    with warns_exactly(*doubts):
        states = reduce(record, 1, max_evaluations=300, form="ss")
    assert states(0.1j) == pytest.approx(result.model(0.1j))
    table = compare(record, 1, ["de"], delay=True, max_evaluations=300, models={"plain": states})
    assert table["de"].value < table["plain"].value


def test_a_step_response_for_each_input_with_a_channel_that_is_zero():
    G = ct.tf([[[2], [0]], [[1], [3]]], [[[4, 1], [1]], [[2, 1], [1, 1]]])
    assert reduce(ct.step_response(G, T / 2), 1)(0.3j) == pytest.approx(G(0.3j), abs=1e-6)
