"""One round's projection, sorted into what is stable, what is unstable and what is left out.

`krylov` describes the method, and the envelope to which errors are relative.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._typing import Array
from .balancing import Balancing
from .extent import Extent
from .gains import magnitudes
from .grids import resonant
from .realization import Realization
from .split import RESOLUTION, origin_cluster, scale_states, separate, split
from .subspaces import Subspaces

_CEILING = 100  # times the fastest rate; a pole beyond it stands for an algebraic equation
SAME_POLE = 1e-4  # relative distance from a pole of the pencil; rounding scatters a triple one so
_UNDAMPED = 2e-11  # a damping ratio just above the one at which `split` keeps a pole
_PER_DECADE = 8  # frequencies to choose from, besides the resonances
_UNSTABLE_SHARE = 1e-3  # of that part's gain in the envelope; less asks too much near its poles
_NEGLIGIBLE = 1e-12  # a share of the peak gain that is not worth a state


@dataclass(frozen=True, eq=False)
class Candidate:
    """``stable + unstable``, with the sparse model's gain at both ends of the axis."""

    stable: Realization
    unstable: Realization
    stray: Realization  # unstable, and not known to be in the sparse pencil
    grid: Array  # frequencies that cover the band and each resonance
    peaks: tuple[float, float, float]  # g, a and b of the envelope
    boundary: float  # a pole that decays more slowly than this is not safely stable
    origin: float  # a pole nearer to the origin than this is an integrator
    slack: float = 1.0  # by which a is raised in the envelope
    _responses: dict[float, Array] = field(default_factory=dict)

    @cached_property
    def model(self) -> Realization:
        return self.stable + self.unstable

    @cached_property
    def response(self) -> Array:
        return self.response_at(self.grid)

    @cached_property
    def _balancing(self) -> Balancing:
        return Balancing(self.stable)

    @property
    def hankel_values(self) -> Array:
        """Those of the stable part, over its peak gain."""
        return self._balancing.hankel_values / self.peaks[0]

    def h2_slack(self, order: int) -> float:
        """Return how far the error of its balanced truncation exceeds the peak one, under √ω/a."""
        (g, a, _), s = self.peaks, 1j * self.grid
        truncated = self._balancing.balanced.truncated(order)
        gaps = magnitudes(self.stable.response(s) - truncated.response(s))
        return float((gaps * np.sqrt(self.grid)).max() / a / (gaps.max() / g or 1.0))

    def response_at(self, omega: Array) -> Array:
        """Return the response; a candidate is asked for the same frequencies again and again."""
        known, asked = self._responses, omega.tolist()
        if new := [w for w in asked if w not in known]:
            known.update(zip(new, self.model.response(1j * np.array(new)), strict=True))
        return np.array([known[w] for w in asked])

    def scale(self, omega: Array) -> Array:
        """Return the envelope."""
        (g, a, b), root = self.peaks, np.sqrt(omega)
        envelope = np.minimum(g, np.minimum(self.slack * a / root, b * root)).clip(_NEGLIGIBLE * g)
        # Beside an undamped pole, the response magnifies the rounding of that pole.
        nearness = omega / abs(1j * omega[:, None] - np.append(self.unstable.poles, 0)).min(axis=1)
        return envelope + _UNSTABLE_SHARE * nearness * magnitudes(
            self.unstable.response(1j * omega)
        )

    def is_unsafe(self, pole: complex) -> bool:
        """Tell whether a pole is unstable or undamped, and no integrator."""
        return abs(pole) > self.origin and bool(_unsafe(np.array(pole), self.boundary))

    def strays_by_strength(self) -> Array:
        """Return the stray poles with Im ≥ 0, those with the highest peak first."""
        poles = self.stray.poles[(self.stray.poles.imag >= 0) & (self.stray.poles != 0)]
        if not len(poles):
            return poles
        mirrored = -poles.conj() - SAME_POLE * abs(poles)
        strength = magnitudes(self.stray.response(mirrored)) / self.scale(abs(poles))
        return poles[np.argsort(-strength, kind="stable")]


def make_candidate(
    spaces: Subspaces, extent: Extent, confirmed: list[complex], norm: float
) -> Candidate:
    """Project, and keep the unstable poles that are among the `confirmed` ones of the pencil."""
    assert extent.at_infinity is not None
    boundary, origin = RESOLUTION * norm, 0.0

    def at_origin(poles: Array) -> Array:
        return origin_cluster(poles, norm) & (extent.at_zero is None)

    unsafe, stable = spaces.dense(
        _CEILING * extent.fastest, lambda poles: at_origin(poles) | _unsafe(poles, boundary)
    )
    stable, integrators = stable.with_feedthrough(extent.at_infinity), at_origin(unsafe.poles)
    if extent.at_zero is None:
        origin = max(boundary, 10 * abs(unsafe.poles[integrators]).max(initial=0.0))
    upper = unsafe.poles.real + 1j * abs(unsafe.poles.imag)
    is_true = (abs(upper[:, None] - confirmed) <= SAME_POLE * abs(upper[:, None])).any(axis=1)
    unstable, stray = separate(unsafe, is_true | (abs(upper) <= origin))
    if integrators.any():  # before any scaling, which would blur a rounded double integrator
        parts = split(stable + unstable, norm, minimal=False)
        stable, unstable = parts.stable, parts.unstable
    stable = scale_states(stable)  # with transport, its entries dwarf its poles
    grid = _grid(np.concatenate([stable.poles, stray.poles]), extent)
    values, root = stable.response(1j * grid), np.sqrt(grid)
    g = float(magnitudes(values).max()) or 1.0
    a = float((magnitudes(values - stable.D) * root).max()) or g * root[-1]
    b = float((magnitudes(values - stable.dcgain) / root).max()) or g / root[0]
    if extent.at_zero is not None:
        missing = extent.at_zero.value - stable.dcgain - unstable.dcgain
        stable = _with_lag(stable, missing, a / b, _NEGLIGIBLE * g)
    return Candidate(stable, unstable, stray, grid, (g, a, b), boundary, origin)


def _unsafe(poles: Array, boundary: float) -> Array:
    return poles.real >= -np.maximum(boundary, _UNDAMPED * abs(poles))


def _grid(poles: Array, extent: Extent) -> Array:
    slowest = extent.slowest if extent.at_zero else abs(poles).min(initial=extent.slowest * 10)
    low, high = max(slowest / 10, RESOLUTION * extent.slowest), 3 * extent.fastest
    band = np.geomspace(low, high, 2 + int(_PER_DECADE * np.log10(high / low)))
    light = resonant(poles)
    # On the flank of a peak, a wrong frequency shows as much as a wrong damping.
    flanks = light.imag + 0.5 * np.maximum(abs(light.real), 1e-9 * light.imag)
    # A resonance that the projection lacks lies between two that it has.
    peaks = np.sort(light.imag)
    return np.union1d(band, np.append(flanks, (peaks[1:] + peaks[:-1]) / 2))


def _with_lag(stable: Realization, gain: Array, rate: float, least: float) -> Realization:
    """Add ``gain rate/(s + rate)``. At the envelope's crest this adds the least relative error."""
    left, sizes, right = np.linalg.svd(gain, full_matrices=False)
    roots = np.sqrt(rate * sizes[sizes > least])
    B, C = roots[:, None] * right[: len(roots)], left[:, : len(roots)] * roots
    return stable + Realization(-rate * np.eye(len(roots)), B, C, np.zeros_like(gain))
