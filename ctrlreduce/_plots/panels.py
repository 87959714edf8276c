"""The panels of the plots. Each draws its lines, the plant's first, and returns them."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._linear.gains import magnitudes
from .._typing import Array
from .canvas import label_axes
from .responses import Responses
from .styles import Style
from .units import (
    draw_against_frequency,
    draw_gains,
    in_frequency_unit,
    in_gain_unit,
    limit_gains,
    setting,
)

_NO_TITLE_OR_LEGEND: dict[str, Any] = {"title": False, "legend_loc": False}
# Signed errors whose peaks differ by more than this factor get an asinh axis, since on a linear one
# the poor models would flatten the good ones.
_PEAK_RATIO = 20
# That axis is steep about zero, so an error with more sign changes than this would fill the panel.
_MOST_SIGN_CHANGES = 8
# Values below this share of the error's peak do not count toward its sign changes.
_SMALL_ERROR = 0.03
# A phase axis reaches at least so many degrees beyond its curves, or it would magnify rounding.
_LEAST_ANGLE = 0.01


def step(ax: Axes, responses: Responses) -> list[Any]:
    return _in_time(ax, responses, responses.in_time(step=True), "Step response")


def impulse(ax: Axes, responses: Responses) -> list[Any]:
    return _in_time(ax, responses, responses.in_time(step=False), "Impulse response")


def step_error(ax: Axes, responses: Responses) -> list[Any]:
    plant, *models = responses.in_time(step=True)
    errors = [plant - model for model in models]
    lines = _in_time(ax, responses, errors, "Step error", with_plant=False)
    _stretch_about_zero(ax, errors, responses.styles[1:])
    return lines


def _stretch_about_zero(ax: Axes, errors: list[Array], styles: list[Style]) -> None:
    """Give errors of very different sizes an axis that shows them all."""
    peaks = [peak for error in errors if (peak := np.nanmax(abs(error), initial=0.0)) > 0]
    is_smooth = all(_sign_changes(error) <= _MOST_SIGN_CHANGES for error in errors)
    in_turn = all("gid" in style for style in styles)  # so that none can hide another
    if peaks and (is_smooth or in_turn) and max(peaks) > _PEAK_RATIO * min(peaks):
        linear = 10 ** np.floor(np.log10(max(min(peaks), 1e-4 * max(peaks))))
        ax.set_yscale("asinh", linear_width=linear, subs=None)
        ax.autoscale(axis="y")
        decades = linear * 10.0 ** np.arange(6)
        decades = decades[1::2] if max(peaks) > 1e3 * linear else decades
        ticks, (low, high) = np.concatenate([-decades, [0], decades]), ax.get_ylim()
        ax.set_yticks(np.sort(ticks[(low <= ticks) & (ticks <= high)]))


def _sign_changes(error: Array) -> int:
    large = error[abs(error) > _SMALL_ERROR * np.nanmax(abs(error), initial=0.0)]
    return int(np.count_nonzero(np.diff(np.sign(large))))


def magnitude(ax: Axes, responses: Responses) -> list[Any]:
    gains = [abs(values) for values in responses.in_frequency]
    lines = draw_gains(ax, responses.omega, gains, responses.styles, "Magnitude")
    lowest = max(min(gain.min() for gain in gains) / 1.5, np.quantile(gains[0], 0.02) / 30)
    highest = min(max(gain.max() for gain in gains), 100 * gains[0].max())
    depth = 1e-7 if responses.half_step else 1e-12  # a zero at z = -1 would stretch the axis
    limit_gains(ax, max(lowest, depth * highest), 1.5 * highest)
    return _with_marks(ax, responses, lines)


def magnitude_and_error(ax: Axes, responses: Responses) -> list[Any]:
    """Draw the magnitudes, and below them each model's error as a thin dotted line."""
    lines, (plant, *models) = magnitude(ax, responses), responses.in_frequency
    rates, errors = in_frequency_unit(responses.omega), [abs(plant - model) for model in models]
    for error, style in zip(errors, responses.styles[1:], strict=True):
        lines += ax.plot(rates, in_gain_unit(error), **style)
        lines[-1].set(linestyle=":", linewidth=1)
    if (lowest := min(error.max() for error in errors) / 10) > 0:
        ax.set_ylim(bottom=min(ax.get_ylim()[0], float(in_gain_unit(lowest))))
    return lines


