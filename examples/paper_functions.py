"""The test-function tables of the CLDE, FBDE and MBDE papers, at each paper's settings."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from _papers import run_count

from ctrlreduce import benchmarks
from ctrlreduce.optimize import DE, MBDE, SADE, SFLSDE

CLDE_PAPER = {
    "de": DE(population=100, crossover_rate=0.33),
    **{name: name for name in ("rclde", "liclde", "ldclde")},
    "sade": SADE(population=100),
    "saclde": SADE(population=100, cognitive=True),
    "sflsde": SFLSDE(population=100),
    "sflsclde": SFLSDE(population=100, cognitive=True),
}
MBDE_PAPER = {
    "mbde": MBDE(),
    "mbde, deferred": MBDE(updating="deferred"),
    "de": DE(population=None, crossover_rate=0.9),
    **{
        f"de/{strategy}/bin": DE(population=None, crossover_rate=0.9, strategy=strategy)
        for strategy in ("best/1", "target-to-best/1")
    },
}


def main() -> None:
    runs = run_count(__doc__, quick=2, full=100)
    tables = {
        "CLDE": (CLDE_PAPER, benchmarks.functions("clde"), 100_000, runs),
        "FBDE": (["fbde", "de", "sade", "sflsde"], benchmarks.functions("fbde"), 200_000, runs),
    }
    for size in (10, 30):  # these runs spend their whole budget, and the paper makes 50
        # The shifted sphere is not in the paper. It shows whether the origin is favoured.
        suite = [*benchmarks.functions("mbde", size), benchmarks.function("shifted-sphere", size)]
        problems = [replace(f, tolerance=0) for f in suite]
        tables[f"MBDE {size}-D"] = (MBDE_PAPER, problems, 10_000 * size, max(1, runs // 2))
    with ProcessPoolExecutor() as pool:
        for title, (algorithms, problems, budget, count) in tables.items():
            problems = problems[:: 3 if runs <= 2 else 1]  # a quick look takes every third one
            result = benchmarks.study(
                algorithms, problems, count, max_evaluations=budget, executor=pool, progress=True
            )
            print(f"\n{title} paper\n{result}")
            name = title.lower().replace(" ", "_")
            result.to_csv(f"{name}_functions.csv")
            for kind in ("box", "convergence", "performance-index"):
                result.plot(kind).figure.savefig(f"{name}_{kind}.png")


if __name__ == "__main__":
    main()
