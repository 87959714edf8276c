"""The plants people really have: large, sampled, integrating, unstable, stiff and MIMO."""

import math
import re

import control as ct
import numpy as np
import pytest
from alarms import POOR, judged_fit, warns_exactly
from numpy.testing import assert_allclose
from random_plants import exact_fraction, modal_form, stable_plant, stable_poles
from reference import LOWEST_ISE, lyapunov_ise, monic, s
from scipy import linalg, signal
from scipy.linalg import block_diag

from ctrlreduce import ReductionWarning, benchmarks, compare, fit, metrics, reduce
from ctrlreduce._sources.intake import take_in

SHAMASH = benchmarks.plant("shamash")


def test_state_space_in_state_space_out():
    model = reduce(ct.ss(SHAMASH, name="G", inputs="u1", outputs="y1"))
    assert (type(model), model.nstates, model.D.item()) == (ct.StateSpace, 2, 0)
    assert (model.name, model.input_labels, model.output_labels) == ("G_mbde2", ["u1"], ["y1"])
    assert lyapunov_ise(SHAMASH, model) == pytest.approx(LOWEST_ISE["shamash"])


def test_a_large_plant():
    pairs = [[[-1, w], [-w, -1]] for w in (100, 200, 400)]  # after Penzl, with fewer real poles
    B = np.append(np.full(6, 10.0), np.ones(294))[:, None]
    plant = ct.ss(linalg.block_diag(*pairs, -np.diag(np.arange(1.0, 295))), B, B.T, 0)
    result = fit(plant, 8, numdeg=8)
    assert result.value == pytest.approx(lyapunov_ise(plant, result.model), rel=1e-6)
    assert result.value < lyapunov_ise(plant, ct.balred(plant, 8, "matchdc"))


def test_a_large_plant_whose_states_all_matter():
    plant = stable_plant(3, "resonant", order=160)
    with warns_exactly(POOR):
        result = fit(plant, 4, numdeg=4)
    assert result.value == pytest.approx(lyapunov_ise(plant, result.model), rel=1e-6)
    with warns_exactly(POOR):
        assert result.value <= fit(plant, 4, "irka").value * (1 + 1e-7)


@pytest.mark.parametrize("form", ["to_tf", "to_zpk", "to_ss"])
def test_scipy_systems(form):
    continuous = getattr(signal.lti(*monic(SHAMASH)), form)()
    assert fit(continuous).value == pytest.approx(LOWEST_ISE["shamash"], rel=1e-6)
    model = reduce(getattr(signal.dlti([1.0], np.poly([0.9, 0.5, 0.1]), dt=0.1), form)())
    assert (model.dt, model.dcgain()) == (0.1, pytest.approx(1 / 0.045))


@pytest.mark.parametrize("numdeg", [0, 1, 2])
@pytest.mark.parametrize("objective", ["ise", "h2", "itae", "hinf", "ise+ire"])
def test_a_discrete_optimum_is_one_in_z(numdeg, objective):
    plant, times = ct.c2d(benchmarks.plant("aguirre"), 0.7), 0.7 * np.arange(200)
    z = np.exp(1j * np.linspace(0, np.pi, 2000))

    def step(system):
        numerator, denominator = monic(system)
        padded = np.pad(numerator, (len(denominator) - len(numerator), 0))
        return signal.lfilter(padded, denominator, np.ones(200))

    def measure(model):
        error = step(plant) - step(model)
        ours, theirs = (np.sum(np.diff(step(g), prepend=0) ** 2) for g in (plant, model))
        return {
            "ise": np.sum(error**2),
            "ise+ire": np.sum(error**2) + abs(ours - theirs) / (ours + theirs),
            "h2": np.linalg.norm(np.diff(error, prepend=0)),
            "itae": np.sum(times * abs(error)),
            "hinf": abs(plant(z) - model(z)).max(),
        }[objective]

    with warns_exactly(*[POOR] * (numdeg == 0 or objective == "itae")):
        result = fit(plant, 2, numdeg=numdeg, objective=objective)
    rng = np.random.default_rng(0)
    assert (result.model.dt, len(result.model.num[0][0])) == (0.7, numdeg + 1)
    assert result.value == pytest.approx(measure(result.model), rel=1e-4)
    for _ in range(15):
        top, bottom = (p + 0.003 * rng.normal(size=len(p)) for p in monic(result.model))
        top *= plant.dcgain() * bottom.sum() / top.sum()
        assert measure(ct.tf(top, bottom, 0.7)) > result.value * (1 - 1e-3)


