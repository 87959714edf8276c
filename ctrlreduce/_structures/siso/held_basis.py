"""The responses of a batch of candidates' bases to a held input, mode by mode.

With the poles p_k and the residues ρ_ik of a basis, its functions are φ_i(t) = Σ_k ρ_ik exp(p_k t).
For an input with steps of size Δ_j at the times τ_j, the state z of `_linear/simulation.py` is

    z_i(t) = Σ_k ρ_ik m_k(t),    m_k(t) = Σ Δ_j exp(p_k (t - τ_j)) over τ_j ≤ t.

Each m_k follows the simulator's own recursion, `forced_states`, with the scalar exp(p_k t) as its
transition matrix. This special case exists for speed: it takes one exponential for each pole and
sample, for all candidates at once, and is from 2 times (on long records) to 30 times (on short
ones) faster than `held_states`. Where poles nearly coincide the residues cancel, and that
candidate does use `held_states`.
"""

import numpy as np

from ..._fitting.denominators import Denominators
from ..._linear.held import HeldInput
from ..._linear.modal import SEARCH_CANCELLATION
from ..._linear.simulation import forced_states, held_states
from ..._typing import Array

# Exponents are clipped here, where a mode is far below rounding. Lower ones would give subnormal
# numbers, on which arithmetic is slow.
_LOWEST_EXPONENT = -60.0


def basis_states(denominators: Denominators, held: HeldInput, counts: Array, ages: Array) -> Array:
    """Return z, (candidates, order, samples), at each candidate's row of `HeldInput.locate`."""
    candidates, sections = denominators.a.shape
    modes = np.empty((candidates, denominators.order, counts.shape[1]))
    if not denominators.order:
        return modes
    counts, ages = (np.broadcast_to(x, (candidates, x.shape[1])) for x in (counts, ages))
    poles = denominators.poles()
    residues = _residues(denominators, poles)
    weights = residues.real.copy()
    rows, places = np.nonzero(poles.imag == 0)
    modes[rows, places] = _modes(poles.real[rows, places], held, counts[rows], ages[rows])
    # One pole of a pair is enough: its mode's real and imaginary parts take the two places.
    rows, places = np.nonzero(poles[:, :sections].imag)
    if len(rows):
        complex_modes = _modes(poles[rows, places], held, counts[rows], ages[rows])
        modes[rows, places], modes[rows, places + sections] = complex_modes.real, complex_modes.imag
        weights[rows, :, places] = 2 * residues[rows, :, places].real
        weights[rows, :, places + sections] = -2 * residues[rows, :, places].imag
    states = weights * modes if denominators.order == 1 else weights @ modes
    cancellation = (abs(residues) / np.sqrt(2 * abs(poles))[:, None, :]).max(axis=(1, 2))
    for row in np.flatnonzero(~(cancellation < SEARCH_CANCELLATION)):
        A, B = denominators.state_matrix[row], denominators.input_vector[row, :, None]
        if np.isfinite(A).all():
            states[row] = held_states(A, B, held, counts[row], ages[row])
    return states


def _residues(denominators: Denominators, poles: Array) -> Array:
    """Return ρ, (candidates, order, poles): the residue of each basis function at each pole."""
    order, sections, v = denominators.order, denominators.a.shape[1], denominators.input_vector
    differences = poles[:, None, :] - poles[:, :, None] + np.eye(order)
    section_of = np.append(np.tile(np.arange(sections), 2), sections)[:order]
    residues, chain = np.empty(differences.shape, dtype=complex), np.ones_like(poles)
    for k in range(sections):
        chain = chain / (differences[:, k] * differences[:, sections + k])
        factor = v[:, 2 * k, None] * chain * (section_of <= k)
        residues[:, 2 * k] = factor * poles
        residues[:, 2 * k + 1] = factor * np.sqrt(denominators.b[:, k, None])
        chain = chain * (poles + poles[:, k, None]) * (poles + poles[:, sections + k, None])
    if order % 2:
        residues[:, -1] = v[:, -1:] * chain / differences[:, -1]
    return residues


def _modes(poles: Array, held: HeldInput, counts: Array, ages: Array) -> Array:
    """Return Σ_j Δ_j exp(p (t - τ_j)) for each pole p, over the steps that have arrived."""

    def advance(states: Array, durations: Array) -> Array:
        exponents = poles.real[:, None] * durations
        decays = np.exp(np.maximum(exponents, _LOWEST_EXPONENT, out=exponents), out=exponents)
        if poles.dtype.kind != "c":
            return np.multiply(decays, states, out=decays)
        angles, transitions = poles.imag[:, None] * durations, np.empty(decays.shape, dtype=complex)
        np.multiply(decays, np.cos(angles), out=transitions.real)
        np.multiply(decays, np.sin(angles), out=transitions.imag)
        return np.multiply(transitions, states, out=transitions)

    at_steps = np.zeros((len(poles), len(held.times) + 1), dtype=poles.dtype)
    at_steps[:, 1:] = held.jumps
    at_steps[:, 1:] = forced_states(advance, held.times, at_steps[:, 1:])
    places = counts + at_steps.shape[1] * np.arange(len(poles))[:, None]
    return advance(at_steps.take(places), ages)
