import warnings

import control as ct
import mpmath
import numpy as np
import pytest
from alarms import POOR, judged_fit, warns_exactly
from numpy.testing import assert_allclose
from random_plants import modal_form, stable_plant, stable_poles
from reference import lyapunov_ise, monic, s
from refusals import STATE_SPACE

from ctrlreduce import (
    ReductionError,
    benchmarks,
    fit,
    metrics,
    reduce,
    sweep,
    with_delay,
)

SHAMASH = benchmarks.plant("shamash")
POLYNOMIAL = [
    "pade",
    "routh",
    "routh-hurwitz",
    "routh-pade",
    "stability-equation",
    "differentiation",
    "dominant-pole",
]


def moments(system, count):
    """Return the Taylor coefficients at s = 0, by long division in high precision."""
    numerator, denominator = ([*map(mpmath.mpf, p[::-1]), *[0] * count] for p in monic(system))
    series = []
    for k in range(count):
        known = sum(denominator[k - j] * series[j] for j in range(k))
        series.append((numerator[k] - known) / denominator[0])
    return series


def mimo_plant(seed):
    rng = np.random.default_rng(seed)
    return ct.ss(*modal_form(rng, stable_poles(rng, "mixed", 8), 1 + seed % 3, 1 + seed % 2), 0)


@pytest.mark.parametrize(
    ("method", "name", "numerator", "denominator"),
    [
        ("pade", "shamash", [15.100814, 4.820604], [1, 5.993316, 4.820604]),
        ("pade", "lucas", [23.182458, 2.359512], [1, 23.751949, 2.359512]),
        ("pade", "eydgahi", [-0.801780, 1.373188], [1, 2.047182, 1.373188]),
        ("routh", "shamash", [1.989552, 0.431841], [1, 1.173682, 0.431841]),
        ("routh", "pal", [0.009865, 0.039460], [1, 2.416952, 1.479766]),
        ("routh", "eydgahi", [0.264492, 0.411378], [1, 1.117981, 0.411378]),
        ("routh-hurwitz", "shamash", [155658.615, 40320], [65520, 75600, 40320]),
        ("routh-pade", "shamash", [151776, 40320], [65520, 75600, 40320]),
        ("differentiation", "shamash", [534988800, 812851200], [85049280, 552303360, 812851200]),
        ("dominant-pole", "shamash", [6.7786, 2], [1, 3, 2]),
        ("stability-equation", "lucas", [0.19163, 0.009597], [1, 0.19395, 0.009597]),
    ],
)
@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_printed_models(method, name, numerator, denominator, form):
    model = judged_fit(form(benchmarks.plant(name)), 2, method).model
    expected = monic(ct.tf(np.array(numerator, float), np.array(denominator, float)))
    assert_allclose(np.concatenate(monic(ct.tf(model))), np.concatenate(expected), rtol=5e-5)


@pytest.mark.parametrize(("order", "numdeg"), [(3, 2), (4, 3), (6, 5), (2, 2), (3, 3)])
def test_pade_agrees_with_high_precision_arithmetic(order, numdeg):
    with mpmath.workdps(60), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _, exact = mpmath.pade(moments(SHAMASH, order + numdeg + 1), numdeg, order)
        model = reduce(SHAMASH, order, "pade", numdeg=numdeg)
    exact = np.array(exact[::-1], dtype=float)
    assert bool(caught) == (np.roots(exact).real.max() > 0)
    assert all("unstable" in str(warning.message) for warning in caught)
    if not caught:
        assert_allclose(monic(model)[1], exact / exact[0], rtol=1e-5)


@pytest.mark.parametrize(("name", "order"), [("shamash", 1), ("lucas", 3), ("pal", 3)])
def test_unstable_pade_gives_up_one_moment_and_says_so(name, order):
    plant, count = benchmarks.plant(name), 2 * order - 1
    with warns_exactly(f"unstable.*first {count} moments", *[POOR] * (name == "shamash")) as caught:
        model = reduce(plant, order, "pade")
    assert caught[0].filename == __file__
    assert model.poles().real.max() < 0
    assert_allclose(*(np.array(moments(g, count), dtype=float) for g in (model, plant)), rtol=1e-7)


def test_singular_pade():
    with pytest.raises(ReductionError, match="singular"):
        reduce((2 * s + 1) / (s + 1) ** 2, 1, "pade")  # its first moment is zero


