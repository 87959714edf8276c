"""Measure the searches against the lowest known errors, python-control's balred and pyMOR's IRKA.

Without a data folder it runs on plants that it builds. pyMOR is optional:
install the project with the extra "peers".
"""

import argparse
import time
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from _cases import find_loop, find_plant, find_process, read_rows
from _own_cases import OWN_ROWS
from _peers import balred, is_installed, pymor_irka

from ctrlreduce import ReductionWarning, fit, metrics

SEARCHES = ["mbde", "de", "clde", "fbde", "ara"]


@cache
def rows_of(folder: Path | None, name: str) -> list[dict[str, Any]]:
    return list(OWN_ROWS[name]()) if folder is None else read_rows(folder, name)


def summary(label: str, ratios: list[float]) -> str:
    within, failed = sum(ratio <= 1.01 for ratio in ratios), sum(not np.isfinite(r) for r in ratios)
    worst = max(filter(np.isfinite, ratios), default=np.nan)
    return (
        f"{label:24} within 1%: {within}/{len(ratios)}, worst ratio {worst:.5f}, failed: {failed}"
    )


def step_errors(folder: Path | None, seeds: int, searches: list[str]) -> None:
    """Print each case's ISE over the lowest known; for a search, the worst of its seeds."""
    peers = {"balred": balred} | ({"IRKA": pymor_irka} if is_installed("pymor") else {})
    columns: dict[str, list[float]] = {}
    shown = [searches[0], f"{searches[0]}, biproper", *peers]
    print(f"{'plant':26} order" + "".join(f"{label:>16}" for label in shown))
    for row in rows_of(folder, "best_known.json"):
        plant, order = find_plant(folder, row["plant"]), row["order"]
        for search in searches:
            for label, numdeg, key in (
                (search, None, "ise"),
                (f"{search}, biproper", order, "ise_biproper"),
            ):
                values = [
                    fit(plant, order, search, numdeg=numdeg, seed=k).value for k in range(seeds)
                ]
                columns.setdefault(label, []).append(max(values) / row[key])
        for label, peer in peers.items():  # both have a feedthrough
            model = peer(plant, order)
            value = np.nan if model is None else metrics.ise(plant, model, transient=True)
            columns.setdefault(label, []).append(value / row["ise_biproper"])
        ratios = "".join(f"{columns[label][-1]:16.4f}" for label in shown)
        print(f"{row['plant']:26} {order:5}{ratios}", flush=True)
    print("", *(summary(label, ratios) for label, ratios in columns.items()), sep="\n")


def delay_fits(folder: Path | None, seeds: int, searches: list[str]) -> None:
    print("\nFits with a delay")
    for search in searches:
        ratios = []
        for row in rows_of(folder, "best_known_delay.json"):
            options = {key: row[key] for key in ("order", "numdeg", "objective")}
            options |= {
                "method": search,
                "delay": True,
                "omega": np.logspace(-2, 2, 41) / row["scale"],
            }
            values = [
                fit(find_process(row["plant"]), seed=k, **options).value for k in range(seeds)
            ]
            ratios.append(max(values) / row["value"])
        print(summary(search, ratios))


def loops(folder: Path | None, seeds: int, searches: list[str]) -> None:
    print("\nControllers in their loops")
    for search in searches:
        ratios, seconds = [], []
        for row in rows_of(folder, "best_known_loop.json"):
            plant, controller = find_loop(folder, row["loop"])
            started = time.process_time()
            results = [
                fit(controller, row["order"], search, loop=plant, seed=k) for k in range(seeds)
            ]
            seconds.append((time.process_time() - started) / seeds)
            ratios.append(max(result.value for result in results) / row["ise"])
        print(
            f"{summary(search, ratios)}, best ratio {min(ratios):.2f}, slowest {max(seconds):.2f} s"
        )


def several_channels(folder: Path | None, seeds: int, searches: list[str]) -> None:
    print("\nMIMO plants")
    for search in searches:
        ratios, seconds, rivals = [], 0.0, 0.0
        for row in rows_of(folder, "best_known_mimo.json"):
            plant, order, name = find_plant(folder, row["plant"]), row["order"], row["objective"]
            options = {"numdeg": order} if name == "ise" else {"match_dc": False}
            started = time.process_time()
            results = [
                fit(plant, order, search, objective=name, seed=k, **options) for k in range(seeds)
            ]
            seconds += (time.process_time() - started) / seeds
            ratios.append(max(result.value for result in results) / row["value"])
            if search == searches[0] and is_installed("pymor"):
                started = time.process_time()
                pymor_irka(plant, order, of_steps=name == "ise")
                rivals += time.process_time() - started
        beside = f", pyMOR's IRKA {rivals:.1f} s" if rivals else ""
        print(f"{summary(search, ratios)}, best ratio {min(ratios):.2f}, {seconds:.1f} s{beside}")


PARTS = {"plants": step_errors, "delays": delay_fits, "loops": loops, "mimo": several_channels}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="the benchmark data folder")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--methods", nargs="+", default=SEARCHES)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ReductionWarning)  # a zero DC gain at order 1 gives one
    for part in arguments.parts:
        PARTS[part](arguments.folder, arguments.seeds, arguments.methods)


if __name__ == "__main__":
    main()
