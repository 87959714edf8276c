"""Plots of models beside their plant."""

import control as ct
import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose
from reference import exact_step, s

from ctrlreduce import benchmarks, compare, fit, sweep, with_delay

SHAMASH = benchmarks.plant("shamash")
KINDS = [
    "overview",
    "step",
    "impulse",
    "bode",
    "step-error",
    "frequency-error",
    "poles",
    "convergence",
]


@pytest.fixture(scope="module")
def table():
    return compare(SHAMASH, order=2)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_plot(table, kind):
    plot = table.plot(kind)
    assert isinstance(plot, ct.ControlPlot)
    plot.figure.canvas.draw()
    entries = {"convergence": 5, "step-error": 15, "frequency-error": 15}.get(kind, 16)
    assert len(plot.legend.get_texts()) == entries
    styles = {
        (line.get_color(), line.get_linestyle(), line.get_marker())
        for line in plot.legend.legend_handles
    }
    assert len(styles) == entries
    box = plot.legend.get_window_extent()
    assert plot.figure.bbox.contains(*box.min)
    assert plot.figure.bbox.contains(*box.max)


def test_plots_draw_into_the_users_axes_and_open_no_figure(table):
    _, axes = plt.subplots(1, 3)
    for result, ax in zip((table, fit(SHAMASH), sweep(SHAMASH, [1, 2])), axes, strict=True):
        assert result.plot(ax=ax).axes[0, 0] is ax
        assert len(ax.lines) >= 2
    assert len(plt.get_fignums()) == 1


def test_delays_are_drawn_exactly():
    plant = with_delay(1 / (s + 1) ** 2, 5)
    result = fit(plant, 1, delay=True)
    for line, system in zip(result.plot("step").lines[0, 0], (plant, result.model), strict=True):
        times, values = (data[::37] for data in line.get_data())
        assert_allclose(values, [exact_step(system, t) for t in times], atol=1e-8)


def test_sampled_plots_show_the_samples():
    plant = ct.c2d(SHAMASH, 0.25)
    for kind, respond in (("step", ct.step_response), ("impulse", ct.impulse_response)):
        times, values = fit(plant).plot(kind).lines[0, 0][0].get_data()
        assert_allclose(values, respond(plant, times).outputs, atol=1e-9)


def test_a_stiff_transient_fills_the_time_axis():
    plot = fit(benchmarks.plant("lucas")).plot("step")
    plot.figure.canvas.draw()
    axes = plot.axes[0, 0]
    (start, _), (end, _) = axes.transAxes.inverted().transform(
        axes.transData.transform([(0.002, 0), (1, 0)])
    )
    assert 0 < start < end - 0.4 < 0.6
