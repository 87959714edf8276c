"""The laws for `lft=`, and for the warnings of `loop=`.

A cell's plant plays the controller here. Its generalised plant weighs the loop that it forms with
the cell's partner. That design is not optimal, so a reduced controller may well beat it.

The tests give each search a small budget. ``python tests/support/lft_laws.py 50`` runs that many
cells without one, and then also compares each with simpler routes and with other units.
"""

import sys
import time

import control as ct
import direct
import numpy as np

from ctrlreduce import ReductionError, compare, fit, sweep

BUDGET = {"max_evaluations": 400}
TRUE, SAME, TOL = 1e-3, 1.02, 0.05


def lft_refusals(cell):
    has_option = cell.weight or cell.grid == "own" or cell.is_per_channel or cell.common_poles
    rules = {
        "has no meaning": has_option or cell.delay or cell.band or cell.passive,
        "cannot be part of a loop": cell.source == "record",
        "without a delay": cell.delay or not cell.has_matrices,
        "'hinf' or 'h2'": cell.measure not in ("hinf", "h2"),
        "match_dc=False ignores": not (cell.match_dc or cell.has_matrices),
        "add per_channel=True": cell.source == "data" and cell.poles == "integrating",
    }
    return [message for message, applies in rules.items() if applies]


def generalised(truth):
    """Return P for y = w - partner × u, whose outputs are y and u behind a lag, and then y."""
    partner, rate = truth.controller, np.median(truth.rates)
    (measurements, controls), dt = partner.shape, partner.dt
    gain = np.linalg.norm(truth.respond(np.array([0.77 * rate]))[0], 2)
    drive = np.vstack([-partner.D, np.eye(controls) / gain, -partner.D])
    direct_part = np.hstack(
        [np.tile(np.eye(measurements + controls, measurements), (2, 1))[: len(drive)], drive]
    )
    C = np.vstack([-partner.C, np.zeros((controls, partner.nstates)), -partner.C])
    B = np.hstack([np.zeros((partner.nstates, measurements)), partner.B])
    lag = ct.ss(-rate, rate, 1, 0)
    lags = [ct.c2d(lag, dt) if dt else lag] * (measurements + controls)
    return ct.append(*lags, ct.ss([], [], [], np.eye(measurements), dt)) * ct.ss(
        partner.A, B, C, direct_part, dt
    )


def lft_options(cell, truth):
    return {"loop": None, "lft": generalised(truth)} if cell.loop == "lft" else {}


def closed_response(P, K, omega):
    """Close the loop at each frequency."""
    values, gains = direct.respond(P, omega), direct.respond(K, omega)
    z, w = P.noutputs - K.ninputs, P.ninputs - K.noutputs
    difference = np.eye(K.ninputs) - values[:, z:, w:] @ gains
    return values[:, :z, :w] + values[:, :z, w:] @ gains @ np.linalg.solve(
        difference, values[:, z:, :w]
    )


def closed_norm(P, K, name):
    """Return the norm of ``P.lft(K)`` for a StateSpace K; ``inf`` if that loop is unstable."""
    loop = P.lft(K)
    rates = direct.rates(loop)
    if rates.real.max() >= 0:
        return np.inf
    omega = direct.fine_grid([loop], 1.013e-3 * abs(rates).min())
    return direct.errors(closed_response(P, K, omega), omega, P.dt)[name]


def _called(trial, budget, order=None, **changes):
    """Return the model, its value and the original's, by the cell's call."""
    call, order = "reduce" if order else trial.cell.call, order or trial.order - 1
    options = trial.options(order, form="ss", **budget) | changes
    if call in ("reduce", "tol"):
        result = fit(
            trial.plant, **({"order": order} if call == "reduce" else {"tol": TOL}), **options
        )
        return result.model, result.value, result.original_value
    if call == "sweep":
        row = (table := sweep(trial.plant, [order], **options))[order]
    else:
        row = (table := compare(trial.plant, order, ["mbde", "balanced"], **options))["mbde"]
    if row.failure:
        raise ReductionError(row.failure)
    return row.model, row.value, table.original_value


