"""From a descriptor plant's matrices to an ordinary plant, by a projection that calls share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import ReductionError
from ..._linear.descriptions import Matrices
from ..._linear.extent import Extent, find_extent
from ..._linear.krylov import Projection, Watcher
from ..._linear.pencil import Factors, Pencil
from ..._linear.projections import Projections
from ..._linear.realization import Realization
from ..._linear.split import RESOLUTION
from ..._typing import Array
from ..base import Interface, Plant
from ..frequency_data import check_grid
from ..rational import RationalPlant
from ..reading import rational_plant
from .plant import ImproperPlant, SparsePlant
from .progress import progress_bar

_SLOWEST_SHARE = 1e-3  # of the slowest rate: where the stability boundary lies at the most
_DENSE_STATES = 200  # up to here, with a regular E, projecting would save nothing


class Demand(NamedTuple):
    """What a call asks of a descriptor plant; other plants have no use for it."""

    order: int = 0  # the highest order of the models
    tol: float | None = None  # the relative error that they are to reach
    omega: Any = None  # the band on which an improper plant is read
    progress: bool = False


@dataclass(eq=False)
class ProjectedOnce:
    """A sparse model, and what has been computed from it so far.

    Each result is stored only once it is complete, so an interrupted call leaves nothing behind.
    None depends on the call that made it; see `Projections`.
    """

    pencil: Pencil
    interface: Interface
    _extent: Extent | None = None
    _unprojected: RationalPlant | None = None
    _projections: Projections | None = None
    _plants: dict[Projection, RationalPlant] = field(default_factory=dict)
    _responses: dict[float, Array] = field(default_factory=dict)

    def plant(self, demand: Demand) -> Plant:
        """Return the dense stand-in, or an improper plant's response on the demanded band."""
        plant = self._stand_in(demand)
        if demand.tol and demand.tol < (error := plant.projection_error or 0.0):
            remedy = "Raise tol above that, or give an order" if error < 1 else "Give an order"
            raise ReductionError(
                f"The finest projection of this plant is off by {error:.2g}, so no model can be "
                f"shown to meet tol={demand.tol:g}. {remedy}."
            )
        return plant

    def _stand_in(self, demand: Demand) -> Plant:
        order, tol = demand.order, demand.tol or 1.0
        if self._unprojected is not None:
            return self._unprojected
        known = self._projections.find(order, tol) if self._projections else None
        if known is not None and known in self._plants:
            return self._plants[known]
        with self._watched(demand.progress) as watcher:
            pencil = replace(self.pencil, on_factorization=watcher.on_factorization)
            extent = self._extent = self._extent or find_extent(pencil)
            if extent.at_infinity is None:
                return self._on_band(pencil, demand.omega, watcher)
            if pencil.order <= _DENSE_STATES and extent.has_regular_mass:
                self._unprojected = self._whole()
                return self._unprojected
            projections = self._projections = self._projections or self._prepared(pencil, extent)
            projection = projections.make(order, tol, watcher)
            self._plants[projection] = self._projected(projection, projections, extent.at_infinity)
        return self._plants[projection]

    def response(self, omega: Array, pencil: Pencil | None = None) -> Array:
        """Return direct solves at the user's frequencies, of shape (points, outputs, inputs)."""
        dt = 2 * self.interface.half_step
        for w in omega.tolist():
            if w not in self._responses:
                try:
                    solution = (pencil or self.pencil).solve(np.exp(1j * w * dt) if dt else 1j * w)
                except np.linalg.LinAlgError:
                    raise ReductionError(
                        f"The plant has a pole at {w:.6g} rad/s. Take that frequency out of omega."
                    ) from None
                self._responses[w] = solution.value
        return np.array([self._responses[w] for w in omega.tolist()], dtype=complex)

    @contextmanager
    def _watched(self, progress: bool) -> Iterator[Watcher]:
        try:
            if not progress:
                yield Watcher()
                return
            with progress_bar(f"Projecting {self.interface.name}") as watcher:
                yield watcher
        except np.linalg.LinAlgError as error:
            raise ReductionError(
                "The plant's matrices are so badly conditioned that its projection broke down. "
                "Rescale the states and the equations to similar sizes."
            ) from error

    def _whole(self) -> RationalPlant:
        pencil = self.pencil
        mass = Factors(pencil.E)
        model = Realization(
            mass.solve(pencil.A.toarray()), mass.solve(pencil.B), pencil.C, pencil.D
        )
        centre = float(self.interface.half_step > 0)
        return rational_plant(Matrices(model, centre), self.interface, 0.0, None)

    def _prepared(self, pencil: Pencil, extent: Extent) -> Projections:
        """Return the sequence of projections, of the bilinear transform, with none made yet."""
        h = self.interface.half_step
        if h:
            pencil = _bilinear(pencil, h)
            extent = find_extent(pencil, RESOLUTION / h)
        norm = max(extent.fastest, 0.5 / h if h else 0.0)
        if extent.at_zero is not None:  # however slow a pole is, it is then no integrator
            norm = min(norm, _SLOWEST_SHARE * extent.slowest / RESOLUTION)
        return Projections(replace(pencil, on_factorization=tuple), extent, norm)

    def _projected(
        self, projection: Projection, projections: Projections, feedthrough: Array
    ) -> RationalPlant:
        extent, norm = projections.extent, projections.norm
        # The projection is already the bilinear transform.
        transformed = replace(self.interface, dt=0)
        plant = rational_plant(Matrices(projection.model, 0.0), transformed, 0.0, norm)
        plant = replace(
            plant, interface=self.interface, feedthrough=feedthrough, pencil=self.pencil
        )
        if extent.at_zero is not None and not plant.integrators:
            steady = extent.at_zero.value - plant.unstable.dcgain
            plant = replace(
                plant, steady=steady, steady_noise=plant.steady_noise + extent.at_zero.noise
            )
        whole = plant

        def channel(output: int, input_: int) -> RationalPlant:
            single, at = whole.channel(output, input_), np.ix_([output], [input_])
            interface = self.interface.channel(output, input_)
            single = replace(single, interface=interface, feedthrough=whole.feedthrough[at])
            left, right = (np.eye(size) for size in self.interface.shape)
            single = replace(single, pencil=self.pencil.between(left[[output]], right[:, [input_]]))
            return single if whole.unstable.order else replace(single, steady=whole.steady[at])

        plant = replace(plant, read_channel=channel)
        parts = {part.name: getattr(plant, part.name) for part in fields(plant)}
        return SparsePlant(**parts, projection=projection, solve=self.response)

    def _on_band(self, pencil: Pencil, omega: Any, watcher: Watcher) -> ImproperPlant:
        interface = self.interface
        if omega is None:
            fault = "it is not causal" if interface.half_step else "its gain grows without bound"
            raise ReductionError(
                f"The plant is improper: {fault}, so no state-space model follows it at all "
                "frequencies. Fit it on a band with a search, as in "
                "reduce(G, 10, omega=np.geomspace(low, high, 200))."
            )
        grid = check_grid(omega, interface.half_step)
        watcher.on_forecast(len(grid) + 1)
        values, centre = self.response(grid, pencil), float(interface.half_step > 0)
        factors = pencil.regular_factors(centre * pencil.E - pencil.A)
        gain = pencil.solve(centre, factors).value if factors else None
        return ImproperPlant(interface, gain, omega=grid, values=values)


def _bilinear(pencil: Pencil, h: float) -> Pencil:
    try:
        return pencil.bilinear_transform(h)
    except np.linalg.LinAlgError:
        raise ReductionError(
            "The system has a pole at z = -1, which is not supported. "
            "Move it slightly inside or outside the unit circle."
        ) from None
