"""How a fit to a record reads as text."""

from typing import Any

import numpy as np

from .._delays.delayed import DelayedTransferFunction
from .._delays.process import ProcessParameters

_LABELS = {
    "gain": "gain",
    "time_constants": "time constant",
    "natural_frequencies": "natural frequency",
    "dampings": "damping",
    "lead_time_constants": "lead",
    "dead_time": "dead time",
}
_ASSUMPTIONS = (
    "± is one standard error, if the model has the right form, the input is exact and the noise "
    "is stationary"
)


def record_summary(model: Any, explained: Any, errors: Any, at_rest: Any) -> list[str]:
    """Return the lines on the variation explained, the start, and the parameters."""
    shares = ", ".join(f"{share:.2%}" for share in np.atleast_1d(explained))
    lines = [f"explains {shares} of the variance of {', '.join(model.output_labels)}"]
    start = [] if at_rest is None else [_start(at_rest)]
    if errors is None:
        return lines + start
    has_delay = isinstance(model, DelayedTransferFunction)
    values = (model if has_delay else DelayedTransferFunction(model, 0)).process_parameters()
    if model.issiso():
        return [*lines, _in_words(values, errors, has_delay), *start, _ASSUMPTIONS]
    for i, j in np.ndindex(model.noutputs, model.ninputs):
        words = _in_words(values[i][j], errors[i][j], has_delay)
        lines.append(f"{model.input_labels[j]} to {model.output_labels[i]}: {words}")
    return [*lines, *start, _ASSUMPTIONS]


def _start(at_rest: bool | tuple[bool, ...]) -> str:
    unsettled = [str(place) for place, rests in enumerate(np.atleast_1d(at_rest)) if not rests]
    if not unsettled:
        return "starts at rest"
    where = f" in recording {', '.join(unsettled)}" if isinstance(at_rest, tuple) else ""
    return f"does not start at rest{where}; the initial state is fitted"


def _in_words(values: ProcessParameters, errors: ProcessParameters, has_delay: bool) -> str:
    return ", ".join(
        f"{label} {value:.4g}" + (f" ± {float(f'{error:.2g}'):g}" if error else "")
        for name, label in _LABELS.items()
        if has_delay or name != "dead_time"
        for value, error in zip(_entries(values, name), _entries(errors, name), strict=True)
    )


def _entries(parameters: ProcessParameters, name: str) -> tuple[Any, ...]:
    value = getattr(parameters, name)
    return value if isinstance(value, tuple) else (value,)
