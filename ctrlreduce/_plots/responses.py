"""Exact responses of a plant and its models, on axes chosen to show what matters.

A time response is that of the rational part, from `_linear/simulation.py`, shifted by the delay.
The axis has a point just before and at each delay, so that a jump there is drawn as one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._linear.realization import Realization
from .._linear.simulation import impulse_response
from .._linear.tustin import to_discrete
from .._sources.base import Plant, rational
from .._sources.rational import RationalPlant
from .._typing import Array
from .ranges import Ranges, frequency_axis, time_axis
from .styles import Style

# An unstable response is not drawn beyond this size, since the axes would overflow.
_LARGEST_DRAWN = 1e100


@dataclass(frozen=True, eq=False)
class Responses:
    """One channel of several systems; the plant comes first."""

    systems: list[Plant]
    given: list[Any]  # the same, as the user has them
    styles: list[Style]
    channel: tuple[int, int]
    ranges: Ranges
    loop_band: Array | None = None  # the warped frequencies that matter to a closed loop

    @property
    def half_step(self) -> float:
        return self.systems[0].interface.half_step

    @cached_property
    def rational(self) -> list[RationalPlant]:
        refusal = (
            "A plant given as data or as a function has no time response and no poles. "
            "Plot 'bode' or 'frequency-error'."
        )
        return [rational(system, refusal) for system in self.systems]

    def realization(self, system: RationalPlant) -> Realization:
        """Return the chosen channel, without the delay, in the user's own s or z."""
        whole = to_discrete(system.compact + system.unstable, self.half_step)
        return whole.with_feedthrough(system.feedthrough).channel(*self.channel)

    @cached_property
    def time_axis(self) -> tuple[Array, bool]:
        """The times, and whether the plant is so stiff that their axis should be logarithmic."""
        delays, is_stiff = [self._delay(system) for system in self.rational], False
        if (times := self.ranges.times(2 * self.half_step)) is None:
            stable = [system.compact.channel(*self.channel) for system in self.rational]
            times, is_stiff = time_axis(self.rational[0], stable, delays)
        if self.half_step or (self.ranges.timepts is not None and len(self.ranges.timepts) > 2):
            return times, is_stiff
        starts = np.array([delay for delay in delays if times[0] < delay < times[-1]])
        return np.union1d(times, np.append(starts, starts * (1 - 1e-9))), is_stiff

    def in_time(self, step: bool) -> list[Array]:
        """Return the step or impulse responses; a continuous impulse itself is left out."""
        with np.errstate(over="ignore", invalid="ignore"):  # a user's own model may be unstable
            curves = [self._time_response(system, step) for system in self.rational]
        return [np.where(abs(curve) < _LARGEST_DRAWN, curve, np.nan) for curve in curves]

    @cached_property
    def omega(self) -> Array:
        return frequency_axis(self.systems, self.ranges, self.loop_band)

    @cached_property
    def in_frequency(self) -> list[Array]:
        return [matrices[:, *self.channel] for matrices in self.matrices]

    @cached_property
    def matrices(self) -> list[Array]:
        """The frequency responses of all channels."""
        return [system.response_at(self.omega) for system in self.systems]

    def roots(self, index: int) -> tuple[Array, Array]:
        """Return a system's poles and zeros, from the user's own numbers where it has them.

        Rounding in any other form scatters a chain of delays into a ring.
        """
        system = getattr(self.given[index], "rational", self.given[index])
        if isinstance(system, ct.TransferFunction):
            zeros, poles = (np.roots(p[self.channel]) for p in (system.num_array, system.den_array))
        else:
            is_own = isinstance(system, ct.StateSpace)
            own = Realization(system.A, system.B, system.C, system.D) if is_own else None
            model = (
                self.realization(self.rational[index])
                if own is None
                else own.channel(*self.channel)
            )
            poles = np.linalg.eigvals(model.A)
            zeros = ct.ss(model.A, model.B, model.C, model.D).zeros() if model.order else poles
        reach = 1e4 * abs(poles).max(initial=float(self.half_step > 0))
        return poles + 0j, zeros[abs(zeros) < reach] + 0j

    def of_channel(self, channel: Any) -> "Responses":
        """Return the responses of another channel, which share the work over frequency."""
        other = replace(self, channel=channel)
        vars(other).update(omega=self.omega, matrices=self.matrices)
        return other

    def _time_response(self, system: RationalPlant, step: bool) -> Array:
        times, dt = self.time_axis[0], 2 * self.half_step
        model, delay, values = self.realization(system), self._delay(system), np.zeros(len(times))
        if not dt:
            started = times >= delay
            model = model.integrated if step else model
            values[started] = impulse_response(model, times[started], delay)
            return values
        # The last state is the input: it starts at 1, and stays there only for a step.
        with_input = model.integrated
        with_input.A[-1, -1] = float(step)
        samples = np.round((times - delay) / dt)
        values[samples >= 0] = impulse_response(with_input, samples[samples >= 0], discrete=True)
        return values if step else values / dt

    def _delay(self, system: RationalPlant) -> float:
        return float(np.broadcast_to(system.delays, system.interface.shape)[self.channel])
