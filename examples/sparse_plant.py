"""Reduce a sparse plant from a .mat file, or from a folder of Matrix Market files.

Without a path, the script first saves a heated plate of 3,600 states as plate.mat.
"""

import argparse
from pathlib import Path

import numpy as np
from _sparse_files import read_matrices
from scipy import io, sparse

from ctrlreduce import descriptor, fit


def save_plate(path: Path, side: int = 60) -> Path:
    """Save a square plate with cold edges: from heat on its first half to its mean temperature."""
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    n = side**2
    matrices = {
        "A": sparse.kronsum(line, line),
        "B": (np.arange(n) < n // 2)[:, None] * 2 / n,
        "C": np.full((1, n), 1 / n),
        "E": sparse.diags_array(np.linspace(1, 2, n) / n),
    }
    io.savemat(path, matrices)
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", type=Path)
    parser.add_argument("--order", type=int, default=3)
    parser.add_argument("--method", default="balanced")
    arguments = parser.parse_args()

    path = arguments.path or save_plate(Path("plate.mat"))
    plant = descriptor(**read_matrices(path), name=path.stem)
    print(plant)
    result = fit(plant, arguments.order, arguments.method, progress=True)
    print(result)
    result.plot().figure.savefig("sparse_plant.png")
