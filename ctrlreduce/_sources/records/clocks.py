"""Elapsed times from dates, durations and counters.

Nanoseconds since 1970 do not fit a double, so the first time is subtracted in whole ticks.
"""

import datetime as dt
from fractions import Fraction
from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._typing import Array, is_integer

_SECOND = 10**18  # in attoseconds, NumPy's finest unit
_DAY = 86_400 * _SECOND
_YEAR = _DAY * 146_097 // 400  # the Gregorian calendar's mean, as NumPy takes it for a duration
_ATTOSECONDS = {
    "Y": _YEAR,
    "M": _YEAR // 12,
    "W": 7 * _DAY,
    "D": _DAY,
    "h": 3600 * _SECOND,
    "m": 60 * _SECOND,
    "generic": _SECOND,  # a duration without a unit is a plain number
} | {unit: _SECOND // 1000**k for k, unit in enumerate(["s", "ms", "us", "ns", "ps", "fs", "as"])}
_DATES = dt.date | dt.time | np.datetime64
_DURATIONS = dt.timedelta | np.timedelta64
_EPOCH = dt.datetime(1970, 1, 1)


def elapsed(times: Array) -> Array | None:
    """Return the time since the first entry, in seconds if it has a unit; none may be missing.

    The result is None for entries that are neither dates, durations nor whole numbers.
    """
    if times.dtype.kind in "iu":
        return _since_first(times.astype(np.int64 if times.dtype.kind == "i" else np.uint64))
    if times.dtype.kind in "mM":
        ticks, attoseconds = _ticks(times)
        seconds = Fraction(attoseconds, _SECOND)
        return _since_first(ticks) * float(seconds.numerator) / float(seconds.denominator)
    if times.dtype.kind != "O":
        return None
    if any(isinstance(entry, _DATES | _DURATIONS) for entry in times):
        _require_one_kind(times)
        counts = [_in_attoseconds(entry) for entry in times]
        return np.array([(count - counts[0]) / _SECOND for count in counts])
    if all(map(is_integer, times)):
        return np.array([int(entry) - int(times[0]) for entry in times], dtype=float)
    return None


def _ticks(times: Any) -> tuple[Array, int]:
    """Return NumPy's dates or durations as whole ticks, and the attoseconds in one tick."""
    unit, multiple = np.datetime_data(times.dtype)
    if times.dtype.kind == "M" and unit in ("Y", "M"):  # those of the calendar differ in length
        times, unit, multiple = times.astype("M8[D]"), "D", 1
    return times.astype(np.int64), multiple * _ATTOSECONDS[unit]


def _since_first(ticks: Array) -> Array:
    # Without a sign, even the widest difference fits 64 bits.
    unsigned = ticks.astype(np.uint64)
    later, earlier = unsigned - unsigned[:1], unsigned[:1] - unsigned
    return np.where(ticks >= ticks[:1], later.astype(float), -earlier.astype(float))


def _require_one_kind(times: Array) -> None:
    if not any(all(isinstance(entry, kind) for entry in times) for kind in (_DATES, _DURATIONS)):
        names = " and ".join(sorted({type(entry).__name__ for entry in times}))
        raise ReductionError(
            f"t mixes entries of the types {names}. Give only dates, only durations or only "
            "numbers, with None for a missing time."
        )


def _in_attoseconds(entry: Any) -> int:
    """Return a duration, or a date as the time since 1970 in UTC."""
    if hasattr(entry, "to_numpy"):  # pandas keeps nanoseconds, which the standard library lacks
        entry = entry.to_numpy()
    if isinstance(entry, np.datetime64 | np.timedelta64):
        ticks, attoseconds = _ticks(entry)
        return int(ticks) * attoseconds
    if isinstance(entry, dt.time):
        entry = dt.datetime.combine(_EPOCH, entry)
    if isinstance(entry, dt.datetime):
        entry = entry.replace(tzinfo=None) - _EPOCH - (entry.utcoffset() or dt.timedelta())
    elif isinstance(entry, dt.date):
        entry = entry - _EPOCH.date()
    return int(entry // dt.timedelta(microseconds=1)) * _ATTOSECONDS["us"]
