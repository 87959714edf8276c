"""The cross product of plants and options on which the laws are tested.

A cell is one choice from each row of `OPTIONS`, and a seed for its plant.
"""

import itertools
import math
from collections import namedtuple

import numpy as np
import passive_plants
from band_laws import with_band
from lft_laws import lft_refusals

OPTIONS = {
    "source": ["ss", "tf", "data", "function", "descriptor", "record"],
    "shape": [(1, 1), (2, 2), (1, 2), (3, 2)],
    "coupling": ["coupled", "diagonal"],
    "time": ["continuous", "discrete"],
    "poles": ["stable", "integrating", "unstable"],
    "decades": [1, 2, 3, 4],
    "roll_off": ["gentle", "steep"],  # the gain falls by about 20 dB, or by up to 160 dB
    "objective": [None, "ise", "h2", "hinf", "l2", "l1"],
    "grid": ["default", "own"],
    "weight": [None, "relative", "channels"],
    "loop": [False, True, "lft"],
    "delay": [None, "fixed", "fitted"],
    "feedthrough": [None, "plant", "free"],
    "match_dc": [True, False],
    "common_poles": [False, True],
    "band": [None, "inner", "from zero"],
    "passive": [None, "scattering", "impedance"],
    "experiment": ["steps", "running", "list", "impulse"],  # of a record
    "discrete": [False, True],  # a record's model is in z
    "call": ["reduce", "tol", "sweep", "compare"],
}


class Cell(namedtuple("Cell", [*OPTIONS, "seed"])):
    @property
    def is_siso(self):
        return self.shape == (1, 1)

    @property
    def has_matrices(self):
        return self.source in ("ss", "tf", "descriptor")

    @property
    def is_per_channel(self):
        """Shared states can keep the plant's delay, but cannot be given or fitted one."""
        needs_delay = self.delay == "fitted" or (self.delay and not self.has_matrices)
        return bool(needs_delay) and not self.is_siso and self.source != "record"

    @property
    def has_matrix_model(self):
        return not (self.is_siso or self.is_per_channel or self.source == "record")

    @property
    def measure(self):
        """The objective, with the default that the manual states."""
        if self.objective or self.source == "record":
            return self.objective or "rms"
        if self.loop == "lft":
            return "hinf"
        if self.band:
            return "h2"
        is_pointwise = self.weight == "relative" and not self.has_matrix_model
        return "l2" if self.delay == "fitted" or is_pointwise or not self.has_matrices else "ise"

    def __str__(self):
        shown = self._replace(shape="x".join(map(str, self.shape)))
        words = [str(v) if isinstance(v, str) else f"{k}={v}" for k, v in shown._asdict().items()]
        return "-".join(
            word
            for word in words
            if not word.endswith(("None", "loop=False", "poles=False", "steps", "discrete=False"))
        )


def exists(cell):
    """Tell whether a user can write this plant and this call down at all."""
    is_coarse = cell.time == "discrete" and cell.decades > 2  # for polynomials in z
    return not any(
        [
            cell.source == "function" and cell.time == "discrete",
            cell.source in ("ss", "descriptor") and cell.delay == "fixed",
            is_coarse and cell.source != "record" and (cell.source == "tf" or cell.delay),
            not passive_plants.exists(cell),
            cell.experiment == "impulse" and not cell.is_siso,
            cell.common_poles and (cell.is_siso or cell.is_per_channel),
            cell.is_siso and (cell.coupling == "diagonal" or cell.weight == "channels"),
        ]
    )


