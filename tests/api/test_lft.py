"""Reduction under a generalised plant, scored on loops that are closed here."""

import pickle

import control as ct
import numpy as np
import pytest
from laws import breaches
from lft_designs import augmented, four_disk_plant, near_integrating_design
from lft_laws import closed_norm, closed_response, random_lft_cell
from numpy.testing import assert_allclose
from reference import s
from scipy import linalg, optimize

from ctrlreduce import ReductionError, compare, fit, reduce, sweep, with_delay

DISKS = four_disk_plant()
HINF, H2 = ct.hinfsyn(DISKS, 1, 1)[0], ct.h2syn(DISKS, 1, 1)
MIXED, PROCESS, STIFF = near_integrating_design()
FEW = {"max_evaluations": 300}


def test_the_four_disks_keep_their_norm_where_balanced_reduction_loses_the_loop():
    table = sweep(HINF, [1, 2], lft=DISKS, feedthrough=True)
    for row, lowest in zip(table, (1.4256, 1.2438), strict=True):
        assert row.value == pytest.approx(ct.linfnorm(DISKS.lft(row.model))[0], rel=1e-5)
        assert row.value < 1.002 * lowest
        assert row.relative_error == pytest.approx(row.value / table.original_value - 1)
        assert row.model.poles().real.max() < 0
    assert DISKS.lft(ct.balred(HINF, 1)).poles().real.max() > 0
    assert f"norm {table.original_value:.4g}" in str(table)
    assert_allclose(table.plot().lines[0, 1][0].get_ydata(), [row.value for row in table])


def test_the_h2_optimum_is_one_that_a_simplex_cannot_better():
    result = fit(H2, 2, lft=DISKS, objective="h2", feedthrough=True, form="tf")
    (top,), (bottom,) = result.model.num[0], result.model.den[0]

    def norm(x):
        loop = DISKS.lft(ct.ss([[-x[0], -x[1]], [1, 0]], [[1], [0]], [x[2:]], 0))
        gramian = linalg.solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T)
        return np.sqrt(np.trace(loop.C @ gramian @ loop.C.T))

    start = np.append(bottom[1:], top)
    assert result.value == pytest.approx(norm(start), rel=1e-7)
    assert result.original_value == pytest.approx(ct.norm(DISKS.lft(H2), 2), rel=1e-7)
    better = optimize.minimize(norm, start, method="Nelder-Mead", options={"maxfev": 150})
    assert better.fun > (1 - 1e-4) * result.value


def test_tol_takes_the_lowest_order_on_a_stiff_design():
    result = fit(STIFF, tol=0.25, lft=MIXED, feedthrough=True)
    assert (result.order, abs(STIFF.poles()).max() > 1e5) == (1, True)
    assert result.value == pytest.approx(closed_norm(MIXED, result.model, "hinf"), rel=1e-4)
    assert 1.05 < result.value / result.original_value <= 1.25
    copy = pickle.loads(pickle.dumps(result))
    assert f"originally {result.original_value:.6g}" in str(copy)
    for line, K in zip(copy.plot().lines[0, 0], (STIFF, result.model), strict=True):
        omega, gains = line.get_data()
        assert_allclose(gains, np.linalg.norm(closed_response(MIXED, K, omega), axis=(1, 2)), 1e-6)


def test_the_original_norm_is_true_beside_a_pole_near_infinity():
    G = 9 * (s + 2) / ((s - 1) * (s**2 + 0.4 * s + 9))
    P = augmented(G, (s / 2 + 1) / (s + 1e-3), 0.1, (s + 3) / (0.01 * s + 6))
    K = ct.hinfsyn(P, 1, 1)[0]
    peak = np.linalg.norm(closed_response(P, K, np.geomspace(1e-6, 1e6, 500)), axis=(1, 2)).max()
    table = compare(K, 4, ["balanced"], lft=P)
    assert table.original_value == pytest.approx(peak, rel=1e-4)


@pytest.mark.parametrize("match_dc", [None, True])
def test_an_integrators_gain_is_free_unless_it_is_matched(match_dc):
    P = augmented(1 / (s + 1) ** 3, (s / 2 + 0.3) / (s + 1e-3), 0.01)
    K = 1.5 + 0.6 / s + 0.5 * s / (0.05 * s + 1)
    model = reduce(K, 1, lft=P, match_dc=match_dc)
    assert_allclose(model.den[0][0], [1, 0])
    assert (model.num[0][0][1] == pytest.approx(0.6)) == bool(match_dc)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_the_numerator_has_the_asked_degree(dt):
    P, K = (ct.c2d(system, dt) if dt else system for system in (DISKS, H2))
    result = fit(K, 3, lft=P, numdeg=1, match_dc=True, objective="h2", max_evaluations=600)
    R = result.model
    assert not R.D.any()
    assert abs(R.C @ R.B) < 1e-9 * abs(R.C) @ abs(R.B)
    assert R.dcgain() == pytest.approx(K.dcgain())
    assert result.value == pytest.approx(ct.norm(P.lft(R), 2), rel=1e-6)


