"""A cell's plant as matrices, and the same plant in the form in which the user passes it."""

from dataclasses import dataclass, replace
from functools import cached_property

import control as ct
import direct
import numpy as np
import passive_plants
from scipy import linalg, sparse

from ctrlreduce import descriptor, recording, with_delay

PERTURBATION = 1e-6


@dataclass(frozen=True, eq=False)
class Truth:
    """The generating matrices: a plant within a millionth of one with `order` poles."""

    cell: tuple
    order: int
    continuous: ct.StateSpace
    dt: float
    delay: float
    rates: np.ndarray  # the moduli of the poles, an integrator's as the slowest
    controller: ct.StateSpace | None

    @cached_property
    def system(self):
        return ct.c2d(self.continuous, self.dt) if self.dt else self.continuous

    def respond(self, omega):
        return direct.respond(self.system, omega) * np.exp(-1j * omega * self.delay)[:, None, None]

    @cached_property
    def omega(self):
        """A user's grid: over the poles and beyond, until the gain has fallen by 160 dB."""
        top = self.rates.max() * (100 if self.cell.roll_off == "steep" else 30)
        top = min(top, 0.99 * np.pi / self.dt) if self.dt else top
        scan = np.geomspace(self.rates.min() / 30, top, 200)
        gains = np.linalg.norm(self.respond(scan), 2, axis=(1, 2))
        return np.geomspace(scan[0], scan[gains > 1e-8 * gains.max()][-1], 70)

    @cached_property
    def experiment(self):
        """The times and the inputs of a record, in which one input after another is stepped."""
        horizon = (2 if self.cell.poles == "unstable" else 5) / self.rates.min()
        after = np.append(0, np.geomspace(0.05 / self.rates.max(), horizon, 70)[:-1])
        if self.cell.time == "discrete":
            after = np.linspace(0, horizon, 140, endpoint=False)
        starts = horizon * np.arange(self.continuous.ninputs)
        # A few samples at rest tell the resting level from a feedthrough.
        times = np.append(-after[3:0:-1], np.add.outer(starts, after))
        return times, 1.0 * (times >= starts[:, None])

    def simulate(self, model):
        """Return a continuous model's outputs in the experiment; it may have delays."""
        (times, inputs), rational = self.experiment, getattr(model, "rational", model)
        delays = np.broadcast_to(getattr(model, "delay", 0.0), model.shape)
        outputs = np.zeros((model.noutputs, len(times)))
        for i, j in np.ndindex(model.shape):
            ages = times - times[inputs[j].argmax()] - delays[i, j]
            outputs[i] += _step(rational[i, j], ages)
        return outputs

    @cached_property
    def outputs(self):
        (times, inputs), G = self.experiment, self.continuous
        ages = times - times[inputs.argmax(axis=1), None] - self.delay
        return np.array(
            [sum(_step(G[i, j], ages[j]) for j in range(G.ninputs)) for i in range(G.noutputs)]
        )

    def given_as(self, source):
        G = self.system
        if source == "record":
            return recording(
                self.experiment[0],
                3 * abs(self.outputs).max() + self.outputs,
                self.experiment[1],
                u0=0,
            )
        if source == "data":
            return ct.frd(self.respond(self.omega).transpose(1, 2, 0), self.omega, dt=self.dt)
        if source == "function":
            return self._as_function
        if source == "descriptor":
            E = np.diag(1.0 + np.arange(G.nstates)) + 0.3 * np.eye(G.nstates, k=1)
            return descriptor(sparse.csc_array(E @ G.A), E @ G.B, G.C, G.D, E, dt=self.dt)
        G = G if source == "ss" else ct.tf(G)
        return with_delay(G, self.delay) if self.delay else G

    def _as_function(self, s):
        """In a loop or on a band it is called very often, so only there does it take arrays."""
        takes_arrays = self.cell.loop or self.cell.band
        G, points = self.system, np.asarray(s if takes_arrays else complex(s))[..., None, None]
        values = G.C @ np.linalg.solve(points * np.eye(G.nstates) - G.A, G.B) + G.D
        values = np.moveaxis(values * np.exp(-points * self.delay), (-2, -1), (0, 1))
        return values[0, 0] if self.cell.is_siso else values

    def in_units(self, speed, gain):
        """Return the plant that is `speed` times as fast, with `gain` times the response."""

        def scaled(G, gain):
            pace = 1 if G.dt else speed
            return ct.ss(pace * G.A, pace * G.B, gain * G.C, gain * G.D, G.dt / speed)

        return replace(
            self,
            continuous=scaled(self.continuous, gain),
            dt=self.dt / speed,
            delay=self.delay / speed,
            rates=speed * self.rates,
            controller=self.controller and scaled(self.controller, 1 / gain),
        )


class PassiveTruth(passive_plants.Bilinear, Truth):
    pass


