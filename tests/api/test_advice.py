"""The remedy that a message names is one that works."""

import cmath
import re

import control as ct
import direct
import numpy as np
import pytest
import scipy.signal
from alarms import POOR, warns_exactly
from reference import monic, s

from ctrlreduce import ReductionError, ReductionWarning, benchmarks, fit, reduce, sweep, with_delay

G = benchmarks.plant("shamash")
OMEGA = np.logspace(-1, 1, 20)
DATA = ct.frd(G, OMEGA)
FIR = ct.tf(scipy.signal.firwin(201, 0.2), [1] + [0] * 200, 1)
UNSTABLE = 1 / ((s - 1) * (s - 2) * (s + 3) * (s + 4))
RESONANT = 1 / ((s**2 + s + 1) * (s**2 + s + 9))
# The remedies that give a model with a warning, by the advice and the order first asked for.
CAUTIONS = {
    ("method='balanced'", 101): ["cannot hold this model of order 101, so it is a StateSpace"],
    ("delay=False", None): [POOR],
    ("has 2 undamped poles.*order is 2", 1): ["Order 2 is taken up by .* 2 undamped poles", POOR],
    ("objective='l2'", 3): ["With numdeg=1 .* its step error does not die out"],
    ("numdeg to 2", None): [POOR],
    ("'l2', numdeg=0", None): ["With numdeg=0 .* its step error does not die out", POOR],
    ("'routh'", 1): ["DC gain is zero", POOR],
}


@pytest.mark.parametrize(
    ("plant", "options", "advice", "change"),
    [
        (G, {"method": "hinf"}, "objective='hinf'", {"method": "mbde", "objective": "hinf"}),
        (G, {"method": "ss"}, "form='ss'", {"method": "mbde", "form": "ss"}),
        (G, {"method": "balred"}, "method='balanced'", {"method": "balanced"}),
        (FIR, {"order": 30, "method": "balanced", "form": "tf"}, "form='ss'", {"form": "ss"}),
        (FIR, {"order": 6, "method": "routh-pade"}, "'routh'", {"method": "routh"}),
        (FIR, {"order": 101}, "method='balanced'", {"method": "balanced"}),
        (DATA, {"order": 101}, r"Lower the order\.$", {"order": 2}),
        (DATA, {"order": 12}, "Lower the order", {"order": 4}),
        (DATA, {"objective": "ise"}, "'l1'", {"objective": "l1"}),
        (DATA, {"method": "balanced"}, "'mbde'", {"method": "mbde"}),
        (DATA, {"omega": 1.1 * OMEGA}, "data's own", {"omega": OMEGA[::2]}),
        (
            lambda s: (s + 1) / s**2 / (s + 3),
            {"order": 3, "numdeg": 3},
            "numdeg=1 works",
            {"numdeg": 1},
        ),
        (with_delay(G, 1), {"form": "ss"}, "delay=False", {"delay": False}),
        (lambda s: 1 / np.sqrt(s), {}, "Pass omega", {"omega": OMEGA}),
        (G, {"match_dc": False}, "objective='h2'", {"objective": "h2"}),
        (G, {"omega": OMEGA}, "objective='l2'", {"objective": "l2"}),
        (G, {"weight": "relativ"}, "'relative'", {"weight": "relative"}),
        (G + 1, {"objective": "h2", "numdeg": 1}, "objective='ise'", {"objective": "ise"}),
        (G / s, {"objective": "ise+ire"}, "1 integrator.*'ise'", {"objective": "ise"}),
        (G / (s**2 + 4), {"order": 1}, "has 2 undamped poles.*order is 2", {"order": 2}),
        (UNSTABLE, {"order": 3, "numdeg": 1}, "numdeg to 2", {"numdeg": 2}),
        (UNSTABLE, {"order": 3, "numdeg": 1}, "objective='l2'", {"objective": "l2"}),
        (UNSTABLE, {"numdeg": 1}, "numdeg to 2", {"numdeg": 2}),
        (UNSTABLE, {"numdeg": 1}, "'l2', numdeg=0", {"objective": "l2", "numdeg": 0}),
        (RESONANT, {"order": 1, "method": "dominant-pole"}, "order 2", {"order": 2}),
        (RESONANT, {"method": "half-rule"}, "delay=True", {"method": "mbde", "delay": True}),
        (s * RESONANT, {"order": 1, "method": "pade"}, "'routh'", {"method": "routh"}),
    ],
)
def test_following_the_advice_gives_a_model(plant, options, advice, change):
    with pytest.raises(ReductionError, match=advice):
        reduce(plant, **options)
    with warns_exactly(*CAUTIONS.get((advice, options.get("order")), [])):
        assert fit(plant, **options | change).value >= 0


