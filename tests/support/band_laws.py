"""What the laws need for bands, and the laws of the modal classic and of the states."""

import control as ct
import direct
import numpy as np
from scipy import linalg

from ctrlreduce import fit
from ctrlreduce._api.bands import band_criterion
from ctrlreduce._sources.intake import take_in
from ctrlreduce.metrics._pointwise import PointwiseError

# The refusals of other calls that a band makes needless.
LIFTED = (
    "needs a TransferFunction",
    "belong to the frequency objectives",
    "same feedthrough and delay",
)


def with_band(cell, rules):
    """Return the rules for refusing a call, as a band changes them."""
    if not cell.band:
        return rules
    lifted = [*LIFTED, *["match_dc=False makes"] * (cell.band == "inner")]
    lifted += ["match_dc=False makes"] * (cell.grid == "own")
    rules = {message: applies for message, applies in rules.items() if message not in lifted}
    return rules | {"Leave band out": cell.source == "record"}


def band_of(truth):
    slowest, fastest = truth.rates.min(), truth.rates.max()
    bands = {"inner": (0.6 * slowest, 1.3 * fastest), "from zero": (0, 0.7 * fastest)}
    return bands.get(truth.cell.band)


def within(truth, omega, *, to_edges=False):
    """Return the frequencies in the cell's band; `to_edges` adds points up to its very ends."""
    if omega is None or (band := band_of(truth)) is None:
        return omega
    if to_edges:
        omega = np.union1d(omega, np.geomspace(band[0] or omega[0], band[1], 500))
    return omega[(band[0] <= omega) & (omega <= band[1])]


def integral(measure, errors, omega, dt):
    """Return the H2 error, or the root of the ISE, between the ends of the grid."""
    squares = (abs(errors) ** 2).sum(axis=(1, 2))
    if measure == "ise":
        squares = squares / (2 * np.sin(omega * dt / 2) if dt else omega) ** 2
    return np.sqrt(np.trapezoid(squares, omega) * (dt or 1) / np.pi)


def evening_grid(trial):
    """Return the frequencies on which the package evens the channels out, if there is a band."""
    if (band := band_of(trial.truth)) is None:
        return None
    return band_criterion("l2", PointwiseError(take_in(trial.plant)), band, None).points[0]


def modal_keeps_the_plants_poles(trial, judge):
    cell, truth = trial.cell, trial.truth
    if not cell.has_matrices or cell.is_per_channel:
        return
    options = {"band": band_of(truth), "match_dc": cell.match_dc}
    model = fit(trial.plant, trial.order - 1, "modal", **options).model
    own = direct.rates(truth.system)
    for pole in direct.rates(getattr(model, "rational", model)):
        if abs(own - pole).min() > 1e-3 * max(abs(pole), truth.rates.min()):
            yield f"the plant has no pole at {pole:.4g}"


def the_states_are_related(trial, judge):
    """In the long run the mapped states are the plant's, and so is the free response."""
    result, G = trial.reduced, trial.truth.system
    R, rate = result.model, trial.truth.rates.min()
    if trial.cell.source not in ("ss", "descriptor") or not isinstance(R, ct.StateSpace):
        return
    if trial.cell.poles != "stable":
        # Next to the unstable pole, its growing term is all that shows of a response.
        pole = G.poles()[np.argmax(direct.rates(G).real)].real
        point = pole + 1e-7 * rate * (G.dt or 1)
    else:
        point = 1.0 * bool(G.dt)
    ours, theirs = (linalg.inv(point * np.eye(S.nstates) - S.A) for S in (R, G))
    states = ours @ R.B
    has_room = np.linalg.matrix_rank(states / abs(states).max(), 1e-8) == G.ninputs
    if has_room and _miss(result.state_map @ states, theirs @ G.B) > 1e-3:
        yield "the mapped states drift from the plant's"
    if trial.cell.poles != "stable":
        free = R.C @ ours @ result.initial_state(np.eye(G.nstates))
        if _miss(free, G.C @ theirs) > 1e-3:
            yield "the free response drifts from the plant's"


def _miss(found, wanted):
    return abs(found - wanted).max() / abs(wanted).max()
