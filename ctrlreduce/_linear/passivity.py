"""The margin of passivity at each frequency, and the Hamiltonian test that misses none.

A stable impedance Z is passive if its Hermitian part (Z + Zᴴ)/2 has no negative eigenvalue on the
axis. The least eigenvalue is the margin. A scattering matrix S is the same case, since

    Z = [[I, -2S], [0, I]]    has the margin    1 - (largest singular value of S).

Some eigenvalue equals a level m exactly where Φ(s) = Z(s) + Z(-s)ᵀ - 2mI is singular. The zeros of
Φ are the eigenvalues of a Hamiltonian matrix, which is usually formed with (D + Dᵀ - 2mI)⁻¹. That
inverse does not exist for a circuit without feedthrough. So the zeros λ come from Φ's pencil,

    [[A - λI, 0, B], [0, -Aᵀ - λI, -Cᵀ], [C, Bᵀ, D + Dᵀ - 2mI]],

inverted at a real λ = σ: the leading block of that inverse has the eigenvalues 1/(λ - σ).

Rounding moves zeros off the axis, so none is tested for lying on it. Every zero near the axis
divides it, and the margin is evaluated between each two of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .gains import magnitudes
from .grids import OFF_ROUND, around_poles, frequency_grid, log_grid
from .realization import Realization

# A violation below this share of the response, plus the second share of its peak, is rounding.
ROUNDING, _OF_PEAK = 5e-10, 1e-13
_PER_DECADE, _BEYOND_POLES = 8, 100  # a grid that brackets all but the narrowest dips
_INFINITE = 1e13  # times the fastest pole, where the response is the feedthrough
_LOSSLESS = 1e-6  # splitting the poles on the axis off leaves their residues so many digits
_ZOOMS, _SHARES = 2, np.linspace(0, 1, 7)  # each zoom narrows a dip threefold; a parabola follows


@dataclass(frozen=True)
class Kind:
    """What a passive response G is: one of gain at most `bound`, or without one, an impedance."""

    bound: float | None = None

    def parts(self, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """Return the constants of the impedance ``offset + left G right``."""
        outputs, inputs = shape
        if self.bound is None:
            return np.zeros(shape), np.eye(outputs), np.eye(inputs)
        identity = np.eye(outputs + inputs)
        return identity, identity[:, :outputs] * (-2 / self.bound), identity[outputs:]

    def as_impedance(self, model: Realization) -> Realization:
        offset, left, right = self.parts(model.D.shape)
        model = model.between(left, right)
        return model.with_feedthrough(model.D + offset)

    def hermitian(self, values: Array) -> Array:
        """Return the Hermitian part of the impedance, for each response matrix."""
        offset, left, right = self.parts(values.shape[1:])
        impedances = offset + left @ values @ right
        return (impedances + impedances.conj().mT) / 2

    def weights(self, first: Array, second: Array, shape: tuple[int, ...]) -> Array:
        """Return the W for which ``Σ Wᵢⱼ Gᵢⱼ`` is G's part of ``firstᴴ Z second``, row by row."""
        _, left, right = self.parts(shape)
        return (first.conj() @ left)[:, :, None] * (second @ right.T)[:, None]

    def margins(self, values: Array) -> Array:
        if self.bound is not None:
            return 1 - magnitudes(values) / self.bound
        if values.shape[1] == 1:
            return values[:, 0, 0].real
        return np.linalg.eigvalsh(values + values.conj().mT)[:, 0] / 2

    def sizes(self, values: Array) -> Array:
        """Return what the margins are to be held against."""
        if self.bound is not None:
            return np.ones(len(values))
        sizes = np.linalg.norm(values, axis=(1, 2))
        return sizes + _OF_PEAK / ROUNDING * sizes.max(initial=0.0) + 1e-300


KINDS = {"scattering": Kind(1.0), "impedance": Kind()}


class Scan(NamedTuple):
    """The margins at rising frequencies, among which are the bottoms of the dips."""

    omega: Array
    margins: Array
    sizes: Array

    @property
    def is_active(self) -> Array:
        return self.margins < -ROUNDING * self.sizes


def whole_axis(poles: Array) -> Array:
    """Return frequencies that resolve the poles, from zero to one that stands for infinity."""
    rates = abs(poles) if len(poles) else np.ones(1)
    band = log_grid(rates.min() / _BEYOND_POLES, rates.max() * _BEYOND_POLES, _PER_DECADE)
    band = _with_middles(frequency_grid(band, around_poles(poles)))
    return np.concatenate([[0.0], band, [_INFINITE * rates.max()]])


