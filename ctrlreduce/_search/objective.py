"""What a search needs to know about the objective."""

from dataclasses import dataclass
from typing import Literal

from .._plants.sampling import Samples
from .costs.function import Criterion


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective, bound to a plant."""

    criterion: Criterion
    domain: Literal["step", "impulse", "frequency"]
    time_weighted: bool = False
    by_quadrature: bool = False  # the time-domain error has no closed form in the poles
    samples: Samples | None = None  # of the frequency domain
    between_samples: bool = False  # the objective counts every frequency, not just the samples
    needs_stable_plant: bool = False