def singular_values(ax: Axes, responses: Responses) -> list[Any]:
    """Draw the largest singular value of each system, and the others behind it."""
    values = [np.linalg.svd(matrices, compute_uv=False) for matrices in responses.matrices]
    largest, rates = [own[:, 0] for own in values], in_frequency_unit(responses.omega)
    lines = draw_gains(ax, responses.omega, largest, responses.styles, "Singular values")
    for own, style in zip(values, responses.styles, strict=True):
        # A model of low order has fewer that are not zero.
        visible = np.where(own[:, 1:] > 1e-12 * own[:, :1], own[:, 1:], np.nan)
        lines += ax.plot(rates, in_gain_unit(visible), **style)
    limit_gains(ax, max(values[0].min() / 10, 1e-8 * values[0].max()), 3 * values[0].max())
    return _with_marks(ax, responses, lines)


def phase(ax: Axes, responses: Responses) -> list[Any]:
    curves: list[Array] = []
    start = -45.0  # the plant's phase starts within 180° of this
    low = (responses.ranges.fitted or (0.0,))[0]
    place = min(int(np.searchsorted(responses.omega, low)), len(responses.omega) - 1)
    for values in responses.in_frequency:  # each model's lies near the plant's where the fit begins
        degrees = np.degrees(np.unwrap(np.angle(values)))
        offset = degrees[place] - curves[0][place] if curves else degrees[0] - start
        curves.append(degrees - 360 * np.round(offset / 360))
    start = curves[0][0]
    has_delay = any(np.any(system.delays) for system in responses.systems)
    limits = start - 900 if has_delay else -np.inf, np.inf  # a delay's phase falls without end
    lines = _draw_angles(ax, responses.omega, curves, responses.styles, "Phase", limits)
    return _with_marks(ax, responses, lines)


def phase_error(ax: Axes, responses: Responses) -> list[Any]:
    """Draw the plant's phase less each model's; more than half a turn says nothing further."""
    plant, *models = responses.in_frequency
    curves = [np.degrees(np.unwrap(np.angle(plant * model.conj()))) for model in models]
    styles = responses.styles[1:]
    lines = _draw_angles(ax, responses.omega, curves, styles, "Phase error", (-180, 180))
    _stretch_about_zero(ax, [line.get_ydata() for line in lines], styles)
    _shade_unfitted(ax, responses)
    return lines


def _draw_angles(
    ax: Axes,
    omega: Array,
    degrees: list[Array],
    styles: list[Style],
    label: str,
    limits: tuple[float, float],
) -> list[Any]:
    unit, name = (1.0, "deg") if setting("deg") else (np.pi / 180, "rad")
    shown = [unit * curve for curve in degrees]
    lines = draw_against_frequency(ax, omega, shown, styles, f"{label} [{name}]")
    low, high = np.clip([np.min(degrees), np.max(degrees)], *limits)
    margin = max(0.05 * (high - low), _LEAST_ANGLE)
    low, high = low - margin, high + margin
    ax.set_ylim(unit * low, unit * high)
    if setting("deg") and high - low > 180:
        spacing = 45 * 2 ** np.ceil(np.log2(max((high - low) / 380, 1)))
        ax.set_yticks(spacing * np.arange(np.ceil(low / spacing), high / spacing))
    elif setting("deg"):
        ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 1.5, 3, 5, 10], min_n_ticks=3))
    return lines


