"""Every pair of options meets in some cell, and every cell obeys the laws."""

import control as ct
import pytest
from cells import OPTIONS, Cell, covering_cells, drawn, pairs, random_cell, refusals
from laws import Judge, Trial, breaches, recovery
from numpy.random import default_rng

CELLS = covering_cells()
# Cells of the long pass that still break a law, by seed: one of each kind, and a quick one.
KNOWN = {
    12: "a non-convex fit ends in another local minimum in other units",
    26: "coefficients in z cannot hold the slow stable model of unstable, delayed data",
    439: "coefficients in z fix the offset of the plant's ramp to too few digits",
    458: "a fit of the delay misses the minimum that the plant's own delay gives",
    401: "a record over four decades ends in a local minimum, with a warning",
}
UNMET = [
    pytest.param(random_cell(seed), marks=pytest.mark.xfail(reason=reason, strict=True))
    for seed, reason in KNOWN.items()
]


@pytest.mark.parametrize("cell", [*CELLS, *UNMET], ids=str)
def test_the_laws(cell):
    assert breaches(cell) == {}


def test_every_pair_of_options_meets():
    rng, met = default_rng(1), set().union(*map(pairs, CELLS))
    assert set().union(*(pairs(drawn(rng, seed)) for seed in range(3000))) == met
    valid = set().union(*(pairs(cell) for cell in CELLS if not refusals(cell)))
    assert set().union(*map(pairs, map(random_cell, range(300)))) <= valid


def test_the_judge_sees_a_wrong_model():
    trial = Trial(Cell(*(row[0] for row in OPTIONS.values()), seed=0))
    model, value, notes = trial.called
    assert not list(recovery(trial, Judge(trial)))
    trial.called = model * ct.tf(1, [0.01 / trial.truth.rates.min(), 1]), value, notes
    assert list(recovery(trial, Judge(trial)))
