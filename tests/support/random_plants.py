"""Seeded random plants of every supported kind, with the facts that their construction fixes."""

from dataclasses import dataclass, replace
from fractions import Fraction

import control as ct
import numpy as np
from scipy.linalg import block_diag

from ctrlreduce import with_delay

SPECTRA = ("real", "mixed", "resonant", "repeated", "stiff")


@dataclass(frozen=True)
class Case:
    system: ct.LTI
    order: int  # minimal, to the extent that the construction knows
    unstable: np.ndarray  # the poles on or beyond the stability boundary
    dcgain: np.ndarray | None  # None with integrators
    size: float  # a typical magnitude of the response
    label: str


def stable_poles(rng, spectrum, count):
    if spectrum == "repeated":
        return np.resize(-rng.uniform(0.5, 3, rng.integers(1, 3)), count) + 0j
    decades = 5 if spectrum == "stiff" else 1
    pairs = {"real": 0, "resonant": count // 2}.get(spectrum, rng.integers(count // 2 + 1))
    damping = (
        10 ** rng.uniform(-2.5, -1, pairs)
        if spectrum == "resonant"
        else rng.uniform(0.1, 0.9, pairs)
    )
    upper = 10 ** rng.uniform(-decades, decades, pairs) * (-damping + 1j * np.sqrt(1 - damping**2))
    return np.concatenate(
        [upper, upper.conj(), -(10 ** rng.uniform(-decades, decades, count - 2 * pairs))]
    )


def modal_form(rng, poles, outputs=1, inputs=1):
    """Return A, B, C in which every mode has a DC gain of about one; equal poles form a chain."""
    upper = poles[poles.imag >= 0]
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in upper]
    A = block_diag(*blocks)
    sizes = np.repeat(np.where(upper == 0, 1.0, abs(upper)), [len(block) for block in blocks])
    starts = np.cumsum([0] + [len(block) for block in blocks])
    for i, pole in enumerate(upper):
        if len(later := np.flatnonzero(upper[i + 1 :] == pole)):
            A[starts[i], starts[i + 1 + later[0]]] = sizes[starts[i]]
    B = np.sqrt(sizes)[:, None] * rng.uniform(0.5, 1.5, (len(A), inputs))
    B *= rng.choice([-1, 1], B.shape)
    C = np.sqrt(sizes) * rng.uniform(0.5, 1.5, (outputs, len(A)))
    return A, B, C * rng.choice([-1, 1], C.shape)


def stable_plant(seed, spectrum=None, order=None):
    """Return a plain stable, strictly proper, continuous SISO state-space plant."""
    rng = np.random.default_rng(seed)
    spectrum = spectrum or SPECTRA[seed % 4]
    return ct.ss(*modal_form(rng, stable_poles(rng, spectrum, order or rng.integers(5, 10))), 0)


def any_plant(seed):
    """Return a plant with a random mixture of difficulties."""
    rng = np.random.default_rng([7, seed])
    spectrum = rng.choice(SPECTRA)
    kinds = {
        "": [],
        "integrator": [0],
        "double integrator": [0, 0],
        "unstable": [rng.uniform(0.2, 2)],
        "unstable pair": [0.2 + 1j, 0.2 - 1j],
        "undamped": [2j, -2j],
    }
    kind = rng.choice(list(kinds), p=[0.6, 0.12, 0.06, 0.1, 0.06, 0.06])
    kept = np.array(kinds[kind], dtype=complex)
    shape = (rng.integers(1, 4), rng.integers(2, 4)) if rng.random() < 0.12 else (1, 1)
    poles = np.append(stable_poles(rng, spectrum, rng.integers(3, 10)), kept)
    A, B, C = modal_form(rng, poles, *shape)
    D = rng.normal(size=shape) * (rng.random() < 0.25)
    labels = [spectrum, kind, "feedthrough" * bool(D.any()), "mimo" * (shape != (1, 1))]
    gain = None
    if "integrator" not in kind:
        states = np.linalg.solve(A, B)
        gain = D - C @ states
        if rng.random() < 0.12 and shape == (1, 1):
            C, gain = C + gain @ np.linalg.pinv(states), 0 * gain
            labels.append("zero gain")
    unit, size = 10.0 ** rng.choice([0, 0, 0, -6, -3, 3, 6], size=2)
    if rng.random() < 0.2:  # modes that no input reaches or no output sees
        A = block_diag(A, np.diag(-rng.uniform(0.3, 3, 2)))
        B = np.vstack([B, np.zeros(shape[1]), np.ones(shape[1])])
        C = np.hstack([C, np.ones((shape[0], 1)), np.zeros((shape[0], 1))])
        labels.append("non-minimal")
    system = ct.ss(A * unit, B * unit, C * size, D * size, 0)
    case = Case(system, len(poles), kept * unit, gain if gain is None else gain * size, size, "")
    case, form = _in_some_form(rng, case, spectrum == "stiff", unit)
    return replace(case, label=" ".join(filter(None, [*labels, form, f"units {unit:g} {size:g}"])))


def _in_some_form(rng, case, is_stiff, unit):
    system = case.system
    forms = ["modal"] + ["dense", "sampled", "fast sampled"] * (not is_stiff)
    if system.issiso():
        forms += ["fraction"] * 3 + ["delayed", "sampled fraction"] * (not is_stiff)
    form = rng.choice(forms)
    if "sampled" in form:
        dt = {"sampled": 0.2, "fast sampled": 1e-5, "sampled fraction": 0.5}[form] / unit
        system = ct.c2d(system, dt)
        case = replace(case, unstable=np.exp(case.unstable * dt))
        if form != "fast sampled" and system.issiso() and rng.random() < 0.4:
            lag = rng.integers(1, 6)  # poles at z = 0
            shift = ct.ss(np.eye(lag, k=1), np.eye(lag)[:, -1:], np.eye(lag)[:1], 0, dt)
            system, case = system * shift, replace(case, order=case.order + lag)
    if form == "dense":
        T = np.linalg.qr(rng.normal(size=system.A.shape))[0] * 10 ** rng.uniform(
            -2, 2, system.nstates
        )
        T_inverse = np.linalg.inv(T)
        system = ct.ss(T_inverse @ system.A @ T, T_inverse @ system.B, system.C @ T, system.D, 0)
    elif "fraction" in form or form == "delayed":
        system = exact_fraction(system)
        system = with_delay(system, rng.uniform(0.1, 5) / unit) if form == "delayed" else system
    return replace(case, system=system), form


def exact_fraction(system):
    """Return the transfer function by Leverrier's algorithm in exact rational arithmetic."""
    exact = np.vectorize(Fraction, otypes=[object])
    A, B, C, D = (exact(matrix) for matrix in (system.A, system.B, system.C, system.D))
    identity = adjugate = exact(np.eye(len(A)))
    numerator, denominator = [D.item()], [1]
    for power in range(1, len(A) + 1):
        product = A @ adjugate
        denominator.append(-np.trace(product) / power)
        numerator.append((C @ adjugate @ B).item() + D.item() * denominator[-1])
        adjugate = product + denominator[-1] * identity
    return ct.tf(np.array(numerator, dtype=float), np.array(denominator, dtype=float), system.dt)
