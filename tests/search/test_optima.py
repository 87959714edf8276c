"""The searches on stable continuous plants: the optimum, and the arguments that steer them."""

import control as ct
import numpy as np
import pytest
from alarms import POOR, judged_fit, warns_exactly
from numpy.testing import assert_allclose
from random_plants import stable_plant
from reference import LOWEST_ISE, LOWEST_ISE_IRE, SEARCHES, lyapunov_ise, monic, s
from scipy import signal

from ctrlreduce import benchmarks, compare, fit, methods, metrics, reduce, sweep
from ctrlreduce.optimize import MBDE, minimize

SHAMASH = benchmarks.plant("shamash")
BARE = {"restarts": 0, "warm_start": False, "polish": False}


@pytest.mark.parametrize("method", methods()[: methods().index("pade")])
@pytest.mark.parametrize("name", LOWEST_ISE)
def test_every_search_reaches_the_lowest_ise(name, method):
    plant = benchmarks.plant(name)
    for seed in (0, 1):
        model = reduce(plant, 2, method, seed=seed)
        assert lyapunov_ise(plant, model) == pytest.approx(LOWEST_ISE[name], rel=1e-5)


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("name", LOWEST_ISE)
def test_the_optimisers_get_there_without_warm_starts(name, method):
    result = fit(benchmarks.plant(name), 2, method, warm_start=False)
    assert result.value == pytest.approx(LOWEST_ISE[name], rel=1e-5)
    assert result.source == "search"


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("name", LOWEST_ISE)
def test_the_papers_objective_ends_on_its_kink(name, method):
    plant = benchmarks.plant(name)
    result = fit(plant, 2, method, objective="ise+ire")
    assert result.value == pytest.approx(LOWEST_ISE_IRE[name], rel=1e-4)
    assert ct.norm(result.model, 2) == pytest.approx(ct.norm(plant, 2), rel=1e-8)


FOM2 = ct.tf([2, 11.5, 57.75, 178.625, 345.5, 323.625, 94.5], [1, 10, 46, 130, 239, 280, 194, 60])


@pytest.mark.parametrize(
    ("plant", "errors"),
    [
        (benchmarks.plant("pal"), {1: 0.42683, 2: 0.039290, 3: 0.0013047}),
        (FOM2, {3: 0.11710, 4: 0.0081987, 5: 0.0021322, 6: 5.817e-5}),
        (ct.tf([1, 15, 50], [1, 5, 33, 79, 50]), {1: 0.48175, 2: 0.24427, 3: 0.057351}),
        (ct.tf([10000, 5000], [1, 5000, 25]), {1: 0.098508}),
    ],
)
def test_h2_optima(plant, errors):
    for order, error in errors.items():
        model = reduce(plant, order, objective="h2", match_dc=False)
        assert ct.norm(plant - model, 2) / ct.norm(plant, 2) == pytest.approx(error, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "order", "strictly_proper", "biproper"),
    [
        ("shamash", 1, 1.447376, 0.32380338),
        ("aguirre", 3, 8.5628239e-4, 6.201318e-4),
        ("eydgahi", 6, 3.2140846e-6, 2.8317683e-6),
        ("eydgahi", 8, 4.0432514e-8, 3.7978104e-8),
    ],
)
def test_other_orders_reach_the_lowest_known_ise(name, order, strictly_proper, biproper):
    plant = benchmarks.plant(name)
    assert judged_fit(plant, order).value == pytest.approx(strictly_proper, rel=1e-4)
    assert judged_fit(plant, order, numdeg=order).value == pytest.approx(biproper, rel=1e-4)


