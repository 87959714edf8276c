"""What a call leaves alone, what its result carries, and the choice of order."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct
import matplotlib as mpl
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from random_plants import stable_plant
from reference import lyapunov_ise, monic, s

from ctrlreduce import ReductionError, ReductionWarning, benchmarks, compare, fit, reduce, sweep

SHAMASH = benchmarks.plant("shamash")
BARE = {"restarts": 0, "warm_start": False, "polish": False}


def test_the_same_seed_gives_the_same_model():
    first, second, third = (monic(reduce(SHAMASH, 3, seed=seed, **BARE))[1] for seed in (5, 5, 6))
    assert_array_equal(first, second)
    assert not np.array_equal(first, third)


def test_threads_do_not_disturb_each_other():
    plants, barrier = [stable_plant(seed) for seed in (0, 1, 3, 4)], threading.Barrier(4)

    def together(plant):
        barrier.wait()
        return reduce(plant, 3).A

    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(together, plants))
    assert_array_equal(threaded, [reduce(plant, 3).A for plant in plants])


def test_nothing_is_printed_and_global_state_stays(capfd):
    def state():
        legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
        return (
            legacy,
            np.geterr(),
            list(warnings.filters),
            dict(mpl.rcParams),
            dict(ct.config.defaults),
        )

    before = state()
    compare(SHAMASH, seed=None).plot()
    assert state() == before
    assert capfd.readouterr() == ("", "")


def test_names_and_labels_carry_over():
    plant = ct.tf(SHAMASH, name="G", inputs="valve", outputs="level")
    model = reduce(plant, 2, "MBDE")
    assert type(model) is ct.TransferFunction
    assert (model.name, model.input_labels, model.output_labels) == (
        "G_mbde2",
        ["valve"],
        ["level"],
    )
    assert reduce(plant, name="small").name == "small"


@pytest.mark.parametrize("plant", [SHAMASH, ct.ss(SHAMASH), lambda s: 1 / (s + 1) ** 4])
def test_a_result_is_frozen_and_survives_pickling(plant):
    result = fit(plant)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.value, copy.model.name, copy.model(1j)) == (
        result.value,
        result.model.name,
        result.model(1j),
    )
    assert copy.plot("bode").axes.shape == (2, 1)
    with pytest.raises(AttributeError):
        result.value = 0


@pytest.mark.parametrize(("method", "tol"), [("mbde", 0.01), ("balanced", 0.01), ("pade", 0.2)])
def test_tol_gives_the_lowest_order_that_meets_it(method, tol):
    plant = benchmarks.plant("eydgahi")
    energy = lyapunov_ise(plant, ct.ss([], [], [], 1))
    result = fit(plant, method=method, tol=tol)
    lower = reduce(plant, result.order - 1, method)
    assert lyapunov_ise(plant, result.model) <= tol**2 * energy < lyapunov_ise(plant, lower)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_tol_that_only_the_plant_meets_gives_its_minimal_model(form):
    plant = benchmarks.plant("pal")
    with pytest.warns(ReductionWarning, match="minimal order is 4"):
        assert reduce(form(plant), tol=1e-9)(1j) == pytest.approx(plant(1j))


def test_tol_that_no_order_meets():
    omega, rng = np.logspace(-1, 1, 40), np.random.default_rng(0)
    noisy = ct.frd(1 / (1j * omega + 1) + 0.01 * rng.normal(size=40), omega)
    with pytest.raises(ReductionError, match=r"No order up to \d+ meets tol=0.0001"):
        reduce(noisy, tol=1e-4)


def test_form_chooses_the_type():
    for plant in (SHAMASH, ct.ss(SHAMASH), ct.frd(SHAMASH, np.logspace(-1, 2, 30))):
        fraction, matrices = (reduce(plant, form=form) for form in ("tf", "ss"))
        assert (type(fraction), type(matrices)) == (ct.TransferFunction, ct.StateSpace)
        assert matrices(1j) == pytest.approx(fraction(1j))
    assert compare(SHAMASH, 2, ["pade"], form="ss").best.model.nstates == 2
    assert sweep(SHAMASH, [3], form="ss")[3].model.nstates == 3


INTEGRATING = 1 / (s * (s + 1) * (0.1 * s + 1) * (0.02 * s + 1))


@pytest.mark.parametrize(
    ("weight", "tol"), [(1 / INTEGRATING, 0.6), ("relative", 0.9)], ids=["system", "relative"]
)
def test_under_a_relative_weight_the_value_is_the_relative_error(weight, tol):
    result = fit(INTEGRATING, tol=tol, objective="hinf", weight=weight)
    x = 1j * np.geomspace(result.omega[0], result.omega[-1], 20_000)
    peak = abs(1 - result.model(x) / INTEGRATING(x)).max()
    assert result.order == 3
    assert result.relative_error == pytest.approx(result.value) == pytest.approx(peak, rel=1e-4)
    assert result.omega[0] < 0.1 < 50 < result.omega[-1]


def test_the_relative_weight_is_one_over_the_gain():
    omega = np.logspace(-2, 2, 41)
    named, listed = (
        fit(INTEGRATING, 3, objective="l2", omega=omega, weight=weight)
        for weight in ("relative", 1 / abs(INTEGRATING(1j * omega)))
    )
    assert named.value == pytest.approx(listed.value) == pytest.approx(41 * named.relative_error**2)
    with pytest.warns(ReductionWarning, match="56%"):  # a decade beyond the pole that it lacks
        default = fit(INTEGRATING, 3, weight="relative")
    assert default.objective == "l2"
    assert default.omega[-1] >= 500


def test_results_and_problems_pickle_with_any_system(monkeypatch):
    options = {"objective": "l2", "weight": ct.ss(1 / (s + 1))}
    problem = pickle.loads(pickle.dumps(benchmarks.ReductionProblem("G", SHAMASH, 2, options)))
    assert problem.options["weight"](1j) == pytest.approx(1 / (1 + 1j))
    result = fit(benchmarks.recycle, 1, delay=True)
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", True)
    assert pickle.loads(pickle.dumps(result)).plot().figure.axes[0].has_data()


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_a_weight_that_is_infinite_at_dc_is_relative_to_what_moves(objective):
    result = fit(SHAMASH, 2, objective=objective, weight=1 / s)
    moving = ct.tf(np.polysub(SHAMASH.num[0][0], SHAMASH.den[0][0])[:-1], SHAMASH.den[0][0])
    size = ct.norm(moving, 2 if objective == "h2" else "inf")
    assert result.relative_error == pytest.approx(result.value / size, rel=0.01)


def test_an_h2_error_that_the_weight_makes_infinite_is_refused():
    with pytest.raises(ReductionError, match="roll-off"):
        reduce(SHAMASH, 2, objective="h2", weight=s + 1)
    assert fit(SHAMASH, 2, objective="h2", weight=(s + 1) / (0.01 * s + 1)).value < np.inf
