"""Every pair of options meets in some cell, and every cell obeys the laws."""

import re
import warnings

import control as ct
import pytest
from cells import cell_with, covering_cells, drawn, pairs, random_cell, refusals
from laws import NOTHING_LEAKS, Judge, Trial, breaches, recovery
from numpy.random import default_rng

from ctrlreduce import ReductionWarning

CELLS = covering_cells()
# Cells that still break a law, by seed: why, how each breach begins, and the cell.
KNOWN = {
    4: (
        "a MIMO step error ends in another local minimum in other units",
        {"form_and_units_do_not_matter": r"0\.0052\d+, but 0\.0056"},
        {"source": "descriptor", "shape": (3, 2), "coupling": "diagonal", "decades": 3}
        | {"roll_off": "steep", "weight": "relative", "feedthrough": "plant", "call": "compare"},
    ),
    12: (
        "a non-convex fit ends in another local minimum in other units",
        {"form_and_units_do_not_matter": r"11\.\d+, but 11\."},
        {"shape": (2, 2), "poles": "integrating", "decades": 4, "roll_off": "steep"}
        | {"objective": "l2", "grid": "own", "weight": "relative", "delay": "fitted"}
        | {"call": "compare"},
    ),
    26: (
        "coefficients in z cannot hold the slow stable model of unstable, delayed data",
        {NOTHING_LEAKS: "ReductionError: The reduced model cannot be stored accurately"},
        {"source": "data", "time": "discrete", "poles": "unstable", "decades": 2}
        | {"roll_off": "steep", "objective": "l1", "grid": "own", "delay": "fixed"},
    ),
    439: (
        "coefficients in z fix the offset of the plant's ramp to too few digits",
        {"form_and_units_do_not_matter": r".* as tf", "the_reported_error_is_true": r"1\.6"},
        {"source": "tf", "shape": (3, 2), "time": "discrete", "poles": "integrating"}
        | {"decades": 2, "delay": "fixed", "call": "sweep"},
    ),
    1351: (
        "a peak on a band ends in another local minimum in other units",
        {"form_and_units_do_not_matter": r"0\.57\d+, but 0\.55"},
        {"source": "tf", "poles": "unstable", "decades": 4, "roll_off": "steep", "band": "inner"}
        | {"objective": "hinf", "grid": "own", "weight": "relative", "delay": "fixed"}
        | {"feedthrough": "free", "call": "sweep"},
    ),
    1382: (
        "making a worse fit passive happens to end lower than making the best one passive",
        {"no_worse_than_a_simpler_route": r"1\.0\d times that of polish=False$"},
        {"source": "data", "time": "discrete", "poles": "integrating", "decades": 2}
        | {"weight": "relative", "feedthrough": "plant", "band": "inner"}
        | {"passive": "impedance", "call": "compare"},
    ),
}


class KnownBreach(AssertionError):
    """The only failure that the cells in `KNOWN` may have."""


def known(seed):
    mark = pytest.mark.xfail(reason=KNOWN[seed][0], raises=KnownBreach, strict=True)
    return pytest.param(seed, marks=mark)


def known_cell(seed):
    return cell_with(seed, **KNOWN[seed][2])


@pytest.mark.parametrize("cell", [c for c in CELLS if c not in map(known_cell, KNOWN)], ids=str)
def test_the_laws(cell):
    assert breaches(cell) == {}


@pytest.mark.parametrize("seed", [known(seed) for seed in KNOWN])
def test_the_cells_that_still_break_a_law(seed):
    if found := breaches(known_cell(seed)):
        patterns = KNOWN[seed][1]
        assert found.keys() == patterns.keys(), found
        assert all(re.match(patterns[law], found[law]) for law in found), found
        raise KnownBreach(found)


def test_a_fitted_delay_is_no_worse_than_a_fixed_one_or_than_no_feedthrough():
    plant = {"source": "data", "shape": (3, 2), "decades": 4, "grid": "own", "delay": "fitted"}
    options = {"objective": "l2", "weight": "relative", "feedthrough": "free", "match_dc": False}
    assert breaches(cell_with(458, **plant, **options)) == {}


def test_a_record_over_four_decades_comes_back():
    plant = {"source": "record", "shape": (2, 2), "decades": 4, "feedthrough": "plant"}
    trial = Trial(cell_with(401, **plant, delay="fitted"))
    with warnings.catch_warnings(action="ignore", category=ReductionWarning):
        assert not list(recovery(trial, Judge(trial)))


def test_every_pair_of_options_meets():
    rng, met = default_rng(1), set().union(*map(pairs, CELLS))
    assert set().union(*(pairs(drawn(rng, seed)) for seed in range(10_000))) == met
    valid = set().union(*(pairs(cell) for cell in CELLS if not refusals(cell)))
    assert set().union(*map(pairs, map(random_cell, range(300)))) <= valid


def test_the_judge_sees_a_wrong_model():
    trial = Trial(cell_with(0))
    model, value, notes = trial.called
    assert not list(recovery(trial, Judge(trial)))
    trial.called = model * ct.tf(1, [0.01 / trial.truth.rates.min(), 1]), value, notes
    assert list(recovery(trial, Judge(trial)))
