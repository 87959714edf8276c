"""A delayed model's own time responses."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import exact_step, s

from ctrlreduce import ReductionError, ReductionWarning, with_delay

LAG = with_delay(2 / (s + 1), 1.3)
TIMES = np.linspace(0, 6, 25)


@pytest.mark.parametrize("seed", range(12))
def test_random_models_follow_the_matrix_exponential(seed):
    rng = np.random.default_rng(seed)
    poles = [*rng.uniform(-3, 0.3, seed % 3), *[0] * (seed % 2), -0.2 + 3j, -0.2 - 3j]
    plant = ct.tf(rng.normal(size=rng.integers(1, len(poles) + 2)), np.poly(poles))
    model = with_delay(plant, rng.uniform(0, 3))
    uneven = np.concatenate([[0], np.sort(rng.uniform(0, 4, 6)), 4 + TIMES[:5], [9, 11]])
    for times in (TIMES, uneven):
        step = [exact_step(model, t) for t in times]
        assert_allclose(model.step_response(times).outputs, step, atol=1e-9)
        assert_allclose((model / s).impulse_response(times + 5).outputs, step, atol=1e-9)
    # An input made of lines is one step and a ramp from each corner.
    inputs, ramp = rng.normal(size=9), with_delay(plant / s, model.delay)
    times = np.linspace(0, 6, 9)
    bends = np.diff(np.diff(inputs) / 0.75, prepend=0)
    expected = [
        inputs[0] * exact_step(model, t) + bends @ [exact_step(ramp, t - c) for c in times[:-1]]
        for t in times
    ]
    assert_allclose(model.forced_response(times, inputs).outputs, expected, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
@pytest.mark.parametrize("ratio", [0, 1e-3, 1, 5, 300])
def test_step_info_in_any_unit(unit, ratio):
    response = with_delay(-2 / (unit * s + 1), ratio * unit).step_response()
    info = ct.step_info(response.outputs, response.time)
    assert info["RiseTime"] / unit == pytest.approx(np.log(9), rel=0.01)
    assert info["SettlingTime"] / unit - ratio == pytest.approx(np.log(50), rel=0.01)
    assert info["SteadyStateValue"] == pytest.approx(-2, rel=2e-4)
    assert response.time[-1] < unit * (1.3 * ratio + 12)


@pytest.mark.parametrize(
    "plant",
    [
        1 / (s + 1) ** 12,
        1 / (s**2 + 0.02 * s + 1),
        1 / (s + 1) + 0.1 / (200 * s + 1),
        s / (s + 1) ** 2,
        ct.tf(3, 1),
    ],
)
def test_the_default_horizon_settles(plant):
    outputs = with_delay(plant, 4).step_response().outputs
    assert_allclose(outputs[-20:], plant.dcgain(), atol=3e-4 * abs(outputs).max())
    assert outputs[0] == 0


@pytest.mark.parametrize("plant", [1 / s, 1 / (s - 1), 1 / (s**2 + 1), 1 / (s * (s + 1))])
def test_a_response_that_never_settles_is_shown_for_a_while(plant):
    response = with_delay(plant, 4).step_response()
    assert 8 <= response.time[-1] < 40
    assert 1 < response.outputs.max() < 2e3


def test_a_jump_shows_at_the_delay_itself():
    model, times = with_delay(ct.tf(2, 1), 0.9), np.arange(5) * 0.3
    assert_allclose(model.step_response(times).outputs, [0, 0, 0, 2, 2])
    assert_allclose(model.forced_response(times, 1).outputs, [0, 0, 0, 2, 2])
    with pytest.warns(ReductionWarning, match="feedthrough"):
        model.impulse_response()


@pytest.mark.parametrize("squeeze", [None, False, True])
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("outputs", [1, 3])
def test_arguments_and_shapes_are_python_controls(outputs, transpose, squeeze):
    inputs = min(outputs, 2)
    plant = ct.tf([[[1.0 + i]] * inputs for i in range(outputs)], [[[1, 1]] * inputs] * outputs)
    model, signals = with_delay(plant, 0), np.sin(np.outer(np.arange(inputs) + 1, TIMES))
    for name, keywords in [
        ("step_response", {"T": TIMES}),
        ("step_response", {"T": 4, "T_num": 9, "input": 0}),
        ("impulse_response", {"timepts": TIMES, "output_indices": outputs - 1}),
        ("forced_response", {"T": TIMES, "U": signals.T if transpose else signals}),
    ]:
        keywords |= {"squeeze": squeeze, "transpose": transpose}
        ours, theirs = getattr(model, name)(**keywords), getattr(ct, name)(plant, **keywords)
        assert ours.outputs.shape == theirs.outputs.shape
        assert_allclose(ours.outputs, theirs.outputs, atol=1e-10)
        assert_allclose(ours.inputs, theirs.inputs.astype(float))
        for attribute in ("title", "trace_labels", "input_labels", "output_labels"):
            assert getattr(ours, attribute) == getattr(theirs, attribute)


def test_responses_plot_and_names_stay_text():
    model = with_delay(ct.tf(1, [1, 1], name=r"$\nonsense$"), 1)
    responses = model.step_response(), model.impulse_response(), model.forced_response(TIMES, TIMES)
    for response in responses:
        plot = response.plot(ax=None)
        assert_allclose(plot.lines[0, 0][0].get_ydata(), response.outputs)
        plot.figure.canvas.draw()
        plot.figure.clear()
    assert ct.combine_time_responses([LAG.step_response(TIMES)] * 2).ntraces == 2


def test_states_come_from_the_approximant_with_a_warning():
    with pytest.warns(ReductionWarning, match="Padé"):
        _, _, states = LAG.step_response(TIMES, return_x=True)
    assert len(states) == 1 + LAG.pade_order


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LAG.step_response(-1), "positive"),
        (lambda: LAG.step_response([0, 2, 1]), "rise"),
        (lambda: LAG.step_response([0, np.nan]), "finite"),
        (lambda: LAG.step_response(T_num=1), "timepts_num"),
        (lambda: LAG.step_response(input=1), "no input 1"),
        (lambda: (LAG * s**2).step_response(), "improper"),
        (lambda: LAG.forced_response(inputs=[1, 2]), "times are missing"),
        (lambda: LAG.forced_response([0, 1e-9, 3e-9], 1), "equally spaced"),
        (lambda: LAG.forced_response(TIMES, [1, 2]), "shape"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ReductionError, match=message):
        call()
