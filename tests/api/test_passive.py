"""Passive models, judged on the returned object by direct solves."""

import pickle

import control as ct
import direct
import numpy as np
import pytest
from passive_plants import rlc_ladder, scattering, shortfall, spring_chain
from scipy import linalg, optimize

from ctrlreduce import ReductionError, ReductionWarning, compare, fit, recording, reduce, with_delay

pytestmark = pytest.mark.filterwarnings("ignore::ctrlreduce.ReductionWarning")

s = ct.tf("s")
ROUNDING = 1e-9
LADDER = rlc_ladder([1, 2, 1.5, 1, 3, 0.5, 2], 0.05)
TWO_PORT = rlc_ladder([1, 2, 1.5, 1, 3, 0.5, 2], 0.1, ports=2)
CHAIN = spring_chain([1, 2, 1, 3], [4, 1, 3, 2], 0.1, ports=2)
SHARP = rlc_ladder([1, 2, 1.5, 1, 3, 0.5, 2], 0.01)
SHARP_TWO_PORT = rlc_ladder([1, 2, 1.5, 1, 3, 0.5, 2], 0.02, ports=2)
ACTIVE = (s + 3) / (s**2 + s + 2) + 0.1 / (s + 5)
OMEGA = np.linspace(0.05, 2, 60)


def measured(system, noise=0.01, seed=0):
    values = direct.respond(system, OMEGA)
    values += noise * np.random.default_rng(seed).normal(size=(*values.shape, 2)) @ [1, 1j]
    return ct.frd(values.transpose(1, 2, 0), OMEGA, dt=system.dt)


@pytest.mark.parametrize(
    ("plant", "order", "kind", "options"),
    [
        (ACTIVE, 2, "impedance", {}),
        (ACTIVE, 2, "impedance", {"objective": "hinf"}),
        (ACTIVE + 1 / s, 3, "impedance", {}),
        (ct.c2d(ACTIVE, 0.2, "tustin"), 2, "impedance", {"objective": "h2"}),
        (CHAIN, 3, "impedance", {}),
        (CHAIN, 4, "impedance", {"per_channel": True}),
        (SHARP_TWO_PORT, 4, "impedance", {"common_poles": True, "weight": ([1, 5], [2, 1])}),
        (scattering(SHARP), 4, "scattering", {}),
        (with_delay(ct.tf(scattering(SHARP)), 0.5), 4, "scattering", {}),
        (1.2 * scattering(TWO_PORT)[:1, :], 3, "scattering", {"feedthrough": True}),
    ],
)
def test_the_model_is_passive_where_the_free_one_is_not(plant, order, kind, options):
    assert shortfall(reduce(plant, order, **options), kind) > 1e-5
    model = reduce(plant, order, passive=kind, **options)
    assert shortfall(model, kind) < ROUNDING
    near_zero = np.array([1e-7])
    ours, theirs = (direct.respond(getattr(m, "rational", m), near_zero) for m in (model, plant))
    assert ours == pytest.approx(theirs, rel=1e-5, abs=1e-5)


def test_the_error_is_the_least_of_all_passive_models():
    """(as + b)/(s² + cs + d) is positive real if and only if 0 ≤ b ≤ ac."""
    target, jw = (s + 3) / (s**2 + s + 2), 1j * OMEGA

    def errors(x):
        a, share, c, d = x
        misses = (a * jw + share * a * c) / (jw**2 + c * jw + d) - target(jw)
        return np.append(misses.real, misses.imag)

    best = optimize.least_squares(errors, [1, 0.9, 1, 2], bounds=(0, [np.inf, 1, np.inf, np.inf]))
    result = fit(ct.frd(target, OMEGA), 2, passive="impedance")
    assert result.value == pytest.approx(2 * best.cost, rel=1e-2)


def test_a_passive_optimum_is_left_alone():
    plant = 1 / (s + 1) + 1 / (s + 4) + 1 / (s + 9)
    assert fit(plant, 2, passive="impedance").value == fit(plant, 2).value


def test_noisy_data_of_a_nearly_lossless_network_gets_a_symmetric_passive_model():
    truth = scattering(rlc_ladder([1, 2, 1.5, 1, 3], 0.002, ports=2))
    values = measured(truth).frdata
    data = ct.frd((values + values.swapaxes(0, 1)) / 2, OMEGA)
    with pytest.warns(ReductionWarning, match=r"itself active: its gain reaches 1\.0[1-4]"):
        result = fit(data, 5, common_poles=True, feedthrough=True, passive="scattering")
    model = pickle.loads(pickle.dumps(result)).model
    found = direct.respond(model, OMEGA)
    assert shortfall(model, "scattering") < ROUNDING
    assert abs(found - found.mT).max() < 1e-12
    assert (result.order, model.nstates) == (5, 10)
    # The truth is one of the passive models, so the best is no further from the data.
    assert result.value <= np.sum(abs(truth(1j * OMEGA) - data.frdata) ** 2)


def test_an_active_plant_of_the_asked_order_is_not_returned_as_it_is():
    with pytest.warns(ReductionWarning, match=r"falls to -0\.125, and it is active from 1 to inf"):
        model = reduce(1 / (s + 1) ** 2, 2, passive="impedance")
    assert shortfall(model, "impedance") < ROUNDING


def test_a_discrete_impedance_gets_the_feedthrough_that_it_needs():
    data = measured(ct.c2d(LADDER, 0.2, "tustin"))
    result = fit(data, 7, passive="impedance", form="ss")
    assert shortfall(result.model, "impedance") < ROUNDING
    assert result.relative_error < 0.02