def scan(kind: Kind, respond: Callable[[Array], Array], grid: Array) -> Scan:
    """Return the margins on a grid and at the bottom of each dip that it brackets."""
    values = respond(grid)
    margins, sizes = kind.margins(values), kind.sizes(values)
    before, here, after = margins[:-2], margins[1:-1], margins[2:]
    depths = np.maximum(before, after) - here
    is_dip = (here <= before) & (here <= after) & (depths > 1e-3 * ROUNDING * sizes[1:-1])
    # A dip that lies far above both zero and the lowest margin is of no interest.
    dips = 1 + np.flatnonzero(is_dip & (here - depths < max(margins.min(), 0.0)))
    if not len(dips):
        return Scan(grid, margins, sizes)
    low, high, rows = grid[dips - 1], np.minimum(grid[dips + 1], 10 * grid[dips]), range(len(dips))
    for _ in range(_ZOOMS):
        points = low[:, None] + (high - low)[:, None] * _SHARES
        found = kind.margins(respond(points.ravel())).reshape(points.shape)
        best = found.argmin(axis=1).clip(1, len(_SHARES) - 2)
        low, high = points[rows, best - 1], points[rows, best + 1]
    before, here, after = (found[rows, best + shift] for shift in (-1, 0, 1))
    vertex = (before - after) / (4 * abs(before - 2 * here + after) + 1e-300)
    bottoms = low + (high - low) * np.clip(0.5 + vertex, 0, 1)
    omega, ranks = np.unique(np.append(grid, bottoms), return_index=True)
    margins = np.append(margins, kind.margins(respond(bottoms)))
    return Scan(omega, margins[ranks], np.append(sizes, sizes[dips])[ranks])


def certain_grid(kind: Kind, model: Realization, level: float = 0.0) -> Array:
    """Return `whole_axis` with a point in every band where the margin is below the level."""
    grid, rates = whole_axis(model.poles), abs(model.poles)
    if not model.order:
        return grid
    peak = kind.sizes(model.response(1j * np.append(grid[[0, -1]], rates))).max()
    # Off the level by a hair, Φ is regular even if the margin is the same at every frequency.
    level -= 10 * _OF_PEAK * peak
    zeros = _zeros(kind.as_impedance(model), level, peak, np.sqrt(rates.min() * rates.max()))
    edges = np.unique(zeros.imag[(zeros.imag > abs(zeros.real)) & (zeros.imag < grid[-1] / 10)])
    edges = np.concatenate([edges[:1] / 2, _with_middles(edges), edges[-1:] * 2])
    return frequency_grid(grid, edges)


def is_passive(kind: Kind, model: Realization) -> bool:
    """Tell whether a stable model is passive at every frequency."""

    def passes(grid: Array) -> bool:
        return not scan(kind, lambda omega: model.response(1j * omega), grid).is_active.any()

    return passes(whole_axis(model.poles)) and passes(certain_grid(kind, model))


def is_lossless(model: Realization) -> bool:
    """Tell whether a sum of poles that are not stable is a passive impedance.

    It is if they are simple, lie on the axis, and have Hermitian residues that are not negative.
    Then, and only then, the margin is not negative on a small half circle to the right of each.
    """
    if not len(poles := model.poles):
        return True
    if np.any(poles.real > _LOSSLESS * 1e-3 * abs(poles)):
        return False
    distances = abs(poles[:, None] - poles)
    distances[distances <= _LOSSLESS * abs(poles)] = np.inf
    radii = 1e-2 * np.nan_to_num(distances.min(axis=1, initial=np.inf), posinf=100.0)
    points = 1j * poles.imag[:, None] + radii[:, None] * np.exp(
        1j * np.linspace(-1, 1, 7) * np.pi / 2
    )
    values = model.response(points.ravel())
    return bool(np.all(Kind().margins(values) >= -_LOSSLESS * magnitudes(values)))


def _zeros(impedance: Realization, level: float, size: float, rate: float) -> Array:
    """Return the finite zeros of Φ; `size` and `rate` are the units of gain and of frequency."""
    order, A = impedance.order, impedance.A / rate
    ports = Realization(A, impedance.B / rate, impedance.C / size, impedance.D / size).evened()
    B, C, D, zero = ports.B, ports.C, ports.D, np.zeros_like(A)
    shift = OFF_ROUND * np.eye(order)
    pencil = np.block(
        [
            [A - shift, zero, B],
            [zero, -A.T - shift, -C.T],
            [C, B.T, D + D.T - 2 * level / size * np.eye(len(D))],
        ]
    )
    inverses = np.linalg.eigvals(np.linalg.inv(pencil)[: 2 * order, : 2 * order]) + 0j
    return rate * (OFF_ROUND + 1 / inverses[abs(inverses) > 1e-100])


def _with_middles(grid: Array) -> Array:
    return np.sort(np.append(grid, np.sqrt(grid[1:] * grid[:-1])))
