"""When a classic has no model, worked out from the plant alone with NumPy and python-control."""

import control as ct
import numpy as np

from ctrlreduce import DelayedTransferFunction

STATE_SPACE = ["balanced", "hankel", "irka", "coprime", "modal"]


def reason_to_refuse(case, order, method, numdeg=None):
    """Return a pattern for the only refusal that this request justifies, or None."""
    if method == "two-point":
        return "needs a recorded step"
    if method in STATE_SPACE:
        return None if numdeg in (None, order) else "cannot honour numdeg"
    if not case.system.issiso():
        return "needs a SISO plant"
    if method == "half-rule":
        return "|".join(_against_half_rule(case)) or None
    if method == "dominant-pole" and (order - len(case.unstable)) % 2 and not _has_real_lag(case):
        return "would split a complex pair"
    if method == "pade" and "zero gain" in case.label and order == 1 and _is_all_pole(case, numdeg):
        return "Padé equations of order 1 are singular"
    return None


def _is_all_pole(case, numdeg):
    return numdeg == 0 or (numdeg is None and "feedthrough" not in case.label)


def _rational(case):
    system = case.system
    return system.rational if isinstance(system, DelayedTransferFunction) else system


def _stable_poles(case):
    system = _rational(case)
    is_state_space = isinstance(system, ct.StateSpace)
    poles = np.linalg.eigvals(system.A) if is_state_space else np.roots(system.den[0][0])
    for kept in case.unstable:
        poles = np.delete(poles, np.argmin(abs(poles - kept)))
    # Repeated poles are real by construction, and complex only through rounding.
    return poles.real if "repeated" in case.label else poles


def _has_real_lag(case):
    hidden = 2 * ("non-minimal" in case.label)
    return np.count_nonzero(_stable_poles(case).imag == 0) > hidden


def _against_half_rule(case):
    if case.system.isdtime(strict=True):
        yield "is discrete"
    elif case.unstable.any():
        yield "has unstable or undamped poles"
    elif (poles := _stable_poles(case)).imag.any():
        yield "has complex poles"
    elif (zeros := _rational(case).zeros()).imag.any() or "zero gain" in case.label:
        yield "has complex zeros or a zero at the origin"
    else:
        leads, lags = np.sort(-zeros.real[zeros.real < 0]), np.sort(-poles.real)
        if len(leads) > len(lags) or np.any(leads < (1 - 1e-6) * lags[: len(leads)]):
            yield "has a lead that is larger than its lags"
