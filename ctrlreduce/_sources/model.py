"""What a method is asked for, and the model that it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

from .._linear.realization import Realization
from .._typing import Array
from .base import Source, gain_rank

PlantType = TypeVar("PlantType", bound=Source, covariant=True)


@dataclass(frozen=True, eq=False)
class Weighting:
    """The error ``weight × left (G - R) right``, for the classics that can follow a weight."""

    warped: Array  # frequencies
    # The weights, `left` and `right` at such frequencies; None stands for the identity.
    sides: Callable[[Array], tuple[Array, Array | None, Array | None]]
    is_continuum: bool  # if not, `sides` knows the frequencies in `warped` alone
    is_band: bool = False  # whether inputs and outputs alike count only within `warped`
    varies: bool = True  # whether there is any weight beside that


@dataclass(frozen=True, eq=False)
class Specification(Generic[PlantType]):
    """A problem at one order: the sizes of the model, and the linear constraints on it."""

    plant: PlantType
    order: int
    numdeg: int
    match_dc: bool
    delays: tuple[float, float] | None  # range of the model's delay; None gives a plain system
    weighting: Weighting | None = None
    pins_feedthrough: bool = False  # a MIMO model has `feedthrough`, and no free one
    residue_rank: int = 1  # the states that each stable pole may have
    repeated_poles: int = 0  # the plant's unstable states that share a pole, and do not count
    frees_integrators: bool = False  # their poles stay, and their gains are fitted
    notes: tuple[str, ...] = ()  # on any unusual default
    band: tuple[float, float] | None = None  # the user's, for a classic that chooses poles by it

    @property
    def relative_degree(self) -> int:
        return self.order - self.numdeg

    @property
    def feedthrough(self) -> Array:
        """The one that a model is pinned to, if it is."""
        return self.plant.feedthrough * (not self.relative_degree)

    @property
    def poles_for_gain(self) -> int:
        """How many stable poles a model needs to have both the DC gain and `feedthrough`."""
        return math.ceil(gain_rank(self.plant, self.feedthrough) / self.residue_rank)

    @property
    def kept_poles(self) -> int:
        """How much of the order the plant's unstable poles take up."""
        return len(self.plant.unstable_poles) - self.repeated_poles

    @property
    def stable_order(self) -> int:
        """How many poles a method is free to place."""
        return self.order - self.kept_poles

    @property
    def delay_range(self) -> tuple[float, float]:
        return self.delays or (0.0, 0.0)

    @property
    def fits_delay(self) -> bool:
        return self.delay_range[0] < self.delay_range[1]

    @property
    def keeps_delay(self) -> bool:
        return self.delay_range == (self.plant.delay, self.plant.delay)

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)

    def admits(self, model: "Model") -> bool:
        """Tell whether the model is no larger than specified, and has an allowed delay."""
        low, high = self.delay_range
        has_room = model.order <= self.order and model.order - model.relative_degree <= self.numdeg
        return has_room and low <= (model.delay or 0.0) <= high


@dataclass(frozen=True, eq=False)
class Model:
    """``(stable + unstable) exp(-delay s)``, as a method returns it."""

    stable: Realization
    unstable: Realization
    relative_degree: int  # Markov parameters that vanish by design, and so only to rounding
    delay: float | None = None  # None gives a plain system
    notes: tuple[str, ...] = ()  # each becomes a ReductionWarning

    @property
    def order(self) -> int:
        return self.stable.order + self.unstable.order

    @property
    def compact(self) -> Realization:
        """The stable part's channels with a state for each pole, though perhaps in one column."""
        return self.stable

    @property
    def compact_unstable(self) -> Realization:
        """The same for the unstable part."""
        return self.unstable

    def symmetrised(self) -> "Model | None":
        """Return the mean with the transpose, if that is another model with the same poles."""
        return None

    def with_parts(self, change: Callable[[Realization], Realization]) -> "Model":
        """Return the model with its stable and its unstable part changed alike."""
        return replace(self, stable=change(self.stable), unstable=change(self.unstable))

    def noting(self, *notes: str) -> "Model":
        return replace(self, notes=self.notes + notes)
