import control as ct
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_plants import stable_plant
from reference import exact_step, hankel_values, lyapunov_ise, quadrature, s

from ctrlreduce import benchmarks, metrics, reduce, with_delay

STEP_MEASURES = {
    metrics.ise: lambda t, e: e**2,
    metrics.itse: lambda t, e: t * e**2,
    metrics.iae: lambda t, e: abs(e),
    metrics.itae: lambda t, e: t * abs(e),
}


def test_closed_forms_for_two_lags():
    G, R = 1 / (s + 1), 2 / (s + 2)
    values = [measure(G, R) for measure in STEP_MEASURES]
    assert_allclose(values, [1 / 12, 1 / 4 - 2 / 9 + 1 / 16, 1 / 2, 3 / 4], rtol=1e-9)
    assert metrics.h2_error(G, R) == pytest.approx(np.sqrt(1 / 6))
    assert metrics.hinf_error(G, R) == pytest.approx(1 / 3)


def test_the_papers_impulse_energies():
    energies = [metrics.ire(plant) for plant in benchmarks.plants().values()]
    assert_allclose(
        energies, [21.739003, 34.068398, 2.6937646e-4, 0.54536631, 0.47051837], rtol=1e-7
    )


def test_repeated_poles():
    assert metrics.ire(1 / (s + 1) ** 8) == pytest.approx(3432 / 2**15, rel=1e-10)
    assert metrics.ise(1 / (s + 1) ** 8, 1 / (s + 1) ** 7) == pytest.approx(3432 / 2**15, rel=1e-10)


@pytest.mark.parametrize("gap", [1e-3, 1e-7, 1e-11])
def test_tiny_errors_keep_their_digits(gap):
    rate = 1 + gap
    with mpmath.workdps(60):
        exact = float(mpmath.mpf(1) / 2 - 2 / (1 + mpmath.mpf(rate)) + 1 / (2 * mpmath.mpf(rate)))
    assert metrics.ise(1 / (s + 1), rate / (s + rate)) == pytest.approx(exact, rel=1e-3, abs=0)


@pytest.mark.parametrize("name", benchmarks.plants())
def test_a_plant_against_itself_is_zero_and_not_negative(name):
    plant = benchmarks.plant(name)
    assert 0 <= metrics.ise(plant, ct.ss(plant)) < 1e-24
    assert 0 <= metrics.h2_error(plant, plant) < 1e-12


def test_differing_gains_are_infinite_unless_transients_are_asked_for():
    G, R = 1 / (s + 1), 1.000001 / (s + 1)
    assert [measure(G, R) for measure in STEP_MEASURES] == [np.inf] * 4
    assert metrics.ise(G, R, transient=True) == pytest.approx(0.5e-12, rel=1e-6)
    assert metrics.h2_error(G, G + 1e-6) == metrics.ire(G + 1) == metrics.ire(G / s) == np.inf


@pytest.mark.parametrize(
    ("G", "R"),
    [
        (with_delay(1 / (s + 1) ** 2, 0.5), with_delay(1 / (1.2 * s + 1), 1.4)),
        (with_delay((s + 2) / (s + 1), 2), 8 / (s**2 + 2 * s + 4)),
        (1 / (s * (s + 1) * (0.5 * s + 1)), with_delay(1 / (s * (1.1 * s + 1)), 0.4)),
    ],
)
def test_delays_are_exact(G, R):
    delays = [getattr(system, "delay", 0) for system in (G, R)]
    for measure, term in STEP_MEASURES.items():

        def integrand(t, term=term):
            return term(t, exact_step(G, t) - exact_step(R, t))

        if measure in (metrics.ise, metrics.itse):
            expected, tolerance = quadrature(integrand, 30, delays), 1e-8
        else:  # the kinks of |e| slow adaptive quadrature down
            times = np.arange(0.005, 25, 0.01)
            responses = [
                np.interp(
                    times - delay,
                    grid,
                    ct.step_response(getattr(system, "rational", system), grid).outputs,
                    left=0,
                )
                for system, delay, grid in zip(
                    (G, R), delays, [np.arange(0, 25, 0.005)] * 2, strict=True
                )
            ]
            expected, tolerance = 0.01 * term(times, responses[0] - responses[1]).sum(), 1e-4
        assert measure(G, R) == pytest.approx(expected, rel=tolerance)
        assert measure(R, G) == pytest.approx(measure(G, R))


