"""A matrix of models, one for each channel."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s

from ctrlreduce import compare, fit, metrics, reduce, sweep, with_delay

GAINS, LAGS = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
DELAYS = np.array([[1.0, 3], [7, 3]])
RATIONAL = ct.combine_tf([[GAINS[i, j] / (LAGS[i, j] * s + 1) for j in range(2)] for i in range(2)])
COLUMN = with_delay(ct.tf(RATIONAL, inputs=["reflux", "steam"], outputs=["top", "bottom"]), DELAYS)
SLOWER = with_delay(RATIONAL * (1 / ((s + 1) * (0.5 * s + 1))), DELAYS)


@pytest.mark.parametrize("kind", ["model", "data", "function"])
def test_the_wood_berry_column_is_recovered(kind):
    given = {
        "model": COLUMN,
        "data": ct.frd(COLUMN, np.geomspace(0.003, 2, 60)),
        "function": lambda x: GAINS * np.exp(-DELAYS * x) / (LAGS * x + 1),
    }[kind]
    model = reduce(given, 1, delay=True, per_channel=True)
    assert_allclose(model.delay, DELAYS, rtol=1e-5)
    for i, j in np.ndindex(2, 2):
        process = model.process_parameters()[i][j]
        assert_allclose([process.gain, *process.time_constants], [GAINS[i, j], LAGS[i, j]], 1e-5)
    assert kind != "model" or model.input_labels == ["reflux", "steam"]


@pytest.mark.parametrize("objective", ["ise", "h2", "l2", "itae"])
def test_each_channel_is_its_own_fit_and_the_values_add_up(objective):
    result = fit(SLOWER, 1, delay=True, per_channel=True, objective=objective)
    singles = {at: fit(SLOWER[at], 1, delay=True, objective=objective) for at in np.ndindex(2, 2)}
    power = 2 if objective == "h2" else 1
    assert result.value**power == pytest.approx(sum(r.value**power for r in singles.values()))
    for at, single in singles.items():
        assert result.model[at](0.3j) == pytest.approx(single.model(0.3j))
        assert result.channel_errors[at] == pytest.approx(single.relative_error)
    assert objective != "ise" or result.value == pytest.approx(metrics.ise(SLOWER, result.model))


def test_the_peak_error_of_two_matrices_with_different_delays():
    x = 1j * np.linspace(0, 20, 100_000)
    peak = np.linalg.norm((SLOWER(x) - COLUMN(x)).transpose(2, 0, 1), 2, axis=(1, 2)).max()
    assert metrics.hinf_error(SLOWER, COLUMN) == pytest.approx(peak, rel=1e-5)


def test_classics_fixed_delays_zero_channels_and_state_space():
    assert_allclose(reduce(SLOWER, 1, "half-rule", per_channel=True).delay, DELAYS + 1)
    assert_allclose(reduce(SLOWER, 1, delay=DELAYS + 1, per_channel=True).delay, DELAYS + 1)
    diagonal = ct.append(ct.ss(1 / (s + 1) ** 4), ct.ss(2 / (s * (s + 1) ** 3)))
    model = reduce(diagonal, 3, per_channel=True)
    assert (model.nstates, model(1j)[0, 1]) == (6, 0)
    assert not reduce(diagonal, 2, delay=True, per_channel=True)[1, 0].num[0][0].any()


def test_tables_tol_and_plots():
    table = compare(SLOWER, 1, ["mbde", "half-rule"], delay=True, per_channel=True)
    assert [(row.method, row.failure) for row in table] == [("mbde", None), ("half-rule", None)]
    assert pickle.loads(pickle.dumps(table)).plot("step-grid").axes.shape == (2, 2)
    first, second = sweep(SLOWER, [1, 2], delay=True, per_channel=True)
    assert second.value < first.value
    assert fit(SLOWER, tol=0.003, delay=True, per_channel=True).channel_errors.max() <= 0.003


@pytest.mark.parametrize("call", [fit, compare, sweep])
def test_progress_is_shown_only_when_asked_for(call, capsys):
    arguments = (SLOWER[0, 0], [1] if call is sweep else 1)
    call(*arguments)
    assert not capsys.readouterr().err
    call(*arguments, progress=True)
    assert "evaluations" in capsys.readouterr().err