def refusals(cell):
    """Return what the error must say, for each of the manual's rules that the call breaks."""
    if cell.loop == "lft":
        return lft_refusals(cell)
    measure, is_record = cell.measure, cell.source == "record"
    is_timed, is_data = measure in ("ise", "h2"), cell.source == "data"
    has_gain = cell.match_dc or cell.has_matrices or cell.source == "function"
    is_pinned = cell.feedthrough == "plant" and cell.time == "continuous" and not cell.loop
    is_pointwise = cell.weight == "relative" and not cell.has_matrix_model
    rules = {
        "fitted by the objective 'rms'": is_record and measure != "rms",
        "has no frequencies": is_record and (cell.weight or cell.grid == "own"),
        "needs even samples": cell.discrete and cell.time == "continuous",
        "does not show a feedthrough": cell.experiment == "impulse"
        and cell.feedthrough
        and not cell.discrete,
        "cannot be part of a loop": is_record and cell.loop,
        "match_dc=False ignores": not has_gain and cell.poles == "integrating",
        "add per_channel=True": is_data and cell.has_matrix_model and cell.poles == "integrating",
        "blind to the loop": cell.is_per_channel and cell.loop,
        "do not move a fit per channel": cell.is_per_channel and cell.weight == "channels",
        "has no meaning": cell.loop and cell.weight,
        "original loop is not stable": cell.loop
        and cell.poles == "unstable"
        and not cell.has_matrices,
        "needs a TransferFunction": is_timed and not (cell.has_matrices or cell.loop),
        "belong to the frequency objectives": is_timed
        and (cell.grid == "own" or (measure == "ise" and is_pointwise)),
        "match_dc=False makes": measure == "ise"
        and not cell.match_dc
        and cell.has_matrices
        and not (cell.loop and cell.poles == "integrating"),
        "same feedthrough and delay": measure == "h2"
        and is_pinned
        and cell.delay == "fitted"
        and not is_pointwise,
    }
    return [message for message, applies in with_band(cell, rules).items() if applies]


def drawn(rng, seed):
    """Return a random cell that exists."""
    while True:
        places = rng.integers([len(row) for row in OPTIONS.values()])
        cell = Cell(*(row[k] for row, k in zip(OPTIONS.values(), places, strict=True)), seed)
        if cell.source != "record":
            cell = cell._replace(experiment="steps", discrete=False)
        if exists(cell):
            return cell


def cell_with(seed, **chosen):
    """Return the cell with the first entry of every other row."""
    return Cell(**{name: row[0] for name, row in OPTIONS.items()} | chosen, seed=seed)


def random_cell(seed):
    """Return a cell whose call is valid, with every source about equally often."""
    rng, source = np.random.default_rng([23, seed]), OPTIONS["source"][seed % 6]
    # A record is refused with any other entry of these, so drawing them would only take time.
    fixed = ("objective", "grid", "weight", "loop", "band") if source == "record" else ()
    while True:
        cell = drawn(rng, seed)._replace(**{name: OPTIONS[name][0] for name in fixed})
        if cell.source == source and not refusals(cell):
            return cell


def pairs(cell):
    return set(itertools.combinations(enumerate(cell[:-1]), 2))


def effort(cell):
    """Return about how many times a SISO least-squares cell's time this one takes."""
    is_hard = [
        bool(cell.loop),
        cell.measure in ("hinf", "l1"),
        not cell.match_dc,
        cell.call == "tol",
    ]
    is_record = cell.source == "record"
    factors = [
        (3, not cell.is_siso),
        (3, cell.passive),
        (4, cell.passive and cell.loop),
        (2, cell.passive and not cell.is_siso),
        (2, cell.delay == "fitted"),
        (4, is_record and cell.delay == "fitted" and not cell.is_siso),
        (3, cell.call == "tol" and not cell.has_matrices),
        (2, cell.source == "function"),
        (1.5, cell.call == "compare"),
    ]
    return 1.8 ** sum(is_hard) * math.prod(factor for factor, applies in factors if applies)


def covering_cells():
    """Return quick cells in which every pair of options meets, in a valid call if there is one."""
    rng = np.random.default_rng(0)
    anything = [drawn(rng, seed) for seed in range(3000)]
    cells, met = [], set()
    for pool in (map(random_cell, range(1500)), filter(refusals, anything)):
        unmet = {cell: pairs(cell) - met for cell in pool}
        costs = {cell: effort(cell) for cell in unmet}
        while new := unmet.pop(cell := max(unmet, key=lambda own: len(unmet[own]) / costs[own])):
            cells.append(cell)
            met |= new
            unmet = {other: own - new for other, own in unmet.items()}
    return cells
