"""Denominators whose poles each have an input direction, for plants with several inputs.

Every stable pair (A, B) is a chain of all-pass sections, each with unit directions of its own. The
chain's states are orthonormal, also where poles coincide. See "Several inputs and outputs" in
docs/equations.md. A mode's direction b, as in c b/(s - pole), is called modal here, and the
direction within its section local.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._fitting.coordinates import Modes, Parameterization
from ..._fitting.denominators import Denominators
from ..._fitting.linear_fit import as_real
from ..._linear.grids import valleys
from ..._typing import Array
from ..directions import Pursuit

_SCREENED = 8  # ways to add a pole that are fitted in full


@dataclass(frozen=True, eq=False)
class Chains(Denominators):
    """A batch of input-normal pairs: ``A + Aᵀ + B Bᵀ = 0``."""

    directions: Array  # local, of shape (candidates, order, inputs)

    @cached_property
    def chained_poles(self) -> Array:
        return self.poles()[:, chain_order(self.order)]

    @cached_property
    def input_matrix(self) -> Array:
        return np.sqrt(-2 * self.chained_poles.real)[..., None] * self.directions

    @cached_property
    def blocks(self) -> Array:
        """Those on the diagonal of A, as (candidates, sections, 2, 2); an odd pole's is padded."""
        B, sections = self.input_matrix, self.a.shape[1]
        decays, turn = self.chained_poles.real, self.chained_poles[:, : 2 * sections : 2].imag
        coupling = np.vecdot(B[:, : 2 * sections : 2], B[:, 1::2]) / 2
        skew = np.where(turn != 0, np.hypot(turn, coupling) - coupling, 0.0)
        blocks = np.zeros((len(B), (self.order + 1) // 2, 2, 2))
        blocks[..., 0, 0], blocks[:, :sections, 1, 1] = decays[:, ::2], decays[:, 1::2]
        blocks[:, :sections, 0, 1], blocks[:, :sections, 1, 0] = skew, -2 * coupling - skew
        return blocks

    @cached_property
    def state_matrix(self) -> Array:
        B, first = self.input_matrix, 2 * np.arange(self.a.shape[1])
        A = B @ B.transpose(0, 2, 1) * (0.5 * np.eye(self.order) - np.tri(self.order))
        A[:, first, first + 1] = self.blocks[:, : len(first), 0, 1]
        A[:, first + 1, first] = self.blocks[:, : len(first), 1, 0]
        return A

    def candidates(self, rows: slice) -> "Chains":
        return Chains(self.a[rows], self.b[rows], self.p[rows], self.directions[rows])

    @property
    def sections(self) -> list[slice]:
        """The states of each section."""
        return [slice(k, min(k + 2, self.order)) for k in range(0, self.order, 2)]

    def basis(self, omega: Array, gain: Array, spare: int = 0) -> Array:
        """Return ``gain (jω I - A)⁻¹ B``, of shape (candidates, order, inputs, frequencies)."""
        return _substituted(
            self.state_matrix, self.input_matrix, self._resolvents(omega), gain, spare
        )

    def observed(self, C: Array, omega: Array) -> Array:
        """Return ``(C (jω I - A)⁻¹)ᵀ``, of shape (candidates, order, rows of C, frequencies)."""
        A, resolvents = self.state_matrix.mT[:, ::-1, ::-1], self._resolvents(omega)
        reversed_ = [own.swapaxes(1, 2)[:, ::-1, ::-1] for own in resolvents[::-1]]
        return _substituted(A, C.mT[:, ::-1], reversed_, np.ones(len(omega)))[:, ::-1]

    def all_pass(self, observed: Array) -> Array:
        """Return Q = I - Bᵀ (jω I - A)⁻¹ B, from what is `observed` with C = Bᵀ."""
        count, order, inputs, _ = observed.shape
        flat = as_real(observed).reshape(count, order, -1)
        fed_back = (self.input_matrix.mT @ flat).view(complex).reshape(count, inputs, inputs, -1)
        return np.eye(inputs)[..., None] - fed_back.swapaxes(1, 2)

    def _resolvents(self, omega: Array) -> list[Array]:
        """Return (jω I - A_k)⁻¹ of each section, as (candidates, states, states, frequencies)."""
        s, blocks = 1j * omega, self.blocks[:, : self.a.shape[1], ..., None]
        inverses = 1 / (s * self.a[..., None] + (self.b[..., None] - omega * omega))
        pairs = blocks * inverses[:, :, None, None]
        for k in (0, 1):
            pairs[:, :, k, k] = (s - blocks[:, :, 1 - k, 1 - k]) * inverses
        single = [1 / (s + self.p[..., None, None])] if self.p.size else []
        return [*pairs.swapaxes(0, 1), *single]

    def modal_directions(self) -> Array:
        """Return the modal direction of each of `poles`."""
        poles, local = self.chained_poles, self.directions.astype(complex)
        for k in range(0, self.order - 1, 2):
            pole, (first, second) = poles[:, k, None], self.directions[:, k : k + 2].swapaxes(0, 1)
            mode = (
                second + first + _twist(pole, np.vecdot(first, second)[:, None]) * (second - first)
            )
            mode = _unit(mode)
            partner = _unit(_behind(mode.conj()[:, None], pole.conj(), mode, pole)[:, 0])
            local[:, k] = np.where(pole.imag != 0, mode, first)
            local[:, k + 1] = np.where(pole.imag != 0, partner, second)
        modal = local.copy()
        for k in reversed(range(self.order - 1)):
            pole, own, later = poles[:, k, None], local[:, k, None], modal[:, k + 1 :]
            shares = 2 * pole.real * np.vecdot(own, later) / (poles[:, k + 1 :] - pole)
            modal[:, k + 1 :] = _unit(later + shares[..., None] * own)
        return modal[:, np.argsort(chain_order(self.order))]


@dataclass(frozen=True, eq=False)
class TangentialParameterization(Parameterization):
    """A point goes on with each pole's local direction, which need not have unit length."""

    inputs: int = field(kw_only=True)
    complete: Pursuit = field(kw_only=True)  # fills in the modal directions that are NaN

    @property
    def dimensions(self) -> int:
        return self.order * (1 + self.inputs)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        (lower, upper), free = super().bounds, np.full(self.dimensions - self.order, np.inf)
        return np.append(lower, -free), np.append(upper, free)

    def decode(self, points: Array) -> tuple[Chains, Array]:
        poles, delays = super().decode(points)
        raw = points[:, self.order : self.dimensions].reshape(len(points), self.order, self.inputs)
        return Chains(poles.a, poles.b, poles.p, _unit(raw)), delays

    def modes(self, points: Array) -> Modes:
        chains, delays = self.decode(points)
        return Modes(
            chains.poles(), np.broadcast_to(delays, len(points)), chains.modal_directions()
        )

    def encode(self, poles: Array, delays: Array | float, directions: Array | None = None) -> Array:
        points = super().encode(poles, delays)
        if directions is None:
            directions = np.full((*poles.shape, self.inputs), np.nan)
        if not points.size:
            return points
        chosen = np.arange(len(poles))[:, None], self._ranks(poles)
        return self._with_directions(points, poles[chosen], directions[chosen] + 0j)

    def completed(self, points: Array) -> Array:
        unknown = np.full((len(points), self.order, self.inputs), np.nan + 0j)
        return self._with_directions(points, unknown[..., 0], unknown)

    def varied(self, point: Array, is_free: Array, values: Array) -> Array:
        """The poles that move choose their directions anew."""
        points, chains = super().varied(point, is_free, values), self.decode(point[None])[0]
        if self.dimensions == self.order:
            return points
        modal = chains.modal_directions()[:, chain_order(self.order)]
        modal = np.where(is_free[:, None], np.nan, modal).repeat(len(points), axis=0)
        return self._with_directions(points, chains.chained_poles.repeat(len(points), 0), modal)

    def promising(self, lower: Modes, added: Array) -> tuple[Array, Array]:
        """A full fit is costly here, so the poles are ranked by their overlap with the error."""
        found, gains = self.complete.screen(lower.poles, lower.directions, added[:, 0])
        chosen = np.sort(valleys(-gains.ravel(), _SCREENED))
        found = found.reshape(-1, self.inputs)[chosen]
        new = np.stack([found, found.conj()], axis=1)[:, : added.shape[1]]
        return chosen, np.concatenate([lower.directions[chosen // len(added)], new], axis=1)

    def _with_directions(self, points: Array, given: Array, modal: Array) -> Array:
        """Append the local directions; `modal` belongs to `given`, the poles in section order."""
        poles = Parameterization.decode(self, points)[0].poles()[:, chain_order(self.order)]
        for k in range(0, self.order - 1, 2):  # a section has its faster or lower pole first
            first, second = given[:, k], given[:, k + 1]
            is_swapped = np.where(first.imag != 0, first.imag > 0, abs(first) < abs(second))
            modal[is_swapped, k : k + 2] = modal[is_swapped, k : k + 2][:, ::-1]
        local = _unit(self.complete(poles, modal))
        for k in range(self.order - 1):
            pole, later = poles[:, k, None], poles[:, k + 1 :]
            local[:, k + 1 :] = _unit(_behind(local[:, k + 1 :], later, local[:, k], pole))
        real = _unit(_nearest_real(local))
        for k in range(0, self.order - 1, 2):
            is_pair = poles[:, k].imag != 0
            real[is_pair, k : k + 2] = _real_pair(local[is_pair, k], poles[is_pair, k, None])
        return np.hstack([points[:, : self.order], real.reshape(len(points), -1)])


def _substituted(A: Array, B: Array, resolvents: list[Array], gain: Array, spare: int = 0) -> Array:
    """Return ``gain (sI - A)⁻¹ B`` for a block lower triangular A, given its blocks' resolvents."""
    count, order, inputs = B.shape
    values = np.empty((count, inputs + order + spare, inputs, len(gain)), dtype=complex)
    values[:, :inputs] = np.eye(inputs)[..., None] * gain  # so that one product adds B too
    flat, rows = values.reshape(count, -1, inputs * len(gain)).view(float), np.dstack([B, A])
    known = 0
    for resolvent in resolvents:
        width, first = resolvent.shape[1], inputs + known
        own = values[:, first : first + width]
        drive = rows[:, known : known + width, :first] @ flat[:, :first]
        drive = drive.view(complex).reshape(own.shape)
        np.multiply(resolvent[:, :, :1], drive[:, :1], out=own)
        if width == 2:
            own += resolvent[:, :, 1:] * drive[:, 1:]
        known += width
    return values[:, inputs:]


def chain_order(order: int) -> Array:
    """Return the indices that bring `Denominators.poles` into the order of the chain."""
    sections = order // 2
    return np.append(np.arange(2 * sections).reshape(2, sections).T, np.arange(2 * sections, order))


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.vecdot(vectors, vectors).real)[..., None]


def _behind(modal: Array, poles: Array, direction: Array, pole: Array) -> Array:
    """Return the directions that modes have behind the first-order all-pass of another."""
    shares = 2 * pole.real * np.vecdot(direction[:, None], modal) / (poles + pole.conj())
    # The excess keeps a direction for a mode that repeats the other exactly.
    return (1 + 1e-12) * modal - shares[..., None] * direction[:, None]


def _twist(pole: Array, cosine: Array) -> Array:
    """Return η of a pair's mode x + η y, whose section has the directions x - y and x + y."""
    vector = pole.real * cosine - 1j * pole.imag
    return vector / (abs(vector) + 1e-300)


def _nearest_real(directions: Array) -> Array:
    phases = np.exp(-0.5j * np.angle((directions**2).sum(axis=-1, keepdims=True)))
    return (directions * phases).real


def _real_pair(mode: Array, pole: Array) -> Array:
    """Return the two real directions of the section that has this unit mode."""
    square = (mode**2).sum(axis=1, keepdims=True)
    realness = np.minimum(abs(square), 1.0)
    cosine = realness * abs(pole.imag) / np.sqrt(pole.imag**2 + (1 - realness**2) * pole.real**2)
    twist = _twist(pole, cosine)
    mode = mode * np.exp(0.5j * (np.angle(1 + cosine + (1 - cosine) * twist**2) - np.angle(square)))
    y = mode.imag / twist.imag
    x = mode.real - twist.real * y
    return _unit(np.stack([x - y, x + y], axis=1))
