"""Matrices of delayed channels, on the Wood-Berry column."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s

from ctrlreduce import DelayedTransferFunction, ReductionError, with_delay

GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS = np.array([[16.7, 21], [10.9, 14.4]])
DELAYS = np.array([[1, 3], [7, 3]])
NAMES = {"name": "column", "inputs": ["reflux", "steam"], "outputs": ["top", "bottom"]}
RATIONAL = ct.tf(GAINS[..., None], np.stack([LAGS, np.ones((2, 2))], axis=-1), **NAMES)
COLUMN = with_delay(RATIONAL, DELAYS.tolist())


def response(x):
    return GAINS * np.exp(-DELAYS * x) / (LAGS * x + 1)


def steps(times):
    return -GAINS[..., None] * np.expm1(-np.maximum(times - DELAYS[..., None], 0) / LAGS[..., None])


def test_responses_are_exact():
    assert_allclose(COLUMN.delay, DELAYS)
    assert_allclose(ct.frequency_response(COLUMN, [9, 20, 30]).complex[..., 1], response(20j))
    assert_allclose(ct.ss(COLUMN)(0.1j), response(0.1j), rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(COLUMN))(20j), response(20j))
    step = COLUMN.step_response()
    assert_allclose(step.outputs, steps(step.time), atol=1e-9)
    assert_allclose(step.outputs[..., -1], GAINS, rtol=2e-4)
    assert step.plot().axes.shape == (2, 2)
    assert ct.step_info(step.outputs, step.time)[1][0]["SettlingTime"] == pytest.approx(49.6, 0.01)
    times = np.linspace(0, 50, 38)
    forced = COLUMN.forced_response(times, np.outer([1, -2], np.ones(38)))
    assert_allclose(forced.outputs, steps(times)[:, 0] - 2 * steps(times)[:, 1], atol=1e-9)
    chosen = COLUMN.step_response(times, input_indices="steam", output_indices="top")
    assert_allclose(chosen.outputs, steps(times)[0, 1], atol=1e-9)


def test_indexing():
    channel = COLUMN["bottom", "reflux"]
    assert (channel.delay, channel.input_labels) == (7, ["reflux"])
    assert isinstance(channel.delay, float)
    assert_allclose(channel.den[0][0], COLUMN.den[1][0])
    assert_allclose(COLUMN[:, 1](5j), response(5j)[:, 1:])
    assert_allclose(COLUMN[[1, 0], ["steam", "reflux"]].delay, DELAYS[::-1, ::-1])


@pytest.mark.parametrize("form", ["tf", "ss", "rotated", "sampled"])
def test_each_channel_has_its_process_parameters(form):
    plant = RATIONAL if form == "tf" else ct.ss(RATIONAL)
    if form in ("rotated", "sampled"):
        plant = ct.similarity_transform(plant, np.random.default_rng(0).normal(size=(4, 4)))
    processes = with_delay(ct.c2d(plant, 0.5) if form == "sampled" else plant, DELAYS)
    for i, j in np.ndindex(2, 2):
        process = processes.process_parameters()[i][j]
        found = process.gain, *process.time_constants, *process.lead_time_constants
        assert_allclose([*found, process.dead_time], [GAINS[i, j], LAGS[i, j], DELAYS[i, j]])


def test_products_stay_exact_where_each_channel_has_one_delay():
    x, scale, mix = 4j, np.diag([2.0, -3.0]), np.array([[1.0, 2.0], [3.0, 4.0]])
    controller = ct.append(1 + 1 / s, 2 + 1 / s)
    sensor, by_row = with_delay(1 / (s + 1), 2), with_delay(RATIONAL, [[1, 1], [2, 2]])
    for product, expected in [
        (-2 * COLUMN / 4, -response(x) / 2),
        (scale * COLUMN * scale, scale @ response(x) @ scale),
        (COLUMN * controller, response(x) @ controller(x)),
        (controller * COLUMN, controller(x) @ response(x)),
        (sensor * COLUMN, sensor(x) * response(x)),
        (RATIONAL * sensor, sensor(x) * RATIONAL(x)),
        (COLUMN / COLUMN[0, 0], response(x) / response(x)[0, 0]),
        (by_row * mix, by_row(x) @ mix),
        (by_row * with_delay(RATIONAL, 0.5), by_row(x) @ RATIONAL(x) * np.exp(-x / 2)),
    ]:
        assert isinstance(product, DelayedTransferFunction)
        assert_allclose(product(x), expected)
    assert type(COLUMN * mix) is ct.TransferFunction
    assert_allclose((COLUMN * mix)(0.1j), response(0.1j) @ mix, rtol=1e-6)


def test_sampling_and_discrete_matrices():
    sampled = ct.c2d(COLUMN, 0.8)
    times = 0.8 * np.arange(30)
    assert (type(sampled), sampled.output_labels) == (ct.TransferFunction, ["top", "bottom"])
    for i, j in np.ndindex(2, 2):
        outputs = ct.step_response(sampled[i, j], times).outputs
        assert_allclose(outputs, steps(times)[i, j], atol=1e-9)
    discrete = with_delay(ct.c2d(ct.ss(RATIONAL), 0.5), DELAYS)
    step = discrete.step_response()
    assert_allclose(step.outputs, steps(step.time), atol=1e-9)
    assert_allclose(ct.tf(discrete)(1j), ct.c2d(COLUMN, 0.5)(1j))


def test_printing():
    assert "From reflux to bottom:\n     6.6\n  ---------- * exp(-7 s)\n  10.9 s + 1" in str(COLUMN)
    assert r"\dfrac{6.6}{10.9 s + 1}\, e^{-7 s} & \dfrac{-19.4}" in COLUMN._repr_html_()
    assert "<b>" not in COLUMN.copy("<b>$x$")._repr_html_()
    assert COLUMN.copy("<b>$x$")._repr_html_().replace(r"\$", "").count("$") == 4
    scope = {"DelayedTransferFunction": DelayedTransferFunction, "TransferFunction": ct.tf}
    assert_allclose(eval(repr(COLUMN), scope | {"array": np.array})(3j), response(3j))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: with_delay(RATIONAL, [1, 2]), r"shape \(2,\).*2×2 matrix"),
        (lambda: with_delay(RATIONAL, [[1, 2], [3]]), "shape"),
        (lambda: with_delay(RATIONAL[0, :], [[1], [2]]), "1×2 matrix"),
        (lambda: with_delay(RATIONAL, -DELAYS), "negative"),
        (lambda: with_delay(RATIONAL, [[1, None], [1, 1]]), "finite number"),
        (lambda: with_delay(ct.c2d(ct.ss(RATIONAL), 2), DELAYS), "whole number"),
        (lambda: COLUMN * np.ones((3, 2)), "2 input"),
        (lambda: COLUMN / COLUMN, "SISO"),
        (lambda: COLUMN / COLUMN[0, 1], "prediction"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ReductionError, match=message):
        call()
