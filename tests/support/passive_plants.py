"""Networks that are passive by construction, a judge of passivity, and their part in the laws."""

from functools import cached_property

import control as ct
import direct
import numpy as np
from scipy import linalg


def rlc_ladder(elements, losses, ports=1):
    """Return the impedance of shunt capacitors and series coils in turn, each with a resistor.

    The ports are across the first capacitor and the last one.
    """
    count, elements = len(elements), np.asarray(elements, dtype=float)
    wiring = np.eye(count, k=-1) - np.eye(count, k=1) - np.diag(losses * np.ones(count))
    nodes = np.eye(count)[:, [0, (count - 1) // 2 * 2][:ports]]
    return ct.ss(wiring / elements[:, None], nodes / elements[:, None], nodes.T, 0)


def spring_chain(masses, springs, dampers, ports=1):
    """Return the mobility, from force to velocity, of the first mass of a chain and of the last.

    Each spring joins a mass to the next, and the last to a wall if there are as many as masses.
    Each damper joins a mass to the ground.
    """
    count, links = len(masses), len(springs)
    stretch = np.eye(links, count) - np.eye(links, count, 1)
    inverse, pushed = np.diag(1 / np.asarray(masses)), np.eye(count)[:, [0, -1][:ports]]
    A = np.block(
        [
            [-inverse * dampers, -inverse @ stretch.T * springs],
            [stretch, np.zeros((links, links))],
        ]
    )
    rest = np.zeros((links, ports))
    return ct.ss(A, np.vstack([inverse @ pushed, rest]), np.vstack([pushed, rest]).T, 0)


def scattering(Z, reference=1.0):
    """Return (Z - R)(Z + R)⁻¹."""
    identity = np.eye(Z.ninputs)
    return 2 * ct.feedback(Z * (1 / reference), identity) - identity


def shortfall(system, kind):
    """Return by what share of its gain a user's object is active at worst, by direct solves."""
    system = getattr(system, "rational", system)
    if not len(rates := abs(direct.rates(system))):
        return shortfall(system + 0 * ct.ss(-0.5, 1, 1, 0, system.dt), kind)
    spare = [] if rates.any() else [ct.ss(-0.5, 1, 1, 0, system.dt)]  # integrators have no rate
    rates = np.concatenate([rates, *(abs(direct.rates(own)) for own in spare)])
    is_integrator = rates < 1e-9 * rates.max()
    omega = direct.fine_grid([system, *spare], 1e-4 * rates[~is_integrator].min())
    values = direct.respond(system, omega if is_integrator.any() else np.append(0, omega))
    gains = np.linalg.norm(values, 2, axis=(1, 2))
    if kind == "scattering":
        return gains.max() - 1
    least = np.linalg.eigvalsh(values + values.conj().mT)[:, 0] / 2
    return (-least / (gains + 1e-3 * np.median(gains) + 1e-300)).max()


def exists(cell):
    """Tell whether there is a passive network for the cell."""
    is_impedance, is_square = cell.passive == "impedance", cell.shape[0] == cell.shape[1]
    is_sampled = cell.time == "discrete" and cell.source != "record"
    is_sampled |= cell.discrete and is_impedance
    return not cell.passive or all(
        [
            is_square and cell.coupling == "coupled" and cell.roll_off == "gentle",
            cell.poles == "stable" or (is_impedance and cell.poles == "integrating"),
            not (cell.delay and (is_impedance or not cell.is_siso)),
            cell.feedthrough == "plant" or not is_sampled,  # Tustin's rule gives it one
            # Without common poles, each channel of a record would need all the poles.
            cell.is_siso or cell.source != "record" or cell.common_poles,
        ]
    )


def network(cell, order, slowest, rng, perturbation):
    """Return a ladder or a chain of this order, and the same with a faint further pole."""
    ports, states = cell.shape[0], order - (cell.poles == "integrating")
    lags = rng.uniform(0.7, 1.4, states) * np.geomspace(1, 10.0 ** (1 - cell.decades), states)
    lags, losses = lags / slowest, 10 ** rng.uniform(-1.5, -0.5, states)
    if rng.random() < 0.5:
        Z = rlc_ladder(lags, losses, ports)
    else:
        Z = spring_chain(lags[::2], 1 / lags[1::2], losses[::2], ports)
    if cell.poles == "integrating":
        shared = np.sqrt(slowest) * np.ones((1, ports))
        Z = Z + ct.ss(0, shared, shared.T, 0)
    rate = 1.37 / np.sqrt(lags.min() * lags.max())
    faint = Z + ct.ss(-rate, rate * np.eye(1, ports), perturbation * np.eye(ports, 1), 0)

    def as_asked(Z):
        if cell.passive == "impedance":
            return Z + 0.3 * np.eye(ports) * (cell.feedthrough == "plant")
        return scattering(Z) if cell.feedthrough == "plant" else ct.feedback(Z, np.eye(ports))

    return as_asked(Z), as_asked(faint)


class Bilinear:
    """Sampling for a `Truth` that keeps it passive, as a zero-order hold does not."""

    @cached_property
    def system(self):
        return ct.c2d(self.continuous, self.dt, "tustin") if self.dt else self.continuous


def rates_of(system, slowest):
    """Return the moduli of the poles, an integrator's as the slowest."""
    rates = np.sort(abs(linalg.eigvals(system.A)))
    is_integrator = rates < 1e-9 * slowest
    return np.where(is_integrator, rates[~is_integrator].min() / 2, rates)


def the_model_is_passive(trial, judge):
    for model in (trial.reduced.model, trial.called[0]) if trial.cell.passive else ():
        if (share := shortfall(model, trial.cell.passive)) > 1e-8:
            yield f"active by {share:.2g}"
