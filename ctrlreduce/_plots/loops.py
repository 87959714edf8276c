"""The panels of a closed loop, from its exact frequency response.

With the open loop L, the sensitivity is S = (I + L)⁻¹, and the closed loop is T = I - S. The step
response of a stable loop follows from the real part of T by the inverse Fourier transform,

    y(t) = (2/π) ∫ Re T(jω) sin(ωt)/ω dω,    over ω > 0.

The simulator in `_linear` cannot give this response. It needs a state-space model, and a loop has
none if it contains a delay, or a plant that is given as data or as a function.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import sici

from .._linear.gains import magnitudes
from .._linear.grids import around_poles, frequency_grid, log_grid, resolve
from .._linear.tustin import unwarp, warp
from .._sources.base import Plant, realizations
from .._typing import Array
from ..metrics._generalised import read_generalised
from ..metrics._pointwise import LoopError
from .canvas import label_axes
from .ranges import Ranges
from .styles import Style
from .units import draw_gains, limit_gains

# Points of a step response; each costs a sine integral at every frequency.
_TIMES = 400
# The time axis runs until the response stays within this share of its peak from its final value.
_SETTLED = 0.01
# The frequency grid starts with this many points a decade. Intervals are then halved until |S| is
# interpolated to the tolerance, which is finer than a plot shows, or the extra points are used up.
_PER_DECADE, _TOLERANCE, _EXTRA_POINTS = 100, 1e-3, 300
# The weighted loop is drawn so far beyond the band of T, and to either side of the original's norm.
_AROUND_BAND = 10


@dataclass(frozen=True, eq=False)
class Loops:
    """Several systems, each in a loop with the same partner; the original comes first."""

    systems: list[Plant]
    partner: Plant
    styles: list[Style]
    channel: tuple[int, int]
    ranges: Ranges
    lft: Any = None  # the user's generalised plant, of which the partner is a part

    @cached_property
    def error(self) -> LoopError:
        return LoopError(self.systems[0], self.partner)

    @cached_property
    def omega(self) -> Array:
        """Frequencies so fine that every T is a straight line between two of them."""
        error, h = self.error, self.error.half_step
        if error.data_omega is not None:
            return np.unique(error.data_omega[error.data_omega > 0])
        band = error.default_band()
        warped = np.union1d(error.whole_axis, log_grid(band[0], band[-1], _PER_DECADE))
        for system in self.systems:

            def size(warped: Array, system: Plant = system) -> Array:
                return magnitudes(error.sensitivity(system, unwarp(warped, h)))

            warped = resolve(size, warped, _TOLERANCE, len(warped) + _EXTRA_POINTS)[0]
        return np.unique(unwarp(warped, h))

    @cached_property
    def sensitivities(self) -> list[Array]:
        return [self.error.sensitivity(system, self.omega) for system in self.systems]

    @cached_property
    def band(self) -> Array:
        """Marks the frequencies worth showing."""
        if self.error.data_omega is not None:
            return self.omega > 0
        low, high = unwarp(self.error.default_band()[[0, -1]], self.error.half_step)
        return (low <= self.omega) & (self.omega <= high)

    def steps(self, times: Array) -> list[Array]:
        """Return the step responses of T; that of an unstable loop is left out."""
        (output, input_), curves = self.channel, []
        for system, S in zip(self.systems, self.sensitivities, strict=True):
            real = (output == input_) - S[:, output, input_].real
            curve = _step_from_real_part(real, self.omega, times, 2 * self.error.half_step)
            curves.append(curve if self.error.admits(system) else np.nan * curve)
        return curves


def step(ax: Axes, loops: Loops) -> list[Any]:
    band, dt = loops.omega[loops.band], 2 * loops.error.half_step
    trial = log_grid(0.1 / band[-1], 3 / band[0], 30)
    original, *others = (
        trial[np.flatnonzero(abs(y - y[-1]) > _SETTLED * abs(y).max()).max(initial=0)]
        for y in loops.steps(np.round(trial / dt) * dt if dt else trial)
    )
    # A reduced loop that rings for long must not squeeze the original out of sight.
    times = np.linspace(0, 1.3 * np.clip(max(others), original, 5 * original), _TIMES)
    given = loops.ranges.times(dt)
    times = times if given is None else given
    times = np.unique(np.round(times / dt)) * dt if dt else times[times > 0]
    shape: dict[str, Any] = {"drawstyle": "steps-post"} if dt else {}
    curves = loops.steps(times)
    lines = [ax.plot(times, y, **s, **shape)[0] for y, s in zip(curves, loops.styles, strict=True)]
    ax.set_xlim(0 if given is None else given[0], times[-1])
    label_axes(ax, "Time [s]", "Closed-loop step response")
    return lines


def sensitivity(ax: Axes, loops: Loops) -> list[Any]:
    shown = loops.band if loops.ranges.omega is None else loops.ranges.within(loops.omega)
    curves = [magnitudes(S[shown]) for S in loops.sensitivities]
    return draw_gains(ax, loops.omega[shown], curves, loops.styles, "Sensitivity")


def performance(ax: Axes, loops: Loops) -> list[Any]:
    """Draw the largest singular value of the generalised plant's closed loops, unless unstable."""
    plant, h = read_generalised(loops.lft, loops.systems[0]), loops.error.half_step
    controllers = realizations(loops.systems)
    low, high = loops.omega[loops.band][[0, -1]]
    low, high = warp(np.array([low / _AROUND_BAND, high * _AROUND_BAND]), h)
    if loops.ranges.omega is not None:
        low, high = warp(loops.omega[loops.ranges.within(loops.omega)][[0, -1]], h)
    resonances = (around_poles(plant.closed(own).poles) for own in controllers)
    warped = frequency_grid(log_grid(low, high, _PER_DECADE), *resonances)
    curves = [
        magnitudes(plant.respond(own, warped)) * (1 if loops.error.admits(own) else np.nan)
        for own in controllers
    ]
    lines = draw_gains(ax, unwarp(warped, h), curves, loops.styles, "Gain of P.lft(K)")
    top = min(np.nanmax(curves), _AROUND_BAND * curves[0].max())
    limit_gains(ax, max(np.nanmin(curves), curves[0].max() / _AROUND_BAND) / 1.1, 1.1 * top)
    return lines


