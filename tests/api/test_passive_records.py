"""Passive models of records, judged on a grid and against models that are known to be passive."""

import control as ct
import numpy as np
import pytest
from cells import cell_with
from laws import Trial

from ctrlreduce import fit, metrics, recording

pytestmark = pytest.mark.filterwarnings("ignore::ctrlreduce.ReductionWarning")
DT, PEAK = 0.1, 1.15


def response(model):
    points = np.exp(1j * np.linspace(0, np.pi, 999)) if model.dt else 1j * np.logspace(-3, 4, 999)
    return np.moveaxis(model(points, squeeze=False), -1, 0)


def peak(model):
    return np.linalg.norm(response(model), 2, axis=(1, 2)).max()


def active(outputs, inputs):
    rng = np.random.default_rng(1)
    G = ct.ss([[-0.4, 1], [-1, -0.4]], rng.normal(size=(2, inputs)), np.eye(outputs, 2), 0)
    return G * (PEAK / peak(G))


def record(G, cut=0, lag=0):
    rng = np.random.default_rng(cut)
    u = rng.normal(size=(G.ninputs, 40 + cut // 5)).repeat(5, axis=1)
    u[:, :5] = 0
    y = ct.forced_response(G.sample(DT), U=np.pad(u, ((0, 0), (lag, 0))), squeeze=False).outputs
    y = y[:, cut : cut + 200] + rng.normal(0, 0.003, (G.noutputs, 200))
    return recording(DT * np.arange(200), y.T, u[:, cut:].T, at_rest=not cut)


@pytest.mark.parametrize("common_poles", [False, True])
def test_one_output_of_several_inputs_is_passive_as_a_whole(common_poles):
    data = record(G := active(1, 2))
    result = fit(data, 2, passive="scattering", common_poles=common_poles)
    assert peak(result.model) <= 1 + 1e-9
    assert result.value < 1.05 * metrics.rms_error(data, G * (1 / PEAK))


def test_a_delayed_model_in_z_beats_the_scaled_plant():
    G = active(1, 1)
    records = [record(G, lag=8), record(G, cut=50, lag=8)]
    result = fit(records, 2, passive="scattering", discrete=True, delay=8 * DT)
    assert peak(result.model.rational) <= 1 + 1e-9
    scaled = ct.tf(G.sample(DT)) * ct.tf(1 / PEAK, np.eye(1, 9)[0], DT)
    assert result.value < metrics.rms_error(records, scaled)


def test_a_near_integrator_in_the_best_active_model_does_no_harm():
    trial = Trial(cell_with(0, source="record", decades=1, passive="scattering", delay="fitted"))
    assert abs(trial.fit(2, passive=None).model.dcgain()) > 100
    assert trial.fit(2).value <= trial.fit(1).value


@pytest.mark.parametrize("form", ["tf", "ss"])
def test_an_impedance_with_integrators(form):
    Z = ct.ss(np.diag([0, 0, -1]), B := np.array([[1, 0.3], [0, 0.5], [1, -1]]), B.T, np.eye(2))
    options = {"dcgain": np.inf, "feedthrough": True, "form": form}
    result = fit(record(Z), 2, passive="impedance", common_poles=True, **options)
    values = response(result.model)
    assert np.linalg.eigvalsh(values + values.conj().mT).min() > -1e-9
    assert result.value < 0.005
