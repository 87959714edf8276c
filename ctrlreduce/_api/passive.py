"""What `passive` changes outside its constraint: the classic that keeps it, and a default."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._classic import Classic
from .._errors import ReductionError
from .._linear.quadrature import trapezoid_weights
from .._sources.base import Source
from .._sources.model import Model, Specification
from .._sources.samples import Guide, Samples, resolving
from ..metrics._passivity import kind_named
from .delivery import Delivery
from .options import Options


def passive_model(
    classic: Classic,
    delivery: Delivery,
    spec: Specification[Any],
    options: Options,
    is_measured: bool,
) -> Model:
    """Return the classic's model, with the last traces of activity mended."""
    if (options.weight is not None or options.band is not None) and not is_measured:
        raise ReductionError(
            "Passive balancing cannot honour a weight or a band. Leave that out, or use a search "
            "such as 'mbde'."
        )
    assert classic.run_passive is not None
    model = classic.run_passive(spec, kind_named(options.passive, "passive"))
    model = replace(model, delay=spec.plant.delay)
    pinned = replace(spec, pins_feedthrough=not spec.match_dc)
    return (delivery.mended(model, pinned, _least_change) or [model])[0]


def feedthrough_for(options: Options, source: Source) -> bool | None:
    """Return the user's `feedthrough`, or True if the source or a passive impedance needs one."""
    is_open = options.feedthrough is None and options.numdeg is None
    if is_open and source.needs_feedthrough:
        return True
    if not (is_open and options.passive and source.interface.half_step) or source.feedthrough.any():
        return options.feedthrough
    return kind_named(options.passive, "passive").bound is None or None


def _least_change(model: Model) -> Guide:
    """Return the guide under which every decade counts alike."""
    omega = resolving(model.stable.poles)
    values = (model.stable + model.unstable).response(1j * omega)
    return Guide(Samples(omega, values, np.sqrt(trapezoid_weights(omega) / omega)), is_exact=True)
