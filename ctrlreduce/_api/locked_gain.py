"""Telling whether the matched gain is what keeps a model from stabilising its loop."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from .._errors import ReductionError
from .build import read_call
from .call import Call
from .flow import Reducer
from .method import make_method


def freed_gain_remedy(call: Call, method: Any, order: int) -> str:
    """Return the options under which this order works with a free gain, if it does."""
    options = call.options
    if not (options.has_loop and options.match_dc) or options.dcgain is not None:
        return ""
    gain = "integral gain" if call.source.integrators else "DC gain"
    # Without an integrator in the loop, the ISE needs the DC match.
    trials: list[dict[str, Any]] = [{}, {"objective": "hinf"}]
    for changes in trials:
        with suppress(ReductionError):
            freed = replace(options, match_dc=False, callback=None, progress=False, **changes)
            own = make_method(method, freed)
            Reducer(read_call(call.sys, freed, order).problem(own), own).to_order(order)
            words = "".join(f" and {name}={value!r}" for name, value in changes.items())
            return (
                f"The model has to keep the original's {gain}, and that is the obstacle: order "
                f"{order} works with match_dc=False{words}."
            )
    return ""
