"""Records at several rates, false starts, and controllers whose options pull against each other."""

import warnings

import control as ct
import numpy as np
import pytest
from scipy.signal import cont2discrete

from ctrlreduce import ReductionError, ReductionWarning, compare, fit, recording, reduce

s = ct.tf("s")
PROCESS = 2 / ((20 * s + 1) * (4 * s + 1))
LAGS = 2 / ((10 * s + 1) * (3 * s + 1) * (s + 1))
FREED = {"feedthrough": True, "match_dc": False}


def running(seed, samples, dt=1.0, late=0, earlier=1000, process=PROCESS):
    """Return t, y and u under random steps, which began so many samples `earlier`."""
    rng, count = np.random.default_rng(seed), samples + earlier
    u = np.repeat(rng.choice([-1.0, 1], count // 5 + 1), 5)[:count]
    y = ct.forced_response(ct.c2d(ct.ss(process), dt), U=np.pad(u, (late, 0))[:count]).outputs
    return dt * np.arange(samples), y[earlier:] + rng.normal(0, 0.01, samples), u[earlier:]


def warned(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), " ".join(str(own.message) for own in caught)


@pytest.mark.parametrize("rates", [(1, 2), (1, 0.5), (3, 1)])
def test_recordings_at_several_rates_give_the_model_at_the_fastest(rates):
    records = [recording(*running(k, 400 - 100 * k, dt)) for k, dt in enumerate(rates)]
    model, truth = reduce(records, 2, discrete=True), ct.c2d(PROCESS, min(rates))
    assert model.dt == min(rates)
    assert model.dcgain() == pytest.approx(2, rel=0.01)
    assert np.sort(model.poles()) == pytest.approx(np.sort(truth.poles()), abs=0.005)


def test_rates_without_a_common_grid_are_named_and_not_taken_for_jitter():
    records = [recording(*running(0, 100, dt)) for dt in (1, 0.4)]
    with pytest.raises(ReductionError, match=r"sample times 1 and 0\.4 .*model.sample\(dt\)\.$"):
        reduce(records, 2, discrete=True)


def test_the_hint_on_jitter_has_the_recordings_own_rate_and_closes_no_gap():
    t, y, u = running(0, 100, 2.0)
    t[1:-1] += np.random.default_rng(0).uniform(-0.2, 0.2, 98)
    with pytest.raises(ReductionError, match=r"of recording 1 .* t=2 \* np.arange"):
        reduce([recording(*running(1, 300)), recording(t, y, u)], 2, discrete=True)
    with pytest.raises(ReductionError, match=r"model.sample\(dt\)\.$"):
        reduce(recording(*np.delete([t, y, u], [40, 41], axis=1)), 2, discrete=True)


def test_a_range_for_a_discrete_delay_finds_the_true_one():
    record = recording(*running(0, 300, 0.5, late=12))
    assert reduce(record, 2, delay=(2, 9), discrete=True).delay == 6


@pytest.mark.parametrize(("seed", "samples"), [(2, 200), (12, 200), (21, 200), (27, 200), (41, 80)])
def test_a_model_that_false_rest_has_bent_does_not_hide_it(seed, samples):
    record = recording(*running(seed, samples), at_rest=True)
    assert "not seem to start at rest" in warned(reduce, record, 2)[1]


@pytest.mark.parametrize("seed", range(3))
def test_too_low_an_order_is_not_taken_for_false_rest(seed):
    process = PROCESS * (1 - 3 * s) / (9 * s**2 + s + 1)
    record = recording(*running(seed, 200, earlier=0, process=process), u0=0, at_rest=True)
    result, notes = warned(fit, record, 2)
    assert result.relative_error > 0.05
    assert "at rest" not in notes


@pytest.mark.parametrize("has_resting_row", [True, False])
@pytest.mark.parametrize(("num", "den"), [([3], [2, 1]), ([1, 2], [1, 1, 2]), ([4], [1, 1, 4])])
def test_an_impulse_response_gives_the_impulse_invariant_model(num, den, has_resting_row):
    response = ct.impulse_response(ct.tf(num, den), np.arange(0, 20, 0.5))
    record = response if has_resting_row else recording(response.t, 7 + response.outputs, "impulse")
    model = reduce(record, len(den) - 1, discrete=True)
    (top,), bottom, _ = cont2discrete((num, den), 0.5, "impulse")
    z = np.exp(1j * np.linspace(0, 3, 7))
    assert model(z) == pytest.approx(np.polyval(top, z) / np.polyval(bottom, z), rel=1e-5)
    assert (len(model.num[0][0]) == len(den)) == (len(den) - len(num) == 1)


def test_the_row_before_an_impulse_is_at_the_time_zero():
    response = ct.impulse_response(3 / (2 * s + 1), np.arange(0, 15, 0.5))
    assert "at 0 after" in warned(reduce, response, 2, discrete=True, feedthrough=False)[1]


@pytest.mark.parametrize(("gain", "lowest"), [(4, 1e-3), (6, 1e-3), (4, 1e-2)])
def test_a_pi_for_data_is_as_good_as_for_the_plant_itself(gain, lowest):
    pid, omega = gain * (1 + 1 / (6 * s) + 2 * s / (0.2 * s + 1)), np.geomspace(lowest, 100, 200)
    data = ct.frd(LAGS, omega)
    found, notes = warned(fit, pid, 1, loop=data, **FREED)
    known = warned(fit, pid, 1, loop=LAGS, objective="l2", omega=omega, **FREED)[0]
    assert found.value == pytest.approx(known.value, rel=1e-3)
    assert ct.feedback(LAGS * found.model).poles().real.max() < 0
    assert "integral gain is only" in notes
    assert "objective='ise'" in notes
    remedied = warned(reduce, pid, 1, loop=data, objective="ise", **FREED)[0]
    assert remedied.num[0][0][1] > 0.05 * gain / 6


def test_the_remedy_for_a_worse_loop_does_not_raise():
    pid = 2 * (1 + 1 / (10 * s) + 2 * s / (0.2 * s + 1))
    notes = warned(reduce, pid, 1, loop=LAGS, **FREED)[1]
    assert "compare" in notes
    assert "balanced" not in notes
    assert compare(pid, 1, ["mbde", "balanced"], loop=LAGS, **FREED).best.method == "mbde"


@pytest.fixture(scope="module")
def h2_design():
    """Return an H2 controller for three masses, and the options that keep its norm."""
    pytest.importorskip("slycot")
    springs, E = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1.0]]), np.eye(6)
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-springs, -0.03 * springs]])
    B, C = np.column_stack([E[5], 0 * E[0], E[3]]), np.array([E[2], 0 * E[2], E[2]])
    P = ct.ss(A, B, C, [[0, 0, 0], [0, 0, 0.3], [0, 0.1, 0]])
    return ct.h2syn(P, 1, 1), {"lft": P, "objective": "h2"}


def test_a_classic_keeps_the_h2_norm_finite_like_a_search(h2_design):
    K, options = h2_design
    result = fit(K, 4, "balanced", feedthrough=True, **options)
    assert result.value == pytest.approx(ct.norm(options["lft"].lft(result.model), 2))
    assert result.value < 2


def test_an_infinite_h2_norm_draws_a_warning(h2_design):
    K, options = h2_design
    with pytest.warns(ReductionWarning, match="infinite H2 norm.*match_dc=False"):
        assert fit(K, 4, "balanced", match_dc=True, **options).value == np.inf


def test_a_table_advises_a_feedthrough_only_where_a_search_gains_one():
    methods, advice = ["mbde", "balanced", "routh"], "feedthrough=True"
    assert advice in str(compare(LAGS, 2, methods))
    assert advice not in str(compare(LAGS, 2, methods, objective="h2"))
    assert advice not in str(compare(LAGS, 2, methods, objective="h2", feedthrough=True))
    table = str(compare(LAGS, 2, methods, models={"mine": PROCESS}, feedthrough=True))
    assert "Ranked apart" in table
    assert advice not in table
