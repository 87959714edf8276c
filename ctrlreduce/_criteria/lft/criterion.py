"""The H∞ or H2 norm of a generalised plant's closed loop, with the model as its controller."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..._errors import ReductionError
from ..._fitting.coordinates import Region
from ..._linear.grids import log_grid
from ..._linear.quadrature import trapezoid_weights
from ..._linear.realization import Realization
from ..._linear.scaling import channel_scales, evening_scale
from ..._linear.tustin import h2_density
from ..._sources.base import Plant
from ..._sources.model import Specification, Weighting
from ..._sources.rational import RationalPlant
from ..._sources.samples import Samples
from ..._structures.base import Structure
from ..._structures.substitution import Substitution, scaled, transposed
from ..._typing import Array
from ...metrics._generalised import GeneralisedPlant
from ...metrics._nyquist import is_stable_loop
from ..base import Fit, Present
from ..objective import Objective
from ..plant_criterion import PlantCriterion
from .norms import Peaks, energies
from .objective import LftObjective, Race

# The grids of the linear fits, of the weighted Gramians and of the peaks: points to a decade, and
# the factor by which each reaches beyond the poles.
_GUIDE_GRID, _GRAMIAN_GRID, _PEAK_GRID = (4, 10), (16, 1e3), (8, 30)
_BOX_REACH = 300  # the optimiser looks at most so far above the loop's typical frequency
_SLOWER = 100  # the polish may take a pole so far below the loop's slowest,
_FASTER, _STIFFEST = 1e3, 1e6  # and so far beyond the plant's fastest, or the typical frequency
_CANCELLED = 1e-5  # of P₁₁; a lower norm is no guide to that of a reduced controller
_SPLIT = 1e-9  # a relative change of the plant's A, which separates its repeated poles


class LftNorm(PlantCriterion):
    """`partner` is -P₂₂, as it was read."""

    def __init__(self, name: str, generalised: GeneralisedPlant, partner: Plant) -> None:
        if name not in ("hinf", "h2"):
            raise ReductionError(
                f"With lft, the objective is the closed loop's norm 'hinf' or 'h2', not {name!r}. "
                "Use one of those, or pass the plant as loop=."
            )
        super().__init__(name, generalised.controller)
        self._generalised, self._partner = generalised, partner
        self.original_value = generalised.norm(generalised.controller, name)
        if self.original_value == math.inf:
            raise ReductionError(
                "The original closed loop has a feedthrough, so its H2 norm is infinite. Use "
                "objective='hinf', or give the weights a roll-off."
            )

    @property
    def reference(self) -> float:
        return self.original_value or 1.0

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        if np.any(model.delays):
            return math.nan
        is_stable = is_stable_loop([self._partner, model])
        return self._generalised.norm(model, self.name) if is_stable else math.inf

    def relative(self, model: RationalPlant, value: float) -> float:
        return max(value - self.reference, 0.0) / self.reference

    def doubts(self, model: RationalPlant, fit: Fit) -> list[str]:
        is_kept = np.array_equal(model.feedthrough, self.plant.feedthrough)
        if is_kept or self.name != "h2" or self._generalised.norm(model, "h2") < math.inf:
            return []
        return [
            "The model's feedthrough differs from the controller's, so the closed loop has one, "
            "and an infinite H2 norm. Use a search such as 'mbde', or method='balanced' with "
            "match_dc=False."
        ]

    def advice(self) -> str:
        return "With lft, the relative error is the share by which the closed loop's norm rose."

    def weighting(self) -> Weighting:
        def sides(warped: Array) -> tuple[Array, Array, Array]:
            return np.ones(len(warped)), *self._generalised.sides(warped)

        return Weighting(self._generalised.axis(*_GRAMIAN_GRID), sides, True)

    def substitution(self, spec: Specification[Any]) -> Substitution:
        """The search wants channels with gains near one, and no more inputs than outputs."""
        left, right = (np.diag(1 / units) for units in self._units)
        even = scaled(spec, spec.plant.between(left, right), left, right)
        return even.then(transposed(even.spec)) if self._is_wide else even

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        is_h2, region = self.name == "h2", self._region
        if is_h2 and not self.half_step and self._generalised.passes_feedthrough:
            if spec.relative_degree and spec.plant.feedthrough.any():
                raise ReductionError(
                    "Without the controller's feedthrough the closed loop would have one, and an "
                    "infinite H2 norm. Leave numdeg and feedthrough out."
                )
            spec = replace(spec, pins_feedthrough=True)
        per_decade, beyond = _PEAK_GRID
        low, high = region.slowest * _SLOWER / beyond, self._top * beyond
        ends = low / beyond, region.fastest, region.fastest * beyond**2
        grid = np.union1d(log_grid(low, high, per_decade), ends)
        return LftObjective(
            structure,
            spec,
            Race(),
            plant=self._working_plant,
            measure=energies if is_h2 else Peaks(grid),
            guide=self._guide,
            region=region,
            rate=self._rate,
            original=self._size,
        )

    @cached_property
    def _size(self) -> float:
        """What a search measures against; a feedforward controller may cancel everything."""
        plant, omega = self._generalised.reading, np.array([0.97 * self._rate])
        controls, measurements = self.plant.steady.shape
        uncontrolled = abs(plant.respond(omega)[0, :-measurements, :-controls]).max()
        return max(
            self.reference,
            _CANCELLED
            * uncontrolled
            * self._rate ** ((self.name == "h2" and not self.half_step) / 2),
        )

    @property
    def _is_wide(self) -> bool:
        return self.plant.steady.shape[1] > self.plant.steady.shape[0]

    @cached_property
    def _units(self) -> tuple[Array, Array]:
        """Those of the controller's outputs and inputs."""
        omega = self._rate * np.array([0.31, 0.97, 3.1])
        return channel_scales(np.median(abs(self.plant.respond(omega)), axis=0))

    @cached_property
    def _working_plant(self) -> Realization:
        """The generalised plant for the controller of `substitution`, with well scaled states."""
        whole, (controls, measurements) = self._generalised.whole, self._units
        (outputs, inputs), h = whole.D.shape, self.half_step
        left = np.diag(np.append(np.ones(outputs - len(measurements)), measurements))
        right = np.diag(np.append(np.ones(inputs - len(controls)), controls))
        whole, others = whole.between(left, right), inputs - len(controls)
        if h and self.name == "h2":  # the filter √(2h)/(1 + hs) turns the sum into an integral
            B, C = np.eye(others, inputs) / h, np.sqrt(2 * h) * np.eye(inputs, others)
            D = block_diag(np.zeros((others, others)), np.eye(len(controls)))
            whole = whole * Realization(-np.eye(others) / h, B, C, D)
        whole = _with_distinct_poles(whole, self._rate)
        return whole.transposed if self._is_wide else whole

    @cached_property
    def _guide(self) -> Samples:
        omega, (outputs, inputs) = self._generalised.axis(*_GUIDE_GRID), self._units
        omega, h = omega[omega < self._region.fastest], self.half_step
        left, right = self._generalised.sides(omega)
        weights = np.sqrt(trapezoid_weights(omega) / omega / np.log(omega[-1] / omega[0]))
        if self.name == "h2":
            weights = np.sqrt(trapezoid_weights(omega) * h2_density(omega, h))
        values = self.plant.respond(omega) / np.outer(outputs, inputs)
        sides = left * outputs, inputs[:, None] * right
        samples = Samples(omega, values, weights / self._size, *sides)
        return samples.transposed if self._is_wide else samples

    @cached_property
    def _poles(self) -> Array:
        """Those of the original loop."""
        poles = self._generalised.closed(self._generalised.controller).poles
        poles = poles[poles.real != 0]  # beside a very fast one, rounding can move a slow one
        return -abs(poles.real) + 1j * poles.imag if len(poles) else -np.ones(1)

    @cached_property
    def _rate(self) -> float:
        """A typical frequency of the loop; the poles of weights lie far to both sides."""
        return float(np.exp(np.median(np.log(abs(self._poles)))))

    @cached_property
    def _top(self) -> float:
        """The fastest rate that matters; a synthesis may leave a pole near infinity."""
        fastest = abs(self._generalised.whole.poles).max(initial=self._rate)
        return float(np.clip(abs(self._poles).max(), fastest, max(fastest, _FASTER * self._rate)))

    @cached_property
    def _region(self) -> Region:
        poles, rate = np.append(self._poles, self.plant.poles), self._rate
        fastest = max(min(_FASTER * self._top, _STIFFEST * rate), 10 * self._top)
        return Region(
            low=abs(poles).min() / 3,
            high=min(3 * abs(poles).max(), rate * _BOX_REACH),
            damping=min((-poles.real / abs(poles)).min(), 0.2),
            slowest=max(-poles.real.max() / _SLOWER, 1e-12 * self._generalised.controller.norm),
            fastest=min(fastest, _FASTER / self.half_step) if self.half_step else fastest,
            delays=(0.0, 0.0),
        )


def _with_distinct_poles(system: Realization, rate: float) -> Realization:
    """Return nearly the same system, in a form whose closed loops have independent eigenvectors.

    A weight's double pole stays one in every closed loop.
    """
    if not system.order:
        return system
    rates, identity = np.maximum(abs(system.poles), 1e-3 * rate), np.eye(system.order)
    s = (0.3 + 1j) * np.geomspace(rates.min(), rates.max(), 5)
    states, costates = (
        np.linalg.norm(Realization(A, B, identity, 0 * B).response(s), axis=2)
        for A, B in ((system.A, system.B), (system.A.T, system.C.T))
    )
    system = system.scaled(evening_scale(states, costates))
    sizes = abs(system.A.diagonal())
    noise = np.minimum.outer(sizes, sizes) * np.random.default_rng(0).normal(size=identity.shape)
    return replace(system, A=system.A + _SPLIT * noise)
