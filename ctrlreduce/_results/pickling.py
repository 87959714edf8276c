"""Pickling of results that hold systems which do not pickle themselves."""

import math
from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from .._linear.grids import log_grid
from .._sources.grids import scanning_grid
from .._sources.intake import take_in
from .._sources.sparse.intake import as_descriptor, is_sparse_plant
from .._typing import Array
from ..metrics._pointwise import LoopError


class HoldsSystems:
    """Pickles a frozen dataclass as plain data and python-control's transfer functions.

    A `StateSpace` holds local functions, so it goes as its matrices. A plant function may be a
    lambda, so it goes as its frequency response, which is all that a result uses it for.
    """

    _samples_functions = True

    def __getstate__(self) -> dict[str, Any]:
        result = vars(self) if self._samples_functions else None
        return {name: _pack(value, result) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _unpack(value) for name, value in state.items()})


def _pack(value: Any, result: Mapping[str, Any] | None) -> Any:
    """Return a value that pickles; a function is sampled if the `result`'s fields are given."""
    if isinstance(value, ct.StateSpace):
        names = {
            "name": value.name,
            "inputs": value.input_labels,
            "outputs": value.output_labels,
            "states": value.state_labels,
        }
        return {"state_space": (value.A, value.B, value.C, value.D, value.dt), "names": names}
    if is_sparse_plant(value):
        return as_descriptor(value)
    if isinstance(value, Mapping):  # a problem's options
        return {key: _pack(entry, None) for key, entry in value.items()}
    is_function = callable(value) and not isinstance(value, ct.LTI | ct.TimeResponseData)
    if result is not None and is_function:
        plant, omega = take_in(value), _frequencies(result)
        return ct.frd(
            plant.respond(omega).transpose(1, 2, 0), omega, dt=0, name=plant.interface.name
        )
    return value


def _frequencies(result: Mapping[str, Any]) -> Array:
    """Return where to sample a result's functions; both sides of a loop need the same points."""
    sides = [take_in(result[name]) for name in ("plant", "loop") if result.get(name) is not None]
    for side in sides:
        if side.frequencies is not None:
            return side.frequencies
    grid = scanning_grid(sides[0]) if len(sides) == 1 else LoopError(*sides).whole_axis
    grid = np.union1d(grid, [edge for edge in result.get("_band") or () if 0 < edge < math.inf])
    return np.union1d(grid, log_grid(grid[0], grid[-1], 100))


def _unpack(value: Any) -> Any:
    if isinstance(value, dict) and "state_space" in value:
        return ct.StateSpace(*value["state_space"], remove_useless_states=False, **value["names"])
    if isinstance(value, dict):
        return {key: _unpack(entry) for key, entry in value.items()}
    return value
