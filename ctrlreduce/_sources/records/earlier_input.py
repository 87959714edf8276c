"""What the input was before a `TimeResponseData` begins, judged by its signals alone.

A simulation from the zero state rested under no input, and one from an equilibrium under the first
input. A measured process may have rested under that. Signals have a row for each channel and a
column for each time.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array

# A first state below this share of that state's range is zero.
_NEGLIGIBLE_STATE = 1e-6
# A state is at rest if its first speed, kept up to the end, would cover less of its range.
_HARMLESS_DRIFT = 0.01
# Rounding moves a state by up to this share of its size in one step of a simulation.
_ROUNDING = 1e-12
# The drift is read from this many steps at the most; more only cost time.
_MOST_STEPS = 2000
# The steps determine the drift if they combine to the point in question as closely as this.
_DETERMINED = 1e-9
# A move is large from this share of the output's range on, and smooth from this many times the
# noise on. With less, a drifting or flickering sensor would pass for the response to a step.
_LARGE_MOVE, _ABOVE_NOISE = 0.1, 30
# Fewer samples do not tell noise from a response.
_FEWEST_SAMPLES = 5

_NOT_AT_REST = (
    "The states of this TimeResponseData start away from zero, and do not show an equilibrium "
    "there. A single step does not tell a free response from its own, so the model and its gain "
    "may be wrong. Simulate from X0=0. If X0 is the equilibrium of some input, pass that input as "
    "u0 in recording(data.time, data.outputs, data.inputs, u0=...)."
)
_UNDECIDED = (
    "This TimeResponseData does not show whether its input was zero before the record, as in a "
    "simulation, or at its first level, which the fit assumes. The gain depends on that. Pass the "
    "earlier level as u0 in recording(data.time, data.outputs, data.inputs, u0=...)."
)


class EarlierInput(NamedTuple):
    """The input before the record, and a warning if that is a guess."""

    is_zero: bool  # otherwise each input was at its first level
    doubt: str | None = None
    at_rest: bool = False  # whether the states prove that the process rested under it


def from_states(x: Array, u: Array) -> EarlierInput:
    """Return the earlier input of a simulation, which may have no states at all."""
    is_constant = _first_hold(u) == u.shape[1]
    if not len(x):
        return EarlierInput(True, at_rest=True)
    if not np.isfinite(x).all():
        return EarlierInput(is_constant or not x[:, 0].any())
    if np.all(abs(x[:, 0]) <= _NEGLIGIBLE_STATE * np.ptp(x, axis=1)):
        # A nonlinear system can rest at the zero state under an input.
        stays = _first_hold(u) > 1 and np.array_equal(x[:, 0], x[:, 1])
        return EarlierInput(is_constant or not stays, at_rest=True)
    if not is_constant and _is_equilibrium(x, u, u[:, 0]):
        return EarlierInput(False, at_rest=True)
    if _is_equilibrium(x, u, np.zeros(len(u))):  # as an integrator is anywhere
        return EarlierInput(True, at_rest=True)
    return EarlierInput(is_constant, _NOT_AT_REST)


def from_outputs(y: Array, u: Array, is_simulated: bool) -> EarlierInput:
    """Return the earlier input of measured data, or of a simulation that has lost its states."""
    held = _first_hold(u)
    if held == u.shape[1] or not u[:, 0].any():
        return EarlierInput(True)
    if y[:, 0].any():
        return EarlierInput(False, _UNDECIDED if is_simulated else None)
    # Outputs of exactly zero are either a simulation's, or deviations from the first sample.
    verdicts = [_responds(output, held) for output in y]
    if is_simulated or True in verdicts:
        return EarlierInput(True)
    return EarlierInput(False, _UNDECIDED if None in verdicts else None)


def _first_hold(u: Array) -> int:
    """Return for how many samples all inputs keep their first levels."""
    has_moved = (abs(u - u[:, :1]) > 0).any(axis=0)
    return int(has_moved.argmax()) if has_moved.any() else u.shape[1]


def _responds(output: Array, held: int) -> bool | None:
    """Tell whether an output moves off zero in its first `held` samples; None if it is unclear."""
    early = output[:held][~np.isnan(output[:held])]
    if len(early) > 1 and not early.any():
        return False
    if len(early) < _FEWEST_SAMPLES:
        return None
    move = abs(np.median(early[1:]))
    is_large = move > _LARGE_MOVE * (np.nanmax(output) - np.nanmin(output))
    is_smooth = move > _ABOVE_NOISE * abs(np.diff(early, 3)).mean()
    return bool(is_large) if is_large == is_smooth else None


def _is_equilibrium(x: Array, u: Array, level: Array) -> bool:
    """Tell whether the first state would stay where it is with the input held at `level`."""
    if np.all(u[:, :2] == level[:, None]):
        drift = abs(x[:, 1] - x[:, 0])
    else:
        drift = _inferred_drift(x, u, level)
    allowed = _HARMLESS_DRIFT * np.ptp(x, axis=1) / x.shape[1] + _ROUNDING * abs(x).max(axis=1)
    return bool(np.all(drift <= allowed))


def _inferred_drift(x: Array, u: Array, level: Array) -> Array:
    """Return a bound on the first state's step under `level`; inf if the record does not tell.

    A linear system's step is linear in the state and in the inputs at its two ends. So a
    combination of recorded steps that starts from the point in question also moves as that would.
    """
    steps = np.unique(np.linspace(0, x.shape[1] - 2, _MOST_STEPS).astype(int))
    causes = np.vstack([x[:, steps], u[:, steps], u[:, steps + 1]])
    moves = x[:, steps + 1] - x[:, steps]
    sizes = abs(causes).max(axis=1)
    sizes[sizes == 0] = 1.0
    causes, point = causes / sizes[:, None], np.concatenate([x[:, 0], level, level]) / sizes
    weights = np.linalg.lstsq(causes, point)[0]
    if abs(causes @ weights - point).max() > _DETERMINED:
        return np.full(len(x), np.inf)
    # What no linear law explains comes from a nonlinear system, or from the solver's tolerance.
    unexplained = moves.T - causes.T @ np.linalg.lstsq(causes.T, moves.T)[0]
    return abs(moves @ weights) + np.linalg.norm(weights) * abs(unexplained).max(axis=0)
