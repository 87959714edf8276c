"""Pickling of results that hold systems which do not pickle themselves."""

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from .._linear.grids import log_grid
from .._sources.grids import default_grid
from .._sources.intake import take_in
from .._sources.sparse.intake import as_descriptor, is_sparse_plant


class HoldsSystems:
    """Pickles a frozen dataclass as plain data and python-control's transfer functions.

    A `StateSpace` holds local functions, so it goes as its matrices. A plant function may be a
    lambda, so it goes as its frequency response, which is all that a result uses it for.
    """

    _samples_functions = True

    def __getstate__(self) -> dict[str, Any]:
        return {name: _pack(value, self._samples_functions) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _unpack(value) for name, value in state.items()})


def _pack(value: Any, samples_functions: bool) -> Any:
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
        return {key: _pack(entry, False) for key, entry in value.items()}
    if (
        samples_functions
        and callable(value)
        and not isinstance(value, ct.LTI | ct.TimeResponseData)
    ):
        plant = take_in(value)
        grid = default_grid(plant)
        omega = np.union1d(grid, log_grid(grid[0], grid[-1], 100))
        return ct.frd(
            plant.respond(omega).transpose(1, 2, 0), omega, dt=0, name=plant.interface.name
        )
    return value


def _unpack(value: Any) -> Any:
    if isinstance(value, dict) and "state_space" in value:
        return ct.StateSpace(*value["state_space"], remove_useless_states=False, **value["names"])
    if isinstance(value, dict):
        return {key: _unpack(entry) for key, entry in value.items()}
    return value
