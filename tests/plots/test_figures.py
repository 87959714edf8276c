"""Plots of models beside their plant."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import exact_step, s
from scipy.signal import firwin

from ctrlreduce import ReductionError, benchmarks, compare, fit, sweep, with_delay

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
    entries = {"step-error": 4, "frequency-error": 4}.get(kind, 5)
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


def labelled_colours(plot):
    texts, handles = plot.legend.get_texts(), plot.legend.legend_handles
    return {
        " ".join(t.get_text().split()): h.get_color() for t, h in zip(texts, handles, strict=True)
    }


def test_identical_models_share_a_curve_and_methods_keep_their_colours(table):
    best, chosen = (
        labelled_colours(table.plot()),
        labelled_colours(table.plot(methods=["routh", "pade"])),
    )
    assert list(best) == ["shamash", "mbde, de, clde, fbde, ara", "pade", "irka", "balanced"]
    assert list(chosen) == ["shamash", "routh", "pade"]
    assert (
        chosen["pade"] == best["pade"] == fit(SHAMASH, 3, "pade").plot().lines[0, 0][1].get_color()
    )
    assert len(set(best.values())) == 5


def test_the_users_own_model_is_drawn_however_poor():
    plot = compare(SHAMASH, 2, models={"mine": 1 / (9 * s + 1)}).plot("step")
    assert "mine" in labelled_colours(plot)


def test_models_with_a_feedthrough_are_listed_apart(table):
    names = [line.split()[0] for line in str(table).splitlines()[2:17]]
    assert names[0] == "mbde"
    assert names[-3:] == ["irka*", "balanced*", "hankel*"]
    assert table[0] is table.best is table["irka"]


def test_a_filter_shows_its_step_and_its_stopband():
    result = fit(ct.tf(firwin(64, 0.2), [1] + [0] * 63, 1), 12, "balanced")
    step, magnitude, _ = (lines[0] for lines in result.plot().lines[0])
    assert 45 < step.get_xdata()[-1] < 160
    assert step.get_ydata()[-1] == pytest.approx(1, abs=0.01)
    assert magnitude.get_xdata()[-1] == pytest.approx(np.pi, rel=1e-5)
    assert magnitude.axes.get_ylim()[0] < 1e-3


def test_a_weak_mode_and_the_fitted_band_are_in_view():
    aircraft = (s + 0.02) * (s + 0.7) / ((s**2 + 0.004 * s + 0.004) * (s**2 + 2 * s + 9))
    assert fit(aircraft, 2).plot("bode").axes[0, 0].get_xlim()[1] > 10
    banded = fit(aircraft, 3, objective="l2", omega=np.geomspace(1e-4, 300, 60))
    assert banded.plot("bode").axes[0, 0].get_xlim() == pytest.approx((1e-4, 300))


def test_an_undamped_oscillation_shows_several_periods():
    plot = fit(1 / (s**2 + 0.01) / (s + 1) ** 3, 3).plot("step")
    assert 3 < plot.axes[0, 0].get_xlim()[1] / (20 * np.pi) < 6


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_samples_of_delay_are_no_ring_of_zeros(form):
    lag = ct.c2d(1 / (s + 1) ** 2, 0.1)
    plant = form(lag) * form(ct.tf(1, [1] + [0] * 30, 0.1))
    poles, _, zeros, *_ = compare(plant, 4, ["mbde"]).plot("poles").lines[0, 0]
    assert np.count_nonzero(np.hypot(*poles.get_data()) < 1e-9) == 30
    assert_allclose(zeros.get_xdata(), lag.zeros().real)


def test_the_users_ranges(table):
    step, magnitude, _ = table.plot(timepts=3, omega=[0.5, 20]).axes[0]
    assert (step.get_xlim(), magnitude.get_xlim()) == ((0, 3), pytest.approx((0.5, 20)))
    times, omega = np.linspace(1, 2, 7), np.array([1.0, 2.0, 5.0])
    step, magnitude, _ = (lines[0] for lines in table.plot(timepts=times, omega=omega).lines[0])
    assert_allclose(step.get_data(), [times, [exact_step(SHAMASH, t) for t in times]])
    assert_allclose(magnitude.get_data(), [omega, abs(SHAMASH(1j * omega))])
    assert len(table.plot(timepts=[2, 8]).lines[0, 0][0].get_xdata()) > 100
    loop = fit(SHAMASH, 2, loop=1 / s).plot(timepts=5, omega=[0.1, 10]).axes
    assert loop[0, 0].get_xlim() == (0, 5)
    assert loop[1, 0].get_xlim() == pytest.approx((0.1, 10), rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        *({"timepts": bad} for bad in (0, -1, [2, 1], "long", [[1, 2]], np.inf)),
        *({"omega": bad} for bad in (1, [0, 1], [2, 1], [1, np.nan])),
        *({"methods": bad} for bad in ([], 3, "mdbe")),
    ],
)
def test_bad_choices_open_no_figure(table, options):
    with pytest.raises(ReductionError, match=r"timepts|omega|methods|'mbde'"):
        table.plot(**options)
    assert not plt.get_fignums()


def test_python_controls_units_are_honoured(table):
    with ct.config.defaults({"freqplot.dB": True, "freqplot.Hz": True, "freqplot.deg": False}):
        gain, phase = (lines[0] for lines in table.plot("bode").lines[:, 0])
    values = SHAMASH(2j * np.pi * gain.get_xdata())
    assert_allclose(gain.get_ydata(), 20 * np.log10(abs(values)), atol=1e-9)
    assert_allclose(phase.get_ydata(), np.angle(values), atol=1e-9)
    assert (gain.axes.get_xlabel(), gain.axes.get_ylabel()) == ("Frequency [Hz]", "Magnitude [dB]")


def test_only_a_calm_step_error_gets_a_stretched_axis(table):
    assert table.plot("step-error", methods=["mbde", "routh"]).axes[0, 0].get_yscale() == "asinh"
    ringing = compare(
        1 / (s**2 + 0.05 * s + 1) / (s / 9 + 1), 2, ["mbde"], models={"poor": 1 / (s + 1)}
    )
    assert ringing.plot("step-error").axes[0, 0].get_yscale() == "linear"


@pytest.mark.parametrize(
    "fast", [0.03 / (0.01 * s + 1) - 0.03 / (s + 1), 0.3 * s / (s**2 + s + 100)]
)
@pytest.mark.parametrize("delay", [0, 50])
def test_a_small_fast_transient_shows_in_the_step_error(fast, delay):
    (error,) = fit(with_delay(1 / (1000 * s + 1) + fast, delay), 1).plot("step-error").lines[0, 0]
    assert abs(error.get_ydata()).max() == pytest.approx(0.028, rel=0.03)


def test_a_relative_fit_shows_its_relative_error():
    result = fit(SHAMASH, 2, weight="relative")
    omega, errors = result.plot().lines[1, 1][0].get_data()
    assert_allclose(errors, abs(result.model(1j * omega) / SHAMASH(1j * omega) - 1), atol=1e-12)
