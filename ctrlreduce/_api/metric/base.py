"""What the metrics of all calls share."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._linear.realization import Realization
from ..._linear.tustin import unwarp, warp
from ..._plants.model import Model, Specification, Weighting
from ..._plants.plant import Plant, RationalPlant, ResponsePlant
from ..._plants.sampling import Samples, response_at
from ..._plants.weights import is_relative
from ..._search.objective import Objective
from ..._search.residuals.nonlinear import ChordalResiduals, LoopResiduals
from ..._typing import Array
from ...metrics._gap import ChordalError
from ...metrics._pointwise import LoopError, PointwiseError
from .objectives import OBJECTIVES

# A default grid ends where the weight has grown this much beyond the plant's band. Further out,
# a weight like 1/G would magnify nothing but rounding.
_WEIGHT_GROWTH = 30
# The share of the weight at frequencies that do not count, but show whether a loop is stable.
_WATCHING = 1e-7


class Metric(ABC):
    """The error that a call minimises, reports, and holds against `tol`."""

    def __init__(self, name: str, error: PointwiseError) -> None:
        self.name, self.error, self._plant = name, error, error.plant
        self._objective, self._half_step = OBJECTIVES[name], error.half_step
        self.admits = lru_cache(maxsize=4)(error.admits)

    @abstractmethod
    def value(self, model: Plant, transient: bool = False) -> float:
        """Return the objective's value for a model; `transient` is as in `metrics.ise`."""

    @abstractmethod
    def objective_for(self, spec: Specification[Plant]) -> Objective:
        """Return what a search minimises, if that is finite for the models that `spec` allows."""

    def by_channel(self, model: Plant) -> tuple[Array, Array]:
        """Return the norm of each channel's error, and the norm that it is relative to."""
        raise TypeError("The channels have no responses of their own.")

    @property
    def plant(self) -> Plant:
        """The plant that the methods are to work on."""
        return self._plant

    def restored(self, model: Model) -> Model:
        """Turn a model of `plant` into one of the user's own."""
        return model

    @property
    def is_plain(self) -> bool:
        """Whether the value is that of the function of this name in `metrics`."""
        return False

    def grid_for(self, model: Plant) -> Array | None:
        """Return the user's frequencies whose errors make up the value, if it is made so."""
        return None

    def doubts(self, model: Plant, spec: Specification[Plant]) -> list[str]:
        """Return notes on what the value does not show."""
        return []

    def relative(self, model: Plant, value: float) -> float:
        """Return the norm of a model's error, of the given value, over that of the plant."""
        reference = self._reference
        return (value / reference) ** (1 / self._objective.loss.degree) if reference else value

    def weighting(self) -> Weighting | None:
        """Return the error's linearisation for balanced reduction, unless it is plain."""
        error, h = self.error, self._half_step
        if not error.is_weighted:
            return None

        def sides(image: Array) -> tuple[Array, Array | None, Array | None]:
            omega = unwarp(image, h) if table is None else table
            left, right = error.sensitivities(omega) or (None, None)
            return error.weights(omega), left, right

        table = self._table
        return Weighting(self._axis if table is None else warp(table, h), sides, table is None)

    @cached_property
    def _reference(self) -> float:
        """The value for the model with the plant's kept part and none of its stable dynamics."""
        plant = self._plant
        if isinstance(plant, ResponsePlant):
            zero = plant.feedthrough
            return self.value(
                replace(plant, function=lambda s: 0 * s[:, None, None] + zero, omega=None)
            )
        levels = {"step": plant.steady, "impulse": plant.stable.D, "frequency": 0 * plant.steady}
        level = levels[self._objective.domain]
        stable = Realization.static(level)
        try:
            return self.value(replace(plant, stable=stable, steady=level, is_minimal=True))
        except ReductionError:  # the plant itself may ring too long to integrate
            return math.nan

    @property
    def _table(self) -> Array | None:
        """The user's frequencies, if the error is known or asked for at those alone."""
        return self.error.data_omega

    @cached_property
    def _axis(self) -> Array:
        """The image's frequencies over which a weight still leaves the error meaningful."""
        if is_relative(self.error.weight):
            return self.error.default_band()
        return self._within_weight(self.error.whole_axis)

    def _within_weight(self, image: Array) -> Array:
        weigh, h = self.error.weigh, self._half_step
        if weigh is None or self.error.weight is None:
            return image
        in_band = weigh(unwarp(self.error.default_band(), h)).max()
        return image[weigh(unwarp(image, h)) <= _WEIGHT_GROWTH * in_band]

    def _samples(self, omega: Array, weights: Array) -> Samples:
        """Return the linearised error, at sorted frequencies."""
        plant, error, coupling = self._plant, self.error, None
        if not plant.interface.is_siso:
            return self._matrix_samples(omega, weights)
        whole = response_at(plant, omega)[:, 0, 0]
        if (sides := error.sensitivities(omega)) is not None:
            left, right = (side[:, 0, 0] for side in sides)
            weights = np.maximum(weights, _WATCHING * weights.max()) * abs(left * right) + 1e-300
            coupling = whole.conj() if isinstance(error, ChordalError) else left / weights
        values = whole * np.exp(1j * plant.delay * omega)
        return Samples(warp(omega, self._half_step), values, weights, coupling)

    def _matrix_samples(self, omega: Array, weights: Array) -> Samples:
        values = (
            response_at(self._plant, omega) * np.exp(1j * self._plant.delay * omega)[:, None, None]
        )
        (left, right), coupling = self.error.sensitivities(omega) or (None, None), None
        if right is not None and not self.error.is_linear:
            weights = np.maximum(weights, _WATCHING * weights.max())
            turn = np.exp(-1j * self._plant.delay * omega)
            coupling = np.linalg.inv(right) * (turn / weights)[:, None, None]
        return Samples(warp(omega, self._half_step), values, weights, coupling, left, right)

    def _sampled(self, samples: Samples, **changes: Any) -> Objective:
        kinds = {LoopError: LoopResiduals, ChordalError: ChordalResiduals}
        if kind := kinds.get(type(self.error)):
            changes["nonlinear"] = kind
        return replace(self._objective, domain="frequency", samples=samples, **changes)


def poles_of(model: Plant) -> Array:
    return model.stable.poles if isinstance(model, RationalPlant) else np.zeros(0, dtype=complex)


def require_enough(omega: Array, weights: Array, spec: Specification[Plant]) -> None:
    parameters = spec.order + spec.numdeg + 1 - spec.match_dc + spec.fits_delay
    band = "omega lists every frequency: for a band, pass np.geomspace(low, high, 50)."
    if (points := len(np.unique(omega[weights > 0]))) < parameters or not omega.any():
        raise ReductionError(
            f"There are fewer data than parameters: {points} distinct frequencies of non-zero "
            f"weight for {parameters} parameters. Lower the order, or give more; {band}"
        )
    if len(omega) == 2:  # python-control would read these as limits
        raise ReductionError(f"Two frequencies are too few for a fit, and {band}")
