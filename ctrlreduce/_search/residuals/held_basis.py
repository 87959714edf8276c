"""The responses of a batch of bases to a held input, mode by mode.

With the poles p_k and the residues ρ_ik of the basis, φ_i(t) = Σ_k ρ_ik exp(p_k t). So the state z
of `_linear/held.py` is ρ times one scalar recursion for each pole, at one exponential a sample.
Where poles all but coincide the residues cancel, and the candidate goes the way of matrices.
"""

import numpy as np

from ... import _tuning as tuning
from ..._linear.held import HeldInput, accumulate, held_states
from ..._typing import Array
from ..models.denominators import Denominators

_FORGOTTEN = -60.0  # an exponent that leaves nothing; lower ones only make slow subnormal numbers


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
        turning = _modes(poles[rows, places], held, counts[rows], ages[rows])
        modes[rows, places], modes[rows, places + sections] = turning.real, turning.imag
        weights[rows, :, places] = 2 * residues[rows, :, places].real
        weights[rows, :, places + sections] = -2 * residues[rows, :, places].imag
    states = weights * modes if denominators.order == 1 else weights @ modes
    cancellation = (abs(residues) / np.sqrt(2 * abs(poles))[:, None, :]).max(axis=(1, 2))
    for row in np.flatnonzero(~(cancellation < tuning.MODAL_CANCELLATION)):
        A, B = denominators.state_matrix[row], denominators.input_vector[row, :, None]
        if np.isfinite(A).all():
            states[row] = held_states(A, B, held, counts[row], ages[row])
    return states


def _residues(denominators: Denominators, poles: Array) -> Array:
    """Return ρ, (candidates, order, poles): each φ at a pole, without that pole's own factor."""
    order, sections, v = denominators.order, denominators.a.shape[1], denominators.input_vector
    gaps = poles[:, None, :] - poles[:, :, None] + np.eye(order)
    section_of = np.append(np.tile(np.arange(sections), 2), sections)[:order]
    residues, chain = np.empty(gaps.shape, dtype=complex), np.ones_like(poles)
    for k in range(sections):
        chain = chain / (gaps[:, k] * gaps[:, sections + k])
        own = v[:, 2 * k, None] * chain * (section_of <= k)
        residues[:, 2 * k] = own * poles
        residues[:, 2 * k + 1] = own * np.sqrt(denominators.b[:, k, None])
        chain = chain * (poles + poles[:, k, None]) * (poles + poles[:, sections + k, None])
    if order % 2:
        residues[:, -1] = v[:, -1:] * chain / gaps[:, -1]
    return residues


def _modes(poles: Array, held: HeldInput, counts: Array, ages: Array) -> Array:
    """Return Σ_j Δ_j exp(p (t - τ_j)) for each pole p, over the steps that have arrived."""

    def advance(states: Array, durations: Array) -> Array:
        exponents = poles.real[:, None] * durations
        decays = np.exp(np.maximum(exponents, _FORGOTTEN, out=exponents), out=exponents)
        if poles.dtype.kind != "c":
            return np.multiply(decays, states, out=decays)
        angles, turns = poles.imag[:, None] * durations, np.empty(decays.shape, dtype=complex)
        np.multiply(decays, np.cos(angles), out=turns.real)
        np.multiply(decays, np.sin(angles), out=turns.imag)
        return np.multiply(turns, states, out=turns)

    at_steps = np.zeros((len(poles), len(held.times) + 1), dtype=poles.dtype)
    at_steps[:, 1:] = held.jumps
    at_steps[:, 1:] = accumulate(advance, held.times, at_steps[:, 1:])
    places = counts + at_steps.shape[1] * np.arange(len(poles))[:, None]
    return advance(at_steps.take(places), ages)
