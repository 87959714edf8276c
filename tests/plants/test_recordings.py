"""Records are taken as they come, and a bad one gets an error that names the cause."""

import datetime as dt
import io

import control as ct
import numpy as np
import pandas as pd
import pytest
from simulated_records import flat, lag_step

from ctrlreduce import ReductionError, fit, metrics, recording, reduce, with_delay

T = np.arange(60)
U = np.where(T >= 10, 5, 4)
Y = 20 + lag_step(T)
TRUTH = with_delay(ct.tf(2, [8, 1]), 2.5)
RECORD = recording(T, Y, U)
# The clocks go forward half a minute into these.
STAMPS = pd.date_range("2025-03-30 00:59:30", periods=60, freq="s", tz="UTC").tz_convert("CET")


def with_gaps(values, rows, gap=np.nan):
    return [gap if row in rows else value for row, value in enumerate(values)]


@pytest.mark.parametrize(
    "t",
    [
        T.tolist(),
        T - 17.25,
        T.astype(np.uint8),
        T + 2**60,
        T[:, None],
        pd.Series(T, index=T[::-1], dtype="Int64"),
        STAMPS,
        pd.Series(STAMPS),
        STAMPS.to_pydatetime().tolist(),
        np.datetime64("2025-01-01") + T.astype("m8[s]"),
        pd.to_timedelta(T + 5, unit="s"),
        [dt.timedelta(seconds=k) for k in T.tolist()],
        [dt.time(9, 30, k) for k in T.tolist()],
        with_gaps(T, {0, 30}),
        pd.Series(with_gaps(STAMPS, {30}, pd.NaT)),
    ],
)
def test_every_form_of_time_gives_the_same_record(t):
    assert metrics.rms_error(recording(t, Y, U), TRUTH) < 1e-12


TICKS = np.array([3, 4, 6, 9, 10, 15])
SECONDS_PER_TICK = {"W": 604_800, "D": 86_400, "h": 3600, "m": 60, "s": 1, "25ms": 0.025}
SECONDS_PER_TICK |= {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15, "as": 1e-18}


def times_of(t):
    return recording(t, np.arange(len(t)), 1).t


def with_first_and_third_missing(times):
    masked = np.ma.array(times, mask=[1, 0, 1, 0, 0, 0])
    marked = masked.filled(np.array("NaT", dtype=times.dtype))
    return masked, list(masked), marked, list(marked), with_gaps(times, {0, 2}, None)


@pytest.mark.parametrize("kind", ["M8", "m8"])
@pytest.mark.parametrize(("unit", "seconds"), SECONDS_PER_TICK.items())
def test_every_unit_of_time_gives_seconds(kind, unit, seconds):
    times = (TICKS + 2**60).astype(f"{kind}[{unit}]")
    for t in (times, list(times), np.ma.array(times)):
        np.testing.assert_allclose(times_of(t), (TICKS - 3) * seconds, rtol=1e-15)
    for t in with_first_and_third_missing(times):
        np.testing.assert_allclose(times_of(t), np.array([0, 5, 6, 11]) * seconds, rtol=1e-15)


@pytest.mark.parametrize(
    ("times", "days"),
    [
        (np.array(["2024-01", "2024-02", "2024-03", "2025-03"], "M8[M]"), [0, 31, 60, 425]),
        (np.array(["2023", "2024", "2025"], "M8[Y]"), [0, 365, 731]),
        (np.array([0, 6, 12], "m8[M]"), [0, 182.62125, 365.2425]),
        (np.array([0, 1, 400], "m8[Y]"), [0, 365.2425, 146_097]),
        (np.array(["1700", "1701", "2100"], "M8[ns]"), [0, 365, 146_097]),
        ([dt.date(2024, 2, 28), np.datetime64("2024-03"), pd.Timestamp("2024-03-02")], [0, 2, 3]),
    ],
)
def test_months_years_and_centuries(times, days):
    for t in (times, list(times)):
        np.testing.assert_allclose(times_of(t), np.multiply(days, 86_400), rtol=1e-15)


@pytest.mark.parametrize(
    "start",
    [pd.Timestamp("2025-01-01"), STAMPS[30] - pd.Timedelta(7), pd.Timedelta(days=9000)],
)
def test_pandas_keeps_its_nanoseconds(start):
    entries = [start + pd.Timedelta(ticks) for ticks in TICKS.tolist()]
    for gap in (pd.NaT, None, np.nan, pd.NA):
        given = with_gaps(entries, {2}, gap)
        column = pd.Series(with_gaps(entries, {2}, pd.NaT))
        for t in (given, pd.Series(given, dtype=object), column, column.to_frame(), column.array):
            np.testing.assert_allclose(times_of(t), [0, 1e-9, 6e-9, 7e-9, 12e-9], rtol=1e-15)


def test_a_counter_with_gaps_keeps_its_last_digits():
    counts = TICKS + 2**60
    given = with_gaps(counts.tolist(), {2}, None)
    for t in (given, pd.array(given, "Int64"), pd.Series(pd.array(given, "Int64"))):
        assert times_of(t).tolist() == [0, 1, 6, 7, 12]
    assert times_of(np.ma.masked_equal(counts, counts[2])).tolist() == [0, 1, 6, 7, 12]


@pytest.mark.parametrize(
    ("y", "u"),
    [
        (with_gaps(Y, {0, 10, 59}), U),
        (with_gaps(Y, {14}, None), with_gaps(U, {0, 9, 11, 59}, None)),
        (pd.Series(with_gaps(Y, {14}, pd.NA), dtype="Float64"), pd.Series(U, dtype="Int8")),
        (np.ma.masked_equal(with_gaps(Y, {14}, -999), -999), T >= 10),
        (pd.DataFrame({"y": Y}), (U + 250).astype(np.uint8)[None]),
    ],
)
def test_missing_samples_and_number_types(y, u):
    assert metrics.rms_error(recording(T, y, u), TRUTH) < 1e-12


