"""The laws that every cell obeys, judged on the generating matrices by direct solves.

``python tests/support/laws.py 1000`` tries that many random cells, and counts the breaches.
"""

import re
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cached_property

import band_laws
import direct
import numpy as np
from cell_plants import truth_of
from cells import random_cell, refusals
from lft_laws import a_worse_loop_draws_a_warning, lft_breaches, lft_options
from passive_plants import the_model_is_passive
from record_cells import with_experiment

from ctrlreduce import ReductionError, ReductionWarning, compare, fit, sweep
from ctrlreduce._sources.intake import take_in
from ctrlreduce._sources.weights import evening_weights

RECOVERED = 1e-3
SAME = 1.02  # norms of errors within this factor are equal
NEGLIGIBLE = 1e-5  # as are any two below this share of the plant's own norm
SPEED, GAIN = 730.0, 3e-4  # the other units
CLASSICS = ["balanced", "hankel", "irka", "modal", "routh", "pade", "dominant-pole"]


class Trial:
    """The calls of one cell. `order` poles can hold the plant, and one fewer cannot."""

    def __init__(self, cell, truth=None):
        self.cell, self.truth = cell, truth or with_experiment(truth_of(cell))
        self.order, self.plant = self.truth.order, self.truth.given_as(cell.source)
        self.refused_routes = []

    def options(self, order, **changes):
        cell, truth = self.cell, self.truth
        outputs, inputs = cell.shape
        pair = 4.0 ** np.arange(outputs), 3.0 ** -np.arange(inputs)
        options = {
            "objective": cell.objective,
            "omega": truth.omega if cell.grid == "own" else None,
            "weight": pair if cell.weight == "channels" else cell.weight,
            "band": band_laws.band_of(truth),
            "loop": truth.controller,
            "match_dc": cell.match_dc,
            "common_poles": cell.common_poles,
            "passive": cell.passive,
            "discrete": cell.discrete,
            "per_channel": cell.is_per_channel,
        }
        if cell.delay == "fitted" or (cell.delay and not cell.has_matrices):
            options["delay"] = cell.delay == "fitted" or truth.delay
        if cell.feedthrough == "free" or (cell.feedthrough and not cell.has_matrices):
            options["feedthrough"] = True
        if cell.time == "discrete" and cell.decades > 2 and cell.source == "data":
            options["form"] = "ss"
        if cell.source in ("data", "record") and cell.poles == "integrating":
            options["dcgain"] = np.inf
            if cell.is_per_channel:  # a channel that the integrator misses states its own gain
                near, nearer = truth.respond(truth.rates.min() * np.array([1e-6, 1e-7]))
                options["dcgain"] = np.where(abs(nearer) > 2 * abs(near), np.inf, near.real)
        elif cell.source == "data" and cell.match_dc and cell.poles == "stable":
            options["dcgain"] = truth.system.dcgain()
        return options | lft_options(cell, truth) | changes

    def fit(self, order, **changes):
        return fit(self.plant, order, **self.options(order, **changes))

    def model(self, order, **changes):
        """Return a simpler route's model, or None if it is refused, which is then reported."""
        try:
            return self.fit(order, **changes).model
        except ReductionError as error:
            self.refused_routes.append(f"order {order}, {changes}: {error}")
            return None

    @cached_property
    def called(self):
        """The model at the plant's own order, its value and its notes, by the cell's call."""
        options, call = self.options(self.order), self.cell.call
        if call == "sweep":
            row = sweep(self.plant, [self.order - 1, self.order], **options)[self.order]
        elif call == "compare":
            # Without the DC match, the default of a table is the peak error.
            options["objective"] = self.cell.measure
            row = compare(self.plant, self.order, ["mbde", "balanced"], **options)["mbde"]
        else:
            order, tol = (self.order, None) if call == "reduce" else (None, 1e-5)
            result = fit(self.plant, order, tol=tol, **options)
            return result.model, result.value, " ".join(result.notes)
        if row.failure:
            raise ReductionError(row.failure)
        return row.model, row.value, row.note

    @cached_property
    def reduced(self):
        """The result at one order less, where there is a real error."""
        return self.fit(self.order - 1)


