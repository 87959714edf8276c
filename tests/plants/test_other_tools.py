"""Systems that other tools made, with every result scored on the user's own object.

Set CTRLREDUCE_PLANTS to a few thousand for the long pass.
"""

import os
import warnings

import control as ct
import direct
import numpy as np
import pytest
from reference import s
from scipy import signal
from user_plants import user_plant

from ctrlreduce import ReductionError, ReductionWarning, fit, metrics, reduce

PLANTS = int(os.environ.get("CTRLREDUCE_PLANTS", "110"))
LOST = [656, 843, 1019, 1239]  # the seeds below 1,500 whose coefficients in z have lost the plant


def true_errors(G, R):
    """Return the errors of R, and those that the rounding of the two systems could account for."""
    dt, own = direct.sample_time(G), direct.rates(G)
    junk = 1e-9 * np.median(abs(own) if len(own) else 0) + (1e-7 / dt if dt else 0)
    moving = abs(own[abs(own) > junk])  # the others are integrators, moved by rounding
    if len(moving) == len(own):
        moving = np.append(moving, abs(direct.rates(R)))
    omega = direct.fine_grid([G, R], min(moving.min(initial=np.inf), 1 / (dt or 1e-300)) / 300)
    plant, model = (direct.respond(system, omega) for system in (G, R))
    drift = abs(own[abs(own) <= junk]).max(initial=0)
    noise = abs(plant) * (1e-7 + 2 * drift / omega[:, None, None])
    for system, values in ((G, plant), (R, model)):
        for seed in range(3):
            noise += 10 * abs(direct.respond(direct.rounded_again(system, seed), omega) - values)
    return (direct.errors(difference, omega, dt) for difference in (plant - model, noise))


def new_unstable_poles(G, R):
    ours, theirs = direct.rates(R), direct.rates(G)
    unstable = ours[ours.real >= 0]
    slack = 1e-3 * abs(unstable) + 1e-9 * np.median(abs(theirs) if len(theirs) else 1.0)
    if isinstance(G, ct.TransferFunction) or isinstance(R, ct.TransferFunction):
        slack += 1e-5 / R.dt if R.dt else 0.0  # np.roots is no surer of a pole near z = 1
    return unstable[abs(unstable[:, None] - theirs).min(axis=1, initial=np.inf) > slack]


def balred(G, order):
    """Return python-control's model where that applies, and is stable if the plant is."""
    if not isinstance(G, ct.LTI) or G.isdtime(strict=True):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ct.balred(ct.ss(G), order, "matchdc")
    return None if model.nstates > order or len(new_unstable_poles(G, model)) else model


def judge(G, label, seed):
    """Fail unless a reduction is sound, reports its true error, and is as good as `balred`'s."""
    rng, states = np.random.default_rng(seed), len(direct.poles(G))
    states //= 4 if label.endswith("MIMO tf") else 1
    kept = int(np.isinf(metrics.hankel_values(G)).sum())
    order = int(rng.integers(kept + 1, max(kept + 2, min(states, kept + 9))))
    method = rng.choice(["mbde", "mbde", "balanced", "hankel", "irka"])
    options = {"numdeg": order} if method == "mbde" and rng.random() < 0.5 else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReductionWarning)
        result = fit(G, order, method, **options)
    R = result.model
    assert not len(new_unstable_poles(G, R))
    true, noise = true_errors(G, R)
    assert result.value**0.5 == pytest.approx(true["ise"], rel=0.02, abs=noise["ise"])
    assert metrics.hinf_error(G, R) == pytest.approx(true["hinf"], rel=0.02, abs=noise["hinf"])
    if (options or method == "balanced") and (rival := balred(G, order)) is not None:
        norm, (theirs, _) = "ise" if options else "hinf", true_errors(G, rival)
        assert true[norm] <= 1.1 * theirs[norm] + noise[norm]


