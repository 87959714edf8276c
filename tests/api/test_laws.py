"""Every pair of options meets in some cell, and every cell obeys the laws."""

import re

import control as ct
import pytest
from cells import cell_with, covering_cells, drawn, pairs, random_cell, refusals
from laws import NOTHING_LEAKS, Judge, Trial, breaches, recovery
from numpy.random import default_rng

CELLS = covering_cells()
# Cells of the long pass that still break a law, by seed: why, how each breach begins, and the cell.
KNOWN = {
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
    401: (
        "a record over four decades ends in a local minimum, with a warning",
        {"recovery": r"off by 0\.01"},
        {"source": "record", "shape": (2, 2), "decades": 4, "delay": "fitted"}
        | {"feedthrough": "plant"},
    ),
    439: (
        "coefficients in z fix the offset of the plant's ramp to too few digits",
        {"form_and_units_do_not_matter": r".* as tf", "the_reported_error_is_true": r"1\.6"},
        {"source": "tf", "shape": (3, 2), "time": "discrete", "poles": "integrating"}
        | {"decades": 2, "delay": "fixed", "call": "sweep"},
    ),
}


class KnownBreach(AssertionError):
    """The only failure that the cells in `KNOWN` may have."""


def known(seed):
    mark = pytest.mark.xfail(reason=KNOWN[seed][0], raises=KnownBreach, strict=True)
    return pytest.param(seed, marks=mark)


@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_the_laws(cell):
    assert breaches(cell) == {}


@pytest.mark.parametrize("seed", [known(seed) for seed in KNOWN])
def test_the_cells_that_still_break_a_law(seed):
    if found := breaches(cell_with(seed, **KNOWN[seed][2])):
        patterns = KNOWN[seed][1]
        assert found.keys() == patterns.keys(), found
        assert all(re.match(patterns[law], found[law]) for law in found), found
        raise KnownBreach(found)


def test_a_fitted_delay_is_no_worse_than_a_fixed_one_or_than_no_feedthrough():
    plant = {"source": "data", "shape": (3, 2), "decades": 4, "grid": "own", "delay": "fitted"}
    options = {"objective": "l2", "weight": "relative", "feedthrough": "free", "match_dc": False}
    assert breaches(cell_with(458, **plant, **options)) == {}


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
