"""What a method is asked for, once the user's arguments are checked and filled in."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from .plant import Plant

PlantType = TypeVar("PlantType", bound=Plant, covariant=True)


@dataclass(frozen=True, eq=False)
class Specification(Generic[PlantType]):
    """A plant and the structure of the model to be made from it."""

    plant: PlantType
    order: int
    numdeg: int
    match_dc: bool
    delays: tuple[float, float] | None  # range of the model's delay; None gives a plain system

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