def truth_of(cell):
    rng = np.random.default_rng([230, cell.seed])
    order = 4 + cell.seed // 6 % 2 if cell.has_matrix_model or cell.is_siso else 3
    order -= cell.source == "record"
    slowest = 10 ** rng.uniform(-2, 1)
    sections, rates = _sections(cell, order, slowest, rng)
    core = _mixed(cell, _chains(cell, sections), rng)
    inputs, rate = core.ninputs, np.sqrt(rates.min() * rates.max()) * 1.37
    ripple = ct.ss(
        -rate, rate * np.eye(1, inputs), PERTURBATION * np.eye(inputs, 1), np.eye(inputs)
    )
    kind, whole = Truth, core * ripple
    if cell.passive:
        core, whole = passive_plants.network(cell, order, slowest, rng, PERTURBATION)
        kind, rates = PassiveTruth, passive_plants.rates_of(core, slowest)
    dt = 0.3 / rates.max() if cell.time == "discrete" and cell.source != "record" else 0
    has_delay = cell.delay and cell.source not in ("ss", "descriptor")
    delay = (2 * dt or 0.6 / rates.max()) if has_delay else 0.0
    controller = _stabilising(core, dt, delay, slowest) if cell.loop else None
    return kind(cell, order, whole, dt, delay, rates, controller)


def _sections(cell, order, slowest, rng):
    """Return lags and at most one pair, each of unit gain; the first has the unstable pole."""
    count = order - (order > 2 and rng.random() < 0.6)
    places = np.linspace(0, 1, count) + np.pad(rng.uniform(-0.2, 0.2, count - 2), 1) / count
    rates = slowest * 10 ** (cell.decades * places)
    sections = [ct.ss(-rate, rate, 1, 0) for rate in rates]
    if count < order:
        place, damping = rng.integers(1, count), 10 ** rng.uniform(-1.2, -0.2)
        A = rates[place] * np.array([[0, 1], [-1, -2 * damping]])
        sections[place] = ct.ss(A, [[0], [rates[place]]], [[1, 0]], 0)
    pole = {"stable": -1, "integrating": 0, "unstable": 1}[cell.poles] * slowest
    return [ct.ss(pole, slowest, 1, 0), *sections[1:]], rates


def _chains(cell, sections):
    """Put the sections side by side, or for a steep roll-off in series."""
    count = min(cell.shape[1], len(sections)) if cell.roll_off == "steep" else len(sections)
    return [ct.series(*sections[k::count]) for k in range(count)]


def _mixed(cell, chains, rng):
    (outputs, inputs), count = cell.shape, len(chains)

    def gains(*shape):
        return rng.uniform(0.4, 1.6, shape) * rng.choice([-1, 1], shape)

    left, right, D = gains(outputs, count), gains(count, inputs), 0.3 * gains(outputs, inputs)
    if cell.coupling == "diagonal":
        left *= np.arange(outputs)[:, None] == np.arange(count) % outputs
        right *= np.arange(count)[:, None] % inputs == np.arange(inputs)
        D *= abs(left) @ abs(right) > 0
    G = ct.append(*chains)
    return ct.ss(G.A, G.B @ right, left @ G.C, D * (cell.feedthrough == "plant"))


def _stabilising(G, dt, delay, slowest):
    """Return an LQG controller, as bold as the delay allows."""
    A, B, C, D = G.A, G.B, G.C, G.D
    lag = ct.append(*[ct.ss(ct.tf(*ct.pade(2 * (delay + dt) + 1e-6 / slowest, 3)))] * G.ninputs)
    for boldness in 10.0 ** np.arange(1, -5, -1):
        F = ct.lqr(A, B, boldness * (C.T @ C), np.eye(G.ninputs), method="scipy")[0]
        L = ct.lqr(A.T, C.T, boldness * (B @ B.T), np.eye(G.noutputs), method="scipy")[0].T
        K = ct.ss(A - B @ F - L @ C + L @ D @ F, L, F, 0)
        if ct.feedback(G * lag, K).poles().real.max() < 0:
            break
    return ct.c2d(K, dt, "tustin") if dt else K


def _step(channel, ages):
    if isinstance(channel, ct.TransferFunction):
        top, bottom = (p[0][0] / channel.den[0][0][0] for p in (channel.num, channel.den))
        top, n = np.pad(top, (len(bottom) - len(top), 0)), len(bottom) - 1
        A = np.eye(n, k=-1) - np.eye(n, 1) * bottom[1:]
        B, C, D = np.eye(n, 1), (top[1:] - top[0] * bottom[1:])[None], top[None, :1]
    else:
        A, B, C, D = channel.A, channel.B, channel.C, channel.D
    held = np.block([[A, B], [np.zeros((1, len(A) + 1))]])
    states = linalg.expm(held * ages.clip(0)[:, None, None])[:, :, -1]
    return np.where(ages >= 0, states @ np.append(C, D), 0.0)