@pytest.mark.parametrize(
    "objective", ["ise", "ise+ire", "h2", "hinf", "itse", "iae", "itae", "l2", "l1"]
)
@pytest.mark.parametrize("numdeg", [0, 1])
def test_no_nearby_model_is_better(objective, numdeg):
    plant, omega = benchmarks.plant("eydgahi"), np.logspace(-1, 1, 30)
    energy = metrics.ire(plant)
    measure = {
        "ise+ire": lambda G, R: metrics.ise(G, R) + abs(1 - 2 * energy / (metrics.ire(R) + energy)),
        "h2": metrics.h2_error,
        "hinf": metrics.hinf_error,
        "l2": lambda G, R: metrics.frequency_error(G, R, omega),
        "l1": lambda G, R: metrics.frequency_error(G, R, omega, p=1),
    }.get(objective) or getattr(metrics, objective)
    grid = {"omega": omega} if objective in ("l1", "l2") else {}
    with warns_exactly(*[POOR] * ((objective, numdeg) == ("h2", 0))):
        result = fit(plant, 2, objective=objective, numdeg=numdeg, **grid)
    numerator, denominator = monic(result.model)
    assert len(numerator) == numdeg + 1
    assert result.value == pytest.approx(measure(plant, result.model), rel=1e-6)
    rng = np.random.default_rng(0)
    for _ in range(12):
        top, bottom = (p * (1 + 0.01 * rng.normal(size=len(p))) for p in (numerator, denominator))
        top[-1] = bottom[-1]
        assert measure(plant, ct.tf(top, bottom)) > result.value * (1 - 1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_a_search_beats_every_classic_of_the_same_structure(seed):
    plant, order = stable_plant(seed), 2 + seed % 3
    objective = ["ise", "h2", "hinf", "l2"][seed // 3]
    for numdeg in (order - 1, order):
        table = compare(plant, order, methods()[-12:], objective=objective, numdeg=numdeg)
        rivals = [row.value for row in table if row.numdeg == numdeg and not row.delay]
        assert judged_fit(plant, order, objective=objective, numdeg=numdeg).value <= 1.001 * min(
            rivals
        )


@pytest.mark.parametrize("seed", range(6))
def test_the_error_never_rises_with_the_order(seed):
    plant = stable_plant(seed, ["resonant", "mixed"][seed % 2], order=10)
    values = [judged_fit(plant, order, seed=seed).value for order in range(1, 8)]
    assert np.all(np.diff(values) <= 1e-9 * np.array(values[:-1]))
    assert_allclose([row.value for row in sweep(plant, range(1, 8), seed=seed)], values, rtol=1e-4)


def test_a_users_objective_is_minimised():
    def peak_of_the_step_error(G, R):
        return abs(ct.step_response(G - R, np.linspace(0, 8, 30)).outputs).max()

    plant = 1 / (s + 1) ** 3
    result = fit(plant, 1, objective=peak_of_the_step_error, max_evaluations=300)
    scan = [peak_of_the_step_error(plant, 1 / (lag * s + 1)) for lag in np.linspace(2, 5, 60)]
    assert result.objective == "peak_of_the_step_error"
    assert min(scan) * 0.98 < result.value <= min(scan)


def test_a_users_objective_also_moves_the_numerator():
    def distance(G, R):
        return float(np.sum((np.concatenate(monic(R)) - [-3, 2, 1, 4, 2]) ** 2))

    assert fit(SHAMASH, 2, objective=distance).value < 1e-6


def test_the_bare_algorithm_runs_and_nothing_else():
    class Recorded:
        name = "recorded"
        runs = 0

        def search(self, problem):
            self.runs += 1
            problem.evaluate(problem.sample(5))

    optimizer = Recorded()
    result = fit(SHAMASH, 2, optimizer, **BARE)
    assert (optimizer.runs, result.evaluations, result.source) == (1, 5, "search")
    assert result.value == result.unpolished_value > 2 * LOWEST_ISE["shamash"]
    assert result.model.name == "shamash_recorded2"
    fit(SHAMASH, 2, optimizer, **BARE | {"restarts": 3})
    assert optimizer.runs == 5


def test_the_named_algorithm_is_the_one_that_runs():
    histories = [
        fit(SHAMASH, 2, m, max_evaluations=600, **BARE).history.tobytes() for m in SEARCHES
    ]
    assert len(set(histories)) == 5
    assert fit(SHAMASH, 2, MBDE(population=33), **BARE).history[0, 0] == 33


def test_the_result_tells_what_each_stage_added():
    result = fit(SHAMASH, 2, "de")
    assert result.value < result.unpolished_value
    assert np.all(np.diff(result.history[:, 0]) > 0)
    assert np.all(np.diff(result.history[:, 1]) <= 0)
    assert tuple(result.history[-1]) == (result.evaluations, result.value)
    assert fit(SHAMASH, 4, "clde", polish=False).source == "warm start"
    assert result.relative_error**2 == pytest.approx(
        result.value / lyapunov_ise(SHAMASH, ct.ss([], [], [], 1))
    )
    assert "ise = 0.00069179" in repr(result)
    assert "ise = 0.00069179" in result._repr_html_()


@pytest.mark.parametrize("budget", [1, 7, 60, 333, 2000])
@pytest.mark.parametrize(
    "options", [{}, {"objective": "ise+ire"}, {"objective": "hinf"}, {"delay": True}]
)
def test_the_budget_covers_every_stage(budget, options):
    with warns_exactly(*[POOR] * (budget == 1)):
        result = fit(SHAMASH, 3, max_evaluations=budget, **options)
    assert 0 < result.evaluations <= budget
    assert result.model.dcgain() == pytest.approx(1)


def test_the_budget_counts_every_call_of_a_users_objective():
    calls = []
    reduce(SHAMASH, 2, objective=lambda G, R: calls.append(R) or 1.0, max_evaluations=40)
    assert 20 <= len(calls) <= 40


def test_a_callback_sees_progress_and_can_stop_the_search():
    seen = []
    result = fit(SHAMASH, 2, callback=lambda state: seen.append(state) or len(seen) == 3)
    assert len(seen) == 3
    assert seen[-1].nfev == result.evaluations
    assert seen[-1].fun == pytest.approx(result.value)


def test_ctrl_c_gets_through():
    def interrupt(_):
        raise KeyboardInterrupt

    for call in (
        lambda: reduce(SHAMASH, callback=interrupt),
        lambda: compare(SHAMASH, callback=interrupt),
        lambda: minimize(interrupt, [(0, 1)]),
    ):
        with pytest.raises(KeyboardInterrupt):
            call()


@pytest.mark.parametrize("objective", ["hinf", "l1", "l2"])
def test_an_order_that_leaves_nothing_to_choose_keeps_the_unstable_part(objective):
    unstable = (s + 4) / (s**2 - s + 9)
    with warns_exactly(POOR):
        model = reduce(unstable + s / (s + 1) / (s + 5), 2, objective=objective, numdeg=2)
    assert_allclose(model(2j), unstable(2j))


def test_an_h2_error_that_the_gain_makes_infinite_is_named():
    plant = SHAMASH / (s - 1)
    with pytest.raises(ValueError, match="taken up by the plant's unstable poles"):
        fit(plant, 1, objective="h2")
    assert judged_fit(plant, 1, objective="h2", match_dc=False).value < np.inf
    assert judged_fit(plant, 2, objective="h2").value < np.inf


def cantilever(modes, damping):
    """Return modes whose peaks fall off so fast that most lie below a percent of the first."""
    rates = 15 * ((np.arange(modes) + 0.5) * np.pi) ** 2
    return ct.parallel(*(ct.ss(5 / (s**2 + 2 * damping * w * s + w**2)) for w in rates))


@pytest.mark.parametrize("order", [4, 8, 12])
@pytest.mark.parametrize(("modes", "damping"), [(8, 0.002), (15, 0.01)])
def test_weak_resonances_count_in_the_peak(modes, damping, order):
    plant = cantilever(modes, damping)
    model = reduce(plant, order, objective="hinf", numdeg=order)
    peer = ct.balred(plant, order, "matchdc")
    assert ct.norm(plant - model, "inf") <= 1.001 * ct.norm(plant - peer, "inf")


def test_a_default_sum_has_several_points_on_a_weak_resonance():
    plant = cantilever(8, 0.002)
    model, peer = reduce(plant, 6, objective="l2"), ct.balred(plant, 6, "matchdc")
    assert ct.norm(plant - model, "inf") <= 1.1 * ct.norm(plant - peer, "inf")


def test_the_taps_of_a_filter_draw_no_warning_from_their_eigenvectors():
    taps = ct.tf(signal.firwin(21, 0.4, pass_zero=False), [1] + [0] * 20, 1)
    assert fit(taps, 10, objective="hinf").relative_error < 0.1
