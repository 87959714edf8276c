"""Fit passive models to Touchstone files, beside scikit-rf's enforcement, which this script needs.

The folder holds the files that docs/passivity.md lists.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting

from ctrlreduce import fit, metrics

ORDERS = {
    "resonator_36mm.s2p": 8,
    "ring_slot_measured.s1p": 6,
    "cst_example_4ports.s4p": 24,
    "Agilent_E5071B.s4p": 54,
    "LFCN-2352+_Plus25degC.s2p": 60,
}


def vector_fitting(network: skrf.Network, order: int) -> tuple[float, float]:
    """Return the RMS error after scikit-rf's enforcement, and the peak gain on a dense grid."""
    peer = VectorFitting(network)
    peer.vector_fit(n_poles_real=2, n_poles_cmplx=order // 2 - 1, enforce_dc=False)
    peer.passivity_enforce()

    def respond(hertz: np.ndarray) -> np.ndarray:
        ports = range(network.nports)
        return np.moveaxis(
            [[peer.get_model_response(i, j, hertz) for j in ports] for i in ports], -1, 0
        )

    everywhere = np.append(0, network.f[-1] * np.geomspace(1e-4, 1e3, 20_000))
    peak = np.linalg.norm(respond(everywhere), 2, axis=(1, 2)).max()
    return float(np.sqrt(np.mean(abs(respond(network.f) - network.s) ** 2))), float(peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--no-peer", action="store_true", help="leave scikit-rf's fit out")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{'file':26} poles  RMS error      peak  seconds  scikit-rf      peak")
    for name, order in ORDERS.items():
        network, start = skrf.Network(str(arguments.folder / name)), time.process_time()
        result = fit(network, order, common_poles=True, feedthrough=True, passive="scattering")
        seconds = time.process_time() - start
        peak = 1 - metrics.passivity(result.model, "scattering").margin
        theirs = (np.nan, np.nan) if arguments.no_peer else vector_fitting(network, order)
        print(
            f"{name:26} {order:5} {np.sqrt(result.value / network.s.size):10.4g} {peak:9.6f} "
            f"{seconds:8.1f} {theirs[0]:10.4g} {theirs[1]:9.4g}",
            flush=True,
        )


if __name__ == "__main__":
    main()