def test_norms_of_a_pure_shift():
    G, R = 1 / (s + 1), with_delay(1 / (s + 1), 0.7)
    omega = np.linspace(0, 20, 400_001)
    assert metrics.h2_error(G, R) == pytest.approx(np.sqrt(1 - np.exp(-0.7)))
    assert metrics.hinf_error(G, R) == pytest.approx(abs(G(1j * omega) - R(1j * omega)).max())
    assert metrics.hinf_error(G + 1, with_delay(G + 1, 1e-3)) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_norms_agree_with_python_control(seed):
    G = stable_plant(seed)
    R = ct.balred(G, 3, "matchdc")
    assert metrics.ise(G, R) == pytest.approx(lyapunov_ise(G, R), rel=1e-5)
    assert metrics.hinf_error(G, R) == pytest.approx(ct.linfnorm(G - R)[0], rel=1e-6)
    assert metrics.ire(G) == pytest.approx(ct.norm(G, 2) ** 2)
    assert_allclose(metrics.hankel_values(G)[:3], hankel_values(G)[:3], rtol=1e-6)


@pytest.mark.parametrize("dt", [0.3, 0.01])
def test_discrete_measures_are_plain_sums(dt):
    G, R = (ct.c2d(ct.ss(system), dt) for system in (1 / (s**2 + s + 1), (s + 4) / (4 * s + 4)))
    times = dt * np.arange(60 / dt)
    error = np.asarray(ct.step_response(G - R, times).outputs)
    for measure, term in STEP_MEASURES.items():
        assert measure(G, R) == pytest.approx(term(times, error).sum(), rel=1e-8)
    assert metrics.h2_error(G, R) ** 2 == pytest.approx(np.sum(np.diff(error, prepend=0) ** 2))
    assert metrics.hinf_error(G, R) == pytest.approx(ct.linfnorm(G - R)[0], rel=1e-6)


def test_very_fast_sampling_approaches_the_integral():
    G, R = (ct.c2d(ct.ss(system), 1e-8) for system in (1 / (s + 1), 2 / (s + 2)))
    assert 1e-8 * metrics.iae(G, R) == pytest.approx(0.5, rel=1e-6)
    assert 1e-8 * metrics.ise(G, R) == pytest.approx(1 / 12, rel=1e-6)


def test_shared_unstable_poles_cancel_and_others_do_not():
    kept = 1 / (s - 1) + 2 / s
    G, R = kept + 1 / (s + 1), kept + 2 / (s + 2)
    assert metrics.ise(G, R) == pytest.approx(1 / 12)
    assert metrics.hinf_error(G, R) == pytest.approx(1 / 3)
    assert metrics.ise(G, R + 1e-3 / s) == metrics.hinf_error(G, 1 / (s + 1)) == np.inf
    assert_allclose(metrics.hankel_values(G), [np.inf, np.inf, 0.5])


def test_mimo_measures_add_up_over_the_channels():
    rng = np.random.default_rng(0)
    G = ct.ss(-np.diag([1.0, 2, 4, 7]), rng.normal(size=(4, 2)), rng.normal(size=(3, 4)), 0)
    R = reduce(G, 2, "balanced")
    for measure in STEP_MEASURES:
        channels = [measure(G[i, j], R[i, j]) for i in range(3) for j in range(2)]
        assert measure(G, R) == pytest.approx(sum(channels))
    assert metrics.hinf_error(G, R) == pytest.approx(ct.linfnorm(G - R)[0])


def test_hankel_values_of_a_non_minimal_system():
    values = metrics.hankel_values(ct.ss(-np.eye(3), np.ones((3, 1)), np.ones((1, 3)), 0))
    assert_allclose(values, [1.5, 0, 0], atol=1e-14)


def test_weighted_frequency_sums():
    G, R, omega = 1 / (s + 1) ** 2, 1 / (2 * s + 1), np.array([3.0, 0.1, 1.0])
    errors = abs(G(1j * omega) - R(1j * omega))
    assert metrics.frequency_error(G, R, omega, p=1) == pytest.approx(errors.sum())
    for weight in (omega, s, ct.frd(s, omega)):
        found = metrics.frequency_error(ct.frd(G, omega), R, omega, weight=weight)
        assert found == pytest.approx(np.sum((omega * errors) ** 2))
