"""The structure of a record's model whose channels share their poles and their delay.

    y_i = Σ_j n_ij(s) / d(s) exp(-L s) u_j

A point is that of a single channel. Given d and L the outputs part: each is the linear fit of
`input_sum`, with the same denominator for all its inputs. Their residuals lie end to end.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._fitting.coordinates import Parameterization
from ..._fitting.denominators import Denominators
from ..._fitting.linear_fit import LinearFit, Residuals
from ..._linear.realization import Realization
from ..._sources.base import Source
from ..._sources.model import Model, Specification
from ..._sources.rational import RationalPlant
from ..._typing import Array
from ..base import Block
from ..input_sum import JointDenominators, JointResiduals
from ..siso.numerators import StepSpace
from ..siso.structure import Siso
from .model import CommonPoleModel, as_matrix


@dataclass(frozen=True, eq=False)
class CommonDenominator(Siso):
    """`numdeg` holds for each channel."""

    def blank(self, source: Source, order: int) -> Specification[Any]:
        return replace(super().blank(source, order), residue_rank=min(source.interface.shape))

    def point_of(self, model: Model, coordinates: Parameterization) -> Array:
        return super().point_of(replace(model, stable=model.compact), coordinates)

    def tidied(self, spec: Specification[Any], model: Model) -> Model | None:
        return None

    def doubts(self, spec: Specification[Any], model: RationalPlant) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class FractionMatrix(CommonPoleModel):
    """Its unstable part is a matrix of gains over s, or nothing."""

    @property
    def compact_unstable(self) -> Realization:
        if not (own := self.unstable).order:
            return own
        gains = (own.C @ own.B).reshape(-1, 1)
        return Realization(np.zeros((1, 1)), np.ones((1, 1)), gains, own.D.reshape(-1, 1))

    def channel(self, output: int, input_: int) -> Model:
        row = [output * self.stable.D.shape[1] + input_]
        stable, unstable = self.compact, self.unstable
        stable = stable.with_ports(stable.B, stable.C[row], stable.D[row])
        if unstable.order:
            unstable = self.compact_unstable
            unstable = unstable.with_ports(unstable.B, unstable.C[row], unstable.D[row])
        else:
            unstable = Realization.static(np.zeros((1, 1)))
        return Model(stable, unstable, self.relative_degree, self.delay)


@dataclass(frozen=True, eq=False)
class FractionSpace:
    """The numerators of all channels, in the order of the `parts`."""

    parts: Mapping[tuple[int, int], StepSpace]

    def coefficients(self, order: int) -> int:
        return sum(part.coefficients(order) for part in self.parts.values())

    def model(self, denominators: Denominators, theta: Array, delay: float) -> Model:
        thetas = dict(zip(self.parts, np.split(theta, len(self.parts)), strict=True))
        places = sorted(self.parts)
        channels = [self.parts[at].model(denominators, thetas[at], delay) for at in places]
        first, shape = channels[0], (places[-1][0] + 1, places[-1][1] + 1)
        C, D = np.vstack([c.stable.C for c in channels]), np.vstack([c.stable.D for c in channels])
        stable = as_matrix(first.stable.with_ports(first.stable.B, C, D), shape)
        unstable = Realization.static(np.zeros(shape))
        if first.unstable.order:
            gains = np.reshape([own.unstable.C @ own.unstable.B for own in channels], shape)
            B, C = (np.eye(shape[1]), gains) if shape[1] <= shape[0] else (gains, np.eye(shape[0]))
            unstable = Realization(np.zeros((min(shape),) * 2), B, C, unstable.D)
        repeated = unstable.order - first.unstable.order
        return FractionMatrix(
            stable, unstable, first.relative_degree, delay, repeated_poles=repeated
        )


class StackedResiduals(Residuals):
    """The errors of all blocks, so that their norm is the RMS error over all samples."""

    def __init__(self, blocks: Mapping[Block, JointResiduals], samples: list[int]) -> None:
        self._blocks, self._weights = blocks, np.sqrt(np.divide(samples, sum(samples)))
        self.space = FractionSpace(
            {
                (output, j): part
                for (output, inputs), own in blocks.items()
                for j, part in zip(inputs, own.space.parts, strict=True)
            }
        )

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self._weights * [own.size for own in self._blocks.values()]))

    @property
    def length(self) -> int:
        return sum(own.length for own in self._blocks.values())

    def solve(self, denominators: Denominators, delays: Array) -> LinearFit:
        count, fits = len(denominators.a), []
        for (_, inputs), own in self._blocks.items():
            copies = JointDenominators.of((denominators,) * len(inputs))
            fits.append(own.solve(copies, np.broadcast_to(delays[:, None], (count, len(inputs)))))
        theta = np.hstack([fit.theta for fit in fits])
        errors = np.hstack([w * fit.residuals for w, fit in zip(self._weights, fits, strict=True)])
        # No loss moves these numerators, so none needs the constraints' rows.
        return LinearFit(
            denominators, delays, theta, errors, np.zeros((count, 0, theta.shape[1])), None
        )
