"""A response on a grid of frequencies, with the weights of the error there."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from .._linear.gains import magnitudes
from .._linear.grids import frequency_grid, log_grid, resonant
from .._typing import Array
from .base import Plant

_GUIDE_SAMPLES = 400  # enough for a start; more only slow vector fitting down
_UNSEEN_DAMPING = 0.3  # the least outside the grid, where a pair then peaks less than twofold
# A guide's grid: points to the decade, its reach beyond the poles, and the points on a resonance
# in half widths. The trapezoidal rule is then right to about a percent.
_PER_DECADE, _REACH, _FLANKS = 16, 1e3, np.sinh(np.linspace(-3, 3, 15))


@dataclass(frozen=True, eq=False)
class Samples:
    """What a search knows of the error ``r = weight × left (G - R) right``.

    An error that is not linear is a function of r and of the return difference ``I - coupling r``;
    see `Nonlinearity`.
    """

    omega: Array  # warped and sorted
    values: Array  # matrices of G, without its stated delay
    weights: Array
    left: Array | None = None  # both sides, or neither
    right: Array | None = None
    coupling: Array | None = None
    unseen_damping: float = _UNSEEN_DAMPING  # the least for a pole far outside the grid

    @cached_property
    def strengths(self) -> Array:
        """The weights, times the gains of `left` and `right`."""
        if self.left is None or self.right is None:
            return self.weights
        return self.weights * magnitudes(self.left) * magnitudes(self.right) + 1e-300

    @property
    def transposed(self) -> "Samples":
        """The samples of the transposed error; a coupling keeps its form under transposition."""
        left, right, coupling = (
            m if m is None else m.mT for m in (self.right, self.left, self.coupling)
        )
        return replace(self, values=self.values.mT, left=left, right=right, coupling=coupling)

    def unscaled(self, left: Array, right: Array) -> "Samples":
        """Return the samples of the same error of G, if these are those of ``left G right``."""
        values = np.linalg.solve(left, self.values) @ np.linalg.inv(right)
        lefts, rights = (np.broadcast_to(m, (len(values), *m.shape)) for m in (left, right))
        if self.left is not None and self.right is not None:
            lefts, rights = self.left @ left, right @ self.right
        return Samples(self.omega, values, self.weights, lefts, rights, self.coupling)

    def thinned(self) -> "Samples":
        """Return enough samples for a start, spread over both the index and its logarithm."""
        if len(self.omega) <= _GUIDE_SAMPLES:
            return self
        last, half = len(self.omega) - 1, _GUIDE_SAMPLES // 2
        spread = np.append(np.linspace(0, last, half), np.geomspace(1, last, half))
        return self._at(np.unique(spread.round().astype(int)))

    def condensed(self, most: int) -> "Samples":
        """Return at most `most` samples with about the same sum of squares, dense at resonances."""
        strengths = self.strengths
        changes = np.linalg.norm(np.diff(self.values, axis=0), axis=(1, 2))
        path = np.append(0, np.cumsum(changes * (strengths[1:] + strengths[:-1])))
        progress = path / (path[-1] or 1.0) + np.linspace(0, 1, len(path))
        chosen = np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], most)))
        edges = np.append(0, (chosen[:-1] + chosen[1:]) // 2 + 1)
        return replace(self._at(chosen), weights=np.sqrt(np.add.reduceat(self.weights**2, edges)))

    def _at(self, chosen: Array) -> "Samples":
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(
            self, **{name: part[chosen] for name, part in parts.items() if np.ndim(part)}
        )

    @cached_property
    def damping_floor(self) -> tuple[Array, Array]:
        """The log damping, against log frequency, below which a peak fits between samples.

        At a quarter of the relative gap, a resonance rises at most about twofold above the nearest
        samples. Outside the grid it may not rise much at all.
        """
        logs = np.log(np.unique(self.omega[(self.omega > 0) & (self.weights > 0)]))
        if len(logs) < 2:
            return np.zeros(1), np.log([_UNSEEN_DAMPING])
        gaps = np.minimum(np.maximum(np.diff(logs), 1e-12) / 4, _UNSEEN_DAMPING)
        places = np.concatenate([[logs[0] - 0.7], (logs[1:] + logs[:-1]) / 2, [logs[-1] + 0.7]])
        return places, np.log(np.pad(gaps, 1, constant_values=self.unseen_damping))


@dataclass(frozen=True, eq=False)
class Guide:
    """A criterion near one finished model, as a constraint needs it to mend that model."""

    samples: Samples
    power: float = 2  # of the norm of their errors
    is_exact: bool = False  # whether their sum of squares ranks models as the criterion does
    shows_steady_state: bool = True  # if not, the offset of a ramp need not match
    may_move: bool = True  # whether the poles may be polished


def resolving(poles: Array, grid: Array | None = None) -> Array:
    """Return a grid, by default one of the whole axis, with more points on each resonance."""
    if grid is None:
        rates = abs(poles) if len(poles) else np.ones(1)
        grid = log_grid(rates.min() / _REACH, rates.max() * _REACH, _PER_DECADE)
    light = resonant(poles)
    return frequency_grid(grid, (light.imag[:, None] + light.real[:, None] * _FLANKS).ravel())


def undelayed_response(plant: Plant, omega: Array) -> Array:
    """Return the response at the user's frequencies, without the plant's stated delay."""
    values = plant.response_at(omega)
    return values * np.exp(1j * plant.delay * omega)[:, None, None] if plant.delay else values