@pytest.mark.parametrize("method", ["routh", "routh-pade", "dominant-pole"])
@pytest.mark.parametrize("order", range(1, 8))
def test_numerators_match_the_first_moments(method, order):
    found, wanted = (moments(g, order) for g in (judged_fit(SHAMASH, order, method).model, SHAMASH))
    assert_allclose(np.array(found, dtype=float), np.array(wanted, dtype=float), rtol=1e-8)


def test_routh_energies_rise_toward_the_plants():
    energies = [ct.norm(judged_fit(SHAMASH, order, "routh").model, 2) for order in range(1, 8)]
    assert np.all(np.diff([*energies, ct.norm(SHAMASH, 2)]) > 0)


def test_third_order_by_hand():
    plant = 1 / (s + 1) ** 4  # even part 1 + 6s² + s⁴, odd part 4s + 4s³
    expected = {
        "stability-equation": [4, 3 + np.sqrt(8), 4, 1],
        "differentiation": [1, 3, 3, 1],
        "routh-hurwitz": [4, 5, 4, 1],
    }
    for method, denominator in expected.items():
        assert_allclose(monic(reduce(plant, 3, method))[1], np.divide(denominator, denominator[0]))


def test_dominant_pole_never_splits_a_pair():
    plant = 1 / ((s + 1) * (s**2 + 4 * s + 8) * (s + 5) * (s + 9))
    assert_allclose(monic(reduce(plant, 2, "dominant-pole"))[1], [1, 6, 5])
    assert_allclose(monic(reduce(benchmarks.plant("eydgahi"), 2, "dominant-pole"))[1], [1, 2, 2])
    assert_allclose(monic(judged_fit(1 / (s + 1) ** 8, 3, "dominant-pole").model)[1], [1, 3, 3, 1])
    with pytest.raises(ReductionError, match="split a complex pair"):
        reduce(1 / ((s**2 + s + 1) * (s**2 + s + 4)), 1, "dominant-pole")


SKOGESTAD = with_delay((1 - s) / ((12 * s + 1) * (3 * s + 1) * (0.2 * s + 1) * (0.05 * s + 1)), 1)


@pytest.mark.parametrize(
    ("plant", "order", "lags", "delay"),
    [
        ((1 - 0.1 * s) / ((5 * s + 1) * (3 * s + 1) * (0.5 * s + 1)), 1, [6.5], 2.1),
        (SKOGESTAD, 1, [13.5], 3.75),
        (SKOGESTAD, 2, [12, 3.1], 2.15),
        (1 / (s + 1) ** 8, 2, [1.5, 1], 5.5),
        (1 / (s * (s + 1) ** 2), 2, [1.5], 0.5),
        ((s + 1) / ((5 * s + 1) * (3 * s + 1)), 1, [6], 1),
    ],
)
def test_half_rule(plant, order, lags, delay):
    process = reduce(plant, order, "half-rule").process_parameters()
    assert_allclose([*process.time_constants, process.dead_time, process.gain], [*lags, delay, 1])


def test_half_rule_points_to_the_search_for_complex_poles():
    with pytest.raises(ReductionError, match=r"complex poles.*search"):
        reduce(benchmarks.plant("eydgahi"), 1, "half-rule")


