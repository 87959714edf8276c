"""Seeded systems as users come by them: from python-control's and SciPy's own tools."""

import warnings

import control as ct
import numpy as np
from scipy import signal

s = ct.tf("s")
OLD_CONNECT = r"connect\(\) is deprecated"  # python-control calls its own old function


def process(rng, most=6, stable=False):
    """Return a SISO product of lags, modes and leads, at times with an integrator or unstable."""
    G = ct.tf(10 ** rng.uniform(-1, 2), 1)
    while len(G.den[0][0]) <= rng.integers(2, most + 1):
        rate = 10 ** rng.uniform(-1.5, 2)
        if rng.random() < 0.35:
            G /= (s / rate) ** 2 + 2 * 10 ** rng.uniform(-2, -0.1) * s / rate + 1
        else:
            G /= s / rate + 1
    if rng.random() < 0.4:
        G *= 1 + rng.choice([1, 1, -1]) * s / 10 ** rng.uniform(-1, 2)
    if not stable and rng.random() < 0.25:
        G /= s if rng.random() < 0.6 else s / 10 ** rng.uniform(-1.5, 0) - 1
    return G


def multivariable(rng, size=2):
    states = rng.integers(3, 8)
    A = -np.diag(10 ** rng.uniform(-1, 1.5, states)) + np.triu(rng.normal(size=(states, states)), 1)
    return ct.ss(A, rng.normal(size=(states, size)), rng.normal(size=(size, states)), 0)


def design_plant(rng, mimo):
    return multivariable(rng) if mimo else ct.ss(process(rng, 4, stable=True))


def weights(rng, G):
    bandwidth = np.median(abs(G.poles())) * 10 ** rng.uniform(-0.5, 1)
    zeros = G.zeros()  # beyond a zero in the right half-plane, the search for γ takes minutes
    bandwidth = min(bandwidth, abs(zeros[zeros.real > 0]).min(initial=np.inf) / 2)
    peak, floor = rng.uniform(1.3, 2.5), 10 ** rng.uniform(-4, -1.5)
    W = (s / peak + bandwidth) / (s + bandwidth * floor)
    if rng.random() < 0.4:
        W = ((s / peak**0.5 + bandwidth) / (s + bandwidth * floor**0.5)) ** 2
    effort = ct.ss([], [], [], 10 ** rng.uniform(-1.5, 0) * np.eye(G.ninputs))
    return ct.append(*[ct.ss(W)] * G.ninputs), effort


def mixsyn_loop(rng, mimo=False):
    """Return a plant and a controller for negative feedback."""
    G = design_plant(rng, mimo)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", OLD_CONNECT, FutureWarning)
        return G, ct.mixsyn(G, *weights(rng, G))[0]


def lqg_loop(rng, mimo=False):
    G = multivariable(rng) if mimo else ct.ss(process(rng, 8))
    identity = np.eye(G.ninputs)
    F = ct.lqr(G, 10 ** rng.uniform(-1, 3) * (G.C.T @ G.C), identity)[0]
    L = ct.lqr(G.A.T, G.C.T, 10 ** rng.uniform(-1, 4) * (G.B @ G.B.T), identity)[0].T
    return G, ct.ss(G.A - G.B @ F - L @ G.C, L, F, 0)


def synthesis(tool, rng, mimo):
    """Return the controller for a disturbance at the input, sensor noise and a weighted output."""
    G = design_plant(rng, mimo)
    G, m = ct.ss(1 / (s / 10 ** rng.uniform(-2, 1) + 1)) * G, G.ninputs
    zero, small = np.zeros((m, m)), 10 ** rng.uniform(-2, 0) * np.eye(m)
    D = np.block([[zero, zero, zero], [zero, zero, small], [zero, small, zero]])
    P = ct.ss(G.A, np.hstack([G.B, 0 * G.B, G.B]), np.vstack([G.C, 0 * G.C, G.C]), D)
    return ct.h2syn(P, m, m) if tool == "h2syn" else ct.hinfsyn(P, m, m)[0]


