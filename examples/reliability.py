"""How often each search reaches the optimum of the five plants, and what each aid adds to that."""

from concurrent.futures import ProcessPoolExecutor

from _papers import LOWEST, run_count

from ctrlreduce import benchmarks
from ctrlreduce.optimize import MBDE

NAMES = ["de", "clde", "fbde", "mbde", "ara", "ldclde", "rclde", "sade", "saclde", "sflsde"]
NAMES += ["sflsclde", "de/best/1/bin", "de/target-to-best/1/bin", "de/rand/1/exp"]
NAMES += ["pso", "abc", "cuckoo"]
SEARCHES = {name: name for name in NAMES} | {"mbde, deferred": MBDE(updating="deferred")}
BARE = {"restarts": 0, "warm_start": False, "polish": False}
# The options of each column, and how near the lowest known value a run has to come.
SETTINGS = {
    "bare": (BARE, 1e-3),
    "+restarts": (BARE | {"restarts": 7}, 1e-3),
    "+warm start": (BARE | {"warm_start": True}, 1e-3),
    "+polish": (BARE | {"polish": True}, 1e-3),
    "no warm start": ({"warm_start": False}, 1e-3),
    "default": ({}, 1e-3),
    "ise+ire": ({"objective": "ise+ire"}, 1e-2),
}


def main() -> None:
    runs = run_count(__doc__, quick=2, full=100)
    problems = [
        benchmarks.ReductionProblem(
            f"{setting}: {name}",
            plant,
            options=options,
            optimum=LOWEST[name][options.get("objective", "ise")],
            tolerance=tolerance,
        )
        for setting, (options, tolerance) in SETTINGS.items()
        for name, plant in benchmarks.plants().items()
    ]
    with ProcessPoolExecutor() as pool:
        result = benchmarks.study(SEARCHES, problems, runs, executor=pool, progress=True)
    print(f"Successful runs of {5 * runs}, at order 2")
    print(f"{'':24}" + "".join(f"{setting:>14}" for setting in SETTINGS))
    for search in SEARCHES:
        successes = [run.problem for run in result.runs if run.algorithm == search and run.success]
        counts = (sum(name.startswith(f"{setting}:") for name in successes) for setting in SETTINGS)
        print(f"{search:24}" + "".join(f"{count:14}" for count in counts))


if __name__ == "__main__":
    main()
