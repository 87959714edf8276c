"""What a search minimises; docs/equations.md has the notation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from .._plants.model import Model
from .._plants.sampling import Samples
from .._typing import Array
from .costs.function import Loss
from .residuals.nonlinear import NonlinearResiduals


@dataclass(frozen=True, eq=False)
class Objective:
    """A loss on the error in one domain. The samples bind it to a plant."""

    domain: Literal["step", "impulse", "frequency", "record"]
    loss: Loss
    exact: Callable[..., float] | None = None  # its true value; None for the sum over the samples
    time_weighted: bool = False
    samples: Samples | None = None  # of the frequency domain
    resample: Callable[[Array], Samples] | None = None  # given if the frequencies between count
    nonlinear: type[NonlinearResiduals] | None = None  # turns the linear error into the true one
    pins_feedthrough: bool = False  # the error is infinite unless the model has the plant's
    is_rough: bool = False  # a first search may use a coarser quadrature in time
    admits: Callable[[Model], bool] | None = None  # the last word on a candidate
    rivals: Callable[[], list[Model]] | None = None  # starts for when no candidate is admitted

    @property
    def has_closed_form(self) -> bool:
        return self.samples is None and not self.time_weighted and self.loss.power == 2