class Judge:
    """The norm of a model's error under a cell's criterion, by direct solves and quadrature."""

    def __init__(self, trial, omega=None):
        """`omega` is the grid that the package reported, which defines a sum over a default one."""
        self.trial, self.cell, self.truth = trial, trial.cell, trial.truth
        is_own = self.cell.source == "data" or self.cell.grid == "own"
        self._omega = self.truth.omega if is_own else omega if self.cell.measure[0] == "l" else None
        self._omega = band_laws.within(self.truth, self._omega)
        self._band = (omega[0], omega[-1]) if omega is not None and self.is_pointwise else None

    @property
    def knows_the_grid(self):
        """A result of `per_channel` does not show the default grid of each channel."""
        has_grid = self.cell.measure[0] == "l" or self.is_pointwise
        return not (self.cell.is_per_channel and has_grid) or self._omega is not None

    @property
    def is_pointwise(self):
        is_timed = self.cell.measure in ("ise", "h2")
        return self.cell.weight == "relative" and not (is_timed and self.cell.has_matrix_model)

    def grid(self, model):
        if self._omega is not None:
            return self._omega
        systems = [self.truth.system, getattr(model, "rational", model)]
        systems += [self.truth.controller] if self.cell.loop else []
        omega = direct.fine_grid(systems, 1e-3 * self.truth.rates.min())
        omega = band_laws.within(self.truth, omega, to_edges=True)
        if self._band:
            omega = np.union1d(omega[(self._band[0] < omega) & (omega < self._band[1])], self._band)
        return omega

    def seen(self, values, omega):
        """Return the responses that the error compares: the closed loop's, if there is one."""
        if not self.cell.loop:
            return values
        loop = direct.respond(self.truth.controller, omega) @ values
        return loop @ np.linalg.inv(np.eye(loop.shape[1]) + loop)

    def weighted(self, errors, omega):
        cell, plant = self.cell, self.truth.respond(omega)
        if cell.weight == "channels":
            return np.outer(*self.trial.options(1)["weight"]) * errors
        if cell.weight == "relative" and not cell.has_matrix_model:
            return errors / np.where(plant == 0, np.inf, abs(plant))
        if cell.weight == "relative":
            errors, plant = errors * self._evening, plant * self._evening
        return errors / _gains(plant)[:, None, None] if self.is_pointwise else errors

    @cached_property
    def _evening(self):
        """The factors under which all outputs, and all inputs, have the same mean energy."""
        if self.cell.source != "data" and self.cell.grid != "own":
            # They depend on a grid that no result shows; test_combinations.py checks their effect.
            domain = {"ise": "step", "h2": "impulse"}.get(self.cell.measure, "frequency")
            left, right = evening_weights(
                take_in(self.trial.plant), domain, band_laws.evening_grid(self.trial)
            )
            return np.outer(left.diagonal(), right.diagonal())
        energies = (abs(self.truth.respond(self._omega)) ** 2).sum(axis=0)
        squares = np.ones(energies.shape)
        for axis in [1, 0] * 60:
            means = (squares * energies).mean(axis=axis, keepdims=True)
            squares /= np.where(means > 0, means, 1)
        return np.sqrt(squares)

    def norm(self, model, speed=1.0, gain=1.0):
        """Return the error of a model that is in the units of `Truth.in_units`."""
        if self.cell.source == "record":
            errors = self.truth.in_units(speed, gain).simulate(model) / gain - self.truth.outputs
            return np.sqrt(errors.var(axis=1).mean())
        omega = self.grid(model if speed == 1 else self.trial.reduced.model)
        ours = self.seen(self.truth.respond(omega), omega)
        return self._size(ours - self.seen(respond(model, speed * omega) / gain, omega), omega)

    def _size(self, errors, omega):
        measure, errors = self.cell.measure, self.weighted(errors, omega)
        if measure in ("l2", "l1"):
            return np.linalg.norm(errors.ravel(), int(measure[1]))
        if (
            measure == "hinf"
            and self.cell.is_per_channel
            and (self._band or self._omega is not None or self.cell.band)
        ):
            return abs(errors).max()
        if self.cell.band and measure != "hinf":
            return band_laws.integral(measure, errors, omega, self.truth.dt)
        return direct.errors(errors, omega, self.truth.dt)[measure]

    def as_norm(self, value):
        return np.sqrt(value) if self.cell.measure in ("ise", "l2") else value

    @cached_property
    def negligible(self):
        if self.cell.source == "record":
            return NEGLIGIBLE * self.truth.outputs.std()
        omega = self.truth.omega[self.truth.omega > self.truth.rates.min() / 3]
        return NEGLIGIBLE * self._size(self.seen(self.truth.respond(omega), omega), omega)

    def distance(self, model):
        """Return the largest error over the plant's size: at each frequency, if that is asked."""
        if self.cell.source == "record":
            return self.norm(model) / self.truth.outputs.std()
        omega = band_laws.within(self.truth, self.truth.omega)
        if self.is_pointwise and self.cell.grid == "default":
            rates = self.truth.rates[self.cell.poles == "integrating" :]
            omega = omega[(rates.min() / 10 <= omega) & (omega <= 10 * rates.max())]
        ours = self.seen(self.truth.respond(omega), omega)
        errors = _gains(self.weighted(ours - self.seen(respond(model, omega), omega), omega))
        sizes = _gains(self.weighted(ours, omega))
        # Toward an integrator, the plant's size grows with the frequency's reciprocal.
        return (errors / np.maximum(sizes, sizes[omega > self.truth.rates.min() / 3].max())).max()