@pytest.mark.parametrize(
    ("controller", "order"),
    [(2 + 0.5 / s, 1), ((2 + 0.5 / s) * (s + 1) / (0.2 * s + 1), 2)],
    ids=["PI", "PID"],
)
def test_integrating_data_with_a_feedthrough_gives_its_controller(controller, order):
    model = reduce(ct.frd(controller, OMEGA), order, numdeg=order, dcgain=np.inf)
    for found, wanted in zip(monic(model), monic(controller), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


def follow(given, name, **scope):
    """Return the system that the message's own line of code makes of a discrete filter."""
    with pytest.raises(ReductionError) as caught:
        reduce(given)
    code = re.findall(r"(?:ct\.tf|scipy\.signal\.dlti)\(.*?dt\)", str(caught.value))[-1]
    code = code[max(code.rfind(name), 0) :]
    return eval(code, {"ct": ct, "scipy": scipy, "np": np, "dt": 1, **scope})


@pytest.mark.parametrize("design", [(5, 0.3), (12, 0.01)], ids=["wide", "faint"])
def test_sections_and_roots_are_passed_without_loss(design):
    sos, (z, p, k) = (scipy.signal.butter(*design, output=form) for form in ("sos", "zpk"))
    omega, wanted = scipy.signal.sosfreqz(sos, 2000)
    for plant in (
        follow(sos, "scipy.signal.dlti", sos=sos),
        follow((z, p, k), "scipy", z=z, p=p, k=k),
    ):
        with pytest.warns(ReductionWarning, match=f"minimal order is {design[0]}"):
            model = reduce(plant, design[0], form="ss")
        assert abs(direct.respond(model, omega).ravel() - wanted).max() < 1e-9


def test_taps_and_coefficients_are_passed_without_loss():
    taps, (num, den) = scipy.signal.firwin(201, 0.2), scipy.signal.butter(4, 0.3)
    omega, wanted = scipy.signal.freqz(taps, worN=500)
    model = reduce(follow(taps, "ct.tf", taps=taps), 40, "balanced", form="ss")
    assert abs(direct.respond(model, omega).ravel() - wanted).max() < 1e-3
    plant = follow((num, den), "ct.tf", num=num, den=den)
    assert plant(np.exp(0.5j)) == pytest.approx(scipy.signal.freqz(num, den, [0.5])[1][0])


def test_a_model_that_coefficients_cannot_hold_is_a_state_space():
    with pytest.warns(ReductionWarning, match="so it is a StateSpace"):
        assert reduce(FIR, 30, "balanced").nstates == 30


def test_a_mimo_transfer_function_points_to_the_form_that_keeps_its_states():
    rng = np.random.default_rng(0)
    A = -np.diag(np.arange(1.0, 11))
    plant = ct.tf(ct.ss(A, rng.normal(size=(10, 3)), rng.normal(size=(3, 10)), 0))
    with pytest.warns(ReductionWarning, match="18 or more.*form='ss'"):
        reduce(plant, 6, "balanced")
    assert reduce(plant, 6, "balanced", form="ss").nstates == 6


def test_an_endless_sweep_is_refused_at_once():
    with pytest.raises(ReductionError, match=r"range\(1, 21\)"):
        sweep(G, range(1, 10**9))
    assert len(sweep(G, range(1, 21), "balanced")) == 20


def test_a_scalar_function_never_meets_an_array_of_one():
    def plant(s):
        assert np.size(s) != 1 or np.isscalar(s)  # NumPy deprecates reading that as a scalar
        return cmath.exp(-s) / (s + 1)

    assert reduce(plant, 1, delay=True).delay == pytest.approx(1)
