"""What the criteria share that are made of the error at each frequency."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._fitting.nonlinear import Nonlinearity
from .._linear.gains import magnitudes
from .._linear.tustin import unwarp, warp
from .._sources.model import Specification, Weighting
from .._sources.rational import RationalPlant
from .._sources.samples import Samples, undelayed_response
from .._sources.weights import is_relative
from .._typing import Array
from ..metrics._pointwise import PointwiseError
from .plant_criterion import PlantCriterion

# A default grid ends where the weight has grown this much beyond the plant's band. Further out,
# a weight like 1/G would magnify nothing but rounding.
_WEIGHT_GROWTH = 30
# The share of the weight at frequencies that do not count, but show whether a loop is stable.
_WATCHING = 1e-7


class PointwiseCriterion(PlantCriterion):
    """A norm of `error`. A `nonlinearity` tells a search how that follows from a linear one."""

    def __init__(self, name: str, error: PointwiseError, nonlinearity: Nonlinearity | None) -> None:
        super().__init__(name, error.plant)
        self.error, self._nonlinearity = error, nonlinearity
        self._admits = lru_cache(maxsize=4)(error.admits)

    def weighting(self) -> Weighting | None:
        error, h, table = self.error, self.half_step, self._table
        if not error.is_weighted:
            return None

        def sides(warped: Array) -> tuple[Array, Array | None, Array | None]:
            omega = unwarp(warped, h) if table is None else table
            left, right = error.sensitivities(omega) or (None, None)
            return error.weights(omega), left, right

        return Weighting(self._axis if table is None else warp(table, h), sides, table is None)

    def neglected(self, model: RationalPlant) -> list[str]:
        return super().neglected(model) if self.error.is_linear else []

    def advice(self) -> str:
        if not is_relative(self.error.weight) or self._table is not None:
            return ""
        return (
            "The relative error counts to a decade beyond every pole and zero. To fit the band "
            "that matters to you, pass it as omega, with objective='l2'."
        )

    @property
    def _table(self) -> Array | None:
        """The user's frequencies, if the error is known or asked for at those alone."""
        return self.error.data_omega

    @cached_property
    def _axis(self) -> Array:
        """The warped frequencies over which a weight still leaves the error meaningful."""
        if is_relative(self.error.weight):
            return self.error.default_band()
        return self._within_weight(self.error.whole_axis)

    @cached_property
    def _weighs_infinity(self) -> bool:
        """Whether a difference in feedthrough shows in the error."""
        omega = self._axis[-1] * np.array([1.0, 10.0])
        sides = self.error.sensitivities(omega)
        near, far = self.error.weights(omega) * (1 if sides is None else magnitudes(sides[0]))
        return bool(far > near / 2)

    @property
    def _is_settled(self) -> bool:
        """Whether an integrator in a loop gives every model the same steady state."""
        return not self.error.is_linear and any(side.integrators for side in self.error.sides)

    def _within_weight(self, warped: Array) -> Array:
        weigh, h = self.error.weigh, self.half_step
        if weigh is None or self.error.weight is None or is_relative(self.error.weight):
            return warped
        in_band = weigh(unwarp(self.error.default_band(), h)).max()
        return warped[weigh(unwarp(warped, h)) <= _WEIGHT_GROWTH * in_band]

    def _samples(self, omega: Array, weights: Array) -> Samples:
        """Return the linearised error, at sorted frequencies."""
        (left, right), coupling = self.error.sensitivities(omega) or (None, None), None
        if self._nonlinearity is not None:
            weights = np.maximum(weights, _WATCHING * weights.max())
            coupling = self._nonlinearity.coupling(omega) / weights[:, None, None]
        values = undelayed_response(self.plant, omega)
        return Samples(warp(omega, self.half_step), values, weights, left, right, coupling)


def require_enough(omega: Array, weights: Array, spec: Specification[Any]) -> None:
    parameters = spec.order + spec.numdeg + 1 - spec.match_dc + spec.fits_delay
    band = "omega lists every frequency: for a band, pass np.geomspace(low, high, 50)."
    if (points := len(np.unique(omega[weights > 0]))) < parameters or not omega.any():
        raise ReductionError(
            f"There are fewer data than parameters: {points} distinct frequencies of non-zero "
            f"weight for {parameters} parameters. Lower the order, or give more; {band}"
        )
    if len(omega) == 2:  # python-control would read these as limits
        raise ReductionError(f"Two frequencies are too few for a fit, and {band}")
