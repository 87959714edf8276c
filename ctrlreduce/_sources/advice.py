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
    if hasattr(given, "parametric") and not isinstance(given, type):
        return how_to_pass_pymor(given)
    if hasattr(given, "columns"):
        return "For a table of samples in time, pass recording(t, y, u) with its columns."
    if isinstance(getattr(given, "model", None), ct.LTI):
        return "Pass its .model."
    if any(map(sparse.issparse, given if isinstance(given, tuple | list) else [given])):
        return "For sparse matrices, pass ctrlreduce.descriptor(A, B, C, D, E)."
    if isinstance(given, tuple | list | np.ndarray) and (advice := _for_numbers(given)):
        return advice
    return "Build one with ct.tf(num, den) or ct.ss(A, B, C, D)."


def how_to_pass_pymor(model: Any) -> str:
    """Return the advice for a pyMOR model that has parameters, or is no plant as it is."""
    fix, mu = "", ""
    if model.parametric:
        fix, mu = "Fix the parameters as mu = model.parameters.parse(values). ", "mu=mu"
    is_discrete = bool(getattr(model, "sampling_time", 0))
    if hasattr(model, "to_abcde_matrices") or hasattr(model, "to_lti"):
        lti = "model.to_lti()" if hasattr(model, "to_lti") else "model"
        dt = ", dt=model.sampling_time" if is_discrete else ""
        return f"{fix}Pass descriptor(*{lti}.to_abcde_matrices({mu}){dt})."
    if hasattr(model, "eval_tf") or hasattr(model, "transfer_function"):
        function = "model" if hasattr(model, "eval_tf") else "model.transfer_function"
        mu = mu and f", {mu}"
        if not is_discrete:  # `complex` turns an array away before pyMOR's assertions meet it
            return f"{fix}Pass lambda s: {function}.eval_tf(complex(s){mu})."
        return (
            f"{fix}Pass ct.frd(np.dstack([{function}.eval_tf(z{mu}) for z in "
            "np.exp(1j * omega * model.sampling_time)]), omega, dt=model.sampling_time)."
        )
    return "Of pyMOR's models, only those with linear, deterministic dynamics can be reduced."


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
