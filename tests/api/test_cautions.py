"""A model that would mislead draws a warning, whose way out works."""

import control as ct
import numpy as np
import pytest
from reference import s

from ctrlreduce import ReductionWarning, benchmarks, compare, fit, reduce, sweep, with_delay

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
