"""Records under `common_poles`: one denominator and one delay for all channels."""

import pickle

import control as ct
import numpy as np
import pytest
from scipy import optimize, signal

from ctrlreduce import ReductionError, compare, fit, metrics, recording, sweep

pytestmark = pytest.mark.filterwarnings("ignore::ctrlreduce.ReductionWarning")
DT, POLES = 0.1, np.array([-0.8, -0.3 - 2j, -0.3 + 2j])


def plant(shape=(2, 2), poles=POLES, feedthrough=False):
    tops = np.random.default_rng(1).normal(size=(*shape, len(poles) + feedthrough))
    return ct.tf(tops.tolist(), [[np.poly(poles).real] * shape[1]] * shape[0])


def simulated(G, u, lag=0):
    y, u = np.zeros((len(u), G.noutputs)), np.pad(u, ((lag, 0), (0, 0)))[: len(u)]
    for i, j in np.ndindex(G.shape):
        top, bottom, _ = signal.cont2discrete((G.num[i][j], G.den[i][j]), DT)
        y[:, i] += signal.lfilter(top[0], bottom, u[:, j])
    return y


def record(G, noise=0.0, seed=0, cut=0, lag=0, samples=200):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=((samples + cut) // 5, G.ninputs)).repeat(5, axis=0)
    u[:5] = 0
    y = simulated(G, u, lag) + 3 + np.multiply(noise, rng.normal(size=(len(u), G.noutputs)))
    return recording(DT * np.arange(samples), y[cut:], u[cut:], at_rest=not cut)


def assert_same(model, G, rtol=1e-4):
    s = 1j * np.array([0.1, 1, 2, 5])
    np.testing.assert_allclose(model(s), G(s), atol=rtol * abs(G(s)).max())


@pytest.mark.parametrize("shape", [(2, 2), (3, 1), (1, 2)])
@pytest.mark.parametrize("cut", [0, 50])
def test_the_plant_comes_back(shape, cut):
    result = fit(record(G := plant(shape), cut=cut), 3, common_poles=True)
    assert_same(result.model, G)
    assert (result.order, result.at_rest) == (3, not cut)
    assert_same(pickle.loads(pickle.dumps(result)).model, G)


def test_too_low_an_order_gives_the_least_squares_pole():
    data = record(plant(poles=[-0.5, -3]), noise=0.02)

    def error(rate):
        lags = simulated(ct.tf([[[1]]], [[[1, rate]]]), data.u[:1].T)
        lags = np.hstack([lags, simulated(ct.tf(1, [1, rate]), data.u[1:].T), 1 + 0 * lags])
        return np.sqrt(np.linalg.lstsq(lags, data.y.T)[1].sum() / data.y.size)

    best = optimize.minimize_scalar(error, bounds=(0.05, 20), options={"xatol": 1e-8})
    result = fit(data, 1, common_poles=True)
    assert result.value == pytest.approx(best.fun, rel=1e-6)
    assert result.value == pytest.approx(metrics.rms_error(data, result.model))
    assert [own[1] for own in result.model.den_array.flat] == pytest.approx([best.x] * 4, rel=1e-3)


def test_modes_that_only_one_output_shows():
    G = ct.tf([[[4]], [[30]]], [[[1, 0.2, 4]], [[1, 0.4, 49]]])
    assert_same(fit(record(G), 4, common_poles=True).model, G)


def test_one_delay_serves_all_channels():
    result = fit(record(G := plant(poles=[-1, -3]), lag=7), 2, common_poles=True, delay=True)
    np.testing.assert_allclose(result.model.delay, 7 * DT, rtol=1e-4)
    assert_same(result.model.rational, G, 1e-3)


@pytest.mark.parametrize("response", [ct.step_response, ct.impulse_response])
def test_python_controls_responses(response):
    G = plant()
    assert_same(fit(response(ct.ss(G), DT * np.arange(150)), 3, common_poles=True).model, G)


def test_a_list_in_z_with_a_feedthrough():
    G = plant(feedthrough=True)
    records = [record(G), record(G, seed=1, cut=50)]
    result = fit(records, 3, common_poles=True, discrete=True, feedthrough=True, form="ss")
    assert (result.at_rest, result.model.nstates) == ((True, False), 6)
    z = np.exp(1j * np.array([0.01, 0.2, 1]))
    np.testing.assert_allclose(result.model(z), ct.ss(G).sample(DT)(z), rtol=1e-3)


@pytest.mark.parametrize("common_poles", [False, True])
def test_a_matrix_of_gains(common_poles):
    G = plant(poles=[-1, -3])
    result = fit(record(G, 0.05), 1, common_poles=common_poles, dcgain=G.dcgain())
    np.testing.assert_allclose(result.model.dcgain(), G.dcgain(), rtol=1e-9)
    with pytest.raises(ReductionError, match="finite matrix of shape"):
        fit(record(G), 1, common_poles=common_poles, dcgain=[[1, np.inf], [1, 1]])


@pytest.mark.parametrize("shape", [(2, 2), (1, 2)])
def test_the_integrator_is_one_of_the_poles(shape):
    G = plant(shape, poles=[0, -1])
    result = fit(record(G), 2, common_poles=True, dcgain=np.inf)
    assert_same(result.model, G)
    assert {len(own) for own in result.model.den_array.flat} == {result.order + 1} == {3}


def test_tol_sweep_and_compare():
    data = record(plant(), noise=1e-4)
    assert fit(data, tol=1e-3, common_poles=True).order == 3
    rows = sweep(data, [1, 2], common_poles=True)
    assert rows[1].value > rows[2].value
    row = compare(data, 2, common_poles=True)["mbde"]
    assert (row.order, row.value) == (2, pytest.approx(rows[2].value, rel=1e-4))


@pytest.mark.parametrize("form", ["tf", "ss"])
def test_standard_errors_are_those_of_the_joint_fit(form):
    # This noise passes for white, as the reference takes it to be.
    data = record(plant(poles=[-1]), noise=[0.02, 0.06], seed=1, samples=400)
    result = fit(data, 1, common_poles=True, form=form)

    def errors(x):
        G = ct.tf(x[:4].reshape(2, 2, 1).tolist(), [[[x[4], 1]] * 2] * 2)
        return (simulated(G, data.u.T) + x[5:] - data.y.T).T.ravel()

    found = optimize.least_squares(errors, np.ones(7))
    inverse = np.linalg.pinv(found.jac) * found.fun.reshape(2, -1).std(axis=1).repeat(400)
    wanted, ours = np.linalg.norm(inverse, axis=1), sum(result.standard_errors, ())
    assert [own.gain for own in ours] == pytest.approx(wanted[:4], rel=0.03)
    assert [own.time_constants[0] for own in ours] == pytest.approx([wanted[4]] * 4, rel=0.03)


@pytest.mark.parametrize("options", [{}, {"discrete": True, "dcgain": np.inf}])
def test_an_output_that_never_moves(options):
    data = record(plant((1, 2), poles=[0, -1] if options else [-1, -3]))
    data = recording(data.t, np.column_stack([data.y[0], np.ones(200)]), data.u.T)
    result = fit(data, 2, common_poles=True, **options)
    assert result.value < 1e-6
    assert "±" in repr(result)
