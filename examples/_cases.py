"""Reading the benchmark data folder, for the scripts that measure against it.

docs/results.md describes it, and says where its files come from.
"""

import json
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
from scipy import io, sparse

from ctrlreduce import benchmarks, with_delay

# Common test plants for H2 reduction, as collected by Gugercin, Antoulas and Beattie (2008).
H2_PLANTS = {
    "fom2": (
        [2, 11.5, 57.75, 178.625, 345.5, 323.625, 94.5],
        [1, 10, 46, 130, 239, 280, 194, 60],
    ),
    "fom3": ([1, 15, 50], [1, 5, 33, 79, 50]),
}


def read_rows(folder: Path, name: str) -> list[dict[str, Any]]:
    return json.loads((folder / name).read_text())


def read_plant(path: Path) -> ct.StateSpace:
    """Return the system in a .mat or .npz file; those named dtdsx_* are discrete."""
    data = io.loadmat(path) if path.suffix == ".mat" else dict(np.load(path))
    A, B, C = (
        np.asarray(data[key].toarray() if sparse.issparse(data[key]) else data[key], dtype=float)
        for key in "ABC"
    )
    dt = True if path.stem.startswith("dtdsx") else 0
    return ct.ss(A, B, C, data.get("D", 0), dt, name=path.stem)


def driven_chain(masses: int = 8) -> ct.StateSpace:
    """Return masses on springs, with forces and positions at the first and the last."""
    K, axes = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1), np.eye(2 * masses)
    A = np.block([[0 * K, np.eye(masses)], [-K, -0.2 * K]])
    return ct.ss(A, axes[:, [masses, -1]], axes[[0, masses - 1]], 0, name="chain")


def find_plant(folder: Path | None, label: str) -> ct.LTI:
    """Return the plant of a row of best_known.json: a name, a file or file:output:input."""
    if label in H2_PLANTS:
        return ct.tf(*(np.array(part, dtype=float) for part in H2_PLANTS[label]), name=label)
    if label in benchmarks.plants():
        return benchmarks.plant(label)
    if folder is None:
        return driven_chain()
    stem, *channel = label.split(":")
    plant = read_plant(next((folder / "plants").glob(f"{stem}.*")))
    return plant[int(channel[0]), int(channel[1])] if channel else plant


def find_process(label: str) -> Any:
    """Return the plant of a row of best_known_delay.json (Åström and Hägglund's batch, 2004)."""
    if label == "recycle":
        return benchmarks.recycle
    family, parameter = label.split()
    s, value = ct.tf("s"), float(parameter)
    if family == "P2":
        return with_delay(1 / (1 + value * s) ** 2, 1)
    return 1 / (s + 1) ** int(value) if family == "P4" else (1 - value * s) / (s + 1) ** 3


def four_disks(noise: float) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Return Enns's four-disk plant (1984), and its LQG controller for this process noise."""
    A, B = np.eye(8, k=-1), np.eye(8, 1)
    A[0, :6] = [-0.161, -6.004, -0.58215, -9.9835, -0.40727, -3.982]
    C = np.array([[0, 0, 6.4432e-3, 2.3196e-3, 7.1252e-2, 1.0002, 0.10455, 0.99551]])
    H = np.array([0, 0, 0, 0, 0.55, 11, 1.32, 18])
    F = ct.lqr(A, B, 1e-6 * np.outer(H, H), 1)[0]
    L = ct.lqr(A.T, C.T, noise * (B @ B.T), 1)[0].T
    return ct.ss(A, B, C, 0, name="G"), ct.ss(A - B @ F - L @ C, L, F, 0, name="K")


def find_loop(folder: Path | None, label: str) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Return the plant and the controller of a row of best_known_loop.json."""
    if label.startswith("fourdisk"):
        return four_disks(float(label.split()[1]))
    parts = (
        next((folder / "plants").glob(f"*{label}_{part}.*")) for part in ("plant", "controller")
    )
    plant, controller = map(read_plant, parts)
    return plant, controller
