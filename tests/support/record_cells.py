"""The laws' records other than steps from rest: mid-run, in a list, after an impulse, and in z."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import control as ct
import numpy as np
from cell_plants import Truth, _step
from scipy import signal

from ctrlreduce import recording

SAMPLES, MOVES = 120, 7  # of one experiment; the moves are those of each input


class Experiment(NamedTuple):
    times: np.ndarray
    moves: list  # the times and the sizes of each input's steps, also before the record
    at_rest: bool


def with_experiment(truth):
    """Return the truth of a cell that has one of these records."""
    if (truth.cell.experiment, truth.cell.discrete) == ("steps", False):
        return truth
    own = RecordTruth(*(getattr(truth, field.name) for field in fields(truth)))
    return replace(own, delay=2 * own.tick) if own.delay else own


@dataclass(frozen=True, eq=False)
class RecordTruth(Truth):
    """`outputs` runs over all experiments, each about its own mean."""

    unit: float = 1.0  # undoes how the response to a unit impulse grows with the plant's speed

    def in_units(self, speed, gain):
        unit = 1 / speed if self.cell.experiment == "impulse" else 1.0
        return replace(super().in_units(speed, gain), unit=unit)

    @cached_property
    def tick(self):
        """No model oscillates above the Nyquist frequency, so the plant may not either."""
        if self.cell.poles == "unstable":
            return 2 / self.rates.min() / SAMPLES
        return 1 / max(SAMPLES * self.rates.min() / 8, self.continuous.poles().imag.max() / 2)

    @cached_property
    def experiments(self):
        rng, inputs = np.random.default_rng([26, self.cell.seed]), self.continuous.ninputs
        shifts = rng.uniform(0, 0.8, SAMPLES) * (self.cell.time == "continuous")
        ticks = np.arange(SAMPLES) + shifts - shifts[0]
        times = self.tick * ticks

        def running():
            rows = np.sort(rng.choice(np.arange(4, SAMPLES - 4), (inputs, MOVES), replace=False))
            starts = [np.append(self.tick * np.array([-20, -1]), times[own]) for own in rows]
            return Experiment(times, [(own, rng.normal(size=MOVES + 2)) for own in starts], False)

        # A continuous impulse follows a row at rest, and a discrete one is a pulse.
        steps = [(times[[4 + j * SAMPLES // (inputs + 1)]], [1.0]) for j in range(inputs)]
        pulse = [(self.tick * np.array([0, 1]), np.array([1, -1]) / self.tick)]
        return {
            "steps": [Experiment(times, steps, True)],
            "running": [running()],
            "list": [Experiment(times, steps, True), running()],
            "impulse": [
                Experiment(times if self.cell.discrete else np.append(0, times), pulse, True)
            ],
        }[self.cell.experiment]

    @cached_property
    def outputs(self):
        return self.unit * np.hstack([y - y.mean(axis=1, keepdims=True) for y in self._measured])

    def given_as(self, source):
        records = []
        for own, y in zip(self.experiments, self._measured, strict=True):
            u = [(own.times[:, None] >= starts) @ sizes for starts, sizes in own.moves]
            u = "impulse" if self.cell.experiment == "impulse" else u
            records.append(recording(own.times, y + 3 * abs(y).max(), u, at_rest=own.at_rest))
        return records if self.cell.experiment == "list" else records[0]

    def simulate(self, model):
        """Return outputs that miss by the model's RMS error, with the best initial states."""
        rational = ct.tf(getattr(model, "rational", model))
        delays = np.broadcast_to(getattr(model, "delay", 0.0), model.shape)
        blocks, counted = [], 0
        for own, y in zip(self.experiments, self._measured, strict=True):
            recorded = own._replace(moves=[(t[t >= 0], np.array(d)[t >= 0]) for t, d in own.moves])
            errors = y - self._response(rational, delays, recorded)
            for i, row in enumerate(errors):
                first = 0 if own.at_rest else self._first_counted(own, delays[i].max())
                basis = _free(rational[i, :], own.times[first:] - own.times[first], own.at_rest)
                row[:first] = 0
                row[first:] -= basis @ np.linalg.lstsq(basis, row[first:], 1e-11)[0]
                counted += len(row) - first
            blocks.append(errors)
        return self.outputs - self.unit * np.hstack(blocks) * np.sqrt(self.outputs.size / counted)

    def _first_counted(self, own, delay):
        last = max(starts[-1] for starts, _ in own.moves)
        return min(np.sum(own.times < delay - 1e-9 * self.tick), np.sum(own.times < last) // 2)

    @cached_property
    def _measured(self):
        cell, system = self.cell, self.continuous
        if cell.passive and cell.discrete and cell.feedthrough == "plant":
            system = ct.tf(ct.c2d(ct.ss(system), self.tick, "tustin"))  # a hold makes it active
        delays = np.full(system.shape, self.delay)
        return [self._response(system, delays, own) for own in self.experiments]

    def _response(self, system, delays, own):
        outputs = np.zeros((system.noutputs, len(own.times)))
        for i, j in np.ndindex(system.shape):
            channel, (starts, sizes) = system[i, j], own.moves[j]
            if self.cell.experiment == "impulse" and not self.cell.discrete:
                channel = ct.ss(channel)
                channel = ct.ss(channel.A, channel.B, channel.C @ channel.A, channel.C @ channel.B)
                outputs[i, 1:] = _step(channel, own.times[1:] - delays[i, j] + 1e-12 * self.tick)
                continue
            ages = own.times - starts[:, None] - delays[i, j] + 1e-12 * self.tick
            outputs[i] += sizes @ (
                _sampled_step(channel, ages)
                if channel.dt
                else _step(channel, ages.ravel()).reshape(ages.shape)
            )
        return outputs


def _sampled_step(channel, ages):
    top, bottom = channel.num[0][0], channel.den[0][0]
    top, ticks = np.pad(top, (len(bottom) - len(top), 0)), np.round(ages / channel.dt).astype(int)
    return np.where(ticks >= 0, signal.lfilter(top, bottom, np.ones(2 * SAMPLES))[ticks.clip(0)], 0)


def _free(row, ages, at_rest):
    """Return columns for the resting level, and for each mode unless the process was at rest."""
    columns = [np.ones(len(ages))]
    for bottom in () if at_rest else row.den[0]:
        for pole in np.roots(bottom) + 0j:
            mode = pole ** np.round(ages / row.dt) if row.dt else np.exp(pole * ages)
            is_integrator = abs(mode - 1).max() < 1e-7
            columns += [ages / ages[-1]] if is_integrator else [mode.real, mode.imag]
    return np.transpose(columns)
