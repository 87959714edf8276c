"""Scoring on a user's own object, by direct solves that share no code with the package."""

from fractions import Fraction
from math import comb

import control as ct
import numpy as np
from scipy import signal


def sample_time(system):
    return float(system.dt or 0)


def respond(system, omega):
    """Return the response at frequencies in rad/s, of shape (points, outputs, inputs)."""
    dt = sample_time(system)
    x = np.exp(1j * omega * dt) if dt else 1j * omega
    if isinstance(system, signal.ZerosPolesGain):
        logs = np.log(x[:, None] - system.zeros + 1e-300).sum(axis=1)
        logs -= np.log(x[:, None] - system.poles).sum(axis=1)
        return (system.gain * np.exp(logs))[:, None, None]
    if isinstance(system, ct.StateSpace):
        shifted = x[:, None, None] * np.eye(system.nstates) - system.A
        states = np.linalg.solve(shifted, system.B[None])
        mismatch = system.B - shifted.astype(np.clongdouble) @ states
        states = states.astype(np.clongdouble) + np.linalg.solve(shifted, mismatch.astype(complex))
        return (system.C @ states + system.D).astype(complex)
    x, values = x.astype(np.clongdouble), np.empty((len(x), *system.shape), dtype=complex)
    for i, j in np.ndindex(system.shape):
        values[:, i, j] = np.polyval(system.num[i][j], x) / np.polyval(system.den[i][j], x)
    return values


def rounded_again(system, seed):
    """Return the system with each of its numbers moved by about one unit of rounding."""
    rng = np.random.default_rng(seed)

    def moved(values):
        return values * (1 + 3e-16 * rng.choice([-1, 1], np.shape(values)))

    if isinstance(system, ct.StateSpace):
        return ct.ss(*map(moved, (system.A, system.B, system.C, system.D)), system.dt)
    if isinstance(system, ct.TransferFunction):
        rows = [[[moved(p) for p in row] for row in part] for part in (system.num, system.den)]
        return ct.tf(*rows, system.dt)
    return system


def poles(system):
    if isinstance(system, signal.ZerosPolesGain):
        return system.poles + 0j
    if isinstance(system, ct.StateSpace):
        return np.linalg.eigvals(system.A) + 0j
    return np.concatenate([_roots(d, system.dt) for row in system.den for d in row]) + 0j


def _roots(polynomial, dt):
    """Return the roots; those that crowd about z = 1 from the exact series there."""
    roots = np.roots(polynomial)
    if not dt or np.count_nonzero(abs(roots - 1) < 0.1) < max(3, len(roots) / 2):
        return roots
    rising = list(enumerate(map(Fraction, np.asarray(polynomial, dtype=float)[::-1].tolist())))
    series = [float(sum(comb(i, j) * value for i, value in rising)) for j, _ in rising]
    return 1 + np.roots(series[::-1])


def rates(system):
    """Return the poles as they would be in continuous time."""
    dt, own = sample_time(system), poles(system)
    return np.log(own[abs(own) > 1e-9]) / dt if dt else own


def fine_grid(systems, low):
    """Return frequencies from `low` on that resolve every pole of the systems."""
    own, dt = np.concatenate([rates(system) for system in systems]), sample_time(systems[0])
    high = 0.999999 * np.pi / dt if dt else 1e4 * abs(own).max()
    peaks = abs(own.imag)[:, None] + abs(own.real)[:, None] * np.sinh(np.linspace(-6, 6, 97))
    parts = [np.geomspace(low, high, int(60 * np.log10(high / low))), peaks[own.imag > 0].ravel()]
    if dt:  # Tustin's rule puts a fast pole next to z = -1
        high = (1 - 1e-12) * np.pi / dt
        parts.append(np.pi / dt * (1 - np.geomspace(1e-11, 1e-2, 270)))
    omega = np.unique(np.concatenate([*parts, np.linspace(low, high, 600 if dt else 0)]))
    return omega[(low <= omega) & (omega <= high)]


def errors(difference, omega, dt):
    """Return the root of the ISE, the H2 error and the peak error, by Parseval's theorem."""
    squares = (abs(difference) ** 2).sum(axis=(1, 2))
    step = squares / (dt * (2 * np.sin(omega * dt / 2) / dt) ** 2 if dt else omega**2)
    logs = np.log(omega)
    return {
        "ise": np.sqrt((np.trapezoid(step * omega, logs) + step[0] * omega[0]) / np.pi),
        "h2": np.sqrt(np.trapezoid(squares * omega, logs) * (dt or 1) / np.pi),
        "hinf": np.linalg.norm(difference, 2, axis=(1, 2)).max(),
    }
