"""Exact responses of a plant and its models, on axes chosen to show what matters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from .._errors import ReductionError
from .._linear.realization import Realization
from .._linear.tustin import to_discrete, unwarp
from .._plants.grids import around_poles, default_grid, log_grid
from .._plants.plant import Plant, RationalPlant, ResponsePlant
from .._plants.sampling import response_at
from .._typing import Array

_POINTS = 1200


@dataclass(frozen=True, eq=False)
class Responses:
    """One channel of several systems; the plant comes first."""

    systems: list[Plant]
    channel: tuple[int, int]

    @property
    def half_step(self) -> float:
        return self.systems[0].interface.half_step

    @cached_property
    def rational(self) -> list[RationalPlant]:
        if not all(isinstance(system, RationalPlant) for system in self.systems):
            raise ReductionError(
                "A plant given as data or as a function has no time response and no poles. "
                "Plot 'bode' or 'frequency-error'."
            )
        return [system for system in self.systems if isinstance(system, RationalPlant)]

    def realization(self, system: RationalPlant) -> Realization:
        """Return the chosen channel, without the delay, in the user's own s or z."""
        whole = to_discrete(system.compact + system.kept, self.half_step)
        return self._channel(whole.with_feedthrough(system.feedthrough))

    @cached_property
    def time_axis(self) -> tuple[Array, bool]:
        """The times, and whether the plant is so stiff that their axis should be logarithmic."""
        plant, *models = self.rational
        rise, settled = self._time_scales(plant)
        slowest = max((self._time_scales(model)[1] for model in models), default=0.0)
        delays = [self._delay(system) for system in self.rational]
        end = 1.2 * (max(delays) + np.clip(slowest, settled, 2 * settled)) or slowest or 1.0
        growth = plant.kept.poles.real.max(initial=0.0)
        if growth * end > 4:
            end = self._delay(plant) + 4 / growth
        is_stiff = 0 < 300 * rise < settled and not any(delays) and not plant.kept.order
        times = _octaves(rise / 30, end, 48) if is_stiff else np.linspace(0, end, _POINTS)
        if h := self.half_step:
            samples = np.unique(np.append(np.ceil(times / (2 * h)), np.arange(12)))
            return 2 * h * samples[int(is_stiff) :], is_stiff
        starts = np.array([delay for delay in delays if delay])
        return np.union1d(times, np.append(starts, starts * (1 - 1e-9))), is_stiff

    def in_time(self, step: bool) -> list[Array]:
        """Return the step or impulse responses; a continuous impulse itself is left out."""
        times, dt, curves = self.time_axis[0], 2 * self.half_step, []
        for system in self.rational:
            model = self.realization(system)
            if dt:
                held = model.integrated
                held.A[-1, -1] = float(step)
                samples = np.round((times - self._delay(system)) / dt)
                values = _march(held, samples.clip(0), discrete=True) * (samples >= 0)
                curves.append(values / (1 if step else dt))
                continue
            values, started = np.zeros(len(times)), times >= self._delay(system)
            values[started] = _march(
                model.integrated if step else model, times[started] - self._delay(system)
            )
            curves.append(values)
        return curves

    @cached_property
    def omega(self) -> Array:
        plant = self.systems[0]
        if isinstance(plant, ResponsePlant) and plant.omega is not None:
            return np.unique(plant.omega[plant.omega > 0])
        grid = default_grid(plant)
        rational = [system for system in self.systems if isinstance(system, RationalPlant)]
        peaks = np.concatenate(
            [around_poles(system.compact.poles) for system in rational] or [grid]
        )
        peaks = peaks[(peaks > grid[0]) & (peaks < grid[-1])]
        dense = log_grid(grid[0], grid[-1], 600 / np.log10(grid[-1] / grid[0]))
        omega = np.unique(np.concatenate([grid, dense, peaks]))
        delay = max(np.max(system.delays) for system in self.systems)
        omega = unwarp(omega, self.half_step)
        return omega[omega * delay <= 150]  # beyond that the phase aliases

    @cached_property
    def in_frequency(self) -> list[Array]:
        return [matrices[:, *self.channel] for matrices in self.matrices]

    @cached_property
    def matrices(self) -> list[Array]:
        """The frequency responses of all channels."""
        return [response_at(system, self.omega) for system in self.systems]

    def of_channel(self, channel: tuple[int, int]) -> "Responses":
        """Return the responses of another channel, which share the work over frequency."""
        other = replace(self, channel=channel)
        vars(other).update(omega=self.omega, matrices=self.matrices)
        return other

    def _delay(self, system: RationalPlant) -> float:
        return float(np.broadcast_to(system.delays, system.interface.shape)[self.channel])

    def _channel(self, model: Realization) -> Realization:
        rows, columns = ([index] for index in self.channel)
        return replace(model, B=model.B[:, columns], C=model.C[rows], D=model.D[rows][:, columns])

    def _time_scales(self, system: RationalPlant) -> tuple[float, float]:
        """Return when the step response has made half its move (0 if it rings), and has settled."""
        transient = self._channel(system.compact.transient)
        if not transient.order:
            rates = system.kept_rates
            return 0.0, 30 / rates[0] if len(rates) else 0.0
        poles = transient.poles
        times = _octaves(0.02 / abs(poles).max(), -20 / poles.real.max(), 24)
        values = _march(transient, times)
        size = abs(values).max()
        if not size:
            return 0.0, 0.0
        rise = times[np.argmax(abs(values - values[0]) >= 0.5 * size)]
        settled = times[np.flatnonzero(abs(values) > 0.005 * size)[-1]]
        crossings = times[1:][values[1:] * values[:-1] < 0]
        if len(crossings) > 12 and 5 * crossings[4] < settled:
            return 0.0, 5 * crossings[4]  # more than a dozen swings would blur into a band
        return rise, settled


def _octaves(start: float, end: float, per_octave: int) -> Array:
    """Return roughly logarithmic times with few distinct steps, each of which costs an expm."""
    octaves = start * 2.0 ** np.arange(np.ceil(np.log2(end / start)))
    times = (octaves[:, None] * (1 + np.arange(per_octave) / per_octave)).ravel()
    return times[times <= end]


def _march(model: Realization, times: Array, discrete: bool = False) -> Array:
    """Return the impulse response at increasing times, or at sample numbers."""
    flows: dict[str, Array] = {}
    state, values = model.B[:, 0], np.zeros(len(times))
    for index, step in enumerate(np.diff(times, prepend=0.0) if model.order else []):
        if (key := f"{step:.9e}") not in flows:
            flows[key] = (
                np.linalg.matrix_power(model.A, int(step)) if discrete else expm(model.A * step)
            )
        with np.errstate(over="ignore", invalid="ignore"):  # a user's own model may be unstable
            state = flows[key] @ state
            values[index] = model.C[0] @ state
    return np.where(abs(values) < 1e100, values, np.nan)