def respond(model, omega):
    delays = np.asarray(getattr(model, "delay", 0.0))
    values = direct.respond(getattr(model, "rational", model), omega)
    return values * np.exp(-1j * omega[:, None, None] * delays)


def _gains(matrices):
    return np.linalg.norm(matrices, 2, axis=(1, 2))


def has_feedthrough(model):
    model = getattr(model, "rational", model)
    if hasattr(model, "D"):
        return model.D.any()
    pairs = zip(model.num_array.flat, model.den_array.flat, strict=True)
    return any(len(top) == len(bottom) and top.any() for top, bottom in pairs)


def recovery(trial, judge):
    """A plant within a millionth of the asked order comes back to a thousandth."""
    if (distance := judge.distance(trial.called[0])) > RECOVERED:
        yield f"off by {distance:.2g}"


def no_worse_than_a_simpler_route(trial, judge):
    cell, order, ours = trial.cell, trial.order - 1, trial.reduced.model
    routes = {"polish=False": trial.model(order, polish=False)}
    if order > 1:
        routes["one order lower"] = trial.model(order - 1)
    if (cell.weight or cell.loop) and not refusals(cell._replace(weight=None, loop=False)):
        routes["no weight or loop"] = trial.model(order, weight=None, loop=None)
    if not cell.match_dc and cell.source not in ("data", "record"):
        routes["the DC match"] = trial.model(order, match_dc=True)
    if cell.feedthrough == "free":
        routes["no feedthrough"] = trial.model(order, feedthrough=None)
    if cell.common_poles and cell.source != "record":  # whose channels then get their own poles
        routes["shared states"] = trial.model(order, common_poles=False)
    if cell.delay == "fitted":
        routes["a fixed delay"] = trial.model(order, delay=trial.truth.delay)
    if cell.has_matrices:
        names = CLASSICS[: 4 if cell.has_matrix_model else None]
        rows = compare(trial.plant, order, names, **trial.options(order))
        # A MIMO model keeps the plant's feedthrough unless it is freed, and a classic's does not.
        is_pinned = cell.has_matrix_model and cell.feedthrough == "plant"
        routes |= {} if is_pinned else {row.method: row.model for row in rows}
    may_jump = cell.feedthrough or has_feedthrough(ours)
    error = judge.norm(ours)
    for name, model in routes.items():
        if model is None or (has_feedthrough(model) and not may_jump):
            continue
        if cell.has_matrix_model and cell.feedthrough == "plant" and name == "one order lower":
            continue  # it may have had to free the feedthrough
        if cell.loop and not is_stable_with(trial.truth, model):
            continue
        if error > SAME * (other := judge.norm(model)) + judge.negligible:
            yield f"{error / other:.3g} times that of {name}"


