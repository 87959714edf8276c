"""The default plots show the phase, all channels, and the ranges that matter."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s
from scipy import sparse

from ctrlreduce import benchmarks, compare, descriptor, fit

SHAMASH = benchmarks.plant("shamash")


def mimo(outputs, inputs):
    rng = np.random.default_rng(0)
    B, C = rng.normal(size=(9, inputs)), rng.normal(size=(outputs, 9))
    return ct.ss(-np.diag(2.0 ** np.arange(9)), B, C, 0)


def test_the_overview_has_the_phase_and_its_error():
    result = fit(SHAMASH, 2)
    (plant, model), (error,) = result.plot().lines[:, 2]
    points = 1j * plant.get_xdata()
    assert_allclose(plant.get_ydata(), np.angle(SHAMASH(points), deg=True), atol=1e-8)
    assert_allclose(model.get_ydata(), np.angle(result.model(points), deg=True), atol=1e-8)
    assert_allclose(error.get_ydata(), plant.get_ydata() - model.get_ydata(), atol=1e-8)


def test_four_axes_get_the_released_overview():
    axes = fit(SHAMASH, 2).plot(ax=plt.subplots(2, 2)[1]).axes
    labels = ["Step response", "Magnitude", "Step error", "Magnitude of the error"]
    assert [ax.get_ylabel() for ax in axes.flat] == labels


@pytest.mark.parametrize("lead", [1.001, 1.2, 3, 30, 1e4])
def test_a_phase_axis_has_several_ticks(lead):
    plant = (lead * s + 1) / (s + 1) * (s + 2.0001) / (s + 2)
    axes = compare(plant, 1, ["balanced"]).plot("bode").axes[1, 0]
    ticks, (low, high) = axes.get_yticks(), axes.get_ylim()
    assert 3 <= np.count_nonzero((low <= ticks) & (ticks <= high)) <= 9


def test_a_small_mimo_plant_has_a_row_for_each_channel():
    plant = mimo(1, 2)
    table = compare(plant, 2, ["balanced"])
    for channel, (step, magnitude, _, error) in enumerate(table.plot().lines):
        times, values = step[0].get_data()
        A, b, c = np.diag(plant.A), plant.B[:, channel], plant.C[0]
        assert_allclose(values, np.expm1(np.outer(times, A)) @ (b * c / A), atol=1e-9)
        points = 1j * magnitude[0].get_xdata()
        difference = (plant(points) - table[0].model(points))[0, channel]
        assert_allclose(error[0].get_ydata(), abs(difference), atol=1e-9)
    assert channel == 1
    assert table.plot(channel=(0, 0)).axes.shape == (2, 3)


def test_larger_mimo_plants_have_a_grid_and_then_singular_values():
    plant = mimo(1, 7)
    magnitude, phase = (lines[0] for lines in compare(plant, 2, ["balanced"]).plot().lines[:, 6])
    drawn = magnitude.get_ydata() * np.exp(1j * np.radians(phase.get_ydata()))
    assert_allclose(drawn, plant(1j * phase.get_xdata())[0, 6], atol=1e-9)
    table = compare(mimo(8, 8), 8, ["balanced"])
    omega, errors = table.plot().lines[1, 0][0].get_data()
    difference = (table.plant - table[0].model)(1j * omega)
    assert_allclose(errors, np.linalg.norm(difference, 2, axis=(0, 1)), atol=1e-9)


def test_a_mimo_loop_shows_each_channels_step_and_the_loops_error():
    K, G = mimo(2, 2), ct.ss(-np.eye(2), 0.05 * np.eye(2), np.eye(2), 0)
    table = compare(K, 3, ["balanced"], loop=G)
    lines = table.plot().lines
    original, new = (ct.feedback(G * C, np.eye(2)) for C in (K, table[0].model))
    for channel, line in enumerate(lines[0, 0][::2]):
        times, values = line.get_data()
        exact = ct.step_response(original[channel, channel], np.append(0, times)).outputs
        assert_allclose(values, exact[1:], atol=2e-3)
    assert channel == 1
    omega, errors = lines[1, 2][0].get_data()
    assert_allclose(errors, np.linalg.norm((original - new)(1j * omega), 2, axis=(0, 1)), atol=1e-9)


@pytest.mark.parametrize("loop", [None, 20 / (10 * s + 1) / (s / 20 + 1)])
@pytest.mark.parametrize("drift", [1e-4, 1e-7])
def test_a_controller_shows_its_roll_off_and_little_of_its_near_integrator(drift, loop):
    K = ct.ss((s + 0.1) / (s + drift) * (s / 20 + 1) / (s / 60 + 1) / (s / 900 + 1))
    low, high = compare(K, 2, ["balanced"], loop=loop).plot("bode").axes[0, 0].get_xlim()
    assert 1e-3 < low < 0.03
    assert 2000 < high < 1e5


def test_a_dominant_lag_is_not_taken_for_a_near_integrator():
    table = compare(1 / (1e4 * s + 1) / (s + 1), 1, ["balanced"])
    low, high = table.plot("bode").axes[0, 0].get_xlim()
    assert low < 1e-4 < 1 < high


@pytest.mark.parametrize(
    "other", [0.5 / (s / 300 + 1), 2e5 / (s**2 + 20 * s + 1e6), 3 / (3000 * s + 1)]
)
def test_ringing_keeps_a_linear_time_axis(other):
    plant = 1 / (s**2 + 0.02 * s + 1) + other
    axes = compare(plant, 2, ["balanced"]).plot("step").axes[0, 0]
    assert axes.get_xscale() == "linear"
    assert 5 < axes.get_xlim()[1] / (2 * np.pi) < 30


def test_a_sparse_plant_is_drawn_finely_enough_for_its_model():
    n = 300
    A = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n)) * n**2
    B, C = np.eye(n, 1) * n**2, np.eye(1, n, 3)
    result = fit(descriptor(A, B, C), 18, "balanced")
    omega, errors = (
        data[::40] for data in result.plot("frequency-error").lines[0, 0][0].get_data()
    )
    exact = [(C @ np.linalg.solve(1j * w * np.eye(n) - A.toarray(), B)).item() for w in omega]
    assert_allclose(errors, abs(exact - result.model(1j * omega)), atol=0.05 * errors.max())
