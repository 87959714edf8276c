"""Fits with a delay or in the frequency domain."""

import cmath

import control as ct
import numpy as np
import pytest
from alarms import POOR, warns_exactly
from numpy.testing import assert_allclose
from reference import SEARCHES, exact_step, s

from ctrlreduce import (
    ReductionWarning,
    benchmarks,
    fit,
    metrics,
    reduce,
    with_delay,
)

GRID = np.logspace(-2, 2, 41)


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize(
    ("plant", "scale", "order", "numdeg", "objective", "lowest"),
    [
        (benchmarks.recycle, 1, 2, 1, "l2", 1.428599e-3),
        (benchmarks.recycle, 1, 2, 1, "l1", 0.169722),
        (benchmarks.recycle, 1, 1, 0, "l1", 0.236114),
        (with_delay(1 / (0.01 * s + 1) ** 2, 1), 1.02, 1, 0, "l2", 3.944586e-3),
        (with_delay(1 / (500 * s + 1) ** 2, 1), 1001, 1, 0, "l2", 0.0856768),
        ((1 - 1.1 * s) / (s + 1) ** 3, 4.1, 2, 0, "l2", 0.187394),
    ],
)
def test_lowest_known_frequency_sums(method, plant, scale, order, numdeg, objective, lowest):
    omega = GRID / scale
    model = reduce(
        plant, order, method, numdeg=numdeg, delay=True, omega=omega, objective=objective
    )
    errors = abs(plant(1j * omega) - model(1j * omega))
    assert np.sum(errors ** int(objective[1])) == pytest.approx(lowest, rel=1e-4)
    assert model.dcgain() == pytest.approx(plant(0).real)


@pytest.mark.parametrize("ratio", [0.001, 0.05, 1, 7, 50])
@pytest.mark.parametrize("lags", [(3.0,), (3.0, 0.8)])
@pytest.mark.parametrize("form", ["model", "function", "data"])
@pytest.mark.parametrize("numdeg", [0, None])
def test_a_plant_of_the_asked_form_is_recovered(ratio, lags, form, numdeg):
    model = with_delay(ct.tf(-2, np.poly(-1 / np.array(lags)) * np.prod(lags)), 3 * ratio)
    plants = {"model": model, "function": lambda s: model(s), "data": ct.frd(model, GRID / 3)}
    process = reduce(plants[form], len(lags), numdeg=numdeg, delay=True).process_parameters()
    assert_allclose(
        [process.gain, *process.time_constants, process.dead_time],
        [-2, *lags, 3 * ratio],
        rtol=1e-6,
    )


@pytest.mark.parametrize("ratio", [0.1, 1, 10, 50])
def test_noisy_unsorted_data(ratio):
    rng = np.random.default_rng(1)
    omega = rng.permutation(np.logspace(-2.5, 1, 120))
    noise = 0.01 * (rng.normal(size=120) + 1j * rng.normal(size=120))
    data = ct.frd(with_delay(2 / (3 * s + 1), 3 * ratio)(1j * omega) * (1 + noise), omega)
    process = reduce(data, 1, delay=True).process_parameters()
    assert_allclose(
        [process.gain, *process.time_constants, process.dead_time], [2, 3, 3 * ratio], rtol=0.02
    )
    assert process.gain != pytest.approx(2, rel=1e-6)
    assert reduce(data, 1, delay=True, dcgain=2).dcgain() == pytest.approx(2, rel=1e-12)


def test_every_form_of_the_delay_argument():
    plant = with_delay(1 / (s + 1) ** 4, 1)
    assert reduce(plant).delay == 1
    assert reduce(plant, method="routh").delay == 1
    assert reduce(plant, delay=1.5).delay == 1.5
    assert reduce(plant, delay=(0.2, 0.6)).delay == pytest.approx(0.6)
    assert 1.5 < reduce(plant, delay=True).delay < 3
    assert type(reduce(plant, delay=False)) is ct.TransferFunction
    assert reduce(ct.ss(plant.rational), delay=True).delay > 0.5


@pytest.mark.parametrize("delay", [True, False, 0.4, 3.0])
@pytest.mark.parametrize("objective", ["ise", "itae", "h2"])
def test_time_objectives_with_a_delay_reach_a_scans_optimum(delay, objective):
    plant = with_delay(1 / (s + 1) ** 3, 1)
    measure = metrics.h2_error if objective == "h2" else getattr(metrics, objective)
    is_poor = (objective, delay) in [("itae", False), ("h2", False), ("h2", 0.4), ("h2", 3.0)]
    with warns_exactly(*[POOR] * is_poor):
        result = fit(plant, 1, objective=objective, delay=delay)
    lag, found = (
        result.model.den[0][0][0] / result.model.den[0][0][1],
        getattr(result.model, "delay", 0),
    )
    for shift in (-0.05, 0, 0.05) if delay is True else (0,):
        for factor in (0.95, 1.05):
            assert (
                measure(plant, with_delay(1 / (factor * lag * s + 1), found + shift)) > result.value
            )


@pytest.mark.parametrize(
    "plant", [1 / (s + 1) ** 5, with_delay(1 / (s**2 + s + 1) ** 2, 2), benchmarks.recycle]
)
@pytest.mark.parametrize("unit", [1e-6, 37.0])
def test_a_change_of_time_unit_only_rescales_a_delay_fit(plant, unit):
    if isinstance(plant, ct.LTI):
        rational = getattr(plant, "rational", plant)
        polynomials = (
            p[0][0] * unit ** np.arange(len(p[0][0]))[::-1] for p in (rational.num, rational.den)
        )
        scaled = with_delay(ct.tf(*polynomials), unit * getattr(plant, "delay", 0))
    else:

        def scaled(s):
            return plant(unit * s)

    first, second = (reduce(g, 2, numdeg=0, delay=True) for g in (plant, scaled))
    assert second.delay == pytest.approx(unit * first.delay, rel=1e-5)
    assert second(1j / unit) == pytest.approx(first(1j), rel=1e-5)


