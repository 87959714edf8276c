"""How results show a closed loop."""

import math
from typing import Any

from ..metrics._margins import Margins
from .tables import Column

COLUMNS = (
    Column("loop_stable", "loop stable", ""),
    Column("peak_sensitivity", "Ms", ".3g"),
    Column("gain_margin", "GM", ".3g"),
    Column("phase_margin", "PM", ".3g"),
)


def as_record(margins: Margins | None) -> dict[str, Any]:
    """Return the entries of `COLUMNS`; the margins of an unstable loop would only mislead."""
    values: list[Any] = [None if margins is None else margins.stable, *[math.nan] * 3]
    if margins is not None and margins.stable:
        values[1:] = 1 / margins.stability, margins.gain, margins.phase
    return {column.key: value for column, value in zip(COLUMNS, values, strict=True)}


def in_words(margins: Margins) -> str:
    words = f"stable, peak sensitivity {1 / margins.stability:.3g}"
    if math.isnan(margins.gain):  # a loop with several actuators and sensors has none
        return words
    return f"{words}, gain margin {margins.gain:.3g}, phase margin {margins.phase:.3g}°"


def legend(original: Margins, norm: float | None = None) -> str:
    """Return the note under a table with `COLUMNS`."""
    words = in_words(original) + ("" if norm is None else f", norm {norm:.4g}")
    return (
        f"The original loop: {words}. Ms is the peak sensitivity, GM the gain margin "
        "and PM the phase margin in degrees."
    )
