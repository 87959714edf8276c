"""Joining SISO models into the matrix that the user gets."""

from typing import Any

import control as ct
import numpy as np

from .._delays.delayed import DelayedTransferFunction
from .._linear.descriptions import joined
from .._linear.realization import Realization
from .._plants.plant import Interface


def assembled(channels: dict[Any, Any], interface: Interface, name: str) -> Any:
    """Return the system with these channels, by (output, input); a missing one is zero."""
    names = {"name": name, "inputs": list(interface.inputs), "outputs": list(interface.outputs)}
    places = list(np.ndindex(interface.shape))
    if isinstance(next(iter(channels.values())), ct.StateSpace):
        parts = {at: Realization(m.A, m.B, m.C, m.D) for at, m in channels.items()}
        whole = joined({at: parts.get(at, Realization.static(np.zeros((1, 1)))) for at in places})
        matrices = whole.A, whole.B, whole.C, whole.D
        return ct.StateSpace(*matrices, interface.dt, remove_useless_states=False, **names)
    numerators, denominators = np.empty((2, *interface.shape), dtype=object)
    delays = np.zeros(interface.shape)
    for at in places:
        channel = channels.get(at, ct.TransferFunction(0, 1, name="zero"))
        rational, delays[at] = getattr(channel, "rational", channel), getattr(channel, "delay", 0)
        numerators[at], denominators[at] = rational.num_array[0, 0], rational.den_array[0, 0]
    rational = ct.TransferFunction(
        numerators.tolist(), denominators.tolist(), interface.dt, **names
    )
    has_delay = any(isinstance(m, DelayedTransferFunction) for m in channels.values())
    return DelayedTransferFunction(rational, delays) if has_delay else rational
