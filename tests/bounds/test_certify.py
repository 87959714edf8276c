"""What `certify` proves, what it must fail to prove, and what it refuses."""

import copy
import dataclasses
import pickle

import control as ct
import numpy as np
import pytest
from reference import LOWEST_ISE, lyapunov_ise, s
from scipy import signal
from scipy.linalg import block_diag

from ctrlreduce import (
    Certificate,
    ReductionError,
    benchmarks,
    certify,
    fit,
    metrics,
    with_delay,
)
from ctrlreduce._api import certify as entry_point
from ctrlreduce._bounds import branching, proof
from ctrlreduce._bounds.approximation import Approximation
from ctrlreduce._bounds.exponentials import exponentials_near
from ctrlreduce._sources.intake import take_in

SHAMASH = benchmarks.plant("shamash")


@pytest.mark.parametrize("name", LOWEST_ISE)
def test_the_papers_optima_are_proved(name):
    plant = benchmarks.plant(name)
    found = certify(plant, 2)
    assert found.proved
    assert found.value / 1.001 <= found.lower_bound <= (1 + 1e-6) * LOWEST_ISE[name]
    assert found.value == pytest.approx(LOWEST_ISE[name], rel=1e-6)
    assert found.value == pytest.approx(lyapunov_ise(plant, found.model), rel=1e-6)


@pytest.mark.parametrize(("name", "printed"), [("shamash", 8.5e-5), ("aguirre", 2.155e-2)])
def test_printed_errors_are_impossible_even_with_a_feedthrough(name, printed):
    assert certify(benchmarks.plant(name), 2, numdeg=2).lower_bound > printed


def test_order_one_has_a_closed_form():
    # The best multiple of exp(-pt) takes 2p/(1 + p)⁴ from the energy 1/4 of t exp(-t); p is 1/3.
    found = certify(1 / (s + 1) ** 2, 1, objective="h2", match_dc=False, gap=1e-8)
    assert found.proved
    assert found.lower_bound <= np.sqrt(1 / 4 - 27 / 128) <= found.value * (1 + 1e-14)


@pytest.mark.parametrize(("name", "order"), [("eydgahi", 3), ("eydgahi", 4), ("pal", 3)])
def test_higher_orders_are_proved(name, order):
    assert certify(benchmarks.plant(name), order).proved


@pytest.mark.parametrize("name", LOWEST_ISE)
def test_a_target_just_above_the_optimum_is_not_proved(name, monkeypatch):
    monkeypatch.setattr(branching, "_better_point", lambda *_: None)  # or the goal would follow
    problem = Approximation(take_in(benchmarks.plant(name)), "ise", False, True)
    lowest = LOWEST_ISE[name]
    attempt = proof.attempt_proof(problem, 2, (1 + 2e-5) * lowest, 1e-5, 3_000, lambda *_: None)
    assert attempt.is_exhausted
    assert (1 - 1e-4) * lowest < attempt.bound < (1 + 1e-6) * lowest


@pytest.mark.parametrize(
    ("plant", "order", "options"),
    [
        (benchmarks.plant("lucas"), 2, {}),
        (benchmarks.plant("pal"), 3, {"numdeg": 3}),
        (ct.c2d(ct.ss(SHAMASH), 0.2), 2, {"objective": "h2", "numdeg": 2}),
        (ct.c2d(SHAMASH / (s - 0.5), 0.5), 3, {}),
        (with_delay(SHAMASH / s, 2), 3, {"objective": "h2"}),
    ],
)
def test_a_better_model_replaces_that_of_a_poor_search(plant, order, options, monkeypatch):
    def poor(*arguments, **keywords):
        return fit(*arguments, **keywords, warm_start=False, polish=False, max_evaluations=5)

    best = fit(plant, order, **options)
    assert poor(plant, order, **options).value > 1.1 * best.value
    monkeypatch.setattr(entry_point, "fit_quietly", poor)
    found = certify(plant, order, **options)
    assert found.proved
    assert found.lower_bound <= best.value
    assert type(found.model) is type(best.model)
    assert found.model.name.endswith(f"_certified{order}")
    measure = metrics.ise if found.objective == "ise" else metrics.h2_error
    assert measure(plant, found.model) == pytest.approx(found.value, rel=1e-9)


def test_a_value_below_the_bound_is_an_error_and_no_proof(monkeypatch):
    def boastful(*arguments, **keywords):
        return dataclasses.replace(fit(*arguments, **keywords), value=1e-5)

    monkeypatch.setattr(entry_point, "fit_quietly", boastful)
    with pytest.raises(ReductionError, match="lies below the bound"):
        certify(SHAMASH, 2)


@pytest.mark.parametrize("budget", [1, 2, 7, 100, 700])
def test_a_short_budget_leaves_a_true_bound(budget):
    found = certify(SHAMASH, 3, max_evaluations=budget)
    assert not found.proved
    assert found.evaluations <= budget
    assert metrics.lower_bound(SHAMASH, 3) <= found.lower_bound < found.value / 1.001
    assert repr(found).startswith("Not proved")
    assert "raise max_evaluations" in repr(found)


def test_an_error_near_rounding_is_not_proved_and_the_remedy_works():
    lags = 1 / ((s + 1) * (s + 2) * (s + 3))
    found = certify(lags / (s + 1e-9), 2, max_evaluations=2_000)
    assert not found.proved
    assert "integrator" in found.reason
    assert certify(lags / s, 2).proved


def test_truncating_a_large_plant_is_paid_for():
    frequencies = np.arange(1.0, 61)
    A = block_diag(*([[-0.02 * w, w], [-w, -0.02 * w]] for w in frequencies))
    plant = ct.ss(A, np.ones((120, 1)), np.repeat(frequencies**-2, 2)[None], 0)
    coarse, fine = (certify(plant, 2, gap=gap) for gap in (0.5, 1e-5))
    assert coarse.proved
    assert fine.proved
    assert max(coarse.lower_bound, fine.lower_bound) <= lyapunov_ise(plant, fine.model)