# Seed 1283 has a pole 1.5e-9 from z = -1, beside a zero.
@pytest.mark.parametrize("seed", sorted({*range(PLANTS), 1283} - {*LOST}))
def test_no_wrong_model_no_wrong_error_and_no_refusal(seed):
    judge(*user_plant(seed), seed)


@pytest.mark.parametrize("seed", LOST)
def test_coefficients_whose_sum_is_less_than_a_rounding_are_refused(seed):
    G, _ = user_plant(seed)
    assert min(abs(d.sum()) / abs(d).sum() for row in G.den for d in row) < 1e-16
    with pytest.raises(ReductionError, match="do not determine its slow poles"):
        metrics.hankel_values(G)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_controller_with_a_pole_nine_decades_beyond_the_rest():
    G = ct.ss(200 / (10 * s + 1) / (0.05 * s + 1) ** 2)
    K = ct.mixsyn(G, ct.ss((s / 1.5**0.5 + 10) ** 2 / (s + 0.1) ** 2), ct.ss([], [], [], 1))[0]
    model = reduce(K, 3)
    assert model(1j) == pytest.approx(0.895 - 2.168j, abs=0.01)
    assert ct.feedback(G * model).poles().real.max() < 0


def test_a_slow_pole_beside_a_very_fast_one_is_no_integrator():
    rates = np.array([1e-5, 1, 30, 1e11])
    A = np.diag(-rates) + np.outer([0, 0, 0, 1e11], [1, 2, 3, 0]) + np.diag([1e-5, 0, 0], 1)
    plant = ct.ss(A, rates[:, None], [1, 1, 1, 1], 0)
    assert np.isfinite(metrics.hankel_values(plant)).all()
    assert reduce(plant, 3).dcgain() == pytest.approx(2 + 1 + 1 + (2 + 2 + 3 + 1))


@pytest.mark.filterwarnings("ignore:Badly conditioned filter")
def test_a_shift_register_that_is_one_only_to_rounding():
    plant = ct.ss(ct.tf(signal.firwin(31, 0.2), [1] + [0] * 30, 1))
    omega, model = np.linspace(0, np.pi, 2000), reduce(plant, 8)
    assert abs(direct.respond(plant, omega) - direct.respond(model, omega)).max() < 0.005


@pytest.mark.parametrize("method", ["mbde", "balanced"])
def test_a_narrow_filter_is_built_from_its_roots(method):
    plant = signal.dlti(*signal.ellip(8, 0.5, 70, [0.1, 0.15], "bandpass", output="zpk"), dt=1)
    result = fit(plant, 12, method)
    assert abs(result.model.poles()).max() < 1
    assert result.value**0.5 == pytest.approx(next(true_errors(plant, result.model))["ise"], 1e-3)


@pytest.mark.filterwarnings("ignore:The method 'balanced' needs only")
@pytest.mark.filterwarnings("ignore:The model's relative error")
@pytest.mark.parametrize("order", [1, 3, 5, 7])
@pytest.mark.parametrize("low", [0.03, 0.05, 0.1])
def test_balancing_between_two_equal_hankel_values(order, low):
    plant = ct.tf(*signal.butter(4, [low, 1.8 * low], "bandpass"), 1)
    peak = next(true_errors(plant, reduce(plant, order, "balanced")))["hinf"]
    assert peak <= 2.001 * metrics.hankel_values(plant)[order - 1 :].sum()


def test_a_function_that_only_broadcasts_over_arrays_is_called_point_by_point():
    A, B = np.diag([-1.0, -2, -5]), np.ones(3)

    def plant(s):
        return B @ np.linalg.inv(s * np.eye(3) - A) * np.ones(1) @ B + 0 * s

    assert reduce(plant, 3)(1j) == pytest.approx(plant(1j), rel=1e-6)


def test_mending_a_rounded_gain_does_not_bend_the_response():
    G, label = user_plant(1316)
    assert label == "c2d MIMO ss"
    judge(G, label, 1316)
