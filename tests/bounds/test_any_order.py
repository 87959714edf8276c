"""The bound at any order on each kind of plant."""

import control as ct
import numpy as np
import pytest
from random_plants import modal_form, stable_plant, stable_poles
from reference import LOWEST_ISE, hankel_values, s

from ctrlreduce import ReductionError, benchmarks, metrics, with_delay
from ctrlreduce._bounds import any_order, lower_bounds
from ctrlreduce._linear.realization import Realization
from ctrlreduce._sources.intake import take_in

SHAMASH = benchmarks.plant("shamash")


def closed_form(A, B, C):
    """Return the squared tails of the half Gramians' Hankel values, from the modes."""
    poles, vectors = np.linalg.eig(A)
    B, C = np.linalg.solve(vectors, B), C @ vectors
    half = (-poles[:, None] - poles.conj()) ** -0.5
    squares = np.linalg.eigvals((B @ B.conj().T * half) @ (C.conj().T @ C * half.T)).real
    return np.cumsum(np.sort(squares))[::-1]


@pytest.mark.parametrize("name", LOWEST_ISE)
def test_the_bound_is_within_twenty_times_the_optimum(name):
    assert 1 < LOWEST_ISE[name] / metrics.lower_bound(benchmarks.plant(name), 2) < 20


@pytest.mark.parametrize(("states", "spectrum"), [(8, "mixed"), (120, "mixed"), (80, "resonant")])
def test_mimo_and_large_plants_follow_the_closed_form(states, spectrum):
    rng = np.random.default_rng(states)
    A, B, C = modal_form(rng, stable_poles(rng, spectrum, states), 2, 3)
    found = lower_bounds(take_in(ct.ss(A, B, C, np.ones((2, 3)))), "h2")
    exact = closed_form(A, B, C)[:8]
    assert np.all((0.9 * exact <= found[:8] ** 2) & (found[:8] ** 2 <= exact))
    assert np.all(np.diff(found) <= 0)
    assert found[-1] == 0


def test_a_coarse_truncation_is_paid_for(monkeypatch):
    monkeypatch.setattr(any_order, "_ORDERS_OF_INTEREST", 2)
    monkeypatch.setattr(any_order, "_TRUNCATION_LOSS", 0.3)
    plant = stable_plant(0, "mixed", 60)
    signal, distance = any_order._truncated(any_order.Response(take_in(plant), "h2"))
    assert signal.order < 20
    assert distance == pytest.approx(ct.norm(plant - ct.ss(signal.A, signal.B, signal.C, 0)), 1e-6)
    small = np.sqrt(closed_form(signal.A, signal.B, signal.C))
    assert 0 < lower_bounds(take_in(plant), "h2", sharpen=False)[1] <= small[1] - distance


@pytest.mark.parametrize("work", [1e9, 0])
def test_the_weight_never_exceeds_the_exact_one(work, monkeypatch):
    monkeypatch.setattr(any_order, "_WORK", work)
    ones = np.ones((2, 1))
    shifts, weights = any_order._shifts(Realization(np.diag([-1.0, -50]), ones, ones.T, ones[:1]))
    t = np.geomspace(1e-9, 1e6, 3000)
    ratio = np.exp(-np.outer(t, shifts)) @ weights * np.sqrt(np.pi * t)
    assert 0.95 < ratio.max() <= 1


@pytest.mark.parametrize("dt", [0.3, 1e-4])
def test_discrete_errors_are_plain_sums(dt):
    pole = np.exp(-dt)
    plant = ct.ss(pole, 1 - pole, 1, 0.5, dt)
    # Without a pole nothing of the response can be followed, apart from its first sample.
    transient, impulse = 1 / (1 - pole**2), (1 - pole) / np.sqrt(1 - pole**2)
    assert 0.97 * transient < metrics.lower_bound(plant, 0) < transient
    assert 0.98 * impulse < metrics.lower_bound(plant, 0, "h2") < impulse


def test_the_hinf_bound_is_the_hankel_value():
    plant = stable_plant(1, "mixed", 6)
    for order, value in enumerate(hankel_values(plant)[:4]):
        assert metrics.lower_bound(plant, order, "Hinf") == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("objective", ["ise", "h2", "hinf"])
def test_unstable_poles_count_and_feedthrough_and_delay_do_not(objective):
    plain = metrics.lower_bound(SHAMASH, 2, objective)
    unstable = ct.ss(SHAMASH) + ct.ss(1 / (s * (s - 1)))
    assert metrics.lower_bound(unstable, 1, objective) == np.inf
    for plant, order in ((unstable, 4), (SHAMASH + 3, 2), (with_delay(SHAMASH, 2), 2)):
        assert metrics.lower_bound(plant, order, objective) == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("objective", ["ise", "h2", "hinf"])
def test_the_bound_is_zero_where_an_exact_model_exists(objective):
    lag = ct.ss(1 / ((s + 1) * (s + 2)))
    for plant, order in ((SHAMASH, 8), (SHAMASH, 10**9), (lag + lag, 2), (lag - lag, 0)):
        assert metrics.lower_bound(plant, order, objective) == 0
    assert metrics.lower_bound(ct.tf(2, 1), 0, objective) == 0
    assert metrics.lower_bound(ct.ss(-np.eye(50), np.ones((50, 1)), np.ones((1, 50)), 0), 1) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SHAMASH, -1), "order must be"),
        ((SHAMASH, 2.5), "order must be"),
        ((SHAMASH, 2, "iae"), "Use 'ise', 'h2' or 'hinf'"),
        ((SHAMASH, 2, metrics.ise), "Use 'ise', 'h2' or 'hinf'"),
        ((ct.frd(SHAMASH, np.logspace(-1, 1)), 2), "not data or a function"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ReductionError, match=message):
        metrics.lower_bound(*arguments)
