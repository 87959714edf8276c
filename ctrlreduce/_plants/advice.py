"""How to pass something that is not yet a system, without losing its accuracy."""

from typing import Any

import control as ct
import numpy as np
from scipy import sparse

_TAPS = "For the taps of an FIR filter, pass ct.tf(taps, [1] + [0] * (len(taps) - 1), dt)."
_SECTIONS = "For second-order sections, pass scipy.signal.dlti(*scipy.signal.sos2zpk(sos), dt=dt)."
# SciPy's own conversion drops a coefficient below 1e-14, and the first section holds all the gain.
_FAINT_SECTIONS = (
    "For second-order sections with so small a gain, pass scipy.signal.dlti("
    "*scipy.signal.sos2zpk(sos / sos[:, [0, 0, 0, 3, 3, 3]])[:2], "
    "np.prod(sos[:, 0] / sos[:, 3]), dt=dt)."
)
_TUPLES = {
    2: "For (num, den), pass ct.tf(num, den), or ct.tf(num, den, dt) in discrete time. A SciPy "
    "filter (b, a) is in powers of 1/z: first pad the shorter of the two with trailing zeros.",
    3: "For (z, p, k), pass scipy.signal.lti(z, p, k), or scipy.signal.dlti(z, p, k, dt=dt) in "
    "discrete time. Those keep the roots, which ct.zpk would expand into polynomials.",
    4: "For (A, B, C, D), pass ct.ss(A, B, C, D), or ct.ss(A, B, C, D, dt) in discrete time.",
}


def how_to_pass(given: Any) -> str:
    """Return the advice that fits what the user gave in place of a system."""
    if isinstance(given, ct.InputOutputSystem):
        return "Linearise it with ct.linearize."
    if hasattr(given, "columns"):
        return "For a table of samples in time, pass recording(t, y, u) with its columns."
    if isinstance(getattr(given, "model", None), ct.LTI):
        return "Pass its .model."
    if any(map(sparse.issparse, given if isinstance(given, tuple | list) else [given])):
        return "For sparse matrices, pass ctrlreduce.descriptor(A, B, C, D, E)."
    if isinstance(given, tuple | list | np.ndarray) and (advice := _for_numbers(given)):
        return advice
    return "Build one with ct.tf(num, den) or ct.ss(A, B, C, D)."


def _for_numbers(given: Any) -> str | None:
    try:
        numbers = np.array(given)
    except ValueError:  # parts of unequal lengths
        return _TUPLES.get(len(given))
    if numbers.dtype.kind not in "fiuc" or not numbers.size or not numbers.ndim:
        return None
    if numbers.ndim == 1:
        return _TAPS
    if numbers.shape[1:] == (6,) and not isinstance(given, tuple) and np.all(numbers[:, 3] == 1):
        leading = abs(numbers[:, 0])
        return _FAINT_SECTIONS if 0 < leading.min() < 1e-12 else _SECTIONS
    return _TUPLES.get(len(numbers))
