"""The interface of a structure: a set of models, and how a search moves through it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from .._errors import ReductionError
from .._fitting.coordinates import Parameterization, Region
from .._fitting.cost import CostFunction
from .._fitting.linear_fit import Residuals, SampledResiduals
from .._fitting.nonlinear import Nonlinearity
from .._linear.realization import Realization
from .._linear.tustin import impulse_form
from .._sources.base import Source
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._sources.records.summary import Readings
from .._sources.samples import Samples
from .._typing import Array
from .directions import Products
from .siso.time import TimeGrid
from .spectrum import Spectrum
from .substitution import Substitution

Domain: TypeAlias = Literal["step", "impulse"]
Block: TypeAlias = tuple[int, tuple[int, ...]]  # one output of a MIMO system, and some inputs


@dataclass(frozen=True, eq=False)
class Structure:
    """The models of any order with a given numerator, delay and form.

    A criterion asks for residuals in the way that suits it: in closed form, on frequencies, in time
    or on a record. A structure has a kernel for each way that it supports. `order` always counts
    the stable poles that a search places.
    """

    # Whether an error in closed form is so cheap that every lower order can be searched in full.
    is_cheap: ClassVar[bool] = False

    numdeg: int | None = None  # the user's
    delays: tuple[float, float] | None = None  # the range of the delay; None gives a plain system
    form: str | None = None  # the user's
    feedthrough: bool | None = None  # the user's

    @property
    def has_independent_blocks(self) -> bool:
        """Whether the model has blocks that each get their own order under `tol`, and budget."""
        return False

    def degree_at(self, order: int) -> int | None:
        """Return the degree of the numerator that the user asks for at this order, if any."""
        numdeg, feedthrough = self.numdeg, self.feedthrough
        if numdeg is None:
            return None if feedthrough is None else order - (not feedthrough)
        if numdeg > order:
            raise ReductionError(
                f"numdeg={numdeg} exceeds order={order}, which would make the model improper."
            )
        if feedthrough not in (None, numdeg == order):
            raise ReductionError(
                f"At order {order}, numdeg={numdeg} contradicts feedthrough={feedthrough}. Give "
                "only one of them."
            )
        return numdeg

    def blank(self, source: Source, order: int) -> Specification[Any]:
        """Return the specification at an order before any constraint."""
        self.degree_at(order)
        return Specification(source, order, order, False, self.delays)

    def specify(self, spec: Specification[Any]) -> Specification[Any]:
        """Settle the numerator's degree, given the constraints, or refuse what cannot be had."""
        raise NotImplementedError

    def relaxed(self, spec: Specification[Any]) -> Specification[Any] | None:
        """Return a wider set of models to turn to, if none of `spec` meets the constraints."""
        is_asked = self.degree_at(spec.order) is not None
        if is_asked or spec.plant.feedthrough.any() or not spec.relative_degree:
            return None
        return replace(spec, numdeg=spec.order, pins_feedthrough=False)

    def lowered(self, spec: Specification[Any], order: int) -> Specification[Any]:
        """Return a lower order's specification, whose models are special cases of the higher's."""
        fewer, copied = spec.stable_order - order, spec.plant.unstable.order
        numdeg = max(spec.numdeg - fewer, min(spec.numdeg, copied))
        return replace(spec, order=spec.order - fewer, numdeg=numdeg)

    def substitution(self, spec: Specification[Any], is_sampled: bool) -> Substitution:
        """Return the problem in the form that the kernels need, or solve fastest."""
        return Substitution(spec)

    def drift_substitution(self, spec: Specification[Any], is_step: bool) -> Substitution | None:
        """Return the problem with the plant's near-integrators copied, if the model has room."""
        return None

    def narrowed(self, spec: Specification[Any]) -> Specification[Any]:
        """Return the specification without the delays that no model can have."""
        return spec

    def coordinates(
        self, spec: Specification[Any], region: Region, products: Products | None = None
    ) -> Parameterization:
        """Return the coordinates; `products` tells which direction serves a pole best."""
        dt = 2 * spec.plant.interface.half_step
        return Parameterization(spec.stable_order, region, spec.delay_range, sample_time=dt)

    def in_closed_form(
        self, spec: Specification[Any], region: Region, domain: Domain, spectrum: Spectrum
    ) -> Residuals:
        """Return the residuals of the ISE or the H2 error, for a model with the plant's delay."""
        raise NotImplementedError

    def in_time(
        self,
        spec: Specification[Any],
        region: Region,
        domain: Domain,
        grid: TimeGrid,
        by_time: bool,
    ) -> Residuals:
        """Return the residuals at the nodes of a quadrature rule, perhaps weighted by time."""
        raise NotImplementedError

    def on_frequencies(
        self,
        spec: Specification[Any],
        region: Region,
        samples: Samples,
        nonlinearity: Nonlinearity | None,
    ) -> SampledResiduals:
        """Return the residuals at the frequencies of the samples."""
        raise NotImplementedError

    def on_record(
        self, spec: Specification[Any], region: Region, readings: Readings, keeps_design: bool
    ) -> Residuals:
        """Return the residuals at the samples of a record."""
        raise NotImplementedError

    def require_room(self, spec: Specification[Any], frequencies: int, is_plain: bool) -> None:
        """Refuse a grid that is too large; the error `is_plain` if it is a sum of squares alone."""

    def fitted_starts(
        self, spec: Specification[Any], cost: CostFunction, samples: Samples, delays: Array
    ) -> Array:
        """Return the points that vector fitting finds on the samples, with each likely delay."""
        raise NotImplementedError

    def point_of(self, model: Model, coordinates: Parameterization) -> Array:
        """Return the point with a model's poles and delay; poles that it lacks start fast."""
        poles, directions = model.stable.modes()
        spare = coordinates.order - len(poles)
        poles = np.append(poles, np.full(spare, -coordinates.region.high))
        directions = np.vstack([directions, np.full((spare, directions.shape[1]), np.nan)])
        return coordinates.encode(poles[None], model.delay or 0.0, directions[None])

    def tidied(self, spec: Specification[Any], model: Model) -> Model | None:
        """Return a plainer model that is to be preferred if its error is no larger."""
        return None

    def pieces(
        self, spec: Specification[Any], model: Model
    ) -> dict[Block, tuple[Specification[Any], Model]]:
        """Return the blocks that are stored and checked apart; none if the model is one piece."""
        return {}

    def doubts(self, spec: Specification[Any], model: RationalPlant) -> list[str]:
        """Return notes on how the choice of this structure may mislead."""
        return []


def unit_of(spec: Specification[Any], domain: Domain) -> float:
    """Return what turns the root of the bilinear transform's integral into that of the sum."""
    dt = 2 * spec.plant.interface.half_step
    return float(np.sqrt(dt or 1.0) ** (-1 if domain == "step" else 1))


def signal_of(plant: RationalPlant, domain: Domain) -> Realization:
    """Return the system whose impulse response is the transient that a model has to follow."""
    stable = plant.compact
    return stable.transient if domain == "step" else impulse_form(stable, plant.interface.half_step)
