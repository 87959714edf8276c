"""Passivity at every frequency from zero to infinity, as part of the promise."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._linear.passivity import ROUNDING, is_lossless, is_passive
from ..._sources.base import Source, name_unstable_poles
from ..._sources.model import Model, Specification
from ..._sources.rational import RationalPlant
from ..._sources.samples import Guide
from ..._typing import Array
from ...metrics._passivity import Passivity as Margin
from ...metrics._passivity import has_passive_poles, kind_named, measured, require_ports
from ..base import BrokenPromise, Channel, Constraint, UnfitModel
from .channels import mended_channels
from .mending import mended, with_damped_poles_stable, with_lossless_integrators

_LISTED_BANDS = 3
_SLIGHT = 1e-6  # a plant that is active by a smaller share of its gain draws no note


class Passivity(Constraint):
    """The model is a passive scattering matrix, or a passive impedance."""

    def __init__(self, name: str, source: Source) -> None:
        self.sense, self._source = kind_named(name, "passive"), source
        require_ports(self.sense, source.interface)
        if not has_passive_poles(self.sense, source):
            raise ReductionError(
                f"Every model keeps the plant's {name_unstable_poles(source)}, so none is passive "
                f"in the sense of {name!r}. Check the kind and the signs of the ports, or leave "
                "passive out."
            )

    def check(self, spec: Specification[Any]) -> None:
        """Refuse linear conditions that no passive model meets."""
        plant, is_impedance = spec.plant, self.sense.bound is None
        self.check_delays([spec.delays])
        if is_impedance and spec.relative_degree > (not plant.interface.half_step):
            raise ReductionError(
                f"A passive impedance of order {spec.order} has a numerator of degree "
                + (f"{spec.order}" if plant.interface.half_step else f"{spec.order - 1} or more")
                + ". Leave numdeg out, and pass feedthrough=True."
            )
        if spec.match_dc and plant.dcgain is not None and (margin := self._at_end(plant.dcgain)):
            raise ReductionError(
                f"The plant's DC gain is itself active ({self._measure(margin)}), so no passive "
                "model has it. Check the kind and the signs of the ports, or pass match_dc=False "
                "and objective='l2', without dcgain."
            )
        is_pinned = spec.pins_feedthrough and not plant.interface.half_step
        if is_pinned and (margin := self._at_end(spec.feedthrough)):
            raise ReductionError(
                f"The plant's feedthrough is itself active ({self._measure(margin)}), so no "
                "passive model has it. Pass feedthrough=True, with an objective other than 'h2'."
            )

    def check_delays(self, ranges: Iterable[tuple[float, float] | None]) -> None:
        """Refuse the ranges of the delay of a model, or of each of its channels."""
        ends = np.array([own or (0.0, 0.0) for own in ranges])
        if self.sense.bound is None and ends.any():
            cause = "An impedance with a delay is never passive"
        elif len(ends) > 1 and not np.all(ends == ends[0, 0]):
            cause = "No test shows a matrix with different delays to be passive at every frequency"
        else:
            return
        raise ReductionError(f"{cause}. Pass delay=False, so that the poles imitate the delay.")

    def mended(
        self, spec: Specification[Any], model: Model, guide: Callable[[], Guide]
    ) -> list[Model] | None:
        self.check(spec)  # a criterion may have pinned more than the problem does
        model = with_damped_poles_stable(model, spec)
        fitted, model = model, with_lossless_integrators(model, spec)
        if not is_lossless(model.unstable):
            return None
        if is_passive(self.sense, model.stable):
            return None if model is fitted else [model]
        return list(mended(self.sense, model, spec, guide()))

    def mended_channels(
        self, channels: Mapping[tuple[int, int], Channel]
    ) -> dict[tuple[int, int], Model] | None:
        return mended_channels(self.sense, channels, self._source.interface)

    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        if not has_passive_poles(self.sense, model):  # which no other order would change
            raise BrokenPromise(
                "The reduced model's poles on the axis are not those of a lossless network, so it "
                "is not passive. Check the signs of the ports."
            )
        if is_passive(self.sense, model.stable):
            return
        found = measured(self.sense, model)
        if found.margin >= -1e-2 * spec.plant.steady_noise.max():
            return  # a model that is all but zero has the rounding of the plant's DC gain
        raise UnfitModel(
            f"The reduced model is not passive: {self._told(found)}.", dict, "is passive"
        )

    def doubts(self, model: RationalPlant) -> list[str]:
        if (found := self._source_margin) is None:
            return []
        return [
            f"The plant is itself active: {self._told(found)}. A passive model cannot follow it "
            "there, at any order."
        ]

    @cached_property
    def _source_margin(self) -> Margin | None:
        """The source's margin, if it is known and negative by more than the source's own error."""
        if (plant := self._source.responding()) is None:
            return None
        try:
            found = measured(self.sense, plant, is_certain=False)  # a large plant would take long
        except ReductionError:  # a function need not have a band
            return None
        gain = 1.0 if self.sense.bound else plant.typical_gain()
        doubt = max(_SLIGHT, 10 * (plant.projection_error or 0.0)) * (
            gain if gain < math.inf else 0
        )
        return found if found.margin < -doubt else None

    def _at_end(self, gain: Array) -> float:
        """Return the margin of a constant if it is negative, and otherwise zero."""
        margin, size = self.sense.margins(gain[None])[0], self.sense.sizes(gain[None])[0]
        return float(margin) if margin < -ROUNDING * size - self._source.steady_noise.max() else 0.0

    def _measure(self, margin: float) -> str:
        if self.sense.bound is None:
            return f"its real part falls to {margin:.3g}"
        digits = int(np.clip(2 - math.log10(-margin), 3, 12))
        return f"its gain reaches {1 - margin:.{digits + 1}g}"

    def _told(self, found: Margin) -> str:
        bands = [f"{low:.4g} to {high:.4g}" for low, high in found.bands[:_LISTED_BANDS]]
        more = len(found.bands) - _LISTED_BANDS
        return (
            f"{self._measure(found.margin)}, and it is active from {' and from '.join(bands)} rad/s"
            + f" and in {more} more band{'s' * (more > 1)}" * (more > 0)
        )
