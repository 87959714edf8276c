"""Ways to say exactly which warnings a test expects, so that any other one fails it."""

import re
import warnings
from contextlib import contextmanager

import control as ct
import direct
import numpy as np
import pytest
from scipy import linalg

from ctrlreduce import ReductionWarning, fit

POOR = r"The model's relative error is (\d+)%"
_HIDDEN = r"The channel from u\[{}\] to y\[{}\] has a relative error of (\d+)%, which the larger"


def hidden(input_, output):
    """Return the pattern of the warning that this channel is poor."""
    return _HIDDEN.format(input_, output)


@contextmanager
def warns_exactly(*patterns, category=ReductionWarning):
    """Require one warning for each pattern, in this order, and no other."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield caught
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == len(patterns), messages
    for warning, pattern in zip(caught, patterns, strict=True):
        assert warning.category is category, warning
        assert re.search(pattern, str(warning.message)), (pattern, messages)


def judged_fit(plant, *arguments, **options):
    """Fit a rational plant, and require a poor model's warning if and only if it is poor.

    The errors are measured here, without a weight or a loop. Other warnings pass through.
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fit(plant, *arguments, **options)
    alarms = []
    for warning in caught:
        if re.match(f"{POOR}|{hidden('.', '.')}", str(warning.message)):
            alarms.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=2)
    due = _alarm_due(plant, result)
    assert len(alarms) == (due is not None), (alarms, due)
    if due:
        pattern, share = due
        stated = re.match(pattern, alarms[0])
        assert stated, (alarms, due)
        assert int(stated[1]) / 100 == pytest.approx(share, rel=0.01, abs=0.01), (alarms, due)
    return result


def _alarm_due(plant, result):
    """Return the pattern of the warning that the model deserves and its relative error, or None."""
    objective, dt = result.objective.removesuffix("+ire"), direct.sample_time(plant)
    G, R = _stable_part(plant), _stable_part(result.model)
    if objective in ("l1", "l2"):
        omega = result.omega
    else:
        omega = direct.fine_grid([G, R], 1e-3 * abs(direct.rates(G)).min())
    response = direct.respond(G, omega)
    errors = response - (direct.respond(R, omega) if R.nstates else R.D)
    sizes = response - {"ise": G.dcgain(), "h2": G.D}.get(objective, 0)

    def norm(values):
        if objective in ("l1", "l2"):
            return np.linalg.norm(values.ravel(), int(objective[1]))
        return direct.errors(values, omega, dt)[objective]

    if (share := norm(errors) / norm(sizes)) > 0.5:
        return POOR, share
    errors, sizes = (
        np.reshape([norm(values[:, i, j, None, None]) for i, j in np.ndindex(G.shape)], G.shape)
        for values in (errors, sizes)
    )
    shares = np.divide(errors, sizes, out=np.zeros(G.shape), where=_in_even_units(sizes) > 0.5)
    output, input_ = np.unravel_index(shares.argmax(), G.shape)
    return (hidden(input_, output), shares.max()) if shares.max() > 0.5 else None


def _in_even_units(sizes):
    """Return the channels' sizes in the units that give each row and column an RMS of one."""
    for axis in (1, 0) * 50:
        levels = np.sqrt(np.mean(sizes**2, axis, keepdims=True))
        sizes = sizes / np.where(levels > 0, levels, 1)
    return sizes


def _stable_part(system):
    """Return the system without its integrators and its undamped and unstable modes."""
    system, dt = ct.ss(system), direct.sample_time(system)

    def decays(real, imag):
        return np.hypot(real, imag) < np.exp(-1e-5 * dt) if dt else real < -1e-5

    T, Q, n = linalg.schur(system.A, sort=decays)
    if n == system.nstates:
        return system
    B, C = Q.T @ system.B, system.C @ Q
    X = linalg.solve_sylvester(T[:n, :n], -T[n:, n:], T[:n, n:])
    return ct.ss(T[:n, :n], B[:n] + X @ B[n:], C[:, :n], system.D, system.dt)