def test_a_step_before_the_first_row():
    for record in (recording(T[10:], Y[10:], U[10:], u0=4), recording(T[10:], Y[10:], 1)):
        assert metrics.rms_error(record, TRUTH) < 1e-12


def test_a_repeated_time_stamp_has_a_row_on_either_side_of_the_step():
    t, u = np.array([0, 1, 1, 2, 3]), np.array([0, 0, 1, 1, 1])
    y = u * (1 + np.exp(1 - t))
    assert metrics.rms_error(recording(t, y, u), ct.tf([2, 1], [1, 1])) < 1e-12


def test_a_spreadsheets_file_keeps_its_names_and_is_not_changed():
    text = pd.DataFrame({"time": STAMPS.tz_convert(None), "T.1": Y, "Q": U}).to_csv(
        sep=";", decimal=","
    )
    table = pd.read_csv(io.StringIO(text), sep=";", decimal=",", parse_dates=["time"])
    before = table.copy()
    model = reduce(recording(table["time"], table["T.1"], table["Q"], name="rig"), 1, delay=True)
    assert (model.name, model.input_labels, model.output_labels) == ("rig_mbde1", ["Q"], ["T_1"])
    assert flat(model.process_parameters()) == pytest.approx([2, 8, 2.5], rel=1e-6)
    assert table.equals(before)


def test_python_controls_responses():
    G, t = ct.tf(2, [8, 1]), np.arange(60.0)
    measured = ct.TimeResponseData(t, Y, inputs=U, issiso=True)
    u = 1 + np.sin(t / 4)  # starts away from zero, where the simulation was at rest
    for data, model in [
        (ct.step_response(G), G),
        (TRUTH.step_response(t), TRUTH),
        (ct.forced_response(ct.c2d(G, 1), t, u), G),
        (measured, TRUTH),
    ]:
        assert metrics.rms_error(data, model) < 1e-9
    assert flat(reduce(TRUTH.step_response(t), 1, delay=True).process_parameters()) == (
        pytest.approx([2, 8, 2.5], rel=1e-6)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((T, Y, np.ones(60)), "never moves.*u0=0"),
        ((T, Y, 0), "never moves"),
        ((with_gaps(T, {7}, 3), Y, U), "backwards at row 7"),
        ((T[::-1].astype(np.uint8), Y, U), "backwards at row 1"),
        ((0 * T, Y, U), "same time"),
        ((T, Y[1:], U), "t has 60 samples and y has 59"),
        ((T, Y, [U, U[1:]]), "differ in length"),
        (([0, 1], [0, 1], 1), "too few samples"),
        (([], [], []), "too few samples"),
        ((T, Y * np.nan, U), "too few samples"),
        ((T, Y, U * np.nan), "no value but NaN"),
        ((T, with_gaps(Y, {3}, np.inf), U), "infinite"),
        ((T, Y + 1j, U), "real numbers"),
        ((T, with_gaps(Y, {3}, "1,5"), U), "decimal"),
        ((STAMPS.astype(str), Y, U), "to_datetime"),
        ((with_gaps(STAMPS, {3}, 3), Y, U), "mixes.*Timestamp and int"),
        ((np.full(60, "NaT", "M8[ns]"), Y, U), "too few samples"),
        ((T, Y, None), "must be a list"),
        ((np.zeros(5_000_001, np.int8), Y, U), "limit is 5,000,000"),
    ],
)
def test_a_bad_record(arguments, message):
    with pytest.raises(ReductionError, match=message):
        recording(*arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: recording(T, Y, U, u0=[1, 2]), "u0 must be one finite number"),
        (lambda: fit(recording(T[:13], Y[:13] + T[:13], U[:13]), 1, delay=True), "too few"),
        (lambda: fit(recording(T, 0 * Y + 0.1, U), 1), "output never moves"),
        (lambda: fit(recording(T, Y, T == 59), 1), "never moves before the last"),
        (lambda: fit(recording(T, Y, [U, 0 * U]), 1), r"'u\[1\]' never moves"),
        (lambda: fit(recording(T, Y, [U, 3 * U]), 1), "in proportion"),
        (lambda: fit(RECORD, 1, delay=50), "would not arrive"),
        (lambda: fit(RECORD, 1, objective="ise"), "objective 'rms'"),
        (lambda: fit(RECORD, 1, weight="relative"), "no frequencies"),
        (lambda: fit(RECORD, 1, "balanced"), "takes no record"),
        (lambda: fit(RECORD, 1, loop=1), "part of a loop"),
        (lambda: fit(TRUTH * TRUTH, 1, objective="rms"), "needs a record"),
        (lambda: fit(TRUTH, 1, "two-point"), "needs a recorded step"),
        (lambda: fit(recording(T, Y, T // 20), 1, "two-point"), "single step"),
        (lambda: metrics.hinf_error(RECORD, TRUTH), "no frequency response"),
        (lambda: metrics.rms_error(TRUTH, RECORD), "record first"),
        (lambda: metrics.rms_error(RECORD, ct.rss(2, 2, 1)), "matching"),
        (lambda: metrics.rms_error(RECORD, ct.tf(1, [1, 0], 0.7)), "sampling"),
    ],
)
def test_a_call_that_a_record_cannot_serve(call, message):
    with pytest.raises(ReductionError, match=message):
        call()
