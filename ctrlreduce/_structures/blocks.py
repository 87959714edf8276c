"""The structure of a MIMO model whose blocks are found apart, and how they are joined."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._delays.delayed import DelayedTransferFunction
from .._errors import ReductionError
from .._linear.realization import Realization
from .._notes import between
from .._sources.base import Interface
from .base import Block, Structure


@dataclass(frozen=True, eq=False)
class Blocks(Structure):
    """A matrix of models. Each block is a problem of its own, with its own structure."""

    are_independent: bool = False

    @property
    def has_independent_blocks(self) -> bool:
        return self.are_independent


def assembled(blocks: Mapping[Block, Any], interface: Interface, name: str) -> Any:
    """Return the system with these blocks; a channel that none of them has is zero."""
    names = {"name": name, "inputs": list(interface.inputs), "outputs": list(interface.outputs)}
    if isinstance(next(iter(blocks.values())), ct.StateSpace):
        outputs, inputs = map(np.eye, interface.shape)
        whole = Realization.static(np.zeros(interface.shape))
        for (i, columns), m in blocks.items():
            whole += Realization(m.A, m.B, m.C, m.D).between(outputs[:, [i]], inputs[list(columns)])
        matrices = whole.A, whole.B, whole.C, whole.D
        return ct.StateSpace(*matrices, interface.dt, remove_useless_states=False, **names)
    numerators = [[np.zeros(1) for _ in interface.inputs] for _ in interface.outputs]
    denominators = [[np.ones(1) for _ in interface.inputs] for _ in interface.outputs]
    delays = np.zeros(interface.shape)
    for (i, columns), block in blocks.items():
        rational = getattr(block, "rational", block)
        delays[i, list(columns)] = np.ravel(getattr(block, "delay", 0))
        for own, j in enumerate(columns):
            numerators[i][j] = rational.num_array[0, own]
            denominators[i][j] = rational.den_array[0, own]
    rational = ct.TransferFunction(numerators, denominators, interface.dt, **names)
    has_delay = any(isinstance(block, DelayedTransferFunction) for block in blocks.values())
    return DelayedTransferFunction(rational, delays) if has_delay else rational


def channels_of_block(interface: Interface, block: Block) -> str:
    output, inputs = block
    return between((interface.inputs[j] for j in inputs), interface.outputs[output])


@contextmanager
def naming_channel(interface: Interface, block: Block) -> Iterator[None]:
    """Say in an error which block it is about."""
    try:
        yield
    except ReductionError as error:
        raise ReductionError(f"F{channels_of_block(interface, block)[1:]}: {error}") from None
