"""The structure of a MIMO model with common poles.

Its channels are the outputs of a system with one input (see `model`), whose poles need no
directions. So the kernels are those of `shared_states`, on the plant's channels in one column.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._fitting.coordinates import Modes, Parameterization, Region
from ..._fitting.linear_fit import Residuals, SampledResiduals
from ..._fitting.nonlinear import Nonlinearity
from ..._limits import MAX_COMMON_ENTRIES
from ..._sources.base import Source
from ..._sources.model import Model, Specification
from ..._sources.samples import Samples
from ..._typing import Array
from ..base import Domain
from ..directions import Products, Pursuit
from ..shared_states.chains import Chains, TangentialParameterization
from ..shared_states.numerators import MatrixSpace
from ..shared_states.structure import SharedStates
from ..spectrum import Spectrum
from ..substitution import Substitution
from .frequency import ColumnResiduals, ScalarChains
from .model import CommonSpace

_SAME_POLE = 1e-9  # a power of A that is this near the lower ones adds no pole


class CommonPoles(SharedStates):
    """``(D + Σ R_k/(s - p_k)) exp(-delay s)``, where each R_k is a full matrix."""

    _most_entries = MAX_COMMON_ENTRIES
    _remedy = "Use fewer frequencies or channels, or a lower order."

    def blank(self, source: Source, order: int) -> Specification[Any]:
        rank, repeated = min(source.interface.shape), _repeated(source.unstable.A)
        return replace(super().blank(source, order), residue_rank=rank, repeated_poles=repeated)

    def substitution(self, spec: Specification[Any], is_sampled: bool) -> Substitution:
        return Substitution(spec)

    def drift_substitution(self, spec: Specification[Any], is_step: bool) -> None:
        """A copy of a near-integrator would cost a pole for each of its states."""

    def coordinates(
        self, spec: Specification[Any], region: Region, products: Products | None = None
    ) -> Parameterization:
        assert products is not None

        def of_column(poles: Array) -> tuple[Array, Array]:
            gram, overlaps = products(poles)
            return gram, overlaps.reshape(*poles.shape, -1, 1)

        return _PolesAlone(
            spec.stable_order, region, spec.delay_range, inputs=1, complete=Pursuit(of_column)
        )

    def in_closed_form(
        self, spec: Specification[Any], region: Region, domain: Domain, spectrum: Spectrum
    ) -> Residuals:
        return super().in_closed_form(spec, region, domain, spectrum.as_column)

    def on_frequencies(
        self,
        spec: Specification[Any],
        region: Region,
        samples: Samples,
        nonlinearity: Nonlinearity | None,
    ) -> SampledResiduals:
        return ColumnResiduals(self.space(spec, "step"), samples, nonlinearity)

    def point_of(self, model: Model, coordinates: Parameterization) -> Array:
        return super().point_of(replace(model, stable=model.compact), coordinates)

    def space(self, spec: Specification[Any], domain: Domain) -> MatrixSpace:
        return CommonSpace(**vars(super().space(spec, domain)), repeated_poles=spec.repeated_poles)


@dataclass(frozen=True, eq=False)
class _PolesAlone(TangentialParameterization):
    """The coordinates of a chain with one input, all of whose directions are 1."""

    @property
    def dimensions(self) -> int:
        return self.order

    def decode(self, points: Array) -> tuple[Chains, Array]:
        poles, delays = Parameterization.decode(self, points)
        return ScalarChains(
            poles.a, poles.b, poles.p, np.ones((len(points), self.order, 1))
        ), delays

    def modes(self, points: Array) -> Modes:
        return Parameterization.modes(self, points)

    def encode(self, poles: Array, delays: Array | float, directions: Array | None = None) -> Array:
        return Parameterization.encode(self, poles, delays)

    def completed(self, points: Array) -> Array:
        return points

    def promising(self, lower: Modes, added: Array) -> tuple[Array, Array]:
        return super().promising(replace(lower, directions=np.ones((*lower.poles.shape, 1))), added)


def _repeated(A: Array) -> int:
    """Return how many more states A has than its minimal polynomial has roots."""
    A = A / (abs(A).max(initial=0.0) or 1.0)
    powers, power = np.zeros((0, A.size)), np.eye(len(A))
    for degree in range(len(A)):
        rest = power.ravel() - powers.T @ (powers @ power.ravel())
        if (size := np.linalg.norm(rest)) < _SAME_POLE:
            return len(A) - degree
        powers, power = np.vstack([powers, rest / size]), A @ rest.reshape(A.shape) / size
    return 0