def connection(tool, rng, mimo):
    G = multivariable(rng) if mimo else ct.ss(process(rng))
    other = multivariable(rng) if mimo else ct.ss(process(rng, 3, stable=True))
    if tool == "series":
        return ct.series(G, other)
    if tool == "pade":
        delay = ct.tf(*ct.pade(10 ** rng.uniform(-2, 1.5), rng.integers(2, 11)))
        return G * ct.ss(delay) if mimo or rng.random() < 0.5 else ct.tf(G) * delay
    gain = 10 ** rng.uniform(-2.5, 0)
    K = ct.append(*[ct.ss(gain * (1 + rng.uniform(0.01, 1) / s))] * G.ninputs) * other
    if tool == "feedback":
        return ct.feedback(G * K, np.eye(G.ninputs))
    m = G.ninputs
    named = [
        ct.ss(G, inputs=m, outputs=m, name="G"),
        ct.ss(K, inputs=m, outputs=m, name="K"),
    ]
    links = [["G.u", "K.y"], ["K.u", "-G.y"]]
    return ct.interconnect(named, links, inplist="K.u", outlist="G.y", check_unused=False)


def sampled(rng, mimo):
    G = mixsyn_loop(rng, mimo)[1] if rng.random() < 0.25 else connection("series", rng, mimo)
    dt = 10 ** rng.uniform(-2, 0.3) / np.median(abs(G.poles()))
    return ct.c2d(G, min(dt, 1 / G.poles().real.max(initial=1e-9)), rng.choice(["zoh", "tustin"]))


def filter_design(rng, form):
    if rng.random() < 0.2:
        taps = signal.firwin(2 * rng.integers(6, 30) + 1, rng.uniform(0.05, 0.6))
        fraction = ct.tf(taps, np.eye(len(taps))[0], 1)
        if form == "zpk":
            return signal.dlti(np.roots(taps), np.zeros(len(taps) - 1), taps[0], dt=1)
        return ct.ss(fraction) if form == "ss" else fraction
    analog, band = rng.random() < 0.4, rng.choice(["lowpass", "highpass", "bandpass", "bandstop"])
    edge = 10 ** rng.uniform(-2, 4) if analog else 10 ** rng.uniform(-1.5, -0.3)
    edges = [edge, edge * rng.uniform(1.2, 1.9)] if "band" in band else edge
    kind = rng.choice(["butter", "cheby1", "cheby2", "ellip", "bessel"])
    order = rng.integers(3, 13 if form == "zpk" else 6 if "band" in band else 9)
    z, p, k = signal.iirfilter(order, edges, 0.5, 60, band, analog, kind, output="zpk")
    if form == "zpk":
        return signal.lti(z, p, k) if analog else signal.dlti(z, p, k, dt=1)
    fraction = ct.zpk(z, p, k, int(not analog))
    if form == "tf":
        return fraction
    return ct.ss(fraction) if rng.random() < 0.5 else ct.ss(*signal.zpk2ss(z, p, k), fraction.dt)


TOOLS = [
    "mixsyn",
    "hinfsyn",
    "h2syn",
    "lqg",
    "series",
    "feedback",
    "interconnect",
    "c2d",
    "pade",
    "filter",
    "filter",
]


def user_plant(seed):
    """Return a system and a label that says how it was made."""
    rng, tool = np.random.default_rng([10, seed]), TOOLS[seed % len(TOOLS)]
    mimo = tool != "filter" and rng.random() < 0.25
    form = rng.choice(["ss", "tf", "zpk"], p=[0.6, 0.4, 0] if mimo else [0.4, 0.3, 0.3])
    label = f"{tool} {'MIMO' if mimo else 'SISO'} {form}"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", OLD_CONNECT, FutureWarning)
        warnings.filterwarnings("ignore", "Badly conditioned filter", signal.BadCoefficients)
        if tool == "filter":
            return filter_design(rng, form), label
        if tool in ("mixsyn", "lqg"):
            system = (mixsyn_loop if tool == "mixsyn" else lqg_loop)(rng, mimo)[1]
        elif tool in ("hinfsyn", "h2syn"):
            system = synthesis(tool, rng, mimo)
        else:
            system = sampled(rng, mimo) if tool == "c2d" else connection(tool, rng, mimo)
        if form != "zpk":
            return (ct.ss if form == "ss" else ct.tf)(system), label
        fraction = ct.tf(system)
        top, bottom = fraction.num[0][0], fraction.den[0][0]
        roots = np.roots(top), system.poles(), top[0] / bottom[0]
        return signal.dlti(*roots, dt=system.dt) if system.dt else signal.lti(*roots), label
