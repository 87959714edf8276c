"""The panels of the plots. Each draws its lines, the plant's first, and returns them."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._plants.plant import ResponsePlant
from .._typing import Array
from .canvas import label_axes, model_style, styles
from .responses import Responses

_QUIET: dict[str, Any] = {"title": False, "legend_loc": False}


def step(ax: Axes, responses: Responses) -> list[Any]:
    return _in_time(ax, responses, responses.in_time(step=True), "Step response")


def impulse(ax: Axes, responses: Responses) -> list[Any]:
    return _in_time(ax, responses, responses.in_time(step=False), "Impulse response")


def step_error(ax: Axes, responses: Responses) -> list[Any]:
    plant, *models = responses.in_time(step=True)
    errors = [plant - model for model in models]
    lines = _in_time(ax, responses, errors, "Step error", with_plant=False)
    peaks = [peak for error in errors if (peak := np.nanmax(abs(error), initial=0.0)) > 0]
    if peaks and max(peaks) > 20 * min(peaks):  # so that poor models do not flatten the good ones
        linear = 10 ** np.floor(np.log10(max(min(peaks), 1e-4 * max(peaks))))
        ax.set_yscale("asinh", linear_width=linear, subs=None)
        ax.autoscale(axis="y")
        decades = linear * 10.0 ** np.arange(6)
        ticks, (low, high) = np.concatenate([-decades, [0], decades]), ax.get_ylim()
        ax.set_yticks(np.sort(ticks[(low <= ticks) & (ticks <= high)]))
    return lines


def magnitude(ax: Axes, responses: Responses) -> list[Any]:
    return _in_frequency(ax, responses, responses.in_frequency, "Magnitude")


def singular_values(ax: Axes, responses: Responses) -> list[Any]:
    """Draw the largest singular value of each system, and the others behind it."""
    values = [np.linalg.svd(matrices, compute_uv=False) for matrices in responses.matrices]
    lines = _in_frequency(ax, responses, [own[:, 0] for own in values], "Singular values")
    for own, style in zip(values, styles(len(values)), strict=True):
        # A model of low order has fewer that are not zero.
        visible = np.where(own[:, 1:] > 1e-12 * own[:, :1], own[:, 1:], np.nan)
        lines += ax.plot(responses.omega, visible, **style)
    ax.set_ylim(
        max(values[0][values[0] > 0].min() / 10, 1e-8 * values[0].max()), 3 * values[0].max()
    )
    return lines


def phase(ax: Axes, responses: Responses) -> list[Any]:
    lines = _in_frequency(ax, responses, responses.in_frequency, "Phase [deg]", is_phase=True)
    start = -45.0  # the plant starts within half a turn of this, and the models of the plant
    for line in lines:
        degrees = np.asarray(line.get_ydata())
        line.set_ydata(degrees - 360 * np.round((degrees[0] - start) / 360))
        start = lines[0].get_ydata()[0]
    shown = np.concatenate([line.get_ydata() for line in lines])
    low, high = max(shown.min(), start - 900), shown.max()  # a delay's phase falls without end
    ax.set_ylim(low - 10, high + 10)
    spacing = 45 * 2 ** np.ceil(np.log2(max((high - low) / 360, 1)))
    ax.set_yticks(spacing * np.arange(np.ceil((low - 10) / spacing), (high + 10) / spacing))
    return lines


def frequency_error(ax: Axes, responses: Responses) -> list[Any]:
    plant, *models = responses.in_frequency
    floor = 1e-16 * abs(plant).max() + 1e-300
    errors = [np.maximum(abs(plant - model), floor) for model in models]
    lines = _in_frequency(ax, responses, errors, "Magnitude of the error", with_plant=False)
    peaks = [error.max() for error in errors] or [1.0]
    ax.set_ylim(max(ax.get_ylim()[0], 1e-3 * min(peaks)), 3 * max(peaks))
    return lines


def poles(ax: Axes, responses: Responses) -> list[Any]:
    pole_lines: list[Any] = []
    zero_lines, roots = [], []
    for index, system in enumerate(responses.rational):
        model = responses.realization(system)
        zeros = ct.ss(model.A, model.B, model.C, model.D).zeros() if model.order else np.zeros(0)
        zeros = zeros[abs(zeros) < 1e4 * abs(model.poles).max(initial=0.0)]
        colour, size = (model_style(index - 1)["color"], 6) if index else ("black", 11)
        data = ct.PoleZeroData(model.poles, zeros, dt=system.interface.dt, sysname="model")
        drawn = data.plot(ax=ax, color=colour, marker_size=size, **_QUIET).lines
        pole_lines += drawn[0, 0] or ax.plot([], [], "x", color=colour)
        zero_lines += drawn[0, 1]
        pole_lines[-1].set(marker="x+1"[max(index - 1, 0) // 7 % 3], markeredgewidth=1.6)
        roots += [model.poles, zeros]
    _frame_roots(ax, np.concatenate(roots), bool(responses.half_step))
    label_axes(ax, "Real part (poles ×, zeros ○)", "Imaginary part")
    return pole_lines + zero_lines


def _frame_roots(ax: Axes, roots: Array, discrete: bool) -> None:
    sizes = abs(roots[abs(roots) > 0]) if roots.any() else np.ones(1)
    boundary: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "zorder": 1}
    if discrete:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        ax.plot(circle.real, circle.imag, **boundary)
        reach = 1.15 * sizes[sizes < 3].max(initial=1.0)  # distant zeros would shrink the circle
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        if outside := np.count_nonzero(sizes >= 3):
            note = f"{outside} beyond |z| = 3 not shown"
            ax.text(0.02, 0.02, note, transform=ax.transAxes, fontsize="small")
        return
    ax.axvline(0, **boundary)
    ax.set_aspect("auto")
    if sizes.max() > 50 * sizes.min():
        linear = 10 ** np.floor(np.log10(max(sizes.min(), 1e-6 * sizes.max())))
        ax.set_xscale("symlog", linthresh=linear)
        ax.set_yscale("symlog", linthresh=linear)
    ax.margins(0.08)
    ax.autoscale()
    height = 1.4 * max(abs(roots.imag).max(initial=0.0), sizes.min())
    ax.set_ylim(-height, height)


def _in_time(
    ax: Axes, responses: Responses, curves: list[Array], label: str, with_plant: bool = True
) -> list[Any]:
    times, is_stiff = responses.time_axis
    lines = []
    for curve, style in zip(curves, styles(len(curves), with_plant), strict=True):
        data = ct.TimeResponseData(times, curve, issiso=True, sysname="model", output_labels=["y"])
        lines += data.plot(ax=ax, plot_inputs=False, **_QUIET).lines[0, 0]
        is_coarse = responses.half_step and len(times) < 150
        lines[-1].set(drawstyle="steps-post" if is_coarse else "default", **style)
    ax.set(xscale="log" if is_stiff else "linear", xlim=(times[0], times[-1]))
    if with_plant:  # an unstable model must not push the plant out of sight
        low, high = min(curves[0].min(), 0), max(curves[0].max(), 0)
        bottom, top = ax.get_ylim()
        if high > low:
            ax.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))
    label_axes(ax, "Time [s]", label)
    return lines


def _in_frequency(
    ax: Axes,
    responses: Responses,
    curves: list[Array],
    label: str,
    with_plant: bool = True,
    is_phase: bool = False,
) -> list[Any]:
    omega = responses.omega
    data = [ct.frd(curve, omega, name="model") for curve in curves]
    shown = {"plot_magnitude": not is_phase, "plot_phase": is_phase, "dB": False, "Hz": False}
    drawn = ct.bode_plot(data, ax=[[ax]], deg=True, **shown, **_QUIET).lines[0, 0] if data else []
    for line, style in zip(drawn, styles(len(curves), with_plant), strict=True):
        line.set(**style)
    plant = responses.systems[0]
    if with_plant and isinstance(plant, ResponsePlant) and plant.function is None:
        drawn[0].set(linestyle="none", marker=".", markersize=5)
    ax.set_xlim(omega[0], omega[-1])
    label_axes(ax, "Frequency [rad/s]", label)
    return list(drawn)
