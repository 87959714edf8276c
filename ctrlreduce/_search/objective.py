"""What a search minimises; docs/equations.md has the notation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from .._plants.model import Model
from .._plants.sampling import Samples
from .._typing import Array
from .costs.custom import Custom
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
    score: Callable[[Model], float] | None = None  # a finished model's true value; inf if unfit
    rivals: Callable[[], list[Model]] | None = None  # starts for when no candidate is feasible

    @property
    def has_closed_form(self) -> bool:
        return self.samples is None and not self.time_weighted and self.loss.power == 2

    def through(self, restore: Callable[[Model], Model]) -> "Objective":
        """Return the objective for models of a changed plant, which `restore` changes back."""
        score, loss = self.score, self.loss
        if isinstance(loss, Custom):
            function = loss.function
            loss = Custom(lambda model: function(restore(model)))
        return replace(self, loss=loss, score=score and (lambda model: score(restore(model))))
