"""The table of objectives: what the search minimises for each, and the metric that reports it."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._errors import ReductionError, unknown_name
from .._linear.realization import Realization
from .._linear.tustin import unwarp, warp
from .._plants.grids import default_grid, log_grid, magnitudes, peaks_in_band
from .._plants.model import Specification
from .._plants.plant import Plant, RationalPlant, ResponsePlant, name_kept_poles
from .._plants.responses import check_grid
from .._plants.sampling import Samples, response_at, sample
from .._plants.weights import is_relative, weight_function, weights_at
from .._search.costs.energy import SquaresAndEnergy
from .._search.costs.function import Loss
from .._search.costs.norms import Magnitudes, Peak, Squares
from .._search.objective import Objective
from .._typing import Array
from ..metrics._frequency import grid_error, hinf_error
from ..metrics._time import h2_error, impulse_energy, step_error

# A default grid ends where the weight has grown this much beyond the plant's band. Further out,
# a weight like 1/G would magnify nothing but rounding.
_WEIGHT_GROWTH = 30


def _ise_and_ire(plant: RationalPlant, model: RationalPlant, transient: bool) -> float:
    ours, theirs = impulse_energy(plant), impulse_energy(model)
    gap = 1.0 if math.inf in (ours, theirs) else abs(theirs - ours) / (theirs + ours or 1.0)
    return step_error(plant, model, transient=transient) + gap


def _step(loss: Loss, time_weighted: bool = False) -> Objective:
    exact = partial(step_error, squared=loss.power == 2, time_weighted=time_weighted)
    return Objective("step", loss, exact, time_weighted)


OBJECTIVES = {
    "ise": _step(Squares()),
    "ise+ire": Objective("step", SquaresAndEnergy(), _ise_and_ire),
    "h2": Objective("impulse", Squares(root=True), h2_error),
    "hinf": Objective("frequency", Peak(), hinf_error),
    "itse": _step(Squares(), time_weighted=True),
    "iae": _step(Magnitudes()),
    "itae": _step(Magnitudes(), time_weighted=True),
    "l2": Objective("frequency", Squares()),
    "l1": Objective("frequency", Magnitudes()),
}


def objective_name(objective: Any) -> str:
    """Return the table's name for a user's spelling of an objective."""
    name = (
        objective.lower().replace(" ", "").replace("∞", "inf")
        if isinstance(objective, str)
        else None
    )
    if name not in OBJECTIVES:
        message = unknown_name("objective", objective, OBJECTIVES)
        raise ReductionError(f"{message} Or pass a function (G, R) -> float.")
    return name


class Metric:
    """A named objective on one plant, with its grid and weights if it has them."""

    def __init__(self, name: str, plant: Plant, omega: Any = None, weight: Any = None) -> None:
        self.name, self._plant, self._objective = name, plant, OBJECTIVES[name]
        self.omega: Array | None = None
        self._weight, self._weights = weight, np.ones(0)
        is_data = isinstance(plant, ResponsePlant) and plant.omega is not None
        on_grid = (
            self._objective.exact is None or is_data or omega is not None or weight is not None
        )
        # Without a grid of the user's, the peak counts wherever it lies.
        is_free = name == "hinf" and omega is None and not is_data
        self._weigh = weight_function(weight, plant) if is_free else None
        if self._objective.domain == "frequency":
            if on_grid:
                self.omega = _grid(plant, omega, name == "hinf", is_relative(weight))
                self._weights = weights_at(weight, self.omega, plant)
                if self._weigh:
                    band = unwarp(default_grid(plant), plant.interface.half_step)
                    is_tame = self._weights <= _WEIGHT_GROWTH * self._weigh(band).max()
                    self.omega, self._weights = self.omega[is_tame], self._weights[is_tame]
        elif isinstance(plant, ResponsePlant):
            raise ReductionError(
                f"The objective {name!r} needs a TransferFunction or StateSpace. For data or a "
                "function of s use 'l2', 'l1' or 'hinf'."
            )
        elif on_grid:
            raise ReductionError(
                f"omega and weight belong to the frequency objectives, not to {name!r}. "
                "Add objective='l2', 'l1' or 'hinf', or leave them out."
            )

    def value(self, model: Plant, transient: bool = False) -> float:
        """Return the objective's value for a model; `transient` is as in `metrics.ise`."""
        objective, omega = self._objective, self.grid_for(model)
        if omega is None:
            assert objective.exact is not None
            extra = {"transient": transient} if objective.domain == "step" else {}
            return objective.exact(self._plant, model, **extra)
        weights = self._weigh(omega) if self._weigh else self._weights
        return grid_error(self._plant, model, omega, weights, objective.loss.power)

    def grid_for(self, model: Plant) -> Array | None:
        """Return the frequencies that count: the grid, and the peaks between where those do."""
        plant, weigh = self._plant, self._weigh
        if self.omega is None or weigh is None or not isinstance(model, RationalPlant):
            return self.omega
        h = plant.interface.half_step

        def size(image: Array) -> Array:
            return weigh(unwarp(image, h)) * magnitudes(plant.respond(image) - model.respond(image))

        places, _ = peaks_in_band(size, warp(self.omega, h), model.stable.poles)
        return np.union1d(self.omega, unwarp(places, h))

    def relative(self, model: Plant, value: float) -> float:
        """Return the norm of a model's error, of the given value, over that of the plant."""
        if self.name == "ise+ire":  # its second term is no norm
            plain = Metric("ise", self._plant)
            return plain.relative(model, plain.value(model))
        reference = self._reference
        return (value / reference) ** (1 / self._objective.loss.degree) if reference else value

    @cached_property
    def _reference(self) -> float:
        try:
            return self.value(self._featureless())
        except ReductionError:  # the plant itself may ring too long to integrate
            return math.nan

    def objective_for(self, spec: Specification[Plant]) -> Objective:
        """Return what a search minimises, if that is finite for the models that `spec` allows."""
        objective, plant = self._objective, self._plant
        if isinstance(plant, RationalPlant):
            _require_finite(self.name, objective, plant, spec)
            if self.name == "ise+ire":
                return replace(objective, loss=SquaresAndEnergy(impulse_energy(plant)))
        if objective.domain != "frequency":
            return objective
        resample = self._resample if self._weigh else None
        return replace(objective, samples=self._samples(spec), resample=resample)

    def _resample(self, image: Array) -> Samples:
        assert self._weigh is not None
        weights = self._weigh(unwarp(image, self._plant.interface.half_step))
        return sample(self._plant, image, weights)

    def _samples(self, spec: Specification[Plant]) -> Samples:
        plant = self._plant
        omega = _grid(plant, None, is_peak=True) if self.omega is None else self.omega
        weights = np.ones(len(omega)) if self.omega is None else self._weights
        parameters = spec.order + spec.numdeg + 1 - spec.match_dc + spec.fits_delay
        band = "omega lists every frequency: for a band, pass np.geomspace(low, high, 50)."
        if (points := len(np.unique(omega[weights > 0]))) < parameters or not omega.any():
            raise ReductionError(
                f"There are fewer data than parameters: {points} distinct frequencies of non-zero "
                f"weight for {parameters} parameters. Lower the order, or give more; {band}"
            )
        if len(omega) == 2:  # python-control would read these as limits
            raise ReductionError(f"Two frequencies are too few for a fit, and {band}")
        ranks = np.argsort(omega, kind="stable")
        values = response_at(plant, omega)[:, 0, 0] * np.exp(1j * plant.delay * omega)
        return Samples(warp(omega[ranks], plant.interface.half_step), values[ranks], weights[ranks])

    def _featureless(self) -> Plant:
        """Return the model with the plant's kept part and none of its stable dynamics.

        A weight says for itself which part of the plant matters, so under one the model is zero.
        """
        plant = self._plant
        if isinstance(plant, ResponsePlant):
            return replace(plant, function=np.zeros_like, omega=None, values=None)
        levels = {"step": plant.steady, "impulse": plant.stable.D, "frequency": 0 * plant.steady}
        level = levels[self._objective.domain]
        kept = plant.kept if self._weight is None else Realization.static(0 * level)
        stable = Realization.static(level)
        return replace(plant, stable=stable, kept=kept, steady=level, is_minimal=True)


