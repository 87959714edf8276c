"""The responses of a batch of candidates' bases to a held input, mode by mode.

With the poles p_k and the residues ρ_ik of a basis, its functions are φ_i(t) = Σ_k ρ_ik exp(p_k t).
For an input with steps of size Δ_j at the times τ_j, the state z of `_linear/simulation.py` is

    z_i(t) = Σ_k ρ_ik m_k(t),    m_k(t) = Σ Δ_j exp(p_k (t - τ_j)) over τ_j ≤ t.

Each m_k follows the simulator's own recursion, `forced_states`, with the scalar exp(p_k t) as its
transition matrix. This special case exists for speed: it takes one exponential for each pole and
sample, for all candidates at once, and is from 2 times (on long records) to 30 times (on short
ones) faster than `driven_states`. Where poles nearly coincide the residues cancel, and that
candidate does use `driven_states`. A busy input on an even grid goes to `even_basis` instead.

A discrete basis is a bilinear transform with the half step h. There s/(s - p) has the step response
ζ^k/(1 - hp), with ζ = (1 + hp)/(1 - hp). So only the rates and the residues change.
"""

import numpy as np

from ..._fitting.denominators import Denominators
from ..._linear.driven import driven_states
from ..._linear.held import HeldInput
from ..._linear.modal import SEARCH_CANCELLATION
from ..._linear.simulation import forced_states
from ..._typing import Array

# Exponents are clipped here, where a mode is far below rounding. Lower ones would give subnormal
# numbers, on which arithmetic is slow.
_LOWEST_EXPONENT = -60.0


class HeldBasis:
    """The bases of a batch of candidates, ready for any number of inputs."""

    def __init__(self, denominators: Denominators, half_step: float) -> None:
        self._denominators, self._half_step = denominators, half_step
        poles, self._sections = denominators.poles(), denominators.a.shape[1]
        residues = _residues(denominators, poles)
        sizes = abs(residues) / np.sqrt(2 * abs(poles))[:, None, :]
        self._cancelling = np.flatnonzero(
            ~(sizes.max(axis=(1, 2), initial=0) < SEARCH_CANCELLATION)
        )
        # One pole of a pair is enough: its mode's real and imaginary parts take the two places.
        self._reals = np.nonzero(poles.imag == 0)
        self._pairs = rows, places = np.nonzero(poles[:, : self._sections].imag)
        self._rates = poles
        if h := half_step:
            residues /= 1 - h * poles[:, None, :]
            self._rates = np.log((1 + h * poles) / (1 - h * poles) + 1e-300) / (2 * h)
        self._weights = residues.real.copy()
        self._weights[rows, :, places] = 2 * residues[rows, :, places].real
        self._weights[rows, :, places + self._sections] = -2 * residues[rows, :, places].imag

    def free(self, times: Array) -> Array:
        """Return the free responses from the first of these times."""
        return self.states(HeldInput.unit(times[0]), times, np.zeros(1))

    def states(self, held: HeldInput, times: Array, delays: Array) -> Array:
        """Return z, (candidates, order, samples), for one delay or one for each candidate."""
        candidates, order = self._rates.shape
        modes = np.empty((candidates, order, len(times)))
        if not order:
            return modes
        places = held.locate(times, delays[:, None])
        counts, ages = (np.broadcast_to(own, (candidates, len(times))) for own in places)
        rows, at = self._reals
        if len(rows):
            rates = self._rates[rows, at]  # a negative pole in z has a complex rate
            rates = rates if rates.imag.any() else rates.real
            modes[rows, at] = _modes(rates, held, counts[rows], ages[rows]).real
        rows, at = self._pairs
        if len(rows):
            pairs = _modes(self._rates[rows, at], held, counts[rows], ages[rows])
            modes[rows, at], modes[rows, at + self._sections] = pairs.real, pairs.imag
        states = self._weights * modes if order == 1 else self._weights @ modes
        states = held.felt(self._denominators.state_matrix, states)
        for row in self._cancelling:
            A, v = self._denominators.state_matrix[row], self._denominators.input_vector[row]
            if np.isfinite(A).all():
                inverse, dt = (
                    np.linalg.inv(np.eye(order) - self._half_step * A),
                    2 * self._half_step,
                )
                A, B = inverse @ A, inverse @ v[:, None]
                states[row] = driven_states(A, B, held, counts[row], ages[row], dt)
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