def test_very_fast_sampling_gives_the_continuous_optimum():
    result = fit(ct.c2d(ct.ss(SHAMASH), 1e-7))
    assert 1e-7 * result.value == pytest.approx(LOWEST_ISE["shamash"], rel=1e-4)
    assert result.model.dcgain() == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize("method", ["mbde", "balanced", "hankel", "irka", "routh"])
def test_a_long_fir_filter(method):
    taps = 0.8 ** np.arange(60) - 0.5 * 0.3 ** np.arange(60)
    plant = ct.tf(taps, np.eye(60)[0], True)
    with warns_exactly(*[POOR] * (method == "routh")):
        result = fit(plant, 2, method)
    assert result.model.dt is True
    assert result.model.dcgain() == pytest.approx(taps.sum())
    assert result.value < (1e-8 if method != "routh" else np.sum((taps.sum() - taps.cumsum()) ** 2))


def test_no_time_base_means_continuous():
    model = reduce(ct.tf(SHAMASH, dt=None))
    assert model.dt is None
    assert_allclose(model.den[0][0], reduce(SHAMASH).den[0][0])


@pytest.mark.parametrize("method", ["mbde", "balanced", "hankel", "irka", "pade", "routh"])
def test_an_integrator_stays_exactly_at_zero(method):
    plant = ct.tf(259.6, [1, 35.4, 54.08, 0])
    result = fit(plant, 2, method)
    numerator, denominator = monic(result.model)
    assert denominator[-1] == 0
    assert numerator[-1] / denominator[-2] == pytest.approx(259.6 / 54.08)
    error = ct.step_response(plant - result.model, np.linspace(0, 20, 20_001))
    assert result.value == pytest.approx(
        np.trapezoid(error.outputs**2, error.time).item(), rel=1e-2
    )


def test_the_stable_rest_of_an_unstable_plant_is_reduced_optimally():
    kept = 3 / (s - 2) + 1 / s**2 + 1 / (s**2 + 9)
    result = fit(SHAMASH + kept, 7)
    assert result.value == pytest.approx(LOWEST_ISE["shamash"], rel=1e-5)
    assert result.model(0.7j) == pytest.approx(reduce(SHAMASH)(0.7j) + kept(0.7j), rel=1e-5)


def test_a_double_integrator_in_dense_coordinates():
    plant = ct.ss(SHAMASH) + ct.ss(1 / s**2)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    model = reduce(ct.similarity_transform(plant, rotation), 4)
    assert np.count_nonzero(model.poles() == 0) == 2


def test_an_order_that_only_holds_the_unstable_poles():
    with warns_exactly("feedthrough", POOR):
        model = reduce(1 / (s * (s + 1)), 1)
    assert_allclose(np.concatenate(monic(model)), [-1, 1, 1, 0])


def test_a_pole_that_is_almost_an_integrator_does_not_hide_the_rest():
    model = reduce(ct.ss(SHAMASH) + ct.ss(-1e-10, 1, 0.1, 0), 3)
    assert model.dcgain() == pytest.approx(1e9 + 1)
    assert model(2j) == pytest.approx(reduce(SHAMASH)(2j) + 0.1 / 2j, rel=1e-5)


def test_feedthrough_and_negative_gain():
    result = fit(2 - SHAMASH)
    assert result.value == pytest.approx(5.5432036e-4)
    assert len(result.model.num[0][0]) == 3


def test_zero_gain():
    plant = s / ((s + 1) * (s + 2) * (s + 5))
    assert reduce(plant).num[0][0][-1] == 0
    with warns_exactly("DC gain is zero", POOR):
        assert not reduce(plant, 1).num[0][0].any()


