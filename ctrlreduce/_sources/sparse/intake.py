"""Recognising sparse plants, pyMOR's among them, without importing pyMOR."""

from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..._errors import ReductionError
from ..advice import how_to_pass_pymor
from ..base import Plant
from .descriptor import Descriptor, descriptor
from .projection import Demand

# A pyMOR model's projection lives as long as the model does.
_TWINS: WeakKeyDictionary[Any, Descriptor] = WeakKeyDictionary()


def is_sparse_plant(sys: Any) -> bool:
    """Tell whether this is a descriptor plant or one of pyMOR's linear models."""
    is_pymor = hasattr(sys, "to_matrices") and hasattr(sys, "sampling_time")
    return isinstance(sys, Descriptor) or (is_pymor and not isinstance(sys, type))


def sparse_plant(sys: Any, demand: Demand) -> Plant:
    """Return the plant for an object that `is_sparse_plant`."""
    return as_descriptor(sys)._source.plant(demand)


def as_descriptor(sys: Any) -> Descriptor:
    """Return the descriptor plant for such an object; the same one while its numbers are."""
    if isinstance(sys, Descriptor):
        return sys
    twin = _from_pymor(sys)
    with suppress(TypeError):  # it cannot be hashed, or weakly referred to
        if sys in _TWINS and _are_equal(_TWINS[sys], twin):
            return _TWINS[sys]
        _TWINS[sys] = twin
    return twin


def _from_pymor(model: Any) -> Descriptor:
    if getattr(model, "parametric", False):
        raise ReductionError(f"The pyMOR model has parameters. {how_to_pass_pymor(model)}")
    name = getattr(model, "name", None)
    if hasattr(model, "to_lti"):  # a second-order model
        model = model.to_lti()
    try:
        A, B, C, D, E = getattr(model, "to_abcde_matrices", model.to_matrices)()
    except (NotImplementedError, ValueError) as error:
        raise ReductionError(
            "The pyMOR model does not give its matrices. Assemble them, and pass "
            "descriptor(A, B, C, D, E)."
        ) from error
    return descriptor(A, B, C, D, E, dt=model.sampling_time, name=name)


def _are_equal(first: Descriptor, second: Descriptor) -> bool:
    ours, theirs = first._source.pencil, second._source.pencil
    return (
        first._source.interface == second._source.interface
        and all(np.array_equal(getattr(ours, M), getattr(theirs, M)) for M in "BCD")
        and not (ours.A != theirs.A).nnz
        and not (ours.E != theirs.E).nnz
    )