def test_a_sum_that_is_harder_to_follow_than_the_plant_is_paid_for(monkeypatch):
    def inflated(problem, tolerance):
        near = exponentials_near(problem, tolerance)
        excess = 0.01 * np.linalg.norm(near.whitening.real.sum(axis=1))
        return dataclasses.replace(near, whitening=1.01 * near.whitening, distance=excess)

    monkeypatch.setattr(proof, "exponentials_near", inflated)
    plant = benchmarks.plant("aguirre")
    found = certify(plant, 2, numdeg=2)
    excess = 0.01 * np.sqrt(metrics.ise(plant, ct.tf(plant.dcgain(), 1)))
    assert 0.8 * found.value < found.lower_bound <= (1.01 * np.sqrt(found.value) - excess) ** 2


@pytest.mark.parametrize("objective", ["ise", "h2"])
def test_an_order_that_the_unstable_poles_take_up(objective):
    plant = ct.c2d(1 / (s * (s + 1) * (s + 2)), 0.1)
    found = certify(plant, 1, objective=objective)
    assert (found.proved, found.numdeg, found.evaluations) == (True, 1, 0)


def test_a_feedthrough_cannot_help_the_continuous_h2_error():
    plant = ct.ss(SHAMASH + 1 / (s**2 + 4))
    free, plain = (certify(plant, 4, objective="h2", numdeg=numdeg) for numdeg in (4, 3))
    assert (free.proved, free.numdeg, free.value) == (True, 4, plain.value)


def test_unstable_poles_alone_have_an_h2_optimum_without_the_dc_gain():
    assert certify(SHAMASH / (s - 1), 1, objective="h2", match_dc=False).proved


def test_the_plant_itself_needs_no_proof():
    found = certify(benchmarks.plant("pal"), 4)
    assert (found.proved, found.lower_bound) == (True, 0)
    assert "is the plant in its minimal form" in repr(found)


def test_the_sentence_rounds_the_bound_down_and_names_the_structure():
    found = dataclasses.replace(certify(SHAMASH, 2), lower_bound=6.9129999e-4)
    assert repr(found) == (
        "Proved to within 0.1%: no strictly proper model of order 2 with the plant's DC gain has "
        "an ISE below 0.000691299, and shamash_mbde2 has 0.000691791."
    )
    delayed = certify(with_delay(SHAMASH, 1), 1, objective="h2", match_dc=False)
    assert "order 1 with the plant's delay has an H2 error below" in repr(delayed)


def test_a_certificate_is_frozen_pickles_and_keeps_names_as_text():
    plant = ct.ss(SHAMASH, name="<script>")
    before = copy.deepcopy([plant.A, plant.B, plant.C])
    found = certify(plant, 2)
    np.testing.assert_equal([plant.A, plant.B, plant.C], before)
    again = pickle.loads(pickle.dumps(found))
    assert (type(again), repr(again)) == (Certificate, repr(found))
    np.testing.assert_array_equal(again.model.A, found.model.A)
    assert "&lt;script&gt;" in found._repr_html_()
    assert "<script>" not in found._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.proved = False


def test_only_progress_prints(capsys):
    quiet = certify(signal.lti([1, 4], [1, 19, 113, 245, 150]), 2)
    assert capsys.readouterr() == ("", "")
    assert certify(benchmarks.plant("pal"), 2, progress=True).lower_bound == quiet.lower_bound
    assert "ise >= 5.2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("plant", "order", "options", "message"),
    [
        (ct.append(ct.ss(SHAMASH), ct.ss(SHAMASH)), 2, {}, r"MIMO.*sys\[0, 0\]"),
        (ct.frd(SHAMASH, np.logspace(-1, 1)), 2, {}, "not data or a function"),
        (lambda s: 1 / (s + 1), 1, {}, "not data or a function"),
        ("G", 2, {}, "Expected a linear system"),
        (SHAMASH, 0, {}, "positive integer"),
        (SHAMASH, 2.0, {}, "positive integer"),
        (SHAMASH, 11, {}, "up to order 10"),
        (SHAMASH / s**2, 1, {}, "lowest possible order is 2"),
        (SHAMASH / (s - 1), 1, {"objective": "h2"}, "Raise the order"),
        (SHAMASH, 2, {"objective": "hinf"}, "metrics.lower_bound"),
        (SHAMASH, 2, {"objective": "isee"}, "Did you mean 'ise'"),
        (SHAMASH, 2, {"objective": metrics.ise}, "'ise' and 'h2'"),
        (SHAMASH, 2, {"numdeg": 0}, "numdeg=1 or numdeg=2"),
        (SHAMASH, 2, {"numdeg": 1.0}, "numdeg must be an integer"),
        (SHAMASH, 2, {"match_dc": False}, "objective='h2'"),
        (SHAMASH, 2, {"match_dc": "no"}, "True or False"),
        (SHAMASH + 1, 2, {"objective": "h2", "numdeg": 1}, "has feedthrough"),
        *((SHAMASH, 2, {"gap": gap}, "gap must be") for gap in (0, -1, np.nan, np.inf, "1%")),
        *((SHAMASH, 2, {"max_evaluations": n}, "max_evaluations must") for n in (0, 1.5, None)),
        (SHAMASH, 2, {"progress": "yes"}, "True or False"),
    ],
)
def test_what_is_out_of_scope_is_refused(plant, order, options, message):
    with pytest.raises(ReductionError, match=message):
        certify(plant, order, **options)
