"""Time MIMO fits beside scikit-rf's vector fitting, which this script needs.

The folder holds the Touchstone files that docs/networks.md lists. Times are CPU seconds.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting

from ctrlreduce import fit

SHARED_STATES = {
    "Agilent_E5071B.s4p": 16,
    "190ghz_tx_measured.s2p": 16,
    "LFCN-2352+_Plus25degC.s2p": 40,
}
COMMON_POLES = {
    "resonator_36mm.s2p": 8,
    "Agilent_E5071B.s4p": 54,
    "LFCN-2352+_Plus25degC.s2p": 60,
    "cst_example_4ports.s4p": 24,
    "ring_slot_measured.s1p": 6,
    "190ghz_tx_measured.s2p": 20,
}


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return call(), time.process_time() - started


def ours(network: skrf.Network, order: int, **options: Any) -> str:
    result, seconds = timed(partial(fit, network, order, feedthrough=True, form="ss", **options))
    return f"{np.sqrt(result.value / network.s.size):9.4g} {seconds:5.2f} s"


def vector_fitting(network: skrf.Network, poles: int) -> str:
    peer = VectorFitting(network)
    sizes = {"n_poles_real": 2, "n_poles_cmplx": poles // 2 - 1}
    _, seconds = timed(partial(peer.vector_fit, **sizes, enforce_dc=False))
    errors = [
        peer.get_model_response(i, j, network.f) - network.s[:, i, j]
        for i, j in np.ndindex(network.s.shape[1:])
    ]
    return f"{np.sqrt(np.mean(np.abs(errors) ** 2)):9.4g} {seconds:5.2f} s"


def random_plant(seed: int, size: int) -> ct.StateSpace:
    """Ten states over two decades, from resonant to overdamped."""
    rng, A = np.random.default_rng(seed), np.zeros((10, 10))
    for k in range(0, 10, 2):
        rate, damping = 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-1.3, 0.2)
        A[k : k + 2, k : k + 2] = rate * np.array([[0, 1], [-1, -2 * damping]])
    return ct.ss(A, rng.normal(size=(10, size)), rng.normal(size=(size, 10)), 0)


def lqg_controller(G: ct.StateSpace) -> ct.StateSpace:
    A, B, C, identity = G.A, G.B, G.C, np.eye(G.ninputs)
    F, L = ct.lqr(A, B, C.T @ C, identity)[0], ct.lqr(A.T, C.T, B @ B.T, identity)[0].T
    return ct.ss(A - B @ F - L @ C, L, F, 0)


def peaks_and_loops() -> None:
    for size in 2, 3:
        plants = [random_plant(seed, size) for seed in range(5)]
        calls = {
            "hinf": [partial(fit, G, 6, objective="hinf") for G in plants],
            "loop": [partial(fit, lqg_controller(G), 6, loop=G) for G in plants],
        }
        for name, own in calls.items():
            seconds = [timed(call)[1] for call in own]
            print(
                f"{name}, {size}×{size}: median {np.median(seconds):.2f}, most {max(seconds):.2f}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    if folder:
        print("RMS error and time with shared states, and of vector fitting with 54 poles")
        for name, order in SHARED_STATES.items():
            network = skrf.Network(str(folder / name))
            print(f"{name:26} {order:3} {ours(network, order)} {vector_fitting(network, 54)}")
        print("With common poles, and of vector fitting with as many")
        for name, order in COMMON_POLES.items():
            network = skrf.Network(str(folder / name))
            both = ours(network, order, common_poles=True), vector_fitting(network, order)
            print(f"{name:26} {order:3}", *both)
    print("Seconds from 10 states to 6, over five plants")
    peaks_and_loops()


if __name__ == "__main__":
    main()
