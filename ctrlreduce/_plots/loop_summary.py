"""The panels that sum up all channels of a closed loop."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._linear.gains import magnitudes
from .loops import Loops, step
from .units import draw_gains, limit_gains


def error(ax: Axes, loops: Loops) -> list[Any]:
    """Draw how far each closed loop T = I - S is from the original one."""
    shown = loops.band if loops.ranges.omega is None else loops.ranges.within(loops.omega)
    original, *others = (S[shown] for S in loops.sensitivities)
    errors = [np.maximum(magnitudes(original - S), 1e-16) for S in others]
    lines = draw_gains(ax, loops.omega[shown], errors, loops.styles[1:], "Closed-loop error")
    peaks = [own.max() for own in errors]
    limit_gains(ax, max(np.min(errors) / 1.5, 1e-3 * min(peaks)), 3 * max(peaks))
    return lines


def steps(ax: Axes, loops: Loops) -> list[Any]:
    """Draw how each channel follows a step in its own reference, until the slowest has settled."""

    def draw(channel: int, timepts: Any) -> list[Any]:
        ranges = replace(loops.ranges, timepts=timepts)
        own = replace(loops, channel=(channel, channel), ranges=ranges)
        vars(own).update(error=loops.error, omega=loops.omega, sensitivities=loops.sensitivities)
        return step(ax, own)

    channels, timepts = range(loops.sensitivities[0].shape[1]), loops.ranges.timepts
    if timepts is None:
        trials = [line for channel in channels for line in draw(channel, None)]
        timepts = np.linspace(0, max(line.get_xdata()[-1] for line in trials), 400)
        for line in trials:
            line.remove()
    lines = [line for channel in channels for line in draw(channel, timepts)]
    ax.set_ylabel("Closed-loop steps, diagonal")
    return lines
