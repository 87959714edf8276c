"""A plant given as frequency-response data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._errors import ReductionError
from .._limits import MAX_GRID
from .._linear.gains import magnitudes
from .._linear.grids import around_poles, frequency_grid, log_grid
from .._linear.tustin import unwarp, warp
from .._typing import Array
from .base import Band, Interface, WeightedGrid
from .integrators import integrators_in_data
from .loop_factor import Factor, data_factor, matrix_data_factor
from .observed import ObservedPlant
from .rational import RationalPlant

_ABOVE_DATA = 3  # a gain outside the data's band of this many times the data's highest is noted


@dataclass(frozen=True, eq=False, kw_only=True)
class DataPlant(ObservedPlant):
    """A plant that is known at some frequencies alone."""

    omega: Array  # in the user's rad/s
    values: Array

    @property
    def frequencies(self) -> Array:
        return self.omega

    @property
    def band(self) -> Band:
        warped = warp(self.omega[self.omega > 0], self.interface.half_step)
        return Band(warped.min(), warped.max(), np.zeros(0))

    @property
    def expected_gain(self) -> float | None:
        """Data that rises toward zero frequency is likely to go on doing so."""
        return None if self._may_integrate else self._highest_gain

    @property
    def _highest_gain(self) -> float:
        stated = 0.0 if self.gain is None else np.linalg.norm(self.gain, 2)
        return float(max(magnitudes(self.values).max(), stated))

    def respond(self, warped: Array) -> Array:
        return self.response_at(unwarp(warped, self.interface.half_step))

    def bounded_response(self, warped: Array) -> Array:
        return self.respond(warped)

    def response_at(self, omega: Array) -> Array:
        if np.array_equal(omega, self.omega):
            return self.values
        ranks = np.argsort(self.omega)
        places = np.searchsorted(self.omega[ranks], omega * (1 - 1e-9))
        nearest = ranks[places.clip(0, len(ranks) - 1)]
        if (missing := abs(self.omega[nearest] - omega) > 1e-9 * omega).any():
            raise ReductionError(
                f"The data has no point at {omega[missing][0]:.6g} rad/s. "
                "Leave omega out, or pass some of the data's own frequencies."
            )
        return self.values[nearest]

    def loop_factor(self) -> Factor:
        omega, h = self.omega, self.interface.half_step
        if self.steady.size > 1:
            return matrix_data_factor(omega, self.values, h)
        stated = self.integrators if self.integrators or self.steady.any() else None
        return data_factor(omega, self.values[:, 0, 0], h, stated)

    def doubts(self, model: RationalPlant, grid: WeightedGrid) -> list[str]:
        """Return a note if the model's gain rises far above the data's where there is none."""
        h, poles = self.interface.half_step, model.stable.poles
        band = warp(self.omega, h)
        if not len(poles) or not band.any():
            return []
        rates = np.append(abs(poles), band[band > 0])
        scan = frequency_grid(log_grid(rates.min() / 30, 30 * rates.max(), 10), around_poles(poles))
        outside = scan[(scan < band.min()) | (scan > band.max())]
        # Below the band, an integrator is expected to rise.
        slope = np.minimum(outside / band[band > 0].min(), 1) ** self.origin_power
        gains = magnitudes(model.rational_response(outside)) * slope
        highest = self._highest_gain
        if not gains.max() > _ABOVE_DATA * highest:
            return []
        where = outside[gains.argmax()]
        remedy = "state the gain with dcgain" if where < band.min() else "lower numdeg"
        remedy = f"Lower the order, {remedy}, or measure a wider band."
        if where > band.max() and self._rises_at_end:
            remedy = (
                "The data still rises at its end, as an improper plant does: stay within the band."
            )
        elif where < band.min() and self._may_integrate:
            remedy += f" {self._integrator_advice}"
        return [
            f"Outside the data's band the model's gain rises to {gains.max() / highest:.3g} times "
            f"the data's highest, near {float(unwarp(where, h)):.3g} rad/s, and nothing supports "
            f"that. {remedy} For S-parameters, passive='scattering' keeps the gain within 1."
        ]

    def advice(self) -> str:
        if self._may_integrate:
            return f"The data rises toward zero frequency. {self._integrator_advice}"
        return super().advice()

    @property
    def _may_integrate(self) -> bool:
        return not self.integrators and integrators_in_data(self.omega, self.values) > 0

    @property
    def _integrator_advice(self) -> str:
        also = " and per_channel=True" * (self.steady.size > 1)
        return f"If the plant integrates, pass dcgain=np.inf{also}."

    @property
    def _rises_at_end(self) -> bool:
        """Whether the gain grows by half over the last octave."""
        gains = magnitudes(self.values)
        return bool(gains[-1] > 1.5 * np.interp(self.omega[-1] / 2, self.omega, gains))

    def _with_response(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, values=change(self.values))


def data_plant(data: Any, interface: Interface) -> DataPlant:
    """Return the plant for a `FrequencyResponseData` object."""
    omega = check_grid(data.omega, interface.half_step)
    values = np.array(data.frdata, dtype=complex).transpose(2, 0, 1)
    if (is_broken := ~np.isfinite(values).all(axis=(1, 2))).any():
        raise ReductionError(
            f"The data is not finite (NaN or inf) at {omega[is_broken][0]:.6g} rad/s. "
            "Remove that point."
        )
    return DataPlant(interface, omega=omega, values=values)


def check_grid(omega: Any, half_step: float = 0.0) -> Array:
    """Return a user's frequencies as a float array, in the order given."""
    try:
        grid = np.atleast_1d(np.array(omega))
    except ValueError:
        grid = np.array([None])
    if grid.ndim != 1 or grid.dtype.kind not in "fiu":
        raise ReductionError("omega must be a one-dimensional array of real frequencies in rad/s.")
    if not len(grid):
        raise ReductionError("omega is empty. Give frequencies in rad/s, as np.logspace(-2, 2).")
    if len(grid) > MAX_GRID:
        raise ReductionError(f"omega has {len(grid):,} points; the limit is {MAX_GRID:,}. Thin it.")
    if not np.isfinite(grid).all():
        raise ReductionError("omega has a frequency that is not finite (NaN or inf). Remove it.")
    if grid.min() < 0:
        raise ReductionError("omega has a negative frequency. Give non-negative ones only.")
    if grid.max() * half_step > np.pi / 2 * (1 + 1e-9):
        raise ReductionError(
            f"omega goes beyond the Nyquist frequency, {np.pi / 2 / half_step:.6g} rad/s. "
            "End the grid there."
        )
    return grid.astype(float)
