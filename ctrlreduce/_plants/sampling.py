"""A plant's response, and a user's weight, on a grid of frequencies."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.tustin import warp
from .._typing import Array
from .plant import Plant, RationalPlant
from .responses import require_finite


@dataclass(frozen=True, eq=False)
class Samples:
    """A response, without the plant's known delay, at the sorted frequencies of the image."""

    omega: Array
    values: Array  # numbers, or for a MIMO plant matrices
    weights: Array
    coupling: Array | None = None  # given if the error is not linear; see `NonlinearResiduals`
    left: Array | None = None  # matrices on the two sides of a MIMO error: both, or neither
    right: Array | None = None

    @property
    def strengths(self) -> Array:
        """The weights, times the gains of `left` and `right`."""
        if self.left is None or self.right is None:
            return self.weights
        return self.weights * magnitudes(self.left) * magnitudes(self.right)

    @property
    def transposed(self) -> "Samples":
        """The samples of the transposed error; a coupling keeps its form under transposition."""
        values, coupling, left, right = self.values.mT, self.coupling, self.right, self.left
        coupling, left, right = (m if m is None else m.mT for m in (coupling, left, right))
        return Samples(self.omega, values, self.weights, coupling, left, right)

    def thinned(self, most: int) -> "Samples":
        """Return at most about `most` samples, spread over both the index and its logarithm."""
        if len(self.omega) <= most:
            return self
        last = len(self.omega) - 1
        spread = np.append(np.linspace(0, last, most // 2), np.geomspace(1, last, most // 2))
        chosen = np.unique(spread.round().astype(int))
        return self._at(chosen)

    def condensed(self, most: int) -> "Samples":
        """Return at most `most` samples with about the same sum of squares, dense at resonances."""
        strengths = self.strengths
        turns = magnitudes(np.diff(self.values, axis=0).reshape(len(strengths) - 1, -1, 1))
        path = np.append(0, np.cumsum(turns * (strengths[1:] + strengths[:-1])))
        progress = path / (path[-1] or 1.0) + np.linspace(0, 1, len(path))
        chosen = np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], most)))
        edges = np.append(0, (chosen[:-1] + chosen[1:]) // 2 + 1)
        return replace(self._at(chosen), weights=np.sqrt(np.add.reduceat(self.weights**2, edges)))

    def _at(self, chosen: Array) -> "Samples":
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return Samples(**{name: part[chosen] for name, part in parts.items() if part is not None})

    @cached_property
    def damping_floor(self) -> tuple[Array, Array]:
        """The log damping, against log frequency, below which a peak fits between samples.

        At a quarter of the relative gap, a resonance rises at most about twofold above the nearest
        samples. Outside the grid it may not rise much at all.
        """
        logs = np.log(np.unique(self.omega[(self.omega > 0) & (self.weights > 0)]))
        if len(logs) < 2:
            return np.zeros(1), np.log([0.3])
        gaps = np.minimum(np.maximum(np.diff(logs), 1e-12) / 4, 0.3)
        places = np.concatenate([[logs[0] - 0.7], (logs[1:] + logs[:-1]) / 2, [logs[-1] + 0.7]])
        return places, np.log(np.concatenate([[0.3], gaps, [0.3]]))


def sample(plant: Plant, omega: Array, weights: Array) -> Samples:
    """Return the samples of a plant that can be evaluated, at sorted frequencies of its image."""
    values = (
        plant.rational_response(omega) if isinstance(plant, RationalPlant) else plant.respond(omega)
    )
    return Samples(omega, require_finite(values, omega)[:, 0, 0], weights)


def response_at(plant: Plant, omega: Array) -> Array:
    """Return the response at the user's frequencies, of shape (points, outputs, inputs)."""
    if isinstance(plant, RationalPlant) or plant.omega is None or plant.values is None:
        return require_finite(plant.respond(warp(omega, plant.interface.half_step)), omega)
    if np.array_equal(omega, plant.omega):
        return plant.values.reshape(-1, *plant.steady.shape)
    ranks = np.argsort(plant.omega)
    nearest = ranks[np.searchsorted(plant.omega[ranks], omega * (1 - 1e-9)).clip(0, len(ranks) - 1)]
    missing = abs(plant.omega[nearest] - omega) > 1e-9 * omega
    if missing.any():
        raise ReductionError(
            f"The data has no point at {omega[missing][0]:.6g} rad/s. "
            "Leave omega out, or pass some of the data's own frequencies."
        )
    return plant.values[nearest].reshape(-1, *plant.steady.shape)