def test_a_record():
    times = np.linspace(0, 30, 200)
    record = recording(times, ct.step_response(1 / (s + 1) ** 2, times).outputs, np.ones(200), u0=0)
    result = fit(record, 2, passive="impedance")
    assert shortfall(result.model, "impedance") < ROUNDING
    assert result.value < 1.02 * fit(record, 1).value  # a lag is passive


def test_a_record_of_a_two_port():
    truth = ct.ss(-np.diag([1.0, 3.0]), [[1, 0.5], [0.4, 1]], [[1, 0.6], [0.3, 1]], 0)
    result = fit(ct.step_response(truth, np.linspace(0, 8, 40)), 2, passive="impedance")
    assert shortfall(truth, "impedance") > 0.01
    assert shortfall(result.model, "impedance") < ROUNDING
    assert result.relative_error < 0.1


def test_a_tolerance_holds_for_the_mended_channels():
    result = fit(TWO_PORT, tol=0.3, per_channel=True, passive="impedance")
    assert shortfall(result.model, "impedance") < ROUNDING
    assert result.relative_error <= 0.3


@pytest.mark.parametrize("match_dc", [True, False])
@pytest.mark.parametrize(
    ("plant", "kind"),
    [
        (TWO_PORT, "impedance"),
        (CHAIN, "impedance"),
        (ct.c2d(TWO_PORT, 0.2, "tustin"), "impedance"),
        (scattering(TWO_PORT), "scattering"),
        (scattering(CHAIN), "scattering"),
    ],
)
def test_balancing_keeps_passivity(plant, kind, match_dc):
    for order in (2, 5):
        model = reduce(plant, order, "balanced", passive=kind, match_dc=match_dc)
        assert shortfall(model, kind) < ROUNDING
        assert not match_dc or model.dcgain() == pytest.approx(plant.dcgain(), abs=1e-9)


def test_bounded_real_truncation_is_the_textbook_one():
    G = 0.95 * scattering(TWO_PORT)

    def storage(A, B, C, D):
        return linalg.solve_continuous_are(A, B, C.T @ C, D.T @ D - np.eye(2), s=C.T @ D)

    Q, P = storage(G.A, G.B, G.C, G.D), storage(G.A.T, G.C.T, G.B.T, G.D.T)
    values, vectors = np.linalg.eig(P @ Q)
    ranks = np.argsort(-values.real)
    V, W = vectors.real[:, ranks[:4]], np.linalg.inv(vectors.real)[ranks[:4]]
    expected = ct.ss(W @ G.A @ V, W @ G.B, G.C @ V, G.D)
    model = reduce(G, 4, "balanced", passive="scattering", match_dc=False)
    assert direct.respond(model, OMEGA) == pytest.approx(direct.respond(expected, OMEGA), abs=1e-5)


def test_another_classic_raises_if_its_model_is_active():
    table = compare(scattering(SHARP), 4, ["pade", "irka", "balanced"], passive="scattering")
    assert "not passive: its gain reaches" in table["irka"].failure
    assert not table["balanced"].failure


@pytest.mark.parametrize(
    ("plant", "options", "message", "remedy"),
    [
        (LADDER, {"passive": True}, "Choose from: scattering, impedance", None),
        (1 / s + 1 / (s + 1), {"passive": "scattering"}, "keeps the plant's 1 integrator", None),
        (ct.frd(1 / (s + 1) - 1 / s, OMEGA), {"dcgain": np.inf}, "signs of the ports", None),
        (LADDER, {"numdeg": 0}, "degree 1 or more", {"numdeg": None, "feedthrough": True}),
        (with_delay(ct.tf(LADDER), 0.1), {}, "never passive", {"delay": False}),
        (LADDER - 5.1, {}, "DC gain is itself active", {"match_dc": False, "objective": "l2"}),
        (TWO_PORT - 0.01 * np.eye(2), {}, "feedthrough is itself", {"feedthrough": True}),
        (1 / (s + 1) ** 3, {"method": "balanced"}, "no passive balancing", {"method": "mbde"}),
        (LADDER, {"method": "balanced", "weight": 1 / (s + 1)}, "a weight", {"weight": None}),
    ],
)
def test_refusals_name_a_remedy_that_works(plant, options, message, remedy):
    options = {"passive": "impedance"} | options
    with pytest.raises(ReductionError, match=message):
        reduce(plant, 2, **options)
    if remedy:
        assert shortfall(reduce(plant, 2, **options | remedy), "impedance") < ROUNDING


def peak(model):
    return abs(direct.respond(model, direct.fine_grid([model], 1e-4))).max()


def test_a_little_error_is_paid_for_a_tame_model(monkeypatch):
    data = measured(0.9 * scattering(LADDER) * ct.tf([0.2, 1], [0.001, 1]), seed=1)
    tame = fit(data, 10, feedthrough=True)
    monkeypatch.setattr("ctrlreduce._api.method.tamed", lambda *_: None)
    with pytest.warns(ReductionWarning, match="passive='scattering'"):
        wild = fit(data, 10, feedthrough=True)
    assert peak(wild.model) > 100
    assert peak(tame.model) < 20
    assert tame.value < 1.05 * wild.value


def test_a_true_resonance_beyond_the_band_is_kept():
    plant = 9 / (s**2 + 0.003 * s + 9) / (s + 1)
    assert peak(reduce(ct.frd(plant, OMEGA), 3)) == pytest.approx(peak(plant), rel=1e-3)
