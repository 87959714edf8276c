"""Time ctrlreduce beside SciPy, pyMOR, mealpy and python-control, interleaved in one run.

A peer that is not installed is left out, and so are the benchmark cases without a data folder.
"""

import argparse
import multiprocessing
import re
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
from _cases import find_plant, read_rows
from _peers import balred, is_installed, mealpy_de, pymor_irka, scipy_de, scipy_evolution
from scipy import signal

from ctrlreduce import ReductionWarning, benchmarks, compare, metrics, reduce
from ctrlreduce.optimize import minimize

SHAMASH = benchmarks.plant("shamash")
RIVALS = {"ours": reduce, "balred": balred} | (
    {"IRKA": pymor_irka} if is_installed("pymor") else {}
)


def interleave(calls: dict[str, Callable[[], Any]], rounds: int) -> dict[str, tuple[float, Any]]:
    """Return each call's median time and its result; taking turns evens out a busy machine."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    results = {}
    for _ in range(rounds):
        for name, call in calls.items():
            started = time.perf_counter()
            results[name] = call()
            times[name].append(time.perf_counter() - started)
    return {name: (float(np.median(times[name])), results[name]) for name in calls}


def race(title: str, plant: ct.LTI, order: int, rivals: dict[str, Any], rounds: int) -> None:
    timed = interleave({name: partial(run, plant, order) for name, run in rivals.items()}, rounds)
    for name, (seconds, model) in timed.items():
        ise = np.nan if model is None else metrics.ise(plant, model, transient=True)
        ratio = seconds / timed["ours"][0]
        print(f"{title:24} {name:12} {1000 * seconds:9.1f} ms {ratio:7.2f} x ours   ISE {ise:.4e}")
        title = ""


def heated_rod(states: int) -> ct.StateSpace:
    """A plant with few states that matter."""
    A = (np.eye(states, k=1) + np.eye(states, k=-1) - 2 * np.eye(states)) * (states + 1) ** 2 / 100
    return ct.ss(A, states * np.eye(states)[:, [states // 3]], np.eye(states)[[2 * states // 3]], 0)


def spring_chain(states: int) -> ct.StateSpace:
    """A lightly damped plant, nearly all of whose states matter."""
    masses = states // 2
    identity = np.eye(masses)
    stiffness = 2 * identity - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[0 * identity, identity], [-stiffness, -0.002 * stiffness - 0.001 * identity]])
    return ct.ss(A, np.eye(states)[:, [masses]], np.eye(states)[[5]], 0)


def peak_megabytes(rival: str, make_plant: Callable[[], ct.LTI], order: int) -> float:
    """Run one reduction, and return the peak memory of this whole process. Linux only."""
    warnings.simplefilter("ignore", ReductionWarning)
    RIVALS[rival](make_plant(), order)
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def small_calls(rounds: int) -> None:
    rivals = RIVALS | {"SciPy DE": lambda plant, _: scipy_evolution(plant)}
    race("shamash, order 2", SHAMASH, 2, rivals, 3 * rounds)
    calls = {
        "delay fit, recycle": partial(reduce, benchmarks.recycle, 2, "ara", delay=True),
        "delay fit, shamash": partial(reduce, SHAMASH, 2, delay=True),
        "compare, shamash": partial(compare, SHAMASH, 2),
    }
    for name, (seconds, _) in interleave(calls, 3 * rounds).items():
        print(f"{name:37} {1000 * seconds:9.1f} ms")


def overheads(rounds: int) -> None:
    sphere = benchmarks.function("sphere")
    calls = {
        "ours": lambda: (
            minimize(sphere, sphere.bounds, max_evaluations=10_000, vectorized=True).nfev
        ),
        "SciPy": partial(scipy_de, sphere, sphere.bounds, 200),
    }
    if is_installed("mealpy"):
        calls["mealpy"] = partial(mealpy_de, sphere, sphere.bounds, 200)
    for name, (seconds, evaluations) in interleave(calls, rounds).items():
        print(f"DE on the 30-D sphere    {name:12} {1e6 * seconds / evaluations:9.2f} µs a point")


def other_objectives(rounds: int) -> None:
    elliptic = ct.tf(*signal.ellip(8, 0.5, 60, 1000, analog=True))
    taps, chain = ct.tf(signal.firwin(64, 0.2), [1] + [0] * 63, 1), spring_chain(100)
    calls = {
        f"{name}, elliptic, order 5": partial(reduce, elliptic, 5, objective=name)
        for name in ("iae", "itae", "itse")
    } | {
        "hinf, chain 100, order 10": partial(reduce, chain, 10, objective="hinf"),
        "hinf, 64 taps, tol=0.01": partial(reduce, taps, tol=0.01, objective="hinf"),
        "1,600 points, order 12": partial(reduce, ct.frd(chain, np.geomspace(0.01, 3, 1600)), 12),
    }
    for title, (seconds, _) in interleave(calls, rounds).items():
        print(f"{title:37} {1000 * seconds:9.1f} ms")


def benchmark_cases(folder: Path, rounds: int) -> None:
    totals = dict.fromkeys(RIVALS, 0.0)
    for row in read_rows(folder, "best_known.json"):
        plant = find_plant(folder, row["plant"])
        calls = {name: partial(run, plant, row["order"]) for name, run in RIVALS.items()}
        for name, (seconds, _) in interleave(calls, rounds).items():
            totals[name] += seconds
    for name, seconds in totals.items():
        ratio = seconds / totals["ours"]
        print(f"all benchmark cases      {name:12} {seconds:9.2f} s  {ratio:7.2f} x ours")
    race("penzl, order 10", find_plant(folder, "penzl"), 10, RIVALS, rounds)
    memory("penzl, order 10", partial(find_plant, folder, "penzl"), 10)


def memory(title: str, make_plant: Callable[[], ct.LTI], order: int) -> None:
    for rival in ("ours", "balred") if sys.platform == "linux" else ():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            peak = fresh.submit(peak_megabytes, rival, make_plant, order).result()
        print(f"{title:24} {rival:12} {peak:9.0f} MB at the peak")


def growth(sizes: list[int], rounds: int) -> None:
    rivals = {"ours": reduce, "balred": balred}  # IRKA's dense solves take minutes on these
    for make in (heated_rod, spring_chain):
        for states in sizes:
            race(f"{make.__name__} {states}", make(states), 10, rivals, rounds)
        memory(f"{make.__name__} {max(sizes)}", partial(make, max(sizes)), 10)
    for order in (2, 5, 10, 20):
        race(f"chain 100, order {order}", spring_chain(100), order, RIVALS, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="the benchmark data folder")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--sizes", type=int, nargs="*", default=[100, 1000, 2000])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ReductionWarning)  # a zero DC gain at order 1 gives one
    small_calls(arguments.rounds)
    overheads(arguments.rounds)
    other_objectives(arguments.rounds)
    if arguments.folder:
        benchmark_cases(arguments.folder, arguments.rounds)
    if arguments.sizes:
        growth(arguments.sizes, arguments.rounds)


if __name__ == "__main__":
    main()
