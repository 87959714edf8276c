"""Vinnicombe's ν-gap (1993) between a plant G and a model R.

With * for the conjugate transpose, the chordal distance at one frequency is the largest singular
value of

    (I + R R*)^(-1/2) (G - R) (I + G* G)^(-1/2).

The ν-gap is its peak over frequency if a winding-number condition holds, and 1 otherwise. The
condition is that det(I + R* G) does not wind about the origin, once the unstable poles of both
systems are accounted for. Each such pole p is cancelled by a factor (s - p)/(s + ρ) with ρ > 0, so
the contour needs no indentation, and the phase is followed on a grid that is refined as needed.
"""

import numpy as np

from .._linear.gains import magnitudes
from .._linear.grids import peaks_in_band
from .._linear.tustin import unwarp, warp
from .._sources.base import Plant
from .._typing import Array
from ._pointwise import PointwiseError

# The phase may change by this many radians between samples. Toward π its direction is ambiguous.
_PHASE_STEP = 0.7
# Refinement ends at this relative width or this many points, since a zero on the axis is a jump.
_FINEST, _MOST_POINTS = 1e-10, 200_000
# A net change of phase is a multiple of π, blurred by the ends of the grid. Below this it is zero.
_NO_WINDING = 0.75 * np.pi
# A difference of delays makes the distance ripple. It is sampled in steps of so many radians of
# that phase, 16 to a period, for up to so many points.
_RIPPLE_STEP, _RIPPLE_POINTS = 0.4, 3000


class ChordalError(PointwiseError):
    """``(I + R R*)^(-1/2) (G - R) (I + G* G)^(-1/2)``."""

    is_linear = False

    def sensitivities(self, omega: Array) -> tuple[Array, Array]:
        response = self.plant.response_at(omega)
        return _normaliser(_adjoint(response)), _normaliser(response)

    def admits(self, model: Plant) -> bool:
        """Tell whether the winding-number condition holds."""
        warped = self.frequencies_with(model)
        values = self._determinant(model, warped)
        while self.data_omega is None and model.frequencies is None:
            is_coarse = abs(np.angle(values[1:] / values[:-1])) > _PHASE_STEP
            (places,) = np.nonzero(is_coarse & (warped[1:] > (1 + _FINEST) * warped[:-1]))
            if not len(places) or len(warped) > _MOST_POINTS:
                break
            middles = np.sqrt(warped[places] * warped[places + 1])
            warped = np.insert(warped, places + 1, middles)
            values = np.insert(values, places + 1, self._determinant(model, middles))
        return bool(abs(np.angle(values[1:] / values[:-1]).sum()) < _NO_WINDING)

    def frequencies_with(self, model: Plant) -> Array:
        """Return frequencies, after the bilinear transform, that resolve both systems."""
        for side in (self.plant, model):
            if (omega := side.frequencies) is not None:
                return warp(np.unique(omega), self.half_step)
        return np.union1d(self.whole_axis, ChordalError(model).whole_axis)

    def unweighted(self, model: Plant, omega: Array) -> Array:
        plant, reduced = self.plant.response_at(omega), model.response_at(omega)
        return _normaliser(_adjoint(reduced)) @ (plant - reduced) @ _normaliser(plant)

    def _determinant(self, model: Plant, warped: Array) -> Array:
        plant, reduced = (
            s.response_at(unwarp(warped, self.half_step)) for s in (self.plant, model)
        )
        phases = np.linalg.slogdet(np.eye(plant.shape[2]) + _adjoint(reduced) @ plant).sign
        plant_phases, model_phases = (
            _unstable_phases(s, warped, self._middle) for s in (self.plant, model)
        )
        return np.where(phases == 0, 1.0, phases) * plant_phases * model_phases.conj()

    @property
    def _middle(self) -> float:
        """A frequency in the middle of the axis."""
        axis = self.whole_axis if self.data_omega is None else self.data_omega[self.data_omega > 0]
        return float(np.sqrt(axis.min() * axis.max()))

    def _bounded_level(self, warped: Array) -> Array:
        response = self._level_at(warped)
        sizes = magnitudes(response)[:, None, None]
        return np.concatenate(
            [response / (1 + sizes**2), 1 / (1 + sizes**2) + 0 * response], axis=1
        )

    def _roughness(self, warped: Array) -> Array:
        sizes = magnitudes(self._level_at(warped))
        return sizes / (1 + sizes**2)

    def _loop_gain(self, warped: Array) -> Array:
        return magnitudes(self._level_at(warped))


def gap(plant: Plant, model: Plant) -> float:
    """Return the ν-gap, from 0 to 1."""
    error = ChordalError(plant)
    if not error.admits(model):
        return 1.0

    def size(warped: Array) -> Array:
        return magnitudes(error.of(model, unwarp(warped, error.half_step)))

    warped = error.frequencies_with(model)
    if error.data_omega is not None or model.frequencies is not None:
        return min(float(size(warped).max()), 1.0)
    if lead := float(np.max(np.abs(plant.delays - model.delays))):  # the distance ripples
        ripple = warp(np.arange(1, _RIPPLE_POINTS) * _RIPPLE_STEP / lead, error.half_step)
        warped = np.union1d(warped, ripple[ripple < warped[-1]])
    return min(float(peaks_in_band(size, warped, np.zeros(0))[1].max()), 1.0)


def _unstable_phases(system: Plant, warped: Array, rate: float) -> Array:
    """Return the phase of ∏ (s - p)/(s + ρ) over the unstable poles, which cancels them."""
    poles = system.unstable_poles
    s = 1j * warped[:, None]
    mirrored = np.where(poles == 0, rate, abs(poles))
    return np.exp(1j * np.angle((s - poles) / (s + mirrored)).sum(axis=1))


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().transpose(0, 2, 1)


def _normaliser(matrices: Array) -> Array:
    """Return ``(I + M* M)^(-1/2)``."""
    if matrices.shape[2] == 1:
        return 1 / np.hypot(1, magnitudes(matrices))[:, None, None]
    _, values, axes = np.linalg.svd(matrices)
    values = np.pad(values, ((0, 0), (0, matrices.shape[2] - values.shape[1])))
    return _adjoint(axes) / np.hypot(1, values)[:, None, :] @ axes
