"""Sparse and descriptor plants, judged by direct solves on their own matrices."""

import pickle
import re
import tracemalloc
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from alarms import warns_exactly
from pymor.models import iosys
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ctrlreduce import (
    ReductionError,
    ReductionWarning,
    compare,
    descriptor,
    fit,
    metrics,
    reduce,
    sweep,
)
from ctrlreduce._linear import krylov, pencil, projections


def differences(n):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))


def unit(n, *places):
    return np.eye(n)[:, places] if n < 1000 else 1.0 * (np.arange(n)[:, None] == places)


def heat(side=15, loss=1.0, signals=1):
    """Return a plate with a mass matrix, which is insulated but for a loss along one edge."""
    n, line = side**2, differences(side).T @ differences(side)
    edge = sparse.diags_array(np.where(np.arange(n) < side, loss, 0.0))
    A = -(sparse.kronsum(line, line) + edge)
    E = (sparse.eye_array(n) - sparse.kronsum(line, line) / 12) / n
    B, C = unit(n, *[n - 3, side + 2][:signals]), unit(n, *[n // 2, n - 1, 5][: 2 * signals - 1]).T
    return A, B, C, np.zeros((len(C), signals)), E


def chain(n=110, anchor=1.0, damping=0.5):
    """Return masses and springs in a row: from the force on the last to a position."""
    K = differences(n).T @ differences(n) + sparse.diags_array(anchor * np.eye(n)[0])
    identity, masses = sparse.eye_array(n), sparse.diags_array(1 + np.arange(n) % 3 / 2)
    A = sparse.block_array([[None, identity], [-K, -damping * (K + 0.05 * anchor * identity)]])
    E = sparse.block_diag([identity, masses])
    return A, unit(2 * n, 2 * n - 1), unit(2 * n, n - 5).T, np.zeros((1, 1)), E


def ladder(n=70, series_inductor=False):
    """Return the impedance of an RLC ladder in nodal form; every other node has no capacitor.

    The port is such a node, which gives a feedthrough. Without its resistor, it is improper.
    """
    nodes = 2 * n
    branches = differences(nodes).tocsr()
    coils, resistors = branches[0::2], branches[1::2]
    shunts = np.full(nodes, 0.05)
    shunts[0] = 0 if series_inductor else 0.5
    G = resistors.T @ resistors + sparse.diags_array(shunts)
    A = sparse.block_array([[-G, -coils.T], [coils, None]])
    E = sparse.diags_array(np.append(np.arange(nodes) % 2, np.full(n, 0.7)))
    return A, unit(3 * n, 0), unit(3 * n, 0).T, np.zeros((1, 1)), E


def solved(matrices, points):
    A, B, C, D, E = matrices
    factors = (splu(sparse.csc_array(s * E - A, dtype=complex)) for s in points)
    return np.array([D + C @ lu.solve(B + 0j) for lu in factors])


def peak_error(matrices, model, omega):
    points = np.exp(1j * omega * model.dt) if model.dt else 1j * omega
    gaps = solved(matrices, points) - np.moveaxis(model(points, squeeze=False), -1, 0)
    return np.linalg.norm(gaps, 2, axis=(1, 2)).max()


def dense(matrices, dt=0):
    """Return the StateSpace, with the algebraic states of a diagonal E eliminated."""
    A, B, C, D, E = (M.toarray() if sparse.issparse(M) else M for M in matrices)
    whole = np.block([[A, B], [C, D]])
    gone = np.flatnonzero(~E.any(axis=1))
    rows, columns = (np.setdiff1d(np.arange(size), gone) for size in whole.shape)
    whole = whole[rows][:, columns] - whole[rows][:, gone] @ np.linalg.solve(
        whole[gone][:, gone], whole[gone][:, columns]
    )
    n = len(A) - len(gone)
    top = np.linalg.solve(E[rows[:n]][:, rows[:n]], whole[:n])
    return ct.ss(top[:, :n], top[:, n:], whole[n:, :n], whole[n:, n:], dt)


def stepped(matrices, dt, implicit=True):
    """Return an Euler step."""
    A, B, C, D, E = matrices
    return E + (not implicit) * dt * A, dt * B, C, D, E - implicit * dt * A


@pytest.fixture
def factorizations(monkeypatch):
    calls = []
    monkeypatch.setattr(pencil, "splu", lambda M, **options: calls.append(1) or splu(M, **options))
    return calls


@pytest.fixture(scope="module")
def plate():
    return descriptor(*heat(), name="plate")


PLANTS = {
    "heat": (heat(), 0, 4),
    "heat, 3×2": (heat(signals=2), 0, 8),
    "chain": (chain(), 0, 8),
    "ladder": (ladder(), 0, 3),
    "short ladder": (ladder(4), 0, 3),
    "small heat": (heat(5), 0, 3),
    "discrete heat": (stepped(heat(), 0.01), 0.01, 4),
    "discrete ladder": (stepped(ladder(), 0.1, implicit=False), 0.1, 3),
}


@pytest.mark.parametrize(("matrices", "dt", "order"), PLANTS.values(), ids=PLANTS)
def test_it_reduces_as_the_dense_plant_does(matrices, dt, order):
    G, full = descriptor(*matrices, dt=dt), dense(matrices, dt)
    ours, theirs = fit(G, order, "balanced"), fit(full, order, "balanced")
    assert isinstance(ours.model, ct.StateSpace)
    assert (ours.model.dt, ours.model.nstates) == (dt, order)
    assert ours.value == pytest.approx(theirs.value, rel=1e-4)
    gain = solved(matrices, [float(dt > 0)])[0].real
    np.testing.assert_allclose(np.reshape(ours.model.dcgain(), gain.shape), gain, rtol=1e-9)
    omega = np.geomspace(1e-3, np.pi / dt if dt else 1e5, 120)
    true = peak_error(matrices, ours.model, omega)
    assert true * 0.999 <= metrics.hinf_error(G, ours.model) <= true * 1.2
    truncated = fit(G, order, "balanced", match_dc=False).model
    np.testing.assert_allclose(truncated.D, full.D, rtol=1e-8)
    assert metrics.h2_error(G, truncated) < np.inf
    assert theirs.projection_error is None
    assert (ours.projection_error or 0) < 1e-2 * ours.relative_error


def test_all_calls_share_one_projection(factorizations):
    G = descriptor(*heat(signals=2))[0, 0]
    result = fit(G, 2)
    made = len(factorizations)
    full = dense(heat())
    assert result.value == pytest.approx(metrics.ise(full, result.model), rel=1e-6)
    assert f"{result.projection_error:.1g}" in repr(result)
    table = compare(G, 2, ["pade", "irka", "hankel"])
    assert not any(row.failure or row.note for row in table)
    assert [row.order for row in sweep(G, [1, 3], "balanced")] == [1, 3]
    assert fit(G, method="balanced", tol=1e-3).order == fit(full, method="balanced", tol=1e-3).order
    assert fit(G, 1, delay=True).model.delay > 0
    assert isinstance(reduce(G, 2, "balanced", form="tf"), ct.TransferFunction)
    assert metrics.ire(G) == pytest.approx(metrics.ire(full), rel=1e-7)
    np.testing.assert_allclose(metrics.hankel_values(G)[:6], metrics.hankel_values(full)[:6], 1e-4)
    result.plot()
    assert len(factorizations) == made


def test_a_high_order_gets_a_finer_projection():
    matrices = chain(150, damping=0.1)
    G = descriptor(*matrices)
    coarse, fine = fit(G, 20, "balanced"), fit(G, 100, "balanced")
    assert fine.projection_error < coarse.projection_error
    np.testing.assert_array_equal(reduce(G, 20, "balanced").A, coarse.model.A)
    assert fine.value == pytest.approx(metrics.ise(dense(matrices), fine.model), rel=0.05)


def test_a_poor_projection_is_owned_up_to(monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_STATES", 8)
    G = descriptor(*heat())
    with pytest.warns(ReductionWarning, match="projection itself is off"):
        result = fit(G, 6, "balanced")
    true = peak_error(heat(), result.model, np.geomspace(0.1, 1e4, 60))
    assert result.projection_error > true / result.model.dcgain() / 3
    with pytest.warns(ReductionWarning, match="projection itself is off"):
        metrics.ise(G, result.model)
    monkeypatch.setattr(krylov, "_MOST_STATES", 16)
    assert not fit(descriptor(*heat()), 1, "balanced").notes


@pytest.mark.filterwarnings("ignore:The model's error is measured on a projection")
@pytest.mark.parametrize("objective", ["ise", "hinf", "h2", "l2"])
def test_no_error_is_reported_below_that_of_the_projection(monkeypatch, objective):
    monkeypatch.setattr(krylov, "_MOST_STATES", 8)
    G, full = descriptor(*heat()), dense(heat())
    options = {"objective": objective, "match_dc": objective != "h2"}
    result = fit(G, 7, "balanced", match_dc=options["match_dc"])
    least = result.projection_error
    assert result.relative_error == pytest.approx(least)
    (swept,), (compared,) = (
        sweep(G, [7], "balanced", **options),
        compare(G, 7, "balanced", **options),
    )
    assert swept.relative_error >= least > 1e-5
    assert compared.value == swept.value
    assert compared.hinf_error == swept.hinf_error > 0.99 * least * full.dcgain()
    if objective == "ise":
        assert result.value == compared.ise == pytest.approx(swept.value)
        assert compared.ise > metrics.ise(full, compared.model) / 4 > metrics.ise(G, compared.model)
    with pytest.raises(ReductionError, match="finest projection"):
        fit(G, method="balanced", tol=least / 10)


def test_a_weight_on_what_the_projection_neglects_draws_a_warning(plate):
    model, stopband = reduce(plate, 4, "balanced"), np.geomspace(1e3, 1e4, 20)
    lumped = descriptor(*heat()[:3])  # without a mass matrix, nothing fast gets through
    with pytest.warns(ReductionWarning, match="projection itself is off"):
        metrics.frequency_error(lumped, 0 * model, stopband, weight="relative")
    true = abs(solved(heat(), 1e-3j * stopband).ravel() - model(1e-3j * stopband))
    assert metrics.frequency_error(plate, model, 1e-3 * stopband, 1) == pytest.approx(
        true.sum(), rel=1e-5
    )


def test_nothing_dense_of_the_plants_size_is_formed():
    matrices = heat(50)
    tracemalloc.start()
    model = reduce(descriptor(*matrices), 6, "balanced")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2500**2 / 2
    assert peak_error(matrices, model, np.geomspace(0.1, 1e3, 5)) < 1e-4 * model.dcgain()


@pytest.mark.parametrize(
    ("matrices", "shift"), [(heat(), 12.0), (chain(), 0.014), (ladder(), 0.102)]
)
def test_true_unstable_poles_are_kept(matrices, shift):
    A, B, C, D, E = matrices
    matrices = A + shift * E, B, C, D, E
    full = dense(matrices)
    unstable = full.poles()[full.poles().real > 0]
    result = fit(descriptor(*matrices), len(unstable) + 4, "balanced")
    found = result.model.poles()[result.model.poles().real > 0]
    assert len(found) == len(unstable) > 0
    assert abs(found[:, None] / unstable - 1).min(axis=0).max() < 1e-7
    assert result.model.dcgain() == pytest.approx(full.dcgain(), rel=1e-8)
    omega = np.geomspace(1e-3, 1e3, 40)
    best = peak_error(matrices, reduce(full, result.order, "balanced"), omega)
    assert peak_error(matrices, result.model, omega) == pytest.approx(best, rel=1e-2)


def test_a_faint_unstable_pole_is_kept():
    A, B, C, D, E = heat()
    A, E = sparse.block_diag([A, [[3.0]]]), sparse.block_diag([E, [[1.0]]])
    G = descriptor(A, np.vstack([B, [1e-3]]), np.hstack([C, [[1e-3]]]), D, E)
    assert reduce(G, 4, "balanced").poles().real.max() == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("matrices", "dt", "integrators"),
    [(heat(loss=0), 0, 1), (chain(anchor=0), 0, 2), (stepped(heat(loss=0), 0.01), 0.01, 1)],
)
def test_poles_at_the_origin_are_kept(matrices, dt, integrators):
    G = descriptor(*matrices, dt=dt)
    model = reduce(G, 8, "balanced")
    assert np.count_nonzero(abs(model.poles() - (dt > 0)) < 1e-7) == integrators
    omega = np.geomspace(1e-3, 300, 80)
    best = peak_error(matrices, reduce(dense(matrices, dt), 8, "balanced"), omega)
    assert peak_error(matrices, model, omega) == pytest.approx(best, rel=0.05)
    assert metrics.ise(G, model) < np.inf


def test_constraints_of_index_two_are_no_obstacle():
    A, B, C, D, E = heat()
    ties = sparse.csr_array(unit(225, 20, 100).T - unit(225, 200, 130).T)
    G = descriptor(
        sparse.block_array([[A, ties.T], [ties, None]]),
        np.vstack([B, np.zeros((2, 1))]),
        np.hstack([C, np.zeros((1, 2))]),
        E=sparse.block_diag([E, np.zeros((2, 2))]),
    )
    free = linalg.null_space(ties.toarray())
    full = dense((free.T @ A @ free, free.T @ B, C @ free, D, free.T @ E @ free))
    np.testing.assert_allclose(metrics.hankel_values(G)[:6], metrics.hankel_values(full)[:6], 1e-4)
    assert metrics.ire(G) == pytest.approx(metrics.ire(full), rel=1e-6)


def test_an_improper_plant_is_refused_and_fitted_on_a_band():
    matrices, omega = ladder(series_inductor=True), np.geomspace(0.01, 10, 40)
    G = descriptor(*matrices)
    with pytest.raises(ReductionError, match=r"improper.*omega="):
        reduce(G, 4)
    with warns_exactly("Outside the data's band the model's gain rises"):
        result = fit(G, 3, omega=omega, numdeg=3, form="ss", max_evaluations=3000)
    errors = abs(solved(matrices, 1j * omega).ravel() - result.model(1j * omega))
    assert result.value == pytest.approx(np.sum(errors**2), rel=1e-6)
    assert metrics.frequency_error(G, result.model, omega) == pytest.approx(result.value)
    assert result.relative_error < 0.02
    assert result.model.dcgain() == pytest.approx(solved(matrices, [0]).real.item())
    pickle.loads(pickle.dumps(result)).plot()


def test_a_plant_that_is_not_causal_is_refused():
    with pytest.raises(ReductionError, match="not causal"):
        reduce(descriptor(np.eye(2), [0, 1], [1, 0], E=[[0, 1], [0, 0]], dt=1))


def test_a_plant_with_too_many_poles_to_keep_is_refused(monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_UNSTABLE", 10)
    A, B, C, D, E = chain(damping=0)
    with pytest.raises(ReductionError, match=r"undamped poles.*alpha"):
        reduce(descriptor(A, B, C, D, E), 10, "balanced")
    assert reduce(descriptor(A - 0.1 * E, B, C, D, E), 10, "balanced").poles().real.max() < 0


@pytest.mark.parametrize(
    "convert",
    [
        lambda M: M.astype(np.int8),
        lambda M: M.astype(np.float32).tolist(),
        lambda M: M + 0j,
        lambda M: sparse.csc_matrix(M.astype(np.int16)),
        lambda M: sparse.csr_array(M + 0j),
        sparse.coo_array,
        sparse.lil_matrix,
        sparse.dok_array,
        sparse.dia_array,
    ],
)
def test_any_real_type_will_do(convert):
    matrices = [[-100, 1], [0, -120]], [[1], [100]], [[100, 0]], [[2]], [[1, 0], [0, 2]]
    G = descriptor(*(convert(np.array(M)) for M in matrices))
    assert metrics.hinf_error(G, dense(tuple(np.array(M, dtype=float) for M in matrices))) < 1e-13


def test_the_callers_arrays_are_neither_changed_nor_followed():
    A, B, C, D, E = heat()
    # Unsorted duplicates, which SciPy would put in order in place.
    A = sparse.csc_array(A)
    A = sparse.csc_array((np.repeat(A.data / 2, 2), np.repeat(A.indices, 2), 2 * A.indptr))
    before = A.data.copy(), A.indices.copy()
    G = descriptor(A, B, C, D, E)
    np.testing.assert_equal((A.data, A.indices), before)
    for array in (A.data, B, C):
        array *= 3
    assert reduce(G, 3, "balanced").dcgain() == pytest.approx(solved(heat(), [0]).real.item())


def test_channels_and_repr():
    matrices = heat(5, signals=2)
    G = descriptor(*matrices, name="plate")
    assert repr(G) == "<Descriptor plate: 25 states, 2 inputs, 3 outputs>"
    assert repr(descriptor(0.5, 1, 1, dt=0.1)) == (
        "<Descriptor plant: 1 state, 1 input, 1 output, dt=0.1>"
    )
    assert G[2, 1] is G[-1, -1]
    assert metrics.hinf_error(G[1:, 0], dense(matrices)[1:, 0]) < 1e-12
    for key in (0, (3, 0), (0, "u"), (slice(2, 2), 0)):
        with pytest.raises(ReductionError, match="Pick"):
            G[key]


HUGE = sparse.coo_array((10**7, 10**7)), sparse.coo_array((10**7, 1)), sparse.coo_array((1, 10**7))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((3, 2))}, "square"),
        ({"A": "A.mtx"}, "str is neither"),
        ({"A": [[1, 2], [3]]}, "list is neither"),
        ({"A": -1j * np.eye(3)}, "A has complex"),
        ({"B": np.ones((2, 3))}, r"Pass B\.T"),
        ({"B": np.ones(4)}, "B needs a row for each of the 3 states"),
        ({"B": np.ones((3, 0))}, "no input"),
        ({"B": np.ones((3, 101))}, "limit is 100"),
        ({"C": np.ones((3, 1))}, r"Pass C\.T"),
        ({"C": [1, np.nan, 0]}, "C has an entry that is not finite"),
        ({"D": np.eye(3)}, "pass it as E="),
        ({"E": sparse.eye_array(4)}, "E needs the shape of A"),
        ({"E": sparse.diags_array([1, np.inf, 1])}, "E has an entry that is not finite"),
        ({"dt": -1}, "dt must be"),
        ({"name": 3}, "name must be"),
        (dict(zip("ABC", HUGE, strict=True)), "limit is 1,000,000"),
        ({"A": np.diag([-1, -2, 0]), "E": np.diag([1, 1, 0])}, "singular at every s"),
        ({"A": -np.outer([1, 0.3, 0.7], [0.1, 1, 3]), "E": np.ones((3, 3))}, "singular at every"),
        ({"A": np.diag([-1, 0.5, 1]), "E": np.diag([1, 1, 0]), "dt": 1}, "z = -1"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ReductionError, match=message):
        reduce(descriptor(**{"A": -np.eye(3), "B": np.ones(3), "C": np.ones(3)} | changes))


def test_other_refusals_point_here():
    for given in (heat(5)[:4], heat(5)[0]):
        with pytest.raises(ReductionError, match=r"descriptor\(A, B, C, D, E\)"):
            reduce(given)


class StandIn(SimpleNamespace):
    """What is used of pyMOR's LTIModel, which does not pickle either."""

    __hash__, __eq__ = object.__hash__, object.__eq__


def test_a_pymor_model_is_projected_once_and_never_stale(factorizations):
    A, B, C, _, E = heat()
    model = StandIn(to_matrices=lambda: (A, B, C, None, E), sampling_time=0, name="plate")
    result, made = fit(model, 3, "balanced"), len(factorizations)
    assert (result.plant, result.model.name) == (model, "plate_balanced3")
    assert metrics.ise(model, result.model) == pytest.approx(result.value)
    assert len(factorizations) == made
    opened = pickle.loads(pickle.dumps(result))
    assert opened.projection_error == result.projection_error
    assert metrics.ise(opened.plant, opened.model) == pytest.approx(result.value)
    B *= 2
    assert reduce(model, 3, "balanced").dcgain() == pytest.approx(2 * result.model.dcgain())


def test_pymor_itself():
    A, B, C, _, E = matrices = stepped(heat(), 0.01)
    model = iosys.LTIModel.from_matrices(A.tocsc(), B, C, E=E.tocsc(), sampling_time=0.01)
    result = pickle.loads(pickle.dumps(fit(model, 3, "balanced")))
    assert result.value == pytest.approx(metrics.ise(dense(matrices, 0.01), result.model), rel=1e-5)
    one = np.ones((1, 1))
    spring = iosys.SecondOrderModel.from_matrices(2 * one, 3 * one, 4 * one, one, one)
    assert metrics.hinf_error(spring, ct.tf(1, [2, 3, 4])) < 1e-12


def test_progress_is_shown_only_on_request(capsys):
    reduce(descriptor(*heat()), 3, "balanced")
    assert capsys.readouterr() == ("", "")
    reduce(descriptor(*heat(), name="plate"), 3, "balanced", progress=True)
    shown = [int(n) for n in re.findall(r"Projecting plate.*?(\d+)/100", capsys.readouterr().err)]
    assert shown == sorted(shown)
    assert (shown[0], shown[-1]) == (0, 100)


def test_an_interrupted_projection_leaves_the_plant_usable(monkeypatch, plate):
    G, left = descriptor(*heat()), iter(range(6, -1, -1))

    def interrupted(matrix, **options):
        if not next(left):
            raise KeyboardInterrupt
        return splu(matrix, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pencil, "splu", interrupted)
        with pytest.raises(KeyboardInterrupt):
            compare(G, 3, ["balanced"])
    np.testing.assert_array_equal(reduce(G, 3, "balanced").A, reduce(plate, 3, "balanced").A)


CALLS = {
    "low order": lambda G: reduce(G, 2, "balanced").A,
    "high order": lambda G: reduce(G, 14, "balanced").A,
    "tol": lambda G: reduce(G, method="balanced", tol=1e-5).A,
    "omega": lambda G: metrics.frequency_error(G, ct.tf(1, [1, 1]), [0.1, 3, 50]),
    "metric": metrics.hankel_values,
}


@pytest.fixture(scope="module")
def first_results():
    """Return what each call gives as the first one on its plant."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(krylov, "_SHARED_ORDER", 2)
        coarse, fine = (fit(descriptor(*heat()), order, "balanced") for order in (2, 14))
        assert fine.projection_error < coarse.projection_error / 10
        return {name: call(descriptor(*heat())) for name, call in CALLS.items()}


@pytest.fixture
def _several_projections(monkeypatch):
    monkeypatch.setattr(krylov, "_SHARED_ORDER", 2)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.usefixtures("_several_projections")
def test_no_result_depends_on_earlier_calls(first_results, factorizations, backwards):
    G, names = descriptor(*heat()), list(CALLS)[:: -1 if backwards else 1]
    for name in names:
        np.testing.assert_array_equal(CALLS[name](G), first_results[name], err_msg=name)
    made = len(factorizations)
    for name in names:
        np.testing.assert_array_equal(CALLS[name](G), first_results[name], err_msg=name)
    assert len(factorizations) == made
    # Together they cost what the most demanding one costs alone.
    CALLS["high order"](descriptor(*heat()))
    assert len(factorizations) == 2 * made


@pytest.mark.parametrize("is_interrupted", [False, True])
@pytest.mark.usefixtures("_several_projections")
def test_lost_bases_are_built_again_bit_for_bit(monkeypatch, first_results, is_interrupted):
    G, left = descriptor(*heat()), iter(range(3, -1, -1))

    def interrupted(matrix, **options):
        if not next(left):
            raise KeyboardInterrupt
        return splu(matrix, **options)

    if not is_interrupted:
        monkeypatch.setattr(projections, "_MOST_IDLE_ENTRIES", 0)
    CALLS["metric"](G)
    if is_interrupted:
        with monkeypatch.context() as patch:
            patch.setattr(pencil, "splu", interrupted)
            with pytest.raises(KeyboardInterrupt):
                CALLS["high order"](G)
    for name in ("high order", "low order"):
        np.testing.assert_array_equal(CALLS[name](G), first_results[name], err_msg=name)


def test_balancing_that_drops_a_faint_slow_lag_warns_of_its_true_step_error():
    # Sharp resonances have the largest Hankel values, and the lag has most of the step response.
    modes = [w * np.array([[-1e-4, 1], [-1, -1e-4]]) for w in (5, 7)]
    A, B = linalg.block_diag(*modes, -0.01), np.array([[0], [1], [0], [1], [1]])
    C = np.array([[1e-3, 0, 1e-3, 0, 1e-3]])
    G, full = descriptor(A, B, C), ct.ss(A, B, C, 0)
    with pytest.warns(ReductionWarning, match="relative error is 100%"):
        balanced = fit(G, 4, "balanced")
    gap = full - ct.balred(full, 4, "matchdc")
    transient = ct.ss(gap.A, np.linalg.solve(gap.A, gap.B), gap.C, 0)
    assert balanced.value == pytest.approx(ct.norm(transient, 2) ** 2, rel=1e-6)
    assert fit(G, 4).relative_error < 0.01
