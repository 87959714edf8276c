"""Delayed models."""

import copy
import pickle
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from reference import exact_step, s

from ctrlreduce import (
    DelayedTransferFunction,
    ReductionError,
    with_delay,
)

LOOP = with_delay(ct.tf(2, [1, 1], name="loop"), 2)
GRID = np.logspace(-2, 2, 41)


def test_margin_and_closed_loop():
    assert ct.margin(LOOP)[0] == pytest.approx(0.7599, abs=5e-5)
    assert ct.feedback(LOOP).poles().real.max() > 0
    assert ct.feedback(0.75 * LOOP).poles().real.max() < 0


def test_frequency_responses_are_exact():
    exact = 2 * np.exp(-2j * GRID) / (1j * GRID + 1)
    assert_allclose(ct.frequency_response(LOOP, GRID).complex, exact)
    assert_allclose(ct.bode_plot(LOOP, GRID).lines[0, 0][0].get_ydata(), abs(exact))
    assert ct.nyquist_response(LOOP, np.linspace(0, 60, 3000)).count == 2
    assert len(ct.nyquist_plot(0.2 * LOOP).lines.flat[0][0].get_xdata()) > 100


@pytest.mark.parametrize("convert", [lambda G: G, ct.ss, ct.tf, lambda G: G + 0, lambda G: G[0, 0]])
def test_nothing_loses_the_delay(convert):
    response = ct.step_response(convert(LOOP), np.linspace(0, 8, 17))
    assert_allclose(response.outputs, [exact_step(LOOP, t) for t in response.time], atol=0.09)


@pytest.mark.parametrize("dt", [0.5, 0.3, 0.01])
def test_zero_order_hold_is_exact(dt):
    sampled = ct.c2d(LOOP, dt)
    numerator, denominator = sampled.num[0][0], sampled.den[0][0]
    padded = np.pad(numerator, (len(denominator) - len(numerator), 0))
    outputs = scipy.signal.lfilter(padded, denominator, np.ones(int(4 / dt)))
    assert_allclose(
        outputs, 2 - 2 * np.exp(-np.maximum(dt * np.arange(len(outputs)) - 2, 0)), atol=1e-9
    )
    assert ct.c2d(LOOP, 0.5, "tustin")(np.exp(0.05j)) == pytest.approx(LOOP(0.1j), rel=1e-3)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda G: G.copy(), lambda G: pickle.loads(pickle.dumps(G))]
)
def test_copies_are_exact(clone):
    assert (clone(LOOP).delay, clone(LOOP)(40j)) == (2, LOOP(40j))


def test_series_and_scaling_stay_exact_and_the_rest_is_plain():
    lag, x = 1 / (s + 3), 30j
    for result, delay, value in [
        (LOOP * lag, 2, LOOP(x) * lag(x)),
        (lag * LOOP, 2, LOOP(x) * lag(x)),
        (ct.series(LOOP, lag, LOOP), 4, LOOP(x) ** 2 * lag(x)),
        (LOOP * ct.ss(lag), 2, LOOP(x) * lag(x)),
        (np.float64(3) * LOOP / 2, 2, 1.5 * LOOP(x)),
        (-LOOP, 2, -LOOP(x)),
        (LOOP**2, 4, LOOP(x) ** 2),
        (with_delay(LOOP, 1), 3, LOOP(x) * np.exp(-x)),
    ]:
        assert (result.delay, result(x)) == (delay, pytest.approx(value))
    assert {type(g) for g in (LOOP + lag, 1 - LOOP, ct.feedback(LOOP))} == {ct.TransferFunction}


def test_printing():
    assert str(LOOP).endswith("    2\n  ----- * exp(-2 s)\n  s + 1")
    assert LOOP._repr_html_().endswith(r"$$\dfrac{2}{s + 1}\, e^{-2 s}$$")
    scope = {"DelayedTransferFunction": DelayedTransferFunction, "TransferFunction": ct.tf}
    assert eval(repr(LOOP), scope | {"array": np.array})(3j) == LOOP(3j)
    assert len(with_delay(1 / (s + 1), 1, pade_order=3).poles()) == 4


def test_process_reading():
    model = with_delay(3 * (1 - 2 * s) / (s * (4 * s + 1) * (s**2 / 4 + 0.3 * s + 1)), 1.5)
    process = model.process_parameters()
    assert (process.integrators, process.dead_time) == (1, 1.5)
    parts = (
        process.time_constants,
        process.natural_frequencies,
        process.dampings,
        process.lead_time_constants,
    )
    assert_allclose([process.gain, *np.ravel(parts)], [3, 4, 2, 0.3, -2])


@pytest.mark.parametrize("delay", [0.05, 0.3, 1, 2])
def test_the_default_step_response_runs_until_the_model_settles(delay):
    assert ct.step_response(with_delay(1 / (s + 1), delay)).outputs[-1] > 0.98


