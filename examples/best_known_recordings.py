"""Measure the fits to recorded tests against the lowest known errors, and time them.

The folder holds best_known_recordings.json and recordings/. This script needs pandas.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd
from _cases import read_rows

from ctrlreduce import Recording, ReductionWarning, fit, recording


def read_record(path: Path) -> Recording:
    """Return the record in one of the files, whose makers each chose their own columns."""
    table = pd.read_csv(path)
    if "T1" in table:  # the heater was off before these tests
        return recording(table["Time"], table["T1"], table["Q1"], u0=0, name=path.stem)
    if "y" not in table:
        table = pd.read_csv(path, names=["t", "u", "y"])
    return recording(table["t"], table["y"], table["u"], name=path.stem)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ReductionWarning)
    print(f"{'record':22}  rows  order        rms  worst/best known  slowest, s")
    for row in read_rows(arguments.folder, "best_known_recordings.json"):
        record = read_record(arguments.folder / "recordings" / row["file"])
        values, seconds = [], []
        for seed in range(arguments.seeds):
            started = time.process_time()
            result = fit(record, row["order"], numdeg=row["numdeg"], delay=True, seed=seed)
            values.append(result.value)
            seconds.append(time.process_time() - started)
        print(
            f"{record.name:22}{len(record.t):6}{row['order']:7}{max(values):11.5g}"
            f"{max(values) / row['rms']:18.6f}{max(seconds):12.3f}"
        )


if __name__ == "__main__":
    main()
