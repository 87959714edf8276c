"""Delays of whole samples, scored by SciPy's own filter on the coefficients."""

import control as ct
import numpy as np
import pytest
from reference import SEARCHES, monic, s
from scipy import signal

from ctrlreduce import ReductionWarning, compare, fit, metrics, reduce, with_delay

DT = 0.5
PROCESS = ct.c2d(2 / ((10 * s + 1) * (3 * s + 1) * (s + 1)), DT)
CHAINED = PROCESS * ct.tf(1, np.eye(31)[0], DT)
SHIFT = ct.ss(np.eye(30, k=1), np.eye(30)[:, -1:], np.eye(30)[:1], 0, DT)
DELAYED = with_delay(PROCESS, 30 * DT)


def step(system):
    numerator, denominator = monic(system)
    padded = np.pad(numerator, (len(denominator) - len(numerator), 0))
    return signal.lfilter(padded, denominator, np.ones(1500))


def measures(G, R, samples=1500):
    error, times = (step(G) - step(R))[:samples], DT * np.arange(samples)
    z = np.exp(1j * np.linspace(1e-4, np.pi, 20_000))
    return {
        "ise": np.sum(error**2),
        "itse": np.sum(times * error**2),
        "iae": np.sum(abs(error)),
        "itae": np.sum(times * abs(error)),
        "h2": np.linalg.norm(np.diff(error, prepend=0)),
        "hinf": abs(ct.tf(G)(z) - ct.tf(R)(z)).max(),
    }


@pytest.mark.parametrize("samples", [0, 27, 30, 34])
def test_the_metrics_are_plain_sums(samples):
    model = with_delay(ct.tf([0.1, 0.02], [1, -0.94], DT), samples * DT)
    for name, value in measures(CHAINED, model).items():
        metric = getattr(metrics, name if name[0] == "i" else f"{name}_error")
        assert metric(DELAYED, model) == pytest.approx(value, rel=1e-5), name


@pytest.mark.parametrize("plant", [CHAINED, ct.ss(PROCESS) * SHIFT, DELAYED])
@pytest.mark.parametrize("method", SEARCHES)
def test_a_chain_of_poles_at_zero_becomes_a_delay(plant, method):
    model = reduce(plant, 2, method, delay=True)
    assert (model.dt, len(model.rational.poles())) == (DT, 2)
    assert model.delay / DT in (31, 32)
    assert not model.den[0][0][3:].any()
    assert model.dcgain() == pytest.approx(2)
    assert abs(step(model) - step(CHAINED)).max() < 0.01


@pytest.mark.parametrize("objective", ["ise", "itae", "h2", "hinf", "l2"])
@pytest.mark.parametrize("integrating", [False, True])
def test_no_fixed_delay_beats_the_fitted_one(objective, integrating):
    plant = DELAYED * ct.tf(0.1, [1, -1], DT) if integrating else DELAYED
    order = 1 + integrating
    result = fit(plant, order, delay=True, objective=objective)
    if objective != "l2":
        true = measures(plant, result.model, 400)[objective]
        assert result.value == pytest.approx(true, rel=1e-3)
    for samples in (-2, -1, 1, 2):
        other = fit(plant, order, delay=result.model.delay + samples * DT, objective=objective)
        assert other.value > 0.999 * result.value


def test_every_form_of_the_delay_argument():
    assert reduce(DELAYED).delay == reduce(DELAYED, method="balanced").delay == 15
    assert reduce(CHAINED, delay=16).delay == 16
    assert reduce(CHAINED, 1, delay=(15.2, 16.7)).delay == 16.5
    assert type(reduce(with_delay(PROCESS, 1), 4, delay=False)) is ct.TransferFunction
    assert reduce(ct.frd(CHAINED, np.geomspace(0.01, 3, 80)), 2, delay=True).delay in (15.5, 16)
    assert compare(CHAINED, 2, delay=True).plot().figure.axes[0].has_data()


def test_thousands_of_samples_of_delay():
    plant = ct.c2d(with_delay(1 / (s + 1) ** 3, 4), 0.002)
    wanted = reduce(with_delay(1 / (s + 1) ** 3, 4), 1, delay=True, objective="ise").delay
    assert reduce(plant, 1, delay=True, objective="ise").delay == pytest.approx(wanted, abs=0.004)


def test_without_delay_the_chain_counts_and_draws_a_hint():
    with pytest.warns(ReductionWarning, match="dead time of 30 samples.*delay=True"):
        assert len(reduce(CHAINED, 6).poles()) == 6
