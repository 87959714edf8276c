"""How the states of a result's model relate to those of the user's plant.

The state whose free response is closest to the plant's is the dual of the state map: the responses
of the transposed systems to impulses take the place of the step responses.
"""

import warnings
from typing import Any

import control as ct
import numpy as np
from scipy import signal, sparse

from .._errors import ReductionError, ReductionWarning
from .._linear.pencil import Pencil
from .._linear.realization import Realization
from .._linear.states import Poles, matched_states
from .._linear.tustin import to_continuous
from .._sources.base import rational
from .._sources.intake import read_model, take_in
from .._sources.sparse.intake import as_descriptor, is_sparse_plant
from .._typing import Array, real_array


def state_map(plant: Any, model: Any) -> Array:
    """Return T, with which the plant's states are about ``T @ model's states``."""
    T, is_met = _matched(_pencil(plant), plant, model, is_dual=False)
    if not is_met:
        warnings.warn(
            "state_map is not exact in steady state, since the inputs move the plant's states in "
            "more lasting ways than the model's. Raise the order to a stable state for each input, "
            "and add any state that integrates or grows to the plant's outputs.",
            ReductionWarning,
            stacklevel=4,  # past the cached property
        )
    return T


def initial_state_map(plant: Any, model: Any) -> Array:
    """Return the matrix that takes the plant's initial state to the model's."""
    own = _pencil(plant)
    dual = Pencil(sparse.csc_array(own.A.T), own.C.T, own.B.T, own.D.T, sparse.csc_array(own.E.T))
    T, is_met = _matched(dual, plant, model, is_dual=True)
    if not is_met:
        warnings.warn(
            "The plant has an integrator or an unstable pole that no input reaches, so the model "
            "lacks it, and initial_state leaves its free response out. Give the plant an input "
            "that reaches it.",
            ReductionWarning,
            stacklevel=5,
        )
    return np.asarray(own.E.T @ T).T


def check_state(x0: Any, states: int) -> Array:
    """Return a user's state as a vector, or as a matrix with one in each column."""
    state = real_array(x0, "x0")
    if state.ndim > 2 or state.shape[:1] not in ((), (states,)):
        raise ReductionError(
            f"x0 has the shape {state.shape}. Give it one entry for each of the plant's "
            f"{states:,} states."
        )
    return state if state.ndim else np.full(states, state)


def _pencil(plant: Any) -> Pencil:
    if is_sparse_plant(plant):
        return as_descriptor(plant)._source.pencil
    if not isinstance(plant, ct.StateSpace | signal.StateSpace):
        raise ReductionError(
            "The plant has no states to relate the model's to. Reduce a StateSpace, as from "
            "ct.ss(G), or a proper descriptor plant."
        )
    A, B, C, D = (np.real(M).astype(float) for M in (plant.A, plant.B, plant.C, plant.D))
    return Pencil(sparse.csc_array(A), B, C, D, sparse.eye_array(len(A), format="csc"))


def _matched(pencil: Pencil, plant: Any, model: Any, is_dual: bool) -> tuple[Array, bool]:
    if not isinstance(model, ct.StateSpace):
        raise ReductionError(
            "The model is a transfer function, which has no states. Fit it with form='ss', and "
            "without a delay."
        )
    if not model.nstates:
        return np.zeros((pencil.order, 0)), True
    source, A, B, C, D = rational(take_in(plant)), model.A, model.B, model.C, model.D
    h, unstable = source.interface.half_step, source.unstable_poles
    # An unstable pole that does not show in the response was dropped in reading the plant.
    if is_sparse_plant(plant):
        if not source.integrators and not pencil.regular_factors(bool(h) * pencil.E - pencil.A):
            unstable = np.append(unstable, 0.0)
    elif (count := pencil.order - source.stable.order) > len(unstable):
        whole = Realization(pencil.A.toarray(), pencil.B, pencil.C, pencil.D)
        unstable = np.sort(to_continuous(whole, h).poles)[-count:]
    own = Realization(A.T, C.T, B.T, D.T) if is_dual else Realization(A, B, C, D)
    poles = Poles(source.stable.poles, unstable)
    kept = own.order - read_model(model, source).stable.order
    try:
        return matched_states(pencil, poles, own, kept, h, for_steps=not is_dual)
    except np.linalg.LinAlgError as error:
        raise ReductionError(
            "The plant has a pole where the states are compared, which its outputs do not show. "
            "Remove that state, or add it to the outputs."
        ) from error
