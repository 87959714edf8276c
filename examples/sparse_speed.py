"""Reduce the rails, a power system and two structures, beside pyMOR if that is installed.

The folder holds rail_1357.mat to rail_79841.mat and bips98_606.mat; docs/sparse.md credits them.
The structures need no file. Each tool runs in a process of its own, whose CPU time and peak memory
are reported. Peak errors come from direct solves on the sparse matrices. Needs Linux or macOS.
"""

import argparse
import multiprocessing
import pickle
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
from _finite_elements import cantilever, direct_response, triple_chain
from _peers import is_installed
from _sparse_files import read_matrices
from scipy import sparse

from ctrlreduce import descriptor, fit, metrics

RAILS = [f"rail_{states}" for states in (1357, 5177, 20209, 79841)]
STRUCTURES = {"triple_chain": triple_chain, "cantilever": cantilever}
ORDERS = dict.fromkeys([*RAILS, *STRUCTURES], 20) | {"bips98_606": 30}
GRIDS = dict.fromkeys(RAILS, np.geomspace(1e-5, 10, 13)) | {
    "bips98_606": np.geomspace(0.01, 100, 200),
    "triple_chain": np.geomspace(1e-3, 3, 1500),
    "cantilever": np.geomspace(10, 1e6, 3000),
}
Matrices = tuple[np.ndarray, ...]


def read(path: Path) -> tuple[Any, ...]:
    """Return A, B, C and E; none of these plants has a D."""
    if path.stem in STRUCTURES:
        return STRUCTURES[path.stem]()
    A, B, C, E = (sparse.csc_array(read_matrices(path)[name], dtype=float) for name in "ABCE")
    shift = 0.05 if path.stem.startswith("bips") else 0.0  # its usual stable version
    return A - shift * E, B.toarray(), C.toarray(), E


def cost_since(started: float) -> str:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return f"{time.process_time() - started:.1f} s, {gigabytes:.2f} GB"


def run_pymor(path: Path) -> tuple[str, Matrices]:
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "CRITICAL"})
    warnings.simplefilter("ignore")
    A, B, C, E = read(path)
    started = time.process_time()
    model = BTReductor(LTIModel.from_matrices(A, B, C, E=E)).reduce(ORDERS[path.stem])
    cost = cost_since(started)
    A, B, C, _, E = model.to_abcde_matrices(format="dense")
    E = np.eye(len(A)) if E is None else E
    return cost, (np.linalg.solve(E, A), np.linalg.solve(E, B), C, np.zeros((len(C), B.shape[1])))


def run_ours(path: Path, search: bool, peer: tuple[str, Matrices] | None) -> list[str]:
    (A, B, C, E), order = read(path), ORDERS[path.stem]
    started = time.process_time()
    plant = descriptor(A, B, C, E=E)
    first = fit(plant, order, "balanced", match_dc=False)
    rows = {"balanced, match_dc=False": (cost_since(started), first.model)}
    for method in ["balanced", "mbde"] if search else ["balanced"]:
        started = time.process_time()
        model = fit(plant, order, method).model
        rows[method] = f"+{cost_since(started)}", model
    if peer:
        rows["pyMOR"] = peer[0], ct.ss(*peer[1])

    points = 1j * np.append(0, GRIDS[path.stem])
    true = direct_response((A, B, C, E), points)
    peak = np.linalg.norm(true, 2, axis=(1, 2)).max()
    lines = [f"{path.stem} to order {order}, projection error {first.projection_error:.1g}"]
    for name, (cost, model) in rows.items():
        gaps = true - np.moveaxis(model(points, squeeze=False), -1, 0)
        solved = np.linalg.norm(gaps, 2, axis=(1, 2)).max() / peak
        reported = metrics.hinf_error(plant, model) / peak
        ise = metrics.ise(plant, model, transient=True)  # a truncation misses the DC gain
        lines.append(
            f"  {name:25}{cost:>19}   peak error {solved:.2e} (reported {reported:.2e}), "
            f"ISE {ise:.4g}"
        )
    return lines


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peer_result(path: Path, store: Path | None) -> tuple[str, Matrices] | None:
    saved = store / f"{path.stem}.pickle" if store else None
    if saved and saved.exists():
        return pickle.loads(saved.read_bytes())
    if path.stem == "bips98_606" or not is_installed("pymor"):  # its method needs a regular E
        return None
    result = in_own_process(run_pymor, path)
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        saved.write_bytes(pickle.dumps(result))
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plants", nargs="+", choices=ORDERS, default=list(ORDERS))
    parser.add_argument("--search", action="store_true", help="also run the default search")
    parser.add_argument("--store", type=Path, help="a folder that keeps pyMOR's runs for next time")
    arguments = parser.parse_args()
    for name in arguments.plants:
        path = arguments.folder / f"{name}.mat"
        peer = peer_result(path, arguments.store)
        print(*in_own_process(run_ours, path, arguments.search, peer), sep="\n", flush=True)
