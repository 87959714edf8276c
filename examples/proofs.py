"""Measure the proofs and the lower bounds against the lowest known errors, in CPU seconds."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
from _cases import find_plant, read_plant, read_rows
from scipy.linalg import block_diag

from ctrlreduce import ReductionWarning, benchmarks, certify, metrics


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def papers() -> None:
    print("The papers' plants at order 2; the time is the median of 5 calls")
    for name in benchmarks.plants():
        plant = benchmarks.plant(name)
        certificates, seconds = zip(*(timed(certify, plant, 2) for _ in range(5)), strict=True)
        biproper = certify(plant, 2, numdeg=2)
        print(
            f"{name:8} {1e3 * np.median(seconds):3.0f} ms  ISE {certificates[0].value:.6e}  "
            f"bound {certificates[0].lower_bound:.6e}  with feedthrough {biproper.lower_bound:.6e}"
        )


def proofs(folder: Path, orders: list[int]) -> None:
    """Certify each row with and without feedthrough; the time includes the search."""
    print(f"\n{'plant':26} order numdeg  proved      gap  value/known    boxes  seconds")
    results: dict[int, list[tuple[bool, int, float]]] = {order: [] for order in orders}
    for row in read_rows(folder, "best_known.json"):
        if (order := row["order"]) not in orders:
            continue
        plant = find_plant(folder, row["plant"])
        for numdeg, key in ((order - 1, "ise"), (order, "ise_biproper")):
            found, seconds = timed(certify, plant, order, numdeg=numdeg)
            gap = found.value / found.lower_bound - 1 if found.lower_bound else np.inf
            results[order].append((found.proved, found.evaluations, seconds))
            print(
                f"{row['plant']:26} {order:5} {numdeg:6} {found.proved!s:>7} {gap:8.1e} "
                f"{found.value / row[key]:12.6f} {found.evaluations:8} {seconds:8.3f}",
                flush=True,
            )
    for order, rows in results.items():
        if rows:
            proved, boxes, times = np.array(rows).T
            print(
                f"order {order}: {proved.sum():.0f}/{len(rows)} proved, at most {boxes.max():.0f} "
                f"boxes, median {np.median(times):.3f} s, slowest {times.max():.3f} s"
            )


def bounds(folder: Path) -> None:
    print("\nThe lowest known ISE over metrics.lower_bound")
    ratios: dict[str, list[tuple[float, str]]] = {"ise": [], "ise_biproper": []}
    for row in read_rows(folder, "best_known.json"):
        bound = metrics.lower_bound(find_plant(folder, row["plant"]), row["order"])
        for key, column in ratios.items():
            column.append((row[key] / bound, f"{row['plant']} at order {row['order']}"))
    for key, column in ratios.items():
        (least, _), (most, where) = min(column), max(column)
        median = np.median([ratio for ratio, _ in column])
        print(f"{key:13} least {least:.3f}, median {median:.2f}, most {most:.2f} ({where})")


def small_plants() -> None:
    seconds = [timed(metrics.lower_bound, benchmarks.plant(n), 2)[1] for n in benchmarks.plants()]
    print(f"\nmetrics.lower_bound on the papers' plants: at most {1e3 * max(seconds):.0f} ms")


def large_plants(folder: Path) -> None:
    """Time the bound on a plant that balancing shrinks, and on one that it cannot."""
    rng = np.random.default_rng(0)
    modes = [[[-0.001 * w, w], [-w, -0.001 * w]] for w in np.geomspace(1, 100, 500)]
    B, C = rng.normal(size=(1000, 1)), rng.normal(size=(1, 1000))
    plants = [
        read_plant(folder / "plants" / "penzl.mat"),
        ct.ss(block_diag(*modes), B, C, 0, name="500 resonances"),
    ]
    print("\nmetrics.lower_bound at order 10")
    for plant in plants:
        for objective in ("ise", "hinf"):
            bound, seconds = timed(metrics.lower_bound, plant, 10, objective)
            print(
                f"{plant.name:15} {plant.nstates} states {objective:4} {bound:.4g}, {seconds:.1f} s"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the benchmark data folder")
    parser.add_argument("--orders", type=int, nargs="+", default=[1, 2, 3, 4])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ReductionWarning)  # a zero DC gain at order 1 gives one
    papers()
    proofs(arguments.folder, arguments.orders)
    bounds(arguments.folder)
    small_plants()
    large_plants(arguments.folder)


if __name__ == "__main__":
    main()
