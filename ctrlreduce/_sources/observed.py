"""What the sources without a realisation share: functions of s, frequency data and records."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._errors import ReductionError
from .._linear.realization import Realization
from .._typing import Array, is_real
from .base import Interface, Plant, Source

_INDEPENDENT = 1e-5  # a weaker direction of a gain that was read near s = 0 is rounding


@dataclass(frozen=True, eq=False)
class Observed(Source):
    """A process that is known by its response alone, and taken to be stable or integrating."""

    interface: Interface
    gain: Array | None = None  # the limit of s^q G(s) at s = 0, if it is known
    origin_power: int = 0  # q; several channels can have only simple integrators
    delay: float = 0.0  # whatever other delay it has is part of its response

    @cached_property
    def integrators(self) -> int:
        if self.origin_power == 1 and self.gain is not None:
            return int(np.linalg.matrix_rank(self.gain, rtol=_INDEPENDENT))
        return self.origin_power

    @cached_property
    def unstable(self) -> Realization:
        """The simple integrators of a known gain. Others are a factor or a term of the fit."""
        if self.origin_power != 1 or self.gain is None:
            return Realization.static(self.feedthrough)
        count, (left, sizes, right) = self.integrators, np.linalg.svd(self.gain)
        C = left[:, :count] * sizes[:count]
        return Realization(np.zeros((count, count)), right[:count], C, self.feedthrough)

    @cached_property
    def feedthrough(self) -> Array:
        """A response does not show one, so the default model has none."""
        return np.zeros(self.interface.shape)

    @cached_property
    def steady(self) -> Array:
        return np.zeros(self.interface.shape) if self.dcgain is None else self.dcgain

    @cached_property
    def steady_noise(self) -> Array:
        return np.zeros(self.interface.shape)

    @property
    def dcgain(self) -> Array | None:
        return None if self.origin_power else self.gain

    def integrating_part(self, rate: float) -> Array | None:
        return None if self.gain is None else self.gain / rate**self.origin_power

    def with_stated_gain(self, dcgain: Any) -> Self:
        """Take a number or a matrix; ``inf`` means one integrator."""
        shape, gain = self.interface.shape, np.array(dcgain, dtype=object)
        is_finite = all(is_real(entry) and abs(entry) < np.inf for entry in gain.flat)
        if gain.shape == shape and is_finite:
            return replace(self, gain=gain.astype(float), origin_power=0)
        if math.prod(shape) > 1:
            raise ReductionError(
                f"dcgain must be a finite matrix of shape {shape}. For channels that integrate, "
                "add per_channel=True."
            )
        return self._with_one_gain(dcgain)

    def _with_one_gain(self, dcgain: Any) -> Self:
        if not is_real(dcgain) or np.isnan(dcgain):
            raise ReductionError(f"dcgain must be a real number, or inf, not {dcgain!r}.")
        if np.isinf(dcgain):
            return self if self.integrators else replace(self, gain=None, origin_power=1)
        return replace(self, gain=np.full(self.interface.shape, float(dcgain)), origin_power=0)


@dataclass(frozen=True, eq=False)
class ObservedPlant(Observed, Plant):
    """Such a process with a frequency response."""

    kind = "response"

    @abstractmethod
    def _with_response(self, change: Callable[[Array], Array]) -> Self:
        """Return the plant whose response matrices have been passed through `change`."""

    @property
    def transposed(self) -> Self:
        return self._changed(lambda matrices: matrices.mT, self.interface.transposed)

    def between(self, left: Array, right: Array) -> Self:
        return self._changed(lambda matrices: left @ matrices @ right, self.interface)

    def channel(self, output: int, input_: int) -> Self:
        interface = self.interface.channel(output, input_)
        return self._changed(lambda matrices: matrices[..., output, None, input_, None], interface)

    def advice(self) -> str:
        return (
            "If that does not help, the plant may have dead time (pass delay=True), be unstable, "
            "or have its phase recorded in degrees or with the wrong sign."
        )

    def _changed(self, change: Callable[[Array], Array], interface: Interface) -> Self:
        gain = None if self.gain is None else change(self.gain)
        return replace(self._with_response(change), interface=interface, gain=gain)