def _grid(plant: Plant, omega: Any, is_peak: bool, is_band: bool = False) -> Array:
    h = plant.interface.half_step
    if omega is not None:
        return check_grid(omega, h)
    if isinstance(plant, ResponsePlant) and plant.omega is not None:
        return plant.omega
    grid = default_grid(plant)
    if is_peak:  # the peak of an error can lie between the usual samples, or far outside them
        below, above = log_grid(grid[0] / 30, grid[0], 2), log_grid(grid[-1], 1e4 * grid[-1], 4)
        outside = [] if is_band else [below[:-1], above[1:]]
        grid = np.sort(np.concatenate([grid, np.sqrt(grid[1:] * grid[:-1]), *outside]))
    return unwarp(grid, h)


def _require_finite(
    name: str, objective: Objective, plant: RationalPlant, spec: Specification[Plant]
) -> None:
    has_impulse = plant.feedthrough.any() and not plant.interface.half_step
    if objective.domain == "step" and not spec.match_dc:
        raise ReductionError(
            f"match_dc=False makes the objective {name!r} infinite, since the step error would "
            "not die out. Use objective='h2', 'hinf' or 'l2', or leave match_dc out."
        )
    if name == "h2" and has_impulse and (spec.relative_degree or not spec.keeps_delay):
        raise ReductionError(
            "The plant has feedthrough, so the H2 error is infinite unless the model has the same "
            "feedthrough and delay. Leave numdeg and delay out, or use objective='ise'."
        )
    if name == "ise+ire":
        if impulse_energy(plant) == math.inf:
            raise ReductionError(
                f"The plant has {name_kept_poles(plant) or 'feedthrough'}, so its impulse "
                "response energy is infinite and 'ise+ire' is undefined. Use objective='ise'."
            )
        if not spec.relative_degree and not plant.interface.half_step:
            raise ReductionError(
                "A model with feedthrough has infinite impulse response energy. With 'ise+ire', "
                "use a numdeg below the order."
            )
