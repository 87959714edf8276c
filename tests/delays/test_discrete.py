"""Delays in discrete time, and sampling of continuous ones."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import exact_step, s
from scipy import signal

from ctrlreduce import DelayedTransferFunction, ReductionError, ReductionWarning, with_delay

G = ct.tf(2, [3, 4, 1], name="tank", inputs="valve", outputs="level")
SAMPLED = ct.c2d(G, 0.1)
METHODS = ["zoh", "foh", "impulse", "tustin", "euler", "backward_diff", "matched"]


def simulate(system, inputs):
    numerator, denominator = system.num[0][0], system.den[0][0]
    padded = np.pad(numerator, (len(denominator) - len(numerator), 0))
    return signal.lfilter(padded, denominator, inputs)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_the_coefficients_are_exact(form):
    model, z = with_delay(form(SAMPLED), 3), np.exp(1j * np.linspace(0, 3, 7))
    assert (model.dt, model.rational.dt, model.delay, model.pade_order) == (0.1, 0.1, 3, 0)
    for system in (model, ct.tf(model), ct.ss(model), pickle.loads(pickle.dumps(model))):
        assert_allclose(system(z), SAMPLED(z) * z**-30, rtol=1e-8)


def test_products_and_quotients_count_samples():
    model, unspecified = with_delay(SAMPLED, 0.3), with_delay(ct.tf(1, [1, -0.5], True), 2)
    assert unspecified.dt is (2 * unspecified).dt is True
    for result, delay in [
        (model * model, 0.6),
        (SAMPLED * model / 2, 0.3),
        (model * unspecified, 0.5),
        (model / unspecified, 0.1),
        (with_delay(model, 0.4), 0.7),
        (model[0, 0], 0.3),
    ]:
        assert (result.dt, result.delay) == (0.1, pytest.approx(delay))
        assert result(0.5j) == pytest.approx(ct.tf(result)(0.5j))
    assert (model * unspecified)(0.5j) == pytest.approx(model(0.5j) * unspecified(0.5j))
    with pytest.raises(ReductionError, match="prediction"):
        unspecified / model


def test_printing():
    model = with_delay(ct.tf(1, [1, -0.5], 0.1), 3)
    assert str(model).endswith("dt = 0.1\n\n     1\n  ------- * z^-30\n  z - 0.5")
    assert model._repr_html_().endswith(r"$$\dfrac{1}{z - 0.5}\, z^{-30}$$")
    scope = {"DelayedTransferFunction": DelayedTransferFunction, "TransferFunction": ct.tf}
    assert eval(repr(model), scope | {"array": np.array})(1j) == model(1j)


@pytest.mark.parametrize("dt", [0.1, True])
def test_time_responses_are_python_controls(dt):
    model = with_delay(ct.tf([1, 0.3, 0.1], [1, -1.2, 0.5], dt), 7 * dt)
    times, inputs = dt * np.arange(40), np.random.default_rng(0).normal(size=40)
    for name, arguments in [
        ("step_response", (times,)),
        ("impulse_response", (times,)),
        ("forced_response", (times, inputs)),
        ("forced_response", (None, inputs)),
        ("forced_response", (times[::2], inputs[::2])),
    ]:
        ours, theirs = getattr(model, name)(*arguments), getattr(ct, name)(ct.tf(model), *arguments)
        assert_allclose(ours.time, theirs.time)
        assert_allclose(ours.outputs, theirs.outputs, atol=1e-9)


@pytest.mark.parametrize("dt", [1e-6, 1, 1e4])
@pytest.mark.parametrize("denominator", [[1, -0.99], [1, 0.9], [1, -1.8, 0.95], [1, 0, 0], [1]])
def test_the_default_horizon_covers_the_delay_and_the_settling(dt, denominator):
    model = with_delay(ct.tf(1, denominator, dt), 6000 * dt)
    response = model.step_response()
    assert response.outputs[-1] == pytest.approx(model.dcgain(), rel=2e-4)
    assert 6000 < len(response.time) < 7200


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
@pytest.mark.parametrize(
    "process",
    [
        lambda s: 2 / (5 * s + 1),
        lambda s: -2 / ((5 * s + 1) * (s + 1)),
        lambda s: 3 * (1 - 2 * s) / (s * (4 * s + 1) * (s**2 / 4 + 0.3 * s + 1)),
        lambda s: s / ((s + 1) * (3 * s - 1)),
        lambda s: (2 * s + 1) / (s + 1),
        lambda s: 1 / (s + 1) ** 2,
        lambda s: 1 / s**2,
    ],
)
def test_the_process_reading_undoes_the_hold(process, unit):
    model = with_delay(process(unit * s), 1.5 * unit)
    sampled = ct.c2d(with_delay(model.rational, 0), 0.25 * unit)
    for discrete in (with_delay(sampled, 1.5 * unit), with_delay(ct.c2d(model, 0.25 * unit), 0)):
        found = vars(discrete.process_parameters())
        for name, expected in vars(model.process_parameters()).items():
            assert_allclose(found[name], expected, rtol=1e-5, err_msg=name)


def test_a_negative_pole_rings_at_the_nyquist_frequency():
    process = with_delay(ct.tf([1, 0.2], np.poly([-0.5, 0.8]), 2), 4).process_parameters()
    pole = np.log(-0.5 + 0j) / 2
    assert (process.gain, process.dead_time) == (pytest.approx(4), 4)
    assert_allclose(process.time_constants, [-2 / np.log(0.8)])
    assert_allclose(process.natural_frequencies, [abs(pole)])
    assert_allclose(process.dampings, [-pole.real / abs(pole)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0.01, 0.001])
def test_whole_samples_are_a_power_of_z(method, dt):
    sampled, plain = ct.c2d(with_delay(G, 2), dt, method), ct.c2d(G, dt, method)
    assert type(sampled) is ct.TransferFunction
    assert (sampled.name, sampled.input_labels, sampled.dt) == ("tank$sampled", ["valve"], dt)
    assert abs(np.roots(sampled.den[0][0])).max() < 1
    z = np.exp(1j * dt * np.array([0, 0.3, 3]))
    assert_allclose(sampled(z), plain(z) * z ** -round(2 / dt), rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
@pytest.mark.parametrize("delay", [0.003, 0.777])
@pytest.mark.parametrize("method", METHODS)
def test_a_fraction_of_a_sample_is_kept(method, delay, unit):
    plant = 2 / ((3 * unit * s + 1) * (unit * s + 1) * (2 * unit * s + 1))
    delayed, prompt = (ct.c2d(with_delay(plant, d * unit), 0.02 * unit, method) for d in (delay, 0))
    omega = np.array([0, 0.1, 1])
    z = np.exp(0.02j * omega)
    assert_allclose(delayed(z) / prompt(z), np.exp(-1j * omega * delay), rtol=1e-6)


@pytest.mark.parametrize("plant", [G, (s + 2) / (s + 1), 1 / (s * (s**2 + s + 4)), ct.tf(2, 1)])
def test_the_holds_are_exact_for_their_inputs(plant):
    model, times = with_delay(plant, 1.23), 0.5 * np.arange(12)
    step = [exact_step(model, t) for t in times]
    ramp = [exact_step(with_delay(plant / s, 1.23), t) for t in times]
    assert_allclose(simulate(ct.c2d(model, 0.5), np.ones(12)), step, atol=1e-10)
    assert_allclose(simulate(ct.c2d(model, 0.5, "foh"), times), ramp, atol=1e-10)
    pulse = np.eye(12)[0] / 0.5
    assert_allclose(simulate(ct.c2d(model / s, 0.5, "impulse"), pulse), step, atol=1e-10)


def test_prewarping_is_exact_at_its_frequency_and_matching_bears_an_integrator():
    model = with_delay(G, 1.23)
    sampled = ct.c2d(model, 0.5, "tustin", prewarp_frequency=3, name="warped")
    assert_allclose(sampled(np.exp([0, 1.5j])), model([0, 3j]))
    assert sampled.name == "warped"
    matched = ct.c2d(model / s, 0.1, "matched")
    assert abs(matched(np.exp(1e-4j))) == pytest.approx(2e3, rel=1e-4)
    assert ct.c2d(model, 0.1, "gbt", 0.5)(1j) == ct.c2d(model, 0.1, "bilinear")(1j)


def test_sampling_too_fast_for_polynomials_is_not_silent():
    with pytest.warns(ReductionWarning, match="so fast"):
        ct.c2d(with_delay(1 / (s + 1) ** 6, 1), 1e-3)
    with pytest.raises(ReductionError, match="too fast"):
        with_delay(ct.c2d(ct.ss(1 / (s + 1) ** 6), 1e-3), 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: with_delay(SAMPLED, 0.25), r"2.5 samples.*Use 0.2 or 0.3"),
        (lambda: with_delay(ct.tf(1, [1, 0], True), 0.5), "whole number"),
        (lambda: with_delay(SAMPLED, 1e9), "limit"),
        (lambda: with_delay(SAMPLED, 1).sample(1), "discrete already"),
        (lambda: with_delay(SAMPLED, 1).step_response([0, 0.15]), "whole samples"),
        (lambda: with_delay(ct.tf([1, 0, 0], 1, 1), 1).step_response(), "not causal"),
        (lambda: with_delay(ct.tf([1, 2, 3], [1, 0, 0], 1), 1).process_parameters(), "more zeros"),
        (lambda: ct.c2d(with_delay(G, 1), 0), "positive"),
        (lambda: ct.c2d(with_delay(G, 1), 1e-9), "limit"),
        (lambda: ct.c2d(with_delay(G, 1), 1, "tustn"), "Did you mean 'tustin'"),
        (lambda: ct.c2d(with_delay(G, 1), 1, "gbt"), "alpha"),
        (lambda: ct.c2d(with_delay(G, 1), 1, "tustin", prewarp_frequency=4), "Nyquist"),
        (lambda: ct.c2d(with_delay(G + 1, 1), 1, "impulse"), "strictly proper"),
        (lambda: ct.c2d(with_delay(s, 1), 1), "improper"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ReductionError, match=message):
        call()
