"""A model that would mislead draws a warning, whose way out works."""

import control as ct
import numpy as np
import pytest
from reference import s

from ctrlreduce import (
    ReductionWarning,
    benchmarks,
    compare,
    fit,
    recording,
    reduce,
    sweep,
    with_delay,
)

pytestmark = pytest.mark.filterwarnings("error")
RINGING = 1 / (s**2 + 0.1 * s + 1) / (s + 1)


@pytest.mark.parametrize("method", ["mbde", "routh"])
def test_a_poor_model(method):
    with pytest.warns(ReductionWarning, match=r"relative error is \d+%.*tol=0.1") as caught:
        result = fit(RINGING, 1, method)
    assert result.relative_error > 0.5
    assert result.notes == (str(caught[0].message),)
    assert caught[0].filename == __file__
    assert fit(RINGING, 2).notes == ()


def test_tables_and_studies_show_poor_models_without_a_warning():
    assert not compare(RINGING, 1, ["mbde"]).best.note
    assert not sweep(RINGING)[1].note
    runs = benchmarks.study(["de"], [benchmarks.ReductionProblem("G", RINGING, 1)], runs=1)
    assert runs.to_records()[0]["failed_runs"] == 0


def test_a_delay_shorter_than_the_plants():
    plant = with_delay((2 * s + 1) / ((10 * s + 1) * (0.5 * s + 1)), 1)
    with pytest.warns(ReductionWarning, match=r"0.46.*delay=\(1.0, np.inf\)"):
        reduce(plant, 1, delay=True)
    assert reduce(plant, 1, delay=(1.0, np.inf)).delay == pytest.approx(1)
    assert reduce(plant, 1, delay=(0.1, 0.3)).delay == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("plant", "side"),
    [(1 / (100 * s + 1) / (s + 1), "dcgain"), (100 / (s**2 + 0.1 * s + 100), "numdeg")],
)
def test_a_peak_outside_the_band_of_the_data(plant, side):
    with pytest.warns(ReductionWarning, match=f"Outside the data's band.*{side}.*wider band"):
        reduce(ct.frd(plant, np.geomspace(0.5, 5, 30)), 2)
    assert fit(ct.frd(plant, np.geomspace(0.001, 10, 200)), 2).notes == ()


def test_data_that_spans_decades_is_pointed_to_a_relative_weight():
    omega, rng, plant = np.geomspace(0.1, 100, 400), np.random.default_rng(1), 1 / s**2
    for rate in 3, 9, 27:
        plant *= (s**2 + 0.032 * rate * s + 0.64 * rate**2) / (s**2 + 0.04 * rate * s + rate**2)
    noise = 0.02 * (rng.normal(size=400) + 1j * rng.normal(size=400)) / np.sqrt(2)
    data = ct.frd(plant(1j * omega) * (1 + noise), omega)
    with pytest.warns(ReductionWarning) as caught:
        reduce(data, 8)
    assert any("Pass weight='relative'" in str(warning.message) for warning in caught)
    with pytest.warns(ReductionWarning, match="If the plant integrates"):
        model = reduce(data, 8, weight="relative")
    assert abs(model(1j * omega) / plant(1j * omega) - 1).max() < 0.03


def test_an_improper_response_gets_no_sharp_peak_far_beyond_its_band():
    omega = np.geomspace(0.1, 10, 30)
    with pytest.warns(ReductionWarning, match="still rises at its end"):
        model = reduce(ct.frd(2 + 1j * omega, omega), 2)
    assert (-model.poles().real > 0.29 * abs(model.poles())).all()
    assert abs(model(1j * omega) / (2 + 1j * omega) - 1).max() < 0.01


def test_tol_does_not_hide_a_lost_channel():
    plant = ct.append(ct.ss(1 / (s + 1)), ct.ss(1e-4 * RINGING))
    with pytest.warns(ReductionWarning, match="larger channels hide"):
        reduce(plant, tol=0.05, objective="h2", match_dc=False)


TIMES = np.arange(600.0)
STEP, RISE = 20.0 * (TIMES >= 50), 16 * (1 - np.exp(-(TIMES - 62.5).clip(0) / 60))


def test_a_lone_wild_sample_is_named():
    wild = np.where(TIMES == 300, -9999, RISE)
    with pytest.warns(ReductionWarning) as caught:
        reduce(recording(TIMES, wild, STEP), 1, delay=True)
    assert "at 300 after the first, of value -9999" in str(caught[0].message)
    mended = recording(TIMES, np.where(wild < 0, np.nan, wild), STEP)
    assert reduce(mended, 1, delay=True).delay == pytest.approx(12.5)


def test_a_step_within_missing_inputs_is_named():
    with pytest.warns(ReductionWarning, match="steps while it is missing, before row 70"):
        recording(TIMES, RISE, np.where(abs(TIMES - 55) < 15, np.nan, STEP))