def frequency_error(ax: Axes, responses: Responses) -> list[Any]:
    return _error_over(ax, responses, 1.0, "Magnitude of the error")


def relative_error(ax: Axes, responses: Responses) -> list[Any]:
    return _error_over(ax, responses, abs(responses.in_frequency[0]) + 1e-300, "Relative error")


def error_norm(ax: Axes, responses: Responses) -> list[Any]:
    """Draw the largest singular value of each model's error in all channels."""
    return _error_over(ax, responses, 1.0, "Norm of the error", responses.matrices)


def _error_over(
    ax: Axes,
    responses: Responses,
    scale: Array | float,
    label: str,
    matrices: list[Array] | None = None,
) -> list[Any]:
    plant, *models = matrices or [values[:, None, None] for values in responses.in_frequency]
    floor = 1e-16 * abs(plant).max() + 1e-300
    errors = [np.maximum(magnitudes(plant - model), floor) / scale for model in models]
    lines = draw_gains(ax, responses.omega, errors, responses.styles[1:], label)
    peaks = [error.max() for error in errors]
    highest = min(max(peaks), np.inf if np.isscalar(scale) else max(10, 10 * np.min(errors)))
    low, high = responses.ranges.fitted or (0, np.inf)  # the error there may be far lower
    if (inside := (low <= responses.omega) & (responses.omega <= high)).any():
        peaks += [30 * error[inside].max() for error in errors]
    limit_gains(ax, max(np.min(errors) / 1.5, 1e-3 * min(*peaks, highest)), 3 * highest)
    _shade_unfitted(ax, responses)
    return lines


def _with_marks(ax: Axes, responses: Responses, lines: list[Any]) -> list[Any]:
    """Show measured data as dots, and where the fitted band ends."""
    plant = responses.systems[0]
    if plant.frequencies is not None:
        lines[0].set(linestyle="none", marker=".", markersize=5, color="0.45")
    _shade_unfitted(ax, responses)
    return lines


def _shade_unfitted(ax: Axes, responses: Responses) -> None:
    if (band := responses.ranges.fitted) is not None:
        for ends in (responses.omega[0], band[0]), (band[1], responses.omega[-1]):
            if ends[0] < ends[1]:
                ax.axvspan(*in_frequency_unit(ends), color="0.95", linewidth=0, zorder=0)


def poles(ax: Axes, responses: Responses) -> list[Any]:
    pole_lines: list[Any] = []
    zero_lines, roots = [], []
    for index, system in enumerate(responses.rational):
        own, zeros = responses.roots(index)
        colour, size = (responses.styles[index]["color"], 6) if index else ("black", 11)
        if (count := np.count_nonzero(own == 0)) > 1 and not index:
            ax.annotate(f"{count} poles", (0, 0), (8, 8), textcoords="offset points", size="small")
        data = ct.PoleZeroData(own, zeros, dt=system.interface.dt, sysname="model")
        drawn = data.plot(ax=ax, color=colour, marker_size=size, **_NO_TITLE_OR_LEGEND).lines
        pole_lines += drawn[0, 0] or ax.plot([], [], "x", color=colour)
        zero_lines += drawn[0, 1]
        pole_lines[-1].set(marker="x+1234"[max(index - 1, 0) % 6], markeredgewidth=1.6)
        roots += [own, zeros]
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
    for curve, style in zip(curves, responses.styles[not with_plant :], strict=True):
        is_coarse = responses.half_step and len(times) < 150
        lines += ax.plot(times, curve, drawstyle="steps-post" if is_coarse else "default", **style)
    ax.set(xscale="log" if is_stiff else "linear", xlim=(times[0], times[-1]))
    if with_plant:  # an unstable model must not push the plant out of sight
        low, high = min(curves[0].min(), 0), max(curves[0].max(), 0)
        bottom, top = ax.get_ylim()
        if high > low:
            ax.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))
    label_axes(ax, "Time [s]", label)
    return lines
