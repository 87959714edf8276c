"""Functions of s in a result are pickled as samples, on the frequencies that matter to it."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s

from ctrlreduce import compare, fit

OMEGA = np.geomspace(0.01, 100, 80)
pytestmark = pytest.mark.filterwarnings("ignore::ctrlreduce.ReductionWarning")


@pytest.mark.parametrize("rate", [1.0, 1e8])
@pytest.mark.parametrize("call", [fit, compare])
def test_an_integrator_in_the_loop_is_sampled_around_the_crossover(call, rate):
    plant = 1 / (s / rate + 1) ** 3
    loop = pickle.loads(pickle.dumps(call(plant, 2, "pade", loop=lambda s: 0.2 * rate / s))).loop
    assert loop.omega[0] < 0.02 * rate
    assert loop.omega[-1] > 0.5 * rate
    assert_allclose(loop.complex, 0.2 * rate / (1j * loop.omega))


@pytest.mark.parametrize("options", [{"band": (2, 50)}, {"omega": np.geomspace(2, 50, 30)}])
def test_a_fractional_power_is_sampled_on_the_fitted_band(options):
    plant = pickle.loads(pickle.dumps(fit(np.sqrt, 2, match_dc=False, **options))).plant
    assert np.count_nonzero((plant.omega >= 2) & (plant.omega <= 50)) > 100
    assert_allclose(plant.complex, np.sqrt(1j * plant.omega))


@pytest.mark.parametrize("partner", [lambda s: 0.2 / s, lambda s: 2 + 0 * s])
def test_such_a_loop_gives_the_error_of_its_transfer_function(partner):
    plant = 1 / (s + 1) ** 3
    assert_allclose(fit(plant, 2, loop=partner).value, fit(plant, 2, loop=partner(s)).value, 1e-3)


def lags(s):
    return 1 / (s + 1) ** 3


def lead(s):
    return (s + 2) / (s + 50)


@pytest.mark.parametrize(
    ("plant", "loop"),
    [(lags, lead), (ct.frd(lags(s), OMEGA), lead), (lags, ct.frd(lead(s), OMEGA))],
    ids=["functions", "data and function", "function and data"],
)
def test_both_sides_of_a_loop_get_the_same_frequencies(plant, loop):
    result = pickle.loads(pickle.dumps(fit(plant, 2, loop=loop)))
    assert_allclose(result.plant.omega, result.loop.omega)
