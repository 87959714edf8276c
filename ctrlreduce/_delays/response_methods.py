"""The time-response methods of a delayed model, with python-control's signatures."""

import warnings
from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionWarning
from . import time_responses
from .channels import Channels

# python-control's short names for its arguments.
ALIASES = {
    "T": "timepts",
    "U": "inputs",
    "u": "inputs",
    "X0": "initial_state",
    "x0": "initial_state",
    "T_num": "timepts_num",
    "input": "input_indices",
    "output": "output_indices",
    "return_x": "return_states",
}


class ExactTimeResponses(ct.TransferFunction):
    """Replaces the methods that would simulate the coefficients, and so the approximant."""

    @property
    def _channels(self) -> Channels:
        raise NotImplementedError

    def step_response(
        self,
        timepts: Any = None,
        initial_state: Any = 0.0,
        input_indices: Any = None,
        output_indices: Any = None,
        timepts_num: int | None = None,
        transpose: bool = False,
        return_states: bool = False,
        squeeze: bool | None = None,
        params: Any = None,
        **aliases: Any,
    ) -> ct.TimeResponseData:
        """Return the exact step response; the arguments are those of `control.step_response`.

        By default it runs until every channel has passed its delay and settled. The times need
        not be equally spaced.

        Examples
        --------
        >>> import control as ct
        >>> from ctrlreduce import with_delay
        >>> response = with_delay(ct.tf(1, [1, 1]), 10).step_response()
        >>> round(ct.step_info(response.outputs, response.time)["SettlingTime"], 1)
        13.9
        """
        arguments = _named_arguments(locals())
        if _needs_states(self, arguments):
            return super().step_response(**arguments)
        return time_responses.standard_response("step", self, self._channels, arguments)

    def impulse_response(
        self,
        timepts: Any = None,
        input_indices: Any = None,
        output_indices: Any = None,
        timepts_num: int | None = None,
        transpose: bool = False,
        return_states: bool = False,
        squeeze: bool | None = None,
        **aliases: Any,
    ) -> ct.TimeResponseData:
        """Return the exact impulse response; see `step_response`."""
        arguments = _named_arguments(locals())
        if _needs_states(self, arguments):
            return super().impulse_response(**arguments)
        return time_responses.standard_response("impulse", self, self._channels, arguments)

    def forced_response(
        self,
        timepts: Any = None,
        inputs: Any = 0.0,
        initial_state: Any = 0.0,
        transpose: bool = False,
        params: Any = None,
        interpolate: bool = False,
        return_states: bool | None = None,
        squeeze: bool | None = None,
        **aliases: Any,
    ) -> ct.TimeResponseData:
        """Return the exact response to inputs; the arguments are `control.forced_response`'s.

        The inputs are zero before the first time and straight between the times, which are
        equally spaced. The delay need not be a multiple of that spacing.
        """
        arguments = _named_arguments(locals())
        if _needs_states(self, arguments):
            return super().forced_response(**arguments)
        return time_responses.forced_response(self, self._channels, arguments)


def _named_arguments(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return a method's `locals()` as keywords, with its ``aliases`` under their full names."""
    arguments = {
        name: value
        for name, value in parameters.items()
        if name not in ("self", "aliases", "__class__")
    }
    for alias, value in parameters["aliases"].items():
        if ALIASES.get(alias) not in arguments:
            raise TypeError(f"Unknown keyword argument {alias!r}.")
        arguments[ALIASES[alias]] = value
    return arguments


def _needs_states(sys: Any, arguments: dict[str, Any]) -> bool:
    """Tell whether the call is about states, which only python-control's conversion has."""
    if not arguments["return_states"] and not np.any(arguments.get("initial_state", 0)):
        return False
    if not sys.dt:
        warnings.warn(
            "A delay has no finite state, so this response is that of the Padé approximant. "
            "Leave out initial_state and return_states for the exact one.",
            ReductionWarning,
            stacklevel=3,
        )
    return True