@pytest.mark.parametrize("as_function", [False, True])
def test_the_default_grid_finds_a_sharp_resonance(as_function):
    plant = 1 / (s + 1) / (0.1 * s + 1) + 0.02 * 7.3**2 / (s**2 + 2e-4 * 7.3 * s + 7.3**2)
    model = reduce((lambda s: plant(s)) if as_function else plant, 3, objective="l2")
    assert abs(model(7.3j)) == pytest.approx(abs(plant(7.3j)), rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_hides_no_resonance_between_noisy_samples(seed):
    rng, omega = np.random.default_rng(seed), np.logspace(-1, 1, 16)
    data = ct.frd(1 / (1j * omega + 1) + 0.03 * rng.normal(size=16), omega)
    assert abs(reduce(data, 5)(1j * np.logspace(-1, 1, 20_000))).max() < 1.3


def test_a_coarse_grid_does_not_blunt_a_real_resonance():
    plant = 1 / (s**2 + 0.01 * s + 1.2) / (s + 1)
    assert_allclose(reduce(ct.frd(plant, GRID), 3).den[0][0], plant.den[0][0], rtol=1e-6)


def test_a_weight_moves_the_fit():
    plant, weight = benchmarks.plant("eydgahi"), np.where(GRID < 0.3, 1e3, 1.0)
    plain, weighted = (
        reduce(plant, 2, objective="l2", omega=GRID, weight=w) for w in (None, weight)
    )
    assert abs((plant - weighted)(0.1j)) < 0.1 * abs((plant - plain)(0.1j))
    by_system, by_array = (
        fit(plant, objective="l1", omega=GRID, weight=w) for w in (1 / s, 1 / GRID)
    )
    assert by_system.value == pytest.approx(by_array.value, rel=1e-4)


def test_functions_that_take_scalars_or_have_no_value_at_zero():
    assert reduce(lambda s: cmath.exp(-s) / (s + 1), 1, delay=True).delay == pytest.approx(1)
    assert reduce(lambda s: -np.expm1(-s) / s / (s + 1), 2, delay=True).dcgain() == pytest.approx(1)
    assert fit(lambda s: 1 / np.cosh(np.sqrt(s)), 2, delay=True).value < 1e-3


@pytest.mark.parametrize("order", [1, 2, 3])
def test_an_integrating_process_keeps_its_ramp(order):
    plant = with_delay(0.5 / (s * (2 * s + 1) * (s + 1) * (0.5 * s + 1)), 1)
    model = reduce(plant, order, numdeg=0, delay=True, objective="ise")
    assert model.process_parameters().integrators == 1
    assert exact_step(model, 60) == pytest.approx(0.5 * (60 - 4.5))
    assert metrics.ise(plant, model) < 0.31 / 20 ** (order - 1)


@pytest.mark.parametrize("objective", ["l2", "hinf"])
def test_a_frequency_fit_matches_only_the_velocity_gain(objective):
    modes = ((s / 120) ** 2 + 0.2 * s / 120 + 1) * ((s / 600) ** 2 + 1.4 * s / 600 + 1)
    plant = 40 / (s * modes * (s / 3000 + 1))
    model = reduce(plant, 3, numdeg=0, objective=objective)
    process = with_delay(model, 0).process_parameters()
    assert (process.integrators, process.gain) == (1, pytest.approx(40))
    assert process.dampings[0] == pytest.approx(0.1, rel=0.06)
    assert ct.margin(model)[0] == pytest.approx(ct.margin(plant)[0], rel=0.04)


def test_integrating_functions_and_data():
    def plant(s):
        return 0.5 * np.exp(-1.5 * s) / (s * (2 * s + 1))

    data = ct.frd(plant(1j * GRID), GRID)
    for model in (reduce(plant, 2, delay=True), reduce(data, 2, delay=True, dcgain=np.inf)):
        process = model.process_parameters()
        assert_allclose(
            [process.integrators, process.gain, process.dead_time], [1, 0.5, 1.5], rtol=1e-5
        )


def test_an_unstable_process_without_zeros_keeps_its_pole_and_gain():
    plant = with_delay(2 / ((3 * s - 1) * (s + 1) * (0.4 * s + 1)), 0.5)
    with pytest.warns(ReductionWarning, match="does not die out"):
        process = reduce(plant, 2, numdeg=0, delay=True).process_parameters()
    assert_allclose([process.gain, process.time_constants[0]], [-2, -3])
    assert metrics.ise(plant, reduce(plant, 2, delay=True)) < 1e-3


def test_models_that_are_only_integrators():
    with warns_exactly("feedthrough", POOR):
        model = reduce(with_delay(1 / s, 2), 1, delay=False)
    assert_allclose(model.num[0][0], [-2, 1])
    with pytest.warns(ReductionWarning, match="does not die out"):
        assert reduce(1 / (s**2 * (s + 1)), 2, delay=True).delay == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("plant", [1 / (s + 1) ** 5, benchmarks.recycle])
def test_a_zero_that_the_fit_sends_to_infinity_is_dropped(plant):
    assert reduce(plant, 2, delay=True).process_parameters().lead_time_constants == ()


def test_without_the_polish_the_optimisers_own_numerator_stays():
    bare = {"restarts": 0, "warm_start": False, "polish": False}
    model = reduce(benchmarks.recycle, 2, "de", delay=True, omega=GRID, **bare)
    (lead,) = model.process_parameters().lead_time_constants
    assert abs(lead) < 1e-4