def is_stable_with(truth, model):
    """Tell whether the loop winds about the origin as often with the model as with the plant."""
    systems = [truth.system, truth.controller, getattr(model, "rational", model)]
    omega = direct.fine_grid(systems, 1e-4 * truth.rates.min())
    K = direct.respond(truth.controller, omega)
    sides = respond(model, omega), truth.respond(omega)
    new, old = (np.linalg.det(np.eye(K.shape[1]) + K @ side) for side in sides)
    phase = np.unwrap(np.angle(new / old))
    return abs(phase[-1] - phase[0]) < np.pi / 2


def form_and_units_do_not_matter(trial, judge):
    cell, source = trial.cell, trial.cell.source
    is_fine = cell.time == "continuous" or cell.decades <= 2
    if cell.has_matrices and not trial.truth.delay:
        source = {"tf": "descriptor", "descriptor": "ss", "ss": "tf" if is_fine else "descriptor"}[
            source
        ]
    gain = 1.0 if cell.passive == "scattering" else GAIN  # a bound on the gain has a unit
    other = Trial(cell._replace(source=source), trial.truth.in_units(SPEED, gain))
    twins = {source: other.reduced.model}
    is_on_grid = cell.source == "data" or (cell.source == "function" and cell.grid == "own")
    if is_on_grid and cell.poles == "stable" and not (cell.delay or cell.measure in ("ise", "h2")):
        other.plant, changes = other.truth.system, {"omega": other.truth.omega, "dcgain": None}
        twins["ss"] = other.fit(trial.order - 1, objective=cell.measure, **changes).model
    ours = judge.norm(trial.reduced.model)
    for form, model in twins.items():
        theirs = judge.norm(model, SPEED, gain)
        if max(ours, theirs) > SAME * min(ours, theirs) + judge.negligible:
            yield f"{ours:.4g}, but {theirs:.4g} as {form} in other units"


def the_reported_error_is_true(trial, judge):
    cell, result = trial.cell, trial.reduced
    for model, value in ((result.model, result.value), trial.called[:2]):
        true, reported = judge.norm(model), judge.as_norm(value)
        if not abs(true - reported) <= (SAME - 1) * true + judge.negligible:
            yield f"{reported:.4g} for a true {true:.4g}"
    if judge.is_pointwise and cell.has_matrices and cell.grid == "default" and not cell.band:
        rates, top = (
            trial.truth.rates[cell.poles == "integrating" :],
            0.5 * np.pi / (trial.truth.dt or 1e-300),
        )
        low, high = result.omega[[0, -1]] if result.omega is not None else (0, np.inf)
        ends = _gains(trial.truth.respond(np.array([rates.min(), min(high, top)])))
        is_lost_in_rounding = ends[1] < 1e-7 * ends[0]
        is_short = high < min(9.9 * rates.max(), top) and not is_lost_in_rounding
        if is_short or low > rates.min() / 9.9:
            yield "the grid of a relative error ends less than a decade beyond the poles"


