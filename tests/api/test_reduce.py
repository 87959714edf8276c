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
from reference import lyapunov_ise, monic

from ctrlreduce import ReductionError, benchmarks, compare, fit, reduce

SHAMASH = benchmarks.plant("shamash")
BARE = {"restarts": 0, "warm_start": False, "polish": False}


def test_the_same_seed_gives_the_same_model():
    first, second, third = (monic(reduce(SHAMASH, 3, seed=seed, **BARE))[1] for seed in (5, 5, 6))
    assert_array_equal(first, second)
    assert not np.array_equal(first, third)


def test_threads_do_not_disturb_each_other():
    plants, barrier = [stable_plant(seed) for seed in range(4)], threading.Barrier(4)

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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fit(plant, method=method, tol=tol)
        lower = reduce(plant, result.order - 1, method)
    assert lyapunov_ise(plant, result.model) <= tol**2 * energy < lyapunov_ise(plant, lower)


def test_tol_that_no_order_meets():
    with pytest.raises(ReductionError, match=r"No order up to 3 meets tol=1e-09.*at order 3"):
        reduce(benchmarks.plant("pal"), tol=1e-9)
