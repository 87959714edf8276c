"""Fit measured frequency sweeps beside scikit-rf's vector fitting, which this script needs.

The folder holds the files that docs/networks.md lists.
"""

import argparse
import time
import warnings
from pathlib import Path

import control as ct
import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting

from ctrlreduce import fit

CASES = {
    "bode100_reg1_gain.csv": (0, [5]),
    "ring_slot_measured.s1p": (0, [6]),
    "190ghz_tx_measured.s2p": (1, [8, 12]),
    "Agilent_E5071B.s4p": (0, [20, 30]),
}


def read_sweep(path: Path, port: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies in Hz, and the response from the first port to this one."""
    if path.suffix == ".csv":
        table = np.loadtxt(path, delimiter=",", skiprows=21)
        return table[:, 0], table[:, 1] + 1j * table[:, 2]
    network = skrf.Network(str(path))
    return network.f, network.s[:, port, 0]


def vector_fitting(hertz: np.ndarray, values: np.ndarray, order: int) -> float:
    peer = VectorFitting(skrf.Network(f=hertz, s=values, f_unit="Hz"))
    peer.vector_fit(n_poles_real=order % 2, n_poles_cmplx=order // 2, enforce_dc=False)
    return float(np.sqrt(np.mean(abs(peer.get_model_response(0, 0, hertz) - values) ** 2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    print(f"{'file':24} order  RMS error  seconds  vector fitting  seconds")
    for name, (port, orders) in CASES.items():
        hertz, values = read_sweep(folder / name, port)
        for order in orders:
            start = time.process_time()
            result = fit(ct.frd(values, 2 * np.pi * hertz), order, feedthrough=True)
            middle, peer = time.process_time(), vector_fitting(hertz, values, order)
            print(
                f"{name:24} {order:5} {np.sqrt(result.value / len(hertz)):10.4g} "
                f"{middle - start:8.2f} {peer:15.4g} {time.process_time() - middle:8.2f}"
            )


if __name__ == "__main__":
    main()
