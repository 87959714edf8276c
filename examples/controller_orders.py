"""Reduce the H∞ designs of a benchmark folder, and hold γ against the lowest known."""

import argparse
import time
from pathlib import Path

import control as ct
import numpy as np
from _cases import read_rows

from ctrlreduce import fit


def read_design(path: Path) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Return the generalised plant and its controller."""
    with np.load(path) as file:
        P, K = (ct.ss(*(file[name + end] for name in "ABCD")) for end in ("", "k"))
    return P, K


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="has best_known_lft.json and designs/")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| Design | Order | γ | Lowest known | Original | CPU seconds |\n" + "| --- " * 6 + "|")
    for row in read_rows(arguments.folder, "best_known_lft.json"):
        P, K = read_design(arguments.folder / "designs" / f"{row['design']}.npz")
        started = time.process_time()
        result = fit(K, row["order"], lft=P, feedthrough=True, seed=arguments.seed)
        seconds, norms = (
            time.process_time() - started,
            (result.value, row["gamma"], result.original_value),
        )
        cells = [row["design"], row["order"], *(f"{norm:.4f}" for norm in norms), f"{seconds:.1f}"]
        print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()
