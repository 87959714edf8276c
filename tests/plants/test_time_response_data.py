"""python-control's data gives the true gain, or a warning whose remedy does."""

import re

import control as ct
import numpy as np
import pytest
from simulated_records import by_lsim

from ctrlreduce import ReductionWarning, metrics, recording, reduce, with_delay

T = np.arange(80.0)
LAG = ct.tf(2, [8, 1])
# Sampled, so that a simulation holds its input as a record does.
SAMPLED = ct.c2d(ct.ss(LAG), 1)
MIMO = ct.ss(-np.diag([0.2, 0.1, 0.3]), [[1, 0], [0, 1], [1, 1]], [[1, 2, 0], [0, 1, 1]], np.eye(2))
INPUTS = {"step": 4.0 + (T >= 10), "sine": 4 + np.sin(T / 4)}


def gain(data):
    return reduce(data, 1).dcgain()


def equilibrium(system, u):
    return np.linalg.solve(np.eye(system.nstates) - system.A, system.B @ np.atleast_1d(u))


@pytest.mark.parametrize("u", INPUTS.values(), ids=INPUTS)
@pytest.mark.parametrize(
    "labels", [{}, {"sysname": "rig"}, {"title": "Step response for rig", "trace_types": ["step"]}]
)
def test_no_label_decides_the_input_before_a_measurement(u, labels):
    y = 20 + by_lsim([2], [8, 1], 0, T, u - 4)
    assert gain(ct.TimeResponseData(T, y, inputs=u, **labels)) == pytest.approx(2)


def test_a_noisy_measurement_from_which_the_first_sample_was_subtracted():
    u = INPUTS["step"]
    y = by_lsim([2], [8, 1], 0, T, u - 4) + np.random.default_rng(0).normal(0, 0.1, len(T))
    data = ct.TimeResponseData(T, y - y[0], inputs=u, sysname="rig")
    assert gain(data) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("u", INPUTS.values(), ids=INPUTS)
def test_simulations_from_the_zero_state(u):
    sampled, both = ct.c2d(MIMO, 1), np.array([u, np.cos(T / 3)])
    late, late_mimo = with_delay(ct.tf(SAMPLED), 15), with_delay(ct.tf(sampled), [[0, 12], [3, 1]])
    for data, model in [
        (ct.forced_response(ct.tf(SAMPLED), T, u), LAG),
        (ct.input_output_response(SAMPLED, T, u), LAG),
        (ct.forced_response(sampled, T, both, return_states=True), sampled),
        (ct.step_response(MIMO, T), MIMO),
        (late.forced_response(T, u), with_delay(LAG, 15)),
        (ct.combine_time_responses([late.forced_response(T, u)]), with_delay(LAG, 15)),
        (late_mimo.forced_response(T, both), late_mimo),
        (late_mimo.step_response(T), late_mimo),
        (ct.input_output_response(ct.ss([], [], [], 3), T, u), ct.tf(3, 1)),
    ]:
        assert metrics.rms_error(data, model) < 1e-9


def test_a_simulation_without_its_states_shows_its_start_or_warns():
    def bare(u):
        return ct.TimeResponseData(T, ct.forced_response(SAMPLED, T, u).outputs, inputs=u)

    for u in (*INPUTS.values(), 4.0 + (T >= 2)):
        assert gain(bare(u)) == pytest.approx(2)
    with pytest.warns(ReductionWarning, match="does not show whether") as caught:
        metrics.rms_error(data := bare(4.0 + (T >= 1)), LAG)
    assert gain(advised(caught, data, 0)) == pytest.approx(2)


def test_a_coarse_sensor_that_flickers_at_rest_is_no_response():
    u = INPUTS["step"]
    y = np.round(4 * by_lsim([2], [8, 1], 0, T, u - 4)) / 4 + 0.25 * (T == 3)
    assert gain(ct.TimeResponseData(T, y, inputs=u)) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("u", INPUTS.values(), ids=INPUTS)
def test_a_simulation_from_the_equilibrium_of_its_first_input(u):
    assert gain(ct.forced_response(SAMPLED, T, u, equilibrium(SAMPLED, 4))) == pytest.approx(2)
    sampled, both = ct.c2d(MIMO, 1), np.array([u, np.cos(T / 3)])
    data = ct.input_output_response(sampled, T, both, equilibrium(sampled, both[:, 0]))
    assert metrics.rms_error(data, sampled) < 1e-9
    # The straight lines between the samples lead the held input by half a sample.
    joined = ct.forced_response(ct.ss(-1 / 8, 1 / 4, 1, 0), T, u, 8)
    assert reduce(joined, 1, numdeg=1).dcgain() == pytest.approx(2)


def test_a_nonlinear_system_that_rests_at_the_zero_state_under_an_input():
    offset = ct.nlsys(lambda t, x, u, _: 0.9 * x + 0.2 * (u - 4), inputs=1, states=1, dt=1)
    assert gain(ct.input_output_response(offset, T, INPUTS["step"])) == pytest.approx(2)


def test_an_integrator_rests_anywhere():
    motor = ct.ss([[0, 1], [0, -0.2]], [[0], [1]], [[1, 0]], 0)
    assert metrics.rms_error(ct.step_response(motor, T, [7, 0]), motor) < 1e-9


def advised(caught, data, level):
    (call,) = re.findall(r"recording\(.*\)", str(caught[0].message))
    return eval(call.replace("...", repr(level)), {"recording": recording, "data": data})


@pytest.mark.parametrize("u", [*INPUTS.values(), 1.0 * (T > 9)])
def test_any_other_first_state_is_fitted(u):
    assert gain(ct.forced_response(SAMPLED, T, u, equilibrium(SAMPLED, 3))) == pytest.approx(2)


def test_under_a_constant_input_it_draws_a_warning_at_the_callers_line():
    data = ct.forced_response(SAMPLED, T, np.ones(80), equilibrium(SAMPLED, 3))
    with pytest.warns(ReductionWarning, match="X0=0") as caught:
        metrics.rms_error(data, LAG)
    assert [warning.filename for warning in caught] == [__file__]
    assert gain(advised(caught, data, 3)) == pytest.approx(2)
