"""The transition matrix and the simulator, against closed forms, SciPy and plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

from ctrlreduce._linear.driven import driven_response
from ctrlreduce._linear.held import HeldInput
from ctrlreduce._linear.realization import Realization
from ctrlreduce._linear.simulation import (
    impulse_response,
    impulse_samples,
    interpolated_response,
)
from ctrlreduce._linear.transition import Transition, advance
from ctrlreduce._linear.tustin import to_continuous


def random_model(order, outputs=1, inputs=1):
    rng = np.random.default_rng(order)
    A = rng.normal(size=(order, order)) / np.sqrt(order or 1) - 2 * np.eye(order)
    shapes = (order, inputs), (outputs, order), (outputs, inputs)
    return Realization(A, *(rng.normal(size=shape) for shape in shapes))


def lag(pole):
    return Realization(np.array([[pole]]), np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1)))


@pytest.mark.parametrize("shape", [(0, 0), (1, 1), (6, 6), (3, 2, 4, 4)])
@pytest.mark.parametrize("scale", [0, 1e-3, 0.29, 5])
def test_the_exponential_is_scipys(shape, scale):
    X = scale * np.random.default_rng(0).uniform(-1, 1, shape)
    assert_allclose(Transition.exponential(X).matrix, linalg.expm(X), rtol=1e-11, atol=1e-15)


def test_a_slow_mode_keeps_its_digits_beside_fast_ones():
    X = np.array([[-1, 1e6, 1e6], [0, -1e12, 1e12], [0, -1e12, -1e12]])
    assert_allclose(Transition.exponential(X).matrix[0, 0], np.exp(-1), rtol=1e-14)


@pytest.mark.parametrize("times", [np.linspace(0, 200, 3000), np.geomspace(1e-3, 200, 50)])
def test_a_response_that_has_died_out_keeps_its_relative_accuracy(times):
    assert_allclose(impulse_response(lag(-1.0), times), np.exp(-times), rtol=1e-11)


def test_an_overflow_spoils_no_earlier_sample():
    for times in np.linspace(0, 2000, 500), np.geomspace(1, 2000, 50):
        with np.errstate(all="ignore"):
            values = impulse_response(lag(1.0), times)
        assert_allclose(values[times < 700], np.exp(times[times < 700]), rtol=1e-11)


def test_an_impulse_response_on_even_and_uneven_times():
    model, scattered = random_model(5), np.sort(np.random.default_rng(0).uniform(2, 3, 9))
    times = np.concatenate([np.linspace(0.5, 2, 210), scattered, np.linspace(3, 4, 230), [7]])
    exact = (model.C @ linalg.expm(model.A * (times - 0.4)[:, None, None]) @ model.B).ravel()
    assert_allclose(impulse_response(model, times, 0.4), exact, atol=1e-13)


@pytest.mark.parametrize("samples", [np.arange(3, 300), np.arange(0, 900, 3), [0, 1, 7, 100]])
def test_a_discrete_impulse_response(samples):
    samples = np.array(samples, dtype=float)
    assert_allclose(impulse_response(lag(-0.99), samples, discrete=True), (-0.99) ** samples)


@pytest.mark.parametrize("order", [0, 3, 40])
@pytest.mark.parametrize("count", [1, 2, 37, 1100])
def test_the_samples_of_a_mimo_model_follow_the_difference_equation(order, count):
    model = random_model(order, 2, 3)
    sampled = Realization(linalg.expm(0.01 * model.A), model.B, model.C, model.D)
    exact, state = [model.D], model.B
    for _ in range(count - 1):
        exact.append(model.C @ state)
        state = sampled.A @ state
    assert_allclose(impulse_samples(to_continuous(sampled, 0.5), 0.5, count), exact, atol=1e-11)


@pytest.mark.parametrize("samples", [-60, -1, 0, 13])
def test_a_discrete_state_moves_both_ways(samples):
    A = to_continuous(lag(1.5), 0.05).A
    assert_allclose(advance(A, np.ones(1), 0.1 * samples, 0.05), 1.5**samples, rtol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 64, 101])
def test_held_and_interpolated_inputs_are_lsims(count):
    model, times = random_model(4), 0.1 * np.arange(count)
    inputs, matrices = np.cos(7 * times), (model.A, model.B, model.C, model.D)
    held = driven_response(model, HeldInput.from_samples(times, inputs), times, 0.0, 0.0)[0]
    assert_allclose(held, signal.lsim(matrices, inputs, times, interp=False)[1], atol=1e-13)
    joined = interpolated_response(model, inputs, 0.1, 0.0)
    assert_allclose(joined, signal.lsim(matrices, inputs, times)[1], atol=1e-13)