def lft_breaches(trial, budget=BUDGET):
    """Yield the name of each broken law, and how it is broken."""
    cell, truth, P = trial.cell, trial.truth, generalised(trial.truth)
    model, value, original = _called(trial, budget)
    for reported, K in (value, model), (original, truth.system):
        if not abs(reported / (true := closed_norm(P, K, cell.measure)) - 1) < TRUE:
            yield "the_reported_error_is_true", f"{reported:.5g} for a true {true:.5g}"
    if cell.call == "tol" and value > (1 + TOL) * original:
        yield "every_argument_takes_effect", "tol is missed"
    if cell.match_dc and cell.poles == "stable":
        wanted, found = (direct.respond(K, np.zeros(1)) for K in (truth.system, model))
        if abs(found - wanted).max() > 1e-6 * abs(wanted).max():
            yield "every_argument_takes_effect", "the DC gain differs"
    if model.D.any() and not (cell.feedthrough or cell.match_dc):
        yield "every_argument_takes_effect", "there is a feedthrough"
    if not budget:
        yield from _against_other_routes(trial, model.nstates, value, original)


def _against_other_routes(trial, order, value, original):
    cell = trial.cell
    routes = (
        {"one order lower": (order - 1, {})} if order > 2 and cell.feedthrough != "plant" else {}
    )
    routes |= {} if cell.match_dc else {"the DC match": (order, {"match_dc": True})}
    routes |= (
        {"no feedthrough": (order, {"feedthrough": None})} if cell.feedthrough == "free" else {}
    )
    ours = _called(trial, {}, order)[0].D.any()
    for name, (own, changes) in routes.items():
        try:
            model, other, _ = _called(trial, {}, own, **changes)
        except ReductionError:
            continue
        if value > SAME * other and (cell.feedthrough == "free" or not (ours or model.D.any())):
            yield "no_worse_than_a_simpler_route", f"{value / other:.3g} times that of {name}"
    twin = type(trial)(cell._replace(source="ss"), trial.truth.in_units(730.0, 3e-4))
    _, theirs, their_original = _called(twin, {}, order)
    if not 1 / SAME < (ratio := value / original / (theirs / their_original)) < SAME:
        yield "form_and_units_do_not_matter", f"{ratio:.3g} times that in other units"


def a_worse_loop_draws_a_warning(trial, judge):
    """A peak of one of the four functions is named if it has doubled, and not otherwise."""
    cell, truth, result = trial.cell, trial.truth, trial.reduced
    if not cell.loop or not cell.has_matrices or cell.delay:
        return
    systems = [truth.system, truth.controller, result.model]
    omega = direct.fine_grid(systems, 1e-3 * truth.rates.min())
    partner, peaks = direct.respond(truth.controller, omega), []
    for values in (direct.respond(side, omega) for side in (truth.system, result.model)):
        S = np.linalg.inv(np.eye(partner.shape[1]) + partner @ values)
        functions = S, partner @ values @ S, values @ S, S @ partner
        peaks.append([np.linalg.norm(own, 2, axis=(1, 2)).max() for own in functions])
    names, notes = (
        ["peak sensitivity", "peak of T", "R/(1 + L)", "P/(1 + L)"],
        " ".join(result.notes),
    )
    for name, rise in zip(names, np.divide(peaks[1], peaks[0]), strict=True):
        if (name in notes) != (rise > 2) and abs(rise - 2) > 0.1:
            yield f"{name} has risen by {rise:.3g}, and the notes are {notes!r}"


def random_lft_cell(seed):
    from cells import drawn, refusals

    rng = np.random.default_rng([27, seed])
    while (cell := drawn(rng, seed)).loop != "lft" or refusals(cell):
        pass
    return cell


if __name__ == "__main__":
    import warnings

    from laws import Trial

    warnings.simplefilter("ignore")
    for cell in map(random_lft_cell, range(*map(int, sys.argv[1:]))):
        started = time.process_time()
        try:
            found = dict(lft_breaches(Trial(cell), {}))
        except ReductionError as error:
            found = {"refused": str(error)}
        sys.stdout.write(f"{cell} ({time.process_time() - started:.0f} s) {found or ''}\n")