def test_an_unstable_pole_that_the_loop_does_not_need_is_dropped():
    P = augmented(1 / (s + 1) ** 2, (s / 2 + 0.5) / (s + 0.05), 0.3)
    K = ct.ss(20 * (s + 1) * (s + 0.5) / ((s - 0.5) * (s + 10)))
    assert reduce(K, 1, lft=P).poles() < 0
    twice = K * ct.ss((s + 0.01) / (s - 0.01))
    row, *_ = sweep(twice, lft=P, **FEW)
    assert (row.order, row.model.poles() < 0) == (1, True)


def test_balanced_reduction_has_the_closed_loops_weights():
    """Its Gramians are then the controller's blocks of those of the closed loop."""
    P = augmented(
        ct.ss(-np.diag([1, 2]), np.eye(2), [[1, 0.5], [-0.3, 2]], 0),
        ct.append(*[ct.ss(1 / (s + 0.1))] * 2),
        0.3 * np.eye(2),
    )
    K = ct.ss(
        np.diag([-0.2, -0.5, -3, -8]),
        [[1, 0], [0, 1], [2, 1], [-1, 3]],
        [[1, 0.2, 1, 0.5], [0, 1, -0.5, 1]],
        0,
    )
    loop, own = P.lft(K), np.s_[-4:, -4:]
    reached = linalg.solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T)[own]
    seen = linalg.solve_continuous_lyapunov(loop.A.T, -loop.C.T @ loop.C)[own]
    values, vectors = np.linalg.eig(reached @ seen)
    vectors = vectors[:, np.argsort(-values)]
    expected = np.linalg.eigvals(np.linalg.solve(vectors, K.A @ vectors)[:3, :3])
    found = reduce(K, 3, "balanced", lft=P).poles()
    assert_allclose(np.sort_complex(found), np.sort_complex(expected), 1e-4)


def test_the_named_optimiser_runs_alone_and_the_budget_holds():
    bare = {"warm_start": False, "polish": False, "restarts": 0, "feedthrough": True}
    first, second = (fit(STIFF, 1, name, lft=MIXED, **bare, **FEW) for name in ("de", "pso"))
    assert max(first.value, second.value) < 1.5 * first.original_value
    assert first.source == second.source == "search"
    assert first.value != second.value
    assert max(first.evaluations, fit(STIFF, 2, lft=MIXED, **FEW).evaluations) <= 300


def test_a_comparison_ranks_by_the_closed_loop():
    table = compare(HINF, 2, ["mbde", "hankel"], lft=DISKS, models={"zero": 0 * HINF}, **FEW)
    assert (table.objective, table.best.method) == ("hinf", "mbde")
    assert table.best.value == pytest.approx(closed_norm(DISKS, table.best.model, "hinf"), 1e-3)
    assert table["zero"].value == np.inf


@pytest.mark.parametrize(
    ("K", "options", "message"),
    [
        (-STIFF, {}, "not stable.*positive feedback"),
        (STIFF, {"lft": PROCESS}, "ct.augw"),
        (STIFF, {"lft": "P"}, "lft must be"),
        (STIFF, {"lft": ct.c2d(MIXED, 1)}, "time bases"),
        (STIFF, {"lft": augmented(PROCESS, 1 / s, 0.3)}, "weight's, move it"),
        (STIFF, {"objective": "h2"}, "H2 norm is infinite"),
        (STIFF, {"objective": "ise"}, "'hinf' or 'h2'"),
        (STIFF, {"objective": lambda G, R: 0}, "no meaning"),
        (STIFF, {"loop": PROCESS}, "no meaning"),
        (with_delay(1 / (s + 1), 0.1), {}, "ct.pade"),
    ],
)
def test_refusals(K, options, message):
    with pytest.raises(ReductionError, match=message):
        reduce(K, 1, **{"lft": MIXED} | options)


@pytest.mark.parametrize("cell", [*map(random_lft_cell, range(101, 103))], ids=str)
def test_the_laws(cell):
    assert breaches(cell) == {}