def test_a_large_state_space_factor_is_converted_as_python_control_does():
    factor = ct.ss(-np.diag(np.linspace(1, 2, 41)), np.ones((41, 1)), np.ones((1, 41)), 0)
    assert (LOOP * factor)(0.1j) == pytest.approx(LOOP(0.1j) * factor(0.1j))


def test_quotients_subtract_delays():
    feedforward = with_delay(1 / (5 * s + 1), 5) / with_delay(2 / (10 * s + 1), 2)
    assert feedforward.delay == 3
    assert feedforward.poles().real.max() < 0
    assert feedforward(2j) == pytest.approx((20j + 1) / (20j + 2) * np.exp(-6j))
    assert (with_delay(1 / s, 0.3) / with_delay(with_delay(1 / s, 0.1), 0.2)).delay == 0
    assert (1 / with_delay(1 / (s + 1), 0))(1j) == 1 + 1j
    assert (LOOP / LOOP.rational)(1j) == pytest.approx(np.exp(-2j))


@pytest.mark.parametrize(
    "predict",
    [lambda: LOOP / (LOOP * LOOP), lambda: 1 / LOOP, lambda: LOOP**-1, lambda: ct.ss(1 / s) / LOOP],
)
def test_a_prediction_is_refused(predict):
    with pytest.raises(ReductionError, match=r"prediction by 2.*\.rational"):
        predict()


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 60, 300, 1e4])
@pytest.mark.parametrize("ratio", [0.1, 1, 10])
def test_a_perfect_smith_predictor_is_stable(unit, ratio):
    G = 1 / (unit * s + 1)
    P = with_delay(G, ratio * unit)
    predictor = ct.feedback(20 * (unit * s + 1) / (unit * s), G - P)
    for loop in (predictor * P, P * predictor, ct.series(P, predictor)):
        closed = ct.feedback(loop)
        assert np.roots(closed.den[0][0]).real.max() * unit < -0.1
        assert closed(0.1j / unit) == pytest.approx(20 * np.exp(-0.1j * ratio) / (20 + 0.1j), 1e-5)


def test_products_keep_the_order_and_one_that_was_asked_for_wins():
    fast, asked = 1 / (1e-3 * s + 1), with_delay(1 / s, 1, pade_order=3)
    kept = (LOOP * fast, fast * LOOP, LOOP / fast, -LOOP, LOOP[0, 0], LOOP * with_delay(fast, 0))
    assert {model.pade_order for model in kept} == {LOOP.pade_order}
    assert LOOP.pade_order != with_delay(LOOP.rational * fast, 2).pade_order
    assert (LOOP * asked).pade_order == with_delay(asked, 1).pade_order == 3
    scope = {"DelayedTransferFunction": DelayedTransferFunction, "TransferFunction": ct.tf}
    assert eval(repr(LOOP * fast), scope | {"array": np.array}).pade_order == LOOP.pade_order


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
def test_the_own_default_grid_unwraps(unit):
    response = with_delay(1 / (unit * s + 1), 30 * unit).frequency_response()
    omega = response.omega * unit
    assert omega[-1] > 3
    assert_allclose(np.unwrap(response.phase), -np.arctan(omega) - 30 * omega)


def test_pickles_of_the_first_release_open_whole():
    # They hold with_delay(2/(3 s² + 4 s + 1), 2) and with_delay(1/(s + 1), 0.5, pade_order=3).
    tank, lag = pickle.loads(Path(__file__).with_name("released.pickle").read_bytes())
    fresh = with_delay(ct.tf(2, [3, 4, 1], name="tank", inputs="valve", outputs="level"), 2, 8)
    assert (tank.delay, tank.pade_order, (lag * tank).pade_order) == (2, 8, 3)
    for model in (tank, pickle.loads(pickle.dumps(tank)), tank.copy("tank")):
        assert (str(model), model._repr_html_()) == (str(fresh), fresh._repr_html_())
        assert model.process_parameters() == fresh.process_parameters()
        assert_allclose(model.den[0][0], fresh.den[0][0])
        assert_allclose(model.step_response().outputs, fresh.step_response().outputs)
        assert ct.c2d(model, 0.3, "foh")(1j) == ct.c2d(fresh, 0.3, "foh")(1j)
        assert (model["level", "valve"] / lag).delay == 1.5


def test_a_model_shares_nothing_with_its_source():
    G, delays = ct.tf([[[1.0], [2.0]]], [[[1.0, 1], [1.0, 2]]]), np.array([[1.0, 2.0]])
    model = with_delay(G, delays)
    before = model(1j)
    G.num_array[0, 0][0] = delays[0, 0] = model.delay[0, 1] = model.rational.num[0][0][0] = 9
    assert_allclose(model(1j), before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: with_delay(LOOP, -1), "negative"),
        (lambda: with_delay(LOOP, "1"), "finite number"),
        (lambda: LOOP / 0, "zero"),
        (lambda: with_delay(1 / s, 1e-40, 20), "double precision"),
        (lambda: LOOP * np.nan, "not finite"),
        (lambda: LOOP * ct.tf(1, [1, 0.5], 1), "time bases"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ReductionError, match=message):
        call()
