"""Every mistake gets a ReductionError that names it."""

import control as ct
import numpy as np
import pytest
from reference import s

from ctrlreduce import ReductionError, benchmarks, compare, metrics, reduce, sweep, with_delay
from ctrlreduce._classic import CLASSICS, Classic
from ctrlreduce._linear.realization import Realization
from ctrlreduce._sources.model import Model

G = benchmarks.plant("shamash")
MIMO = ct.ss(-np.diag([1.0, 2, 3]), np.ones((3, 2)), np.eye(3), 0)
OMEGA = np.logspace(-1, 1, 20)
DATA = ct.frd(G, OMEGA)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        ("G", {}, "Expected a linear system.*not str"),
        ([[1], [1, 2]], {}, r"ct\.tf"),
        (ct.nlsys(lambda *_: 0, states=1, inputs=1), {}, "linearize"),
        (ct.tf([np.nan], [1, 2, 3, 4]), {}, "not finite"),
        (ct.ss([[np.inf]], 1, 1, 0), {}, "not finite"),
        (ct.tf([1, 2, 3], [1, 1]), {}, "improper"),
        (ct.tf(1, [1, 1.5, 0.5, 0], True), {}, "z = -1"),
        (ct.tf(1, np.poly(np.exp(-1e-4 * np.arange(1, 7))), 1e-4), {}, "too fast.*StateSpace"),
        (1e-200 * G, {}, "Rescale"),
        (lambda s: 1 / np.sqrt(s), {}, "no settled dynamics"),
        (ct.tf(1, np.ones(1002)), {}, "limit is 1,000"),
        *[(G, {"order": order}, "positive integer") for order in (0, -1, 2.0, "2", True, None)],
        (G, {"method": "mdbe"}, "Did you mean 'mbde'"),
        (G, {"method": "balance"}, "Did you mean 'balanced'"),
        (G, {"method": "matchdc"}, "method='balanced'"),
        (G, {"order": 0.01}, "tol="),
        (G, {"tol": 5}, "below 1"),
        (ct.initial_response(ct.ss(G), X0=1), {}, "never moves"),
        (G, {"order": 1, "delay": True, "omega": (0.1, 10)}, "for a band"),
        (G, {"objective": "l2", "weight": np.exp}, "pass its values"),
        (G, {"method": 3}, "method must be"),
        (G, {"objective": "h_inf"}, "Did you mean 'hinf'"),
        (G, {"objective": lambda G, R: None}, "one real number"),
        (G, {"objective": lambda G, R: np.nan, "max_evaluations": 20}, "No candidate"),
        (G, {"numdeg": 3}, "improper"),
        (G, {"numdeg": -1}, "numdeg"),
        (G, {"order": 2, "tol": 0.1}, "only one"),
        (G, {"tol": 0}, "positive"),
        (G, {"seed": "a"}, "seed"),
        (G, {"restarts": 10**6}, "restarts.*1,000"),
        (G, {"max_evaluations": 10**12}, "max_evaluations"),
        (G, {"polish": "no"}, "True or False"),
        (G, {"callback": 1}, "callback"),
        (G, {"name": "a.b"}, "name"),
        (G, {"match_dc": False}, "infinite.*'h2'"),
        (G, {"omega": OMEGA}, "frequency objectives"),
        (G, {"dcgain": 1}, "has its own"),
        (G, {"objective": "ise+ire", "numdeg": 2}, "feedthrough"),
        (G + 1, {"objective": "ise+ire"}, "infinite"),
        (G + 1, {"objective": "h2", "numdeg": 1}, "infinite"),
        (G / s**2, {"order": 1}, "lowest possible order is 2"),
        (G / s**2, {"order": 3, "numdeg": 0}, "Raise numdeg to 2"),
        (G, {"method": "pade", "objective": "h2"}, "cannot honour objective"),
        (G, {"method": "pade", "seed": 1, "polish": False}, "cannot honour seed, polish"),
        (G, {"method": "routh", "match_dc": False}, "cannot honour match_dc"),
        (G, {"weight": 1 / (s + 1)}, "Add objective='h2', 'l2'"),
        (G, {"weight": 1 / (s + 1), "omega": OMEGA}, "Add objective='l2'"),
        (G, {"method": "routh", "delay": True}, "cannot honour delay"),
        (G, {"method": "balanced", "numdeg": 1}, "cannot honour numdeg"),
        (G, {"method": "half-rule", "delay": 1.0}, "cannot honour delay"),
        (
            MIMO,
            {"method": "pade"},
            "'hankel', 'irka', 'coprime' or 'modal'.*per_channel",
        ),
        (G, {"delay": -1}, "negative"),
        (G, {"delay": (2, 1)}, "empty"),
        (G, {"delay": np.nan}, "finite"),
        (G, {"delay": "yes"}, "delay must be"),
        (ct.c2d(G, 0.5), {"delay": 0.7}, "whole number of samples.*delay=0.5 or delay=1"),
        (ct.c2d(G, 0.5), {"objective": "l2", "omega": OMEGA}, "Nyquist"),
        (G, {"delay": True, "omega": []}, "empty"),
        (G, {"delay": True, "omega": [1, np.inf]}, "not finite"),
        (G, {"delay": True, "omega": -OMEGA}, "negative"),
        (G, {"delay": True, "omega": np.ones(10**6)}, "limit is 100,000"),
        (G, {"delay": True, "omega": [1, 2, 2, 2, 3]}, "fewer data than parameters"),
        (G, {"delay": True, "omega": OMEGA, "weight": [1, 2]}, "one weight for each"),
        (G, {"delay": True, "omega": OMEGA, "weight": -OMEGA}, "negative"),
        (G, {"delay": True, "omega": OMEGA, "weight": 0 * OMEGA}, "zero"),
        (lambda s: np.nan * s, {}, "NaN"),
        (lambda s: np.where(abs(s) > 2, np.nan, 1 / (s + 1)), {}, "NaN"),
        (lambda s: np.where(abs(s) > 2, np.nan, 1 / (s + 1)), {"omega": OMEGA}, "NaN"),
        (lambda: 1, {}, "take a complex s"),
        (DATA, {"objective": "ise"}, "needs a TransferFunction"),
        (DATA, {"method": "balanced"}, "needs a TransferFunction"),
        (DATA, {"omega": 1.1 * OMEGA}, "no point at"),
        (ct.frd([1, np.nan, 1], [1, 2, 3]), {}, "not finite"),
    ],
)
def test_reduce_refuses(plant, options, message):
    with pytest.raises(ReductionError, match=message):
        reduce(plant, **options)