def test_repeated_poles_agree_with_nearly_repeated_ones():
    repeated, nearly = 1 / (s + 1) ** 8, 1 / ((s + 1) ** 8 + 1e-7)
    result = fit(repeated, 3)
    assert result.value == pytest.approx(lyapunov_ise(repeated, result.model), rel=1e-7)
    assert result.value == pytest.approx(fit(nearly, 3, warm_start=False).value, rel=1e-4)


def test_integer_coefficients_do_not_overflow():
    denominator = np.poly(-100 * np.arange(1, 8)).astype(np.int64)
    integer, real = (
        ct.tf(denominator[-1:].astype(t), denominator.astype(t)) for t in (np.int64, float)
    )
    assert fit(integer).value == fit(real).value


@pytest.mark.parametrize("form", [ct.tf, lambda G: ct.ss(*signal.tf2ss(*monic(G)))])
@pytest.mark.parametrize("order", [2, 5])
@pytest.mark.parametrize("common", [s * (s + 3), (s + 3) ** 3, (s - 1) * (s**2 + s + 7)])
def test_a_non_minimal_plant_gives_its_minimal_model(form, order, common):
    with pytest.warns(ReductionWarning, match="minimal order is 2"):
        result = fit(form(2 * common / (common * (s + 1) * (s + 2))), order)
    assert_allclose(np.sort(result.model.poles()), [-2, -1])
    assert (result.model.dcgain(), result.source) == (pytest.approx(1), "plant")


@pytest.mark.parametrize("form", [ct.ss, exact_fraction])
def test_poles_over_ten_decades(form):
    rates = np.logspace(-5, 5, 6)
    plant = ct.ss(np.diag(-rates), rates[:, None], np.ones((1, 6)), 0)
    for order in (2, 4, 5):
        result = fit(form(plant), order)
        assert result.model.dcgain() == pytest.approx(6)
        # It beats keeping the slow modes and giving all the remaining gain to the next one.
        assert 0 < result.value < (6 - order) ** 2 / (2 * rates[order - 1])


@pytest.mark.parametrize("time", [1e-6, 1e6])
@pytest.mark.parametrize("gain", [1e-6, 1e6])
@pytest.mark.parametrize("name", ["shamash", "lucas", "eydgahi"])
def test_a_change_of_units_only_rescales_the_answer(time, gain, name):
    plant = benchmarks.plant(name)
    numerator, denominator = (p * time ** np.arange(len(p))[::-1] for p in monic(plant))
    ours, scaled = fit(plant, 3), fit(ct.tf(gain * numerator, denominator), 3)
    assert scaled.value == pytest.approx(gain**2 * time * ours.value, rel=1e-7)
    assert_allclose(
        scaled.model(1j * np.logspace(-1, 2, 4) / time),
        gain * ours.model(1j * np.logspace(-1, 2, 4)),
        rtol=1e-5,
    )


@pytest.mark.parametrize("method", ["balanced", "hankel", "irka"])
@pytest.mark.parametrize("integrating", [False, True])
def test_mimo_transfer_functions_give_the_state_space_answer(method, integrating):
    rng = np.random.default_rng(4)
    poles = np.append(stable_poles(rng, "mixed", 5), [0] * integrating)
    plant = ct.ss(*modal_form(rng, poles, 3, 2), 0)
    fraction = ct.combine_tf([[exact_fraction(plant[i, j]) for j in range(2)] for i in range(3)])
    expected = judged_fit(plant, 3, method)
    with warns_exactly(*map(re.escape, expected.notes)):
        first, second = expected.model, reduce(fraction, 3, method, form="tf")
    assert (first.nstates, type(second), second.shape) == (3, ct.TransferFunction, (3, 2))
    assert_allclose(second(1j), first(1j), rtol=1e-4)
    assert metrics.ise(fraction, second) == pytest.approx(metrics.ise(plant, first), rel=1e-4)
    assert [row.failure for row in compare(plant, 3)] == [None] * 9


