"""Curves against frequency, in the units that python-control's settings ask for."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._typing import Array
from .canvas import label_axes
from .styles import Style


def setting(name: str) -> bool:
    """Return python-control's choice of "dB", "Hz" or "deg"."""
    return bool(ct.config.defaults[f"freqplot.{name}"])


def in_frequency_unit(omega: Any) -> Array:
    return np.asarray(omega) / (2 * np.pi if setting("Hz") else 1)


def in_gain_unit(gains: Any) -> Array:
    with np.errstate(divide="ignore"):
        return 20 * np.log10(gains) if setting("dB") else np.asarray(gains)


def draw_against_frequency(
    ax: Axes, omega: Array, curves: Sequence[Array], styles: Sequence[Style], label: str
) -> list[Any]:
    """Draw curves that are in their final unit, and return their lines."""
    rates = in_frequency_unit(omega)
    lines = [ax.plot(rates, y, **style)[0] for y, style in zip(curves, styles, strict=True)]
    ax.set(xscale="log", xlim=(rates[0], rates[-1]))
    label_axes(ax, f"Frequency [{'Hz' if setting('Hz') else 'rad/s'}]", label)
    return lines


def draw_gains(
    ax: Axes, omega: Array, gains: Sequence[Array], styles: Sequence[Style], label: str
) -> list[Any]:
    """Draw magnitudes, on a logarithmic axis or in decibels."""
    is_positive = any(np.any(gain > 0) for gain in gains)
    ax.set_yscale("log" if is_positive and not setting("dB") else "linear")
    curves = [in_gain_unit(gain) for gain in gains]
    return draw_against_frequency(ax, omega, curves, styles, label + " [dB]" * setting("dB"))


def limit_gains(ax: Axes, low: float, high: float) -> None:
    """Set the range of a panel of magnitudes, unless it is empty."""
    if 0 < low < high < np.inf:
        ax.set_ylim(*in_gain_unit([low, high]))