def test_the_limits_on_states_and_order():
    def lags(states):
        return ct.ss(np.zeros((states, states)), np.ones((states, 1)), np.ones((1, states)), 0)

    with pytest.raises(ReductionError, match="5,001 states; the limit is 5,000"):
        reduce(lags(5001))
    with pytest.raises(ReductionError, match="up to order 100"):
        reduce(benchmarks.recycle, 101)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: with_delay(G, -0.1), "negative"),
        (lambda: with_delay(G, 1, pade_order=0), "pade_order"),
        (lambda: with_delay(2, 1), r"ct.tf\(1, 1\)"),
        (lambda: with_delay(2, G), "comes first"),
        (lambda: metrics.ise(G, compare(G, 2, "pade").best), r"\.model"),
        (lambda: compare(DATA, 2, "pade").plot(), "No method gave a model"),
        (lambda: metrics.ise(G, MIMO), "same size"),
        (lambda: metrics.ise(G, ct.c2d(G, 1)), "time bases"),
        (lambda: metrics.ise(DATA, G), "frequency_error"),
        (lambda: metrics.frequency_error(G, G, OMEGA, p=0), "positive"),
        (lambda: compare(G, methods=["ruth"]), "Did you mean 'routh'"),
        (lambda: compare(G, methods=[]), "nothing to compare"),
        (lambda: compare(G, objetive="h2"), "Did you mean 'objective'"),
        (lambda: compare(G, models=[G]), "models must map"),
        (lambda: compare(G, 2, ["pade"]).plot("nyquist"), "kind of plot"),
        (lambda: compare(G, 2, ["pade"]).plot("convergence"), "Only a search"),
        (lambda: compare(G, 2, ["pade"]).plot(channel=(1, 0)), "channel"),
        (lambda: compare(DATA, 2, ["de"]).plot("step"), "no time response"),
        (lambda: sweep(G, 4), "range"),
        (lambda: benchmarks.plant("shamas"), "Did you mean 'shamash'"),
        (lambda: benchmarks.function("kowalik", 5), "exactly 4"),
        (lambda: benchmarks.study(["pade"], ["sphere"]), "no search"),
        (lambda: benchmarks.study(["de", "de"], ["sphere"]), "same name"),
        (lambda: benchmarks.study(["de"], [G]), "ReductionProblem"),
    ],
)
def test_the_other_functions_refuse(call, message):
    with pytest.raises(ReductionError, match=message):
        call()


@pytest.mark.parametrize(
    ("pole", "gain", "message"), [(1.0, 1.0, "unstable"), (-1.0, 1.01, "DC gain")]
)
def test_a_model_that_breaks_the_promise_is_never_returned(monkeypatch, pole, gain, message):
    def faulty(task):
        matrices = (np.array([[value]]) for value in (pole, 1.0, -pole * gain, 0.0))
        return Model(Realization(*matrices), task.plant.unstable, 1)

    monkeypatch.setitem(CLASSICS, "faulty", Classic(faulty))
    with pytest.raises(ReductionError, match=message):
        reduce(G, 1, "faulty")


def test_tol_does_not_answer_an_impossible_call_with_the_plant_itself():
    with pytest.raises(ReductionError, match="makes the objective 'ise' infinite"):
        reduce(ct.tf(1, [1, 3, 3, 1]), tol=0.5, match_dc=False)
