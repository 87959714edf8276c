"""What a method is asked for, and the model that it returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from .._linear.realization import Realization
from .._typing import Array
from .plant import Plant

PlantType = TypeVar("PlantType", bound=Plant, covariant=True)


@dataclass(frozen=True, eq=False)
class Weighting:
    """The error ``weight × left (G - R) right``, for the classics that can follow a weight."""

    image: Array  # frequencies of the image
    # The weights, `left` and `right` at such frequencies; None stands for the identity.
    sides: Callable[[Array], tuple[Array, Array | None, Array | None]]
    is_continuum: bool  # if not, `sides` knows the frequencies in `image` alone


@dataclass(frozen=True, eq=False)
class Specification(Generic[PlantType]):
    """A plant and the structure of the model to be made from it."""

    plant: PlantType
    order: int
    numdeg: int
    match_dc: bool
    delays: tuple[float, float] | None  # range of the model's delay; None gives a plain system
    weighting: Weighting | None = None
    pins_feedthrough: bool = False  # a MIMO model has the plant's, which no `numdeg` can say

    @property
    def relative_degree(self) -> int:
        return self.order - self.numdeg

    @property
    def delay_range(self) -> tuple[float, float]:
        return self.delays or (0.0, 0.0)

    @property
    def fits_delay(self) -> bool:
        return self.delay_range[0] < self.delay_range[1]

    @property
    def keeps_delay(self) -> bool:
        return self.delay_range == (self.plant.delay, self.plant.delay)


@dataclass(frozen=True, eq=False)
class Model:
    """``(stable + kept) exp(-delay s)``, as a method returns it."""

    stable: Realization
    kept: Realization
    relative_degree: int  # Markov parameters that vanish by design, and so only to rounding
    delay: float | None = None  # None gives a plain system
    notes: tuple[str, ...] = ()  # each becomes a ReductionWarning

    @property
    def order(self) -> int:
        return self.stable.order + self.kept.order

    def noting(self, *notes: str) -> "Model":
        return replace(self, notes=self.notes + notes)