def nyquist(ax: Axes, loops: Loops) -> list[Any]:
    """Draw L for positive frequencies, about -1; for a MIMO loop, det(I + L) - 1."""
    partner, lines = loops.partner.response_at(loops.omega), []
    for system, style in zip(loops.systems, loops.styles, strict=True):
        loop = partner @ system.response_at(loops.omega)
        curve = np.linalg.det(np.eye(loop.shape[1]) + loop) - 1
        lines += ax.plot(curve.real, curve.imag, **style)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    ax.plot(circle.real, circle.imag, color="0.6", linewidth=0.8, linestyle=":", zorder=1)
    ax.plot(-1, 0, "+", color="#CC3311", markersize=10, zorder=3)
    ax.set(xlim=(-3, 1.5), ylim=(-2, 1.3), aspect="equal")
    name = "L" if partner.shape[1] == 1 else "det(I + L) − 1"
    label_axes(ax, f"Real part of {name}", "Imaginary part")
    return lines


def _step_from_real_part(real: Array, omega: Array, times: Array, dt: float) -> Array:
    """Return (2/π) ∫ Re T sin(ωt)/ω dω, exactly for a Re T that is straight between the samples.

    On an interval where Re T = a + bω, the integral is a Si(ωt) - b cos(ωt)/t between its ends.
    Beyond the first and the last sample, Re T is taken as constant. In discrete time the integral
    ends at the Nyquist frequency, with the kernel sin(ω (t + dt/2)) dt / (2 sin(ω dt/2)).
    """
    if dt:
        real, times = real / np.sinc(omega * dt / (2 * np.pi)), times + dt / 2
    slopes = np.diff(real) / np.diff(omega)
    angles = times[:, None] * omega
    integrals = sici(angles)[0]
    cosines = -2 * np.sin(angles / 2) ** 2  # cos - 1, which keeps the digits of small angles
    inner = (
        np.diff(integrals) @ (real[:-1] - slopes * omega[:-1]) - np.diff(cosines) @ slopes / times
    )
    outer = real[0] * integrals[:, 0] + (0 if dt else real[-1] * (np.pi / 2 - integrals[:, -1]))
    return 2 / np.pi * (inner + outer)
