"""Measure the fits to recorded tests against the lowest known errors, and time them.

The folder holds best_known_recordings.json and recordings/. Its lowest errors are those from rest.
The DaISy records are fitted on their first half and scored on the second. This script needs pandas.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _cases import read_rows

from ctrlreduce import Recording, ReductionWarning, fit, metrics, recording

# The columns of the inputs and of the outputs, the sample time, the order and the options.
DAISY = {
    "dryer": ([0], [1], 0.08, 3, {"delay": True}),
    "heating_system": ([1], [2], 2, 2, {"delay": True}),
    "robot_arm": ([0], [1], 1, 4, {"feedthrough": True}),
    "CD_player_arm": ([0, 1], [2, 3], 1, 4, {}),
}


def read_record(path: Path, at_rest: bool | None) -> Recording:
    """Return the record in one of the files, whose makers each chose their own columns."""
    table = pd.read_csv(path)
    if "T1" in table:  # the heater was off before these tests
        return recording(
            table["Time"], table["T1"], table["Q1"], u0=0, at_rest=at_rest, name=path.stem
        )
    if "y" not in table:
        table = pd.read_csv(path, names=["t", "u", "y"])
    return recording(table["t"], table["y"], table["u"], at_rest=at_rest, name=path.stem)


def daisy(folder: Path) -> None:
    print("record, 100 (1 - error/variation) on the second half, at_rest, seconds for half and all")
    for name, (inputs, outputs, dt, order, options) in DAISY.items():
        table = np.loadtxt(folder / f"daisy_{name}.dat")
        t, u, y = dt * np.arange(len(table)), table[:, inputs], table[:, outputs]
        half, seconds = len(t) // 2, []
        for end in (len(t), half):
            started = time.process_time()
            result = fit(recording(t[:end], y[:end], u[:end]), order, **options)
            seconds.insert(0, round(time.process_time() - started, 2))
        scores = [
            1
            - metrics.rms_error(recording(t[half:], own, u[half:]), result.model[i, :]) / own.std()
            for i, own in enumerate(y[half:].T)
        ]
        print(f"{name:16}", *(f"{100 * score:.1f}" for score in scores), result.at_rest, *seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ReductionWarning)
    print(f"{'record':22}  rows  order        rms  worst/best known  slowest, s  by default")
    for row in read_rows(arguments.folder, "best_known_recordings.json"):
        path = arguments.folder / "recordings" / row["file"]
        record, values, seconds = read_record(path, True), [], []
        default = fit(read_record(path, None), row["order"], numdeg=row["numdeg"], delay=True)
        for seed in range(arguments.seeds):
            started = time.process_time()
            result = fit(record, row["order"], numdeg=row["numdeg"], delay=True, seed=seed)
            values.append(result.value)
            seconds.append(time.process_time() - started)
        print(
            f"{record.name:22}{len(record.t):6}{row['order']:7}{max(values):11.5g}"
            f"{max(values) / row['rms']:18.6f}{max(seconds):12.3f}"
            f"  {default.value / row['rms']:.4f}, at_rest={default.at_rest}"
        )
    daisy(arguments.folder / "recordings")


if __name__ == "__main__":
    main()
