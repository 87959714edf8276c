"""Reading the columns of a record as they come: lists, arrays, and pandas without importing it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._typing import Array
from .clocks import elapsed

MAX_SAMPLES = 5_000_000
_MAX_CHANNELS = 100  # more columns than this are a table that was passed whole, or the wrong way


def read_times(t: Any) -> Array:
    """Return the times since the first, with NaN where one is missing; dates give seconds."""
    times = np.atleast_1d(_as_array(t, "t").squeeze())
    if times.ndim != 1:
        raise ReductionError(f"t must be one column of times, not of shape {times.shape}.")
    if len(times) > MAX_SAMPLES:
        raise ReductionError(
            f"The record has {len(times):,} samples; the limit is {MAX_SAMPLES:,}. Thin it, as in "
            "t[::10], y[::10], u[::10], or pass its first part."
        )
    is_known = np.ones(len(times), dtype=bool)
    if times.dtype.kind in "mM":
        is_known = ~np.isnat(times)
    elif times.dtype.kind == "O":
        is_known[:] = [not _is_missing(entry) for entry in times]
    if (since_first := elapsed(times[is_known])) is not None:
        times = np.full(len(times), np.nan)
        times[is_known] = since_first
        return times
    times = _as_numbers(times, "t")
    known = times[~np.isnan(times)]
    return times - known[0] if len(known) else times


def read_signals(given: Any, name: str, length: int) -> Array:
    """Return the signals in rows, with NaN where a sample is missing."""
    values = _as_numbers(_as_array(given, name), name)
    if values.ndim > 2:
        values = values.squeeze()
    if not values.ndim or values.ndim > 2 or not values.size:
        raise ReductionError(
            f"{name} must be a column of samples, or one column for each signal, not of shape "
            f"{values.shape}."
        )
    rows = np.atleast_2d(values)
    rows = rows.T if values.ndim == 2 and len(values) == length else rows
    if rows.shape[1] != length:
        raise ReductionError(
            f"The lengths differ: t has {length:,} samples and {name} has {max(rows.shape):,}. "
            "Give one for each time, with NaN for a missing one."
        )
    if len(rows) > _MAX_CHANNELS:
        raise ReductionError(
            f"{name} has {len(rows):,} signals; the limit is {_MAX_CHANNELS}. Pick some columns."
        )
    return np.ascontiguousarray(rows)


def read_levels(given: Any, name: str, count: int) -> Array:
    """Return one finite number for each of `count` signals."""
    levels = _as_numbers(_as_array(given, name), name).ravel()
    if len(levels) not in (1, count) or np.isnan(levels).any():
        each = f", or one for each of the {count} inputs" if count > 1 else ""
        raise ReductionError(f"{name} must be one finite number{each}, not {given!r:.60}.")
    return np.resize(levels, count)


def read_labels(given: Any, letter: str, count: int) -> tuple[str, ...]:
    """Return the names of pandas columns, or python-control's default ones."""
    parts = given if isinstance(given, list | tuple) and len(given) == count else [given]
    names = list(getattr(given, "columns", [getattr(part, "name", None) for part in parts]))
    # python-control forbids a dot in a signal's name.
    labels = [name.strip().replace(".", "_") for name in names if isinstance(name, str)]
    if len(set(labels) - {""}) == len(names) == count:
        return tuple(labels)
    return tuple(f"{letter}[{index}]" for index in range(count))


def _as_array(given: Any, name: str) -> Array:
    if isinstance(given, str | Mapping | set | Iterator) or given is None:
        raise ReductionError(
            f"{name} must be a list, an array or a pandas column, not {type(given).__name__}."
        )
    if np.ma.isMaskedArray(given):
        if given.dtype.kind in "mM":  # as objects, some units would turn into bare numbers
            return given.filled(given.dtype.type("NaT"))
        return np.where(given.mask, np.array(None), given.data) if given.mask.any() else given.data
    dtype: Any = getattr(given, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        given = getattr(given, "dt", given).tz_convert(None)  # UTC has no change of the clocks
    if hasattr(dtype, "na_value") and dtype.kind in "iu" and given.isna().any():
        return given.to_numpy(dtype=object)  # as floats, a counter would lose its last digits
    if isinstance(given, list | tuple) and any(entry is np.ma.masked for entry in given):
        given = [None if entry is np.ma.masked else entry for entry in given]
    try:
        return np.asarray(given)
    except ValueError:
        raise ReductionError(
            f"The columns of {name} differ in length. Give one sample for each time, with NaN for "
            "a missing one."
        ) from None


def _as_numbers(values: Array, name: str) -> Array:
    try:
        if values.dtype.kind not in "fiubOUS":
            raise TypeError(f"it holds {values.dtype}")
        if values.dtype.kind in "OUS":
            flat = [np.nan if _is_missing(entry) else float(entry) for entry in values.flat]
            values = np.reshape(flat, values.shape)
    except (TypeError, ValueError) as error:
        remedy = (
            "Convert text with pd.to_datetime or pd.to_timedelta."
            if name == "t"
            else "Convert text with pd.to_numeric(column, errors='coerce'), or read a decimal "
            "comma with pd.read_csv(..., decimal=',')."
        )
        raise ReductionError(f"{name} must hold real numbers, but {error}. {remedy}") from None
    numbers = np.array(values, dtype=float)
    if np.isinf(numbers).any():
        raise ReductionError(f"{name} has an infinite value. Mark a missing sample with NaN.")
    return numbers


def _is_missing(entry: Any) -> bool:
    if isinstance(entry, str):
        return not entry.strip()
    if isinstance(entry, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(entry != entry)
    return entry is None or type(entry).__name__ in ("NAType", "NaTType")
