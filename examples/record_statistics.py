"""Measure how often the standard errors of a fit cover the truth, and the time on long records."""

import argparse
import time
import warnings

import numpy as np
from scipy import signal

from ctrlreduce import ReductionWarning, fit, recording

GAIN, DELAY = 2.0, 6.4
# The input, the time constants, and the correlation between neighbouring samples of the noise.
CASES = [
    ("step", (30.0,), 0.0),
    ("PRBS", (30.0,), 0.0),
    ("PRBS", (30.0, 6.0), 0.0),
    ("step", (30.0,), 0.8),
    ("mid-run", (30.0,), 0.0),
    ("mid-run", (30.0,), 0.8),
]


def response(u: np.ndarray, lags: tuple[float, ...]) -> np.ndarray:
    """Return the output at whole times, from SciPy on a grid that the delay is a multiple of."""
    fine = np.pad(np.repeat(u, 5), (round(5 * DELAY), 0))[: 5 * len(u)]
    poles = -1 / np.array(lags)
    system = [], poles, GAIN * np.prod(-poles)
    return signal.lsim(system, fine, np.arange(len(fine)) / 5, interp=False)[1][::5]


def running(rng: np.random.Generator, lags: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the last 300 of 510 samples of a new PRBS, and of the output."""
    u = np.repeat(rng.choice([-1, 1], 170), 3)
    return u[-300:], response(u, lags)[-300:]


def coverage(records: int) -> None:
    print("Share within two standard errors: gain, time constants, dead time")
    t, rng = np.arange(300), np.random.default_rng(0)
    for kind, lags, correlation in CASES:
        u = 1.0 * (t >= 40) if kind == "step" else np.repeat(rng.integers(0, 2, 20), 15)
        clean, hits = response(u, lags), []
        rng = np.random.default_rng(1) if kind == "mid-run" else rng  # both see the same inputs
        for _ in range(records):
            if kind == "mid-run":
                u, clean = running(rng, lags)
            noise = signal.lfilter([1], [1, -correlation], rng.normal(size=2 * len(t)))[len(t) :]
            y = clean + 0.03 * np.sqrt(1 - correlation**2) * noise
            record = recording(t, y, u, u0=None if kind == "mid-run" else 0)
            result = fit(record, len(lags), numdeg=0, delay=True)
            found, errors = (
                np.array([p.gain, *p.time_constants, p.dead_time])
                for p in (result.model.process_parameters(), result.standard_errors)
            )
            hits.append(abs(found - [GAIN, *lags, DELAY]) <= 2 * errors)
        shares = ", ".join(f"{share:.1%}" for share in np.mean(hits, axis=0))
        print(f"{kind}, order {len(lags)}, noise correlation {correlation}: {shares}")


def speed() -> None:
    print("Seconds for first order plus dead time, on uneven samples")
    rng = np.random.default_rng(0)
    for samples in (10**4, 10**5, 10**6):
        t = np.sort(rng.uniform(0, 300, samples))
        y = GAIN * -np.expm1(-(t - t[0] - DELAY).clip(0) / 30) + rng.normal(0, 0.03, samples)
        started = time.process_time()
        fit(recording(t, y, 1), 1, delay=True)
        print(f"{samples:9,} samples: {time.process_time() - started:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=200, help="for each case")
    warnings.simplefilter("ignore", ReductionWarning)
    coverage(parser.parse_args().records)
    speed()