def every_argument_takes_effect(trial, judge):
    cell, truth, model = trial.cell, trial.truth, trial.reduced.model
    if cell.loop and cell.source != "data" and not is_stable_with(truth, model):
        yield "the loop is unstable"
    if cell.delay == "fixed" and not np.isclose(
        np.max(model.delay), truth.delay, rtol=1e-9, atol=0
    ):
        yield f"the delay is {model.delay}"
    needs_feedthrough = any("feedthrough" in note for note in trial.reduced.notes)
    if has_feedthrough(model) and not (cell.feedthrough or needs_feedthrough):
        yield "there is a feedthrough"
    if cell.match_dc and cell.poles == "stable" and cell.source != "record":
        wanted, found = truth.respond(np.zeros(1)), respond(model, np.zeros(1))
        if abs(found - wanted).max() > 1e-6 * abs(wanted).max():
            yield "the DC gain differs"
    notes = trial.reduced.notes
    if len({re.sub(r"\b[uy]\[\d+\]|[\d.e+-]*\d", "", note) for note in notes}) < len(notes):
        yield "warnings differ only in the channel"


LAWS = [
    recovery,
    no_worse_than_a_simpler_route,
    form_and_units_do_not_matter,
    the_reported_error_is_true,
    every_argument_takes_effect,
    band_laws.modal_keeps_the_plants_poles,
    band_laws.the_states_are_related,
    a_worse_loop_draws_a_warning,
    the_model_is_passive,
]
NOTHING_LEAKS = "nothing_leaks_and_no_valid_call_is_refused"
UNCOMPARED = "a_simpler_route_was_refused"  # no breach in itself, but a comparison is missing


def breaches(cell):
    """Return what a cell does wrong, by the name of the law."""
    trial, found = Trial(cell), {}
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", ReductionWarning)
        try:
            if messages := refusals(cell):
                return _unrefused(trial, messages)
            if cell.loop == "lft":
                return dict(lft_breaches(trial))
            if cell.poles == "unstable" and not cell.has_matrices:
                return _unwarned(trial)
            judge = Judge(trial, trial.reduced.omega)
            for law in LAWS if judge.knows_the_grid else (recovery, every_argument_takes_effect):
                if faults := list(law(trial, judge)):
                    found[law.__name__] = "; ".join(faults)
        except Exception as error:
            found[NOTHING_LEAKS] = f"{type(error).__name__}: {error}"
    return found | ({UNCOMPARED: "; ".join(trial.refused_routes)} if trial.refused_routes else {})


def _unrefused(trial, messages):
    try:
        _ = trial.called
    except ReductionError as error:
        if not any(message in str(error) for message in messages):
            raise
        return {}
    return {every_argument_takes_effect.__name__: f"not refused: {messages}"}


def _unwarned(trial):
    """No stable model follows the response of an unstable plant, so the call has to say why."""
    try:
        said = trial.called[2]
    except ReductionError as error:
        if trial.cell.call != "tol":
            raise
        said = str(error)
    return (
        {} if "unstable" in said else {recovery.__name__: f"no hint of the unstable pole: {said}"}
    )


def _timed(seed):
    started = time.process_time()
    return breaches(random_cell(seed)), time.process_time() - started


if __name__ == "__main__":
    seeds, counts = range(*map(int, sys.argv[1:])), Counter()
    with ProcessPoolExecutor() as pool:
        for seed, (found, seconds) in zip(seeds, pool.map(_timed, seeds), strict=True):
            counts.update([*found, *["any law"] * bool(found.keys() - {UNCOMPARED})])
            counts["seconds"] += round(seconds, 1)
            if found or seconds > 10:
                print(
                    f"{random_cell(seed)} ({seconds:.0f} s)",
                    *(f"{k}: {v:.250}" for k, v in found.items()),
                    sep="\n    ",
                    flush=True,
                )
    print(f"{len(seeds)} cells:", dict(counts))