def test_balanced_on_shamash():
    assert fit(SHAMASH, 2, "balanced").value == pytest.approx(5.562443e-4, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("match_dc", [True, False])
def test_balanced_agrees_with_python_control_and_keeps_its_bound(seed, match_dc):
    plant, order = mimo_plant(seed), 2 + seed % 3
    model = judged_fit(plant, order, "balanced", match_dc=match_dc).model
    peer = ct.balred(plant, order, "matchdc" if match_dc else "truncate")
    assert_allclose(model(1j * np.logspace(-1, 1, 5)), peer(1j * np.logspace(-1, 1, 5)), atol=1e-8)
    values = ct.hsvd(plant)
    assert values[order] <= ct.linfnorm(plant - model)[0] <= 2 * values[order:].sum() * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("match_dc", [True, False])
def test_hankel_is_optimal_and_keeps_its_bound(seed, match_dc):
    plant, order = mimo_plant(seed), 1 + seed % 4
    model, values = judged_fit(plant, order, "hankel", match_dc=match_dc).model, ct.hsvd(plant)
    assert metrics.hankel_values(plant - model)[0] == pytest.approx(values[order], rel=1e-6)
    bound = (2 if match_dc else 1) * values[order:].sum()
    assert ct.linfnorm(plant - model)[0] <= bound * (1 + 1e-6)


def test_hankel_on_an_all_pass_plant():
    with warns_exactly("only order 0", POOR):
        model = reduce((s - 1) * (s - 2) / ((s + 1) * (s + 2)), 1, "hankel")
    assert model.dcgain() == pytest.approx(1)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_textbook_irka_interpolates_at_its_mirrored_poles(dt):
    plant = stable_plant(1, "real")
    plant = ct.c2d(plant, dt) if dt else plant
    model = reduce(plant, 2, "irka", match_dc=False)
    mirrored = 1 / model.poles() if dt else -model.poles()
    for points in (mirrored, mirrored + 1e-4):  # value and slope
        assert_allclose(model(points), plant(points), rtol=1e-6)
    assert not model.D.any()


def test_irka_with_the_dc_match_minimises_the_ise():
    assert lyapunov_ise(SHAMASH, reduce(SHAMASH, 2, "irka")) == pytest.approx(5.5432036e-4)
    plant = mimo_plant(1)
    assert fit(plant, 3, "irka").value < fit(plant, 3, "balanced").value


def test_discrete_truncation_agrees_with_slycot():
    from slycot import ab09ad

    plant = ct.c2d(stable_plant(2, "mixed"), 0.3)
    _, A, B, C, _ = ab09ad("D", "B", "N", plant.nstates, 1, 1, plant.A, plant.B, plant.C, nr=3)
    points = np.exp(1j * np.array([0.1, 1, 3]))
    assert_allclose(
        reduce(plant, 3, "balanced", match_dc=False)(points), ct.ss(A, B, C, 0, 0.3)(points)
    )


def test_discrete_pade_matches_the_series_at_one():
    plant = ct.c2d(benchmarks.plant("aguirre"), 0.4)
    model = reduce(plant, 2, "pade")
    errors = [abs(plant(1 + step) - model(1 + step)) for step in (2e-3, 1e-3)]
    assert len(model.num[0][0]) == 2
    assert errors[0] / errors[1] == pytest.approx(2**4, rel=0.05)


@pytest.mark.parametrize("kept", [[0], [0, 0], [1], [1j, -1j]])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("size", [1, 2])
def test_every_classic_at_the_order_of_the_unstable_poles(kept, dt, size):
    rng, order = np.random.default_rng(0), len(kept)
    plant = ct.ss(*modal_form(rng, np.array([*kept, -1, -3], dtype=complex), size, size), 0)
    plant = ct.c2d(plant, dt) if dt else plant
    wanted = np.poly(np.exp(np.multiply(kept, dt)) if dt else kept)
    for method in STATE_SPACE + POLYNOMIAL * (size == 1):
        notes = ["Coprime factors would move"] * (method == "coprime")
        notes += [f"Order {order} is taken up by .* a feedthrough"] * (method in POLYNOMIAL)
        with warns_exactly(*notes, POOR):
            model = reduce(plant, order, method)
        assert_allclose(np.poly(model.A), wanted, atol=1e-9)
    for method in POLYNOMIAL * (size == 1):
        for numdeg in range(order):
            with pytest.raises(ReductionError, match=r"taken up by .* Leave numdeg out"):
                reduce(plant, order, method, numdeg=numdeg)


def test_a_loop_whose_controller_would_be_its_integrator_alone():
    plant, controller = 1 / (s + 1) ** 3, 3 * (s + 1) ** 3 / (s * (0.1 * s + 1) ** 3)
    first, second = sweep(controller, [1, 2], loop=plant)
    assert "makes the loop unstable" in first.failure
    assert ct.feedback(plant * second.model).poles().real.max() < 0


@pytest.mark.parametrize("gain", [1e-12, 1e12])
def test_coprime_takes_a_stiff_plant_with_an_extreme_gain(gain):
    plant = gain * stable_plant(4, "stiff")
    with warns_exactly("cannot hold the coprime factors", *[POOR] * (gain > 1)):
        model = reduce(plant, 2, "coprime")
    assert model.poles().real.max() < 0
    assert model.dcgain() == pytest.approx(plant.dcgain(), rel=1e-6, abs=0)
