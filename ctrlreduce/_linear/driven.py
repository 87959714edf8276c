"""Responses at a record's times, by the same formulas in continuous and in discrete time.

With δ = (z - 1)/dt, a discrete model is δx = A x + B u, and its state moves by Φ = I + A dt in each
sample. In that delta form the DC gain lies at δ = 0 and an integrator is 1/δ, as they are in s. So
the sum of steps in `simulation` holds as it stands, with the powers of Φ in place of exp(A t).
Everywhere here dt = 0 means continuous time.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .held import HeldInput
from .polynomials import cascade
from .realization import Realization
from .simulation import forced_states
from .transition import Propagator, Transition

# On an even grid most durations are the same, to the rounding of the times. From so many on, one
# matrix for those saves time.
_MANY, _SAME_DURATION = 200, 1e-12


def in_delta_form(transformed: Realization, dt: float) -> Realization:
    """Return the delta form of a bilinear transform; see `tustin`."""
    if not dt:
        return transformed
    inverse = np.linalg.inv(np.eye(transformed.order) - dt / 2 * transformed.A)
    B, C = inverse @ transformed.B, transformed.C
    return Realization(inverse @ transformed.A, B, C @ inverse, transformed.D + dt / 2 * C @ B)


def driven_states(
    A: Array, B: Array, held: HeldInput, counts: Array, ages: Array, dt: float
) -> Array:
    """Return z, of shape (states, samples), at the places that `HeldInput.locate` gave."""
    advance = _propagator(A, dt)
    at_steps = forced_states(advance, held.times, B * held.jumps)
    return held.felt(A, advance(np.pad(at_steps, ((0, 0), (1, 0)))[:, counts], ages))


def driven_response(
    model: Realization, held: HeldInput, times: Array, delay: float, dt: float
) -> Array:
    """Return the outputs, (outputs, samples), of a model with one input that starts at rest."""
    whole = model.integrated
    return whole.C @ driven_states(whole.A, whole.B, held, *held.locate(times, delay), dt)


def impulse_states(A: Array, B: Array, ages: Array, dt: float) -> Array:
    """Return the states, (states, samples), at these ages of a free response from x = B."""
    return _propagator(A, dt)(B.repeat(len(ages), axis=1), ages)


def free_responses(poles: Array, ages: Array, dt: float) -> Array:
    """Return a basis of the free responses with these poles, in rows with a peak of about 1.

    They are the states of a chain, which stay apart where poles coincide. A peak may lie between
    two samples, so a mode that the samples do not show stays small.
    """
    chain = cascade(np.ones(1), poles)
    peaks = 1 / np.maximum(abs(poles), 1 / (ages[-1] or 1.0))
    states = impulse_states(chain.A, chain.B, np.append(ages, peaks), dt)
    return states[:, : len(ages)] / (abs(states).max(axis=1, keepdims=True) + 1e-300)


def _propagator(A: Array, dt: float) -> Callable[[Array, Array], Array]:
    """Return the function that moves each column of states on by its own duration."""
    sample, general = Transition(A * dt), None if dt else Propagator(A)

    def advance(states: Array, durations: Array) -> Array:
        if general is None:
            return sample.advance_each(states, np.round(durations / dt))
        usual = np.sort(durations)[len(durations) // 2] if len(durations) > _MANY else np.nan
        is_odd = ~(abs(durations - usual) <= _SAME_DURATION * usual)
        if 2 * is_odd.sum() >= len(durations):
            return general(states, durations)
        moved = Transition.exponential(A * usual).matrix @ states
        moved[:, is_odd] = general(states[:, is_odd], durations[is_odd])
        return moved

    return advance