def test_coarse_discrete_coefficients_draw_a_warning_and_are_followed():
    plant = ct.c2d(SHAMASH, 0.007)
    with pytest.warns(ReductionWarning, match="Sample a StateSpace"):
        model = reduce(plant)
    exact = math.fsum(plant.num[0][0]) / math.fsum(plant.den[0][0])
    assert model.dcgain() == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("masses", [2, 3, 4, 6])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_rigid_body_whose_coefficients_are_rounded(masses, channels):
    springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    springs[0, 0] = springs[-1, -1] = 1
    A, axes = (
        np.block([[0 * springs, np.eye(masses)], [-springs, -0.3 * springs]]),
        np.eye(2 * masses),
    )
    chain = ct.ss(A, axes[:, masses : masses + channels], axes[:channels], 0)
    with warns_exactly(POOR, POOR):
        expected = reduce(chain, 3, "balanced")
        found = reduce(ct.tf(chain), 3, "balanced", form="ss")
    np.testing.assert_allclose(found([0.01j, 1j]), expected([0.01j, 1j]), rtol=1e-5)


@pytest.mark.parametrize("method", ["mbde", "balanced"])
def test_a_gain_that_is_zero_but_for_rounding(method):
    band_pass = ct.ss(ct.tf([0.2, 1e-22], [1, 0.2, 1]) * ct.tf([0.3, 1e-3], [1, 0.3, 1.1]))
    with warns_exactly(POOR):
        assert abs(reduce(band_pass, 1, method).dcgain()) < 1e-15


@pytest.mark.parametrize("is_dense", [False, True])
def test_the_response_of_many_oscillating_states(is_dense):
    rng = np.random.default_rng(0)
    pairs = -rng.uniform(0.1, 1, 80) + 1j * rng.uniform(1, 9, 80)
    A = block_diag(*([[p.real, 3 * p.imag], [-p.imag / 3, p.real]] for p in pairs), -2.0)
    A += np.triu(0.05 * rng.normal(size=A.shape), 2) * is_dense
    plant = ct.ss(A, rng.normal(size=(161, 2)), rng.normal(size=(2, 161)), 0)
    omega = np.array([0.3, 2.0, 7.0])
    np.testing.assert_allclose(take_in(plant).respond(omega), plant(1j * omega).transpose(2, 0, 1))


@pytest.mark.parametrize("gain", [0, 1e-22, 1e-18, 1e-16])
@pytest.mark.parametrize(("order", "numdeg"), [(1, 0), (2, 0), (2, 1)])
def test_a_companion_form_with_next_to_no_gain(gain, order, numdeg):
    fraction = ct.tf([1, 5, 33.75 * gain], [1, 10, 36.75, 58.5, 33.75])
    notes = [] if numdeg else ["DC gain is zero"] * (gain < 1e-20) + [POOR]
    with warns_exactly(*notes):
        result = fit(ct.ss(fraction, method="scipy"), order, numdeg=numdeg)
    assert result.model.dcgain() == pytest.approx(gain, abs=1e-16)
    assert result.value == pytest.approx(lyapunov_ise(fraction, result.model))
    assert gain or numdeg or any("DC gain is zero" in note for note in result.notes)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", [1, 1e3])
def test_fifty_poles_on_one_side_of_one_radian_per_second(seed, unit):
    rng = np.random.default_rng(seed)
    poles, zeros = (-unit * 0.002 ** rng.random(count) for count in (50, 10 * seed))
    plant = take_in(ct.tf(np.poly(zeros), np.poly(poles)))
    omega = unit * np.geomspace(1e-4, 1, 30)
    exact = signal.freqs_zpk(zeros, poles, 1, omega)[1]
    assert plant.unstable.order == 0
    assert_allclose(plant.respond(omega).ravel(), exact, atol=1e-7 * abs(exact).max())


@pytest.mark.parametrize("gap", [1e-9, 3e-9, 1e-8])
def test_a_notch_among_clustered_roots_is_no_common_factor(gap):
    zeros, poles = [-1, -0.987, -0.96, -0.88], [gap - 1, -0.9886, -0.9, 0.4]
    plant = ct.tf(np.poly(zeros), np.poly(poles), 1)
    without = ct.tf(np.poly(zeros[1:]), np.poly(poles[1:]), 1)
    assert metrics.hinf_error(plant, without) == pytest.approx(abs(without(-1)), rel=0.05)
