"""`Reduction.state_map` and `Reduction.initial_state`."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import s
from resonant_plants import mixed, rod
from scipy import linalg, signal, sparse

from ctrlreduce import ReductionError, ReductionWarning, descriptor, fit

pytestmark = pytest.mark.filterwarnings("ignore:The model's relative error")
LAGS = ct.ss(1 / (s + 1) + 1 / (s + 2) + 3 / (s + 11) + 4 / (s + 30))


def gramian(first, second, dt):
    """Return the inner products of the impulse responses of two pairs (A, B)."""
    (A, B), (F, G) = first, second
    if not dt:
        return linalg.solve_sylvester(A, F.T, -B @ G.T)
    solution = np.linalg.solve(np.eye(len(A) * len(F)) - np.kron(A, F), (B @ G.T).ravel())
    return solution.reshape(len(A), len(F))


def at_rest(system):
    return np.linalg.solve(bool(system.dt) * np.eye(system.nstates) - system.A, system.B)


@pytest.mark.parametrize("method", ["mbde", "balanced", "modal"])
@pytest.mark.parametrize(("inputs", "dt"), [(1, 0), (2, 0), (2, 0.1)])
@pytest.mark.filterwarnings("ignore:The channel from")
def test_both_maps_solve_their_least_squares_problems(method, inputs, dt):
    rng = np.random.default_rng(inputs)
    A = linalg.block_diag([[-1, 3], [-3, -1]], np.diag([-0.5, -2, -4, -7, -12]))
    G = mixed(ct.ss(A, rng.normal(size=(7, inputs)), rng.normal(size=(2, 7)), 0))
    G = ct.c2d(G, dt) if dt else G
    result = pickle.loads(pickle.dumps(fit(G, 4, method)))
    R = result.model
    ours, theirs = (R.A, at_rest(R)), (G.A, at_rest(G))
    kkt = np.block([[gramian(ours, ours, dt), ours[1]], [ours[1].T, np.zeros((inputs, inputs))]])
    wanted = np.linalg.solve(kkt, np.hstack([gramian(theirs, ours, dt), theirs[1]]).T)[:4].T
    assert_allclose(result.state_map, wanted, atol=1e-7 * abs(wanted).max())
    ours, theirs = (R.A.T, R.C.T), (G.A.T, G.C.T)
    wanted = np.linalg.solve(gramian(ours, ours, dt), gramian(ours, theirs, dt))
    assert_allclose(result.initial_state(np.eye(7)), wanted, atol=1e-7 * abs(wanted).max())


@pytest.mark.parametrize(
    "factor", [1 / s, 1 / s**2, 1 / (s - 0.3) ** 2, 1 / (s**2 + 4), 1 / (s**2 * (s**2 - 0.25))]
)
@pytest.mark.parametrize(("method", "dt"), [("modal", 0), ("balanced", 0.05)])
def test_what_grows_or_lasts_is_matched_exactly(factor, method, dt):
    G, times = mixed(LAGS * ct.ss(factor)), 0.05 * np.arange(600)
    G = ct.c2d(G, dt) if dt else G
    result, x0 = fit(G, G.nstates - 1, method), np.cos(np.arange(G.nstates))
    ours, theirs = (ct.step_response(S, times).states for S in (result.model, G))
    free = ct.initial_response(result.model, times, result.initial_state(x0)).outputs
    for found, wanted in (
        (result.state_map @ ours, theirs),
        (free, ct.initial_response(G, times, x0).outputs),
    ):
        assert_allclose(found[..., -20:], wanted[..., -20:], rtol=1e-7, atol=1e-4)
        assert abs(found - wanted)[..., 10:100].max() < 0.05 * abs(wanted[..., :100]).max()


def test_a_rod_in_each_of_its_forms():
    A, B, C = rod(210)
    G, x0 = ct.ss(A.toarray(), B, C, 0), np.sin(np.linspace(0, 3, 210))
    E, times = sparse.diags_array([0.2, 1, 0.1], offsets=[-1, 0, 1], shape=A.shape), np.arange(60)
    field = ct.step_response(G, times / 100).states
    free = ct.initial_response(G, times / 100, x0).outputs
    for plant in signal.StateSpace(G.A, B, C, 0), descriptor(E @ A, E @ B, C, E=E):
        result = pickle.loads(pickle.dumps(fit(plant, 6, "balanced")))
        R = result.model
        rebuilt = result.state_map @ ct.step_response(R, times / 100).states
        assert np.linalg.norm(rebuilt - field) < 0.005 * np.linalg.norm(field)
        assert_allclose(result.state_map @ at_rest(R), at_rest(G), atol=1e-9)
        ours = ct.initial_response(R, times / 100, result.initial_state(x0)).outputs
        assert_allclose(ours, free, atol=1e-3)


def test_algebraic_states_are_rebuilt_too():
    A = np.array([[-1, 0, 0, 0], [1, -3, 0, 0], [0, 2, -20, 0], [1, 1, 0, -2.0]])
    B = np.eye(4, 1)
    result = fit(descriptor(A, B, [0, 0, 1, 1], E=np.diag([1, 1, 1, 0])), 2, "balanced")
    T = result.state_map
    assert_allclose(T[3], (T[0] + T[1]) / 2)
    assert_allclose(T @ at_rest(result.model), -np.linalg.solve(A, B))
    assert_allclose(result.initial_state([0, 0, 0, 1]), 0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The channel from")
def test_channels_with_their_own_copies_of_an_integrator():
    G = ct.ss(np.diag([0, -1, -3, -8.0]), [[1, 2], [1, 1], [2, -1], [1, 3]], np.ones(4), 0)
    result, times = fit(G, 3, "balanced", per_channel=True), np.linspace(0, 30, 31)
    ours, theirs = (ct.step_response(S, times).states[..., -1] for S in (result.model, G))
    assert_allclose(result.state_map @ ours, theirs, atol=1e-6)


def test_what_the_model_cannot_hold_is_noted_when_it_is_asked_for():
    unseen = ct.ss(linalg.block_diag(0, LAGS.A), np.vstack([1, LAGS.B]), np.append(0, LAGS.C), 0)
    result = fit(unseen, 2)
    result.initial_state(1)
    with pytest.warns(ReductionWarning, match="not exact in steady state") as caught:
        _ = result.state_map
    assert caught[0].filename == __file__
    result = fit(ct.ss(unseen.A.T, unseen.C.T, unseen.B.T, 0), 2)
    assert result.state_map.shape == (5, 2)
    with pytest.warns(ReductionWarning, match="no input reaches") as caught:
        result.initial_state(1)
    assert caught[0].filename == __file__


def test_what_grows_is_matched_even_where_the_steady_state_cannot_be():
    G, times = mixed(ct.ss(1 / ((s - 1) * (s + 3)))), np.linspace(0, 12, 13)
    result = fit(G, 1, "modal")
    with pytest.warns(ReductionWarning, match="not exact in steady state"):
        rebuilt = result.state_map @ ct.step_response(result.model, times).states
    assert_allclose(rebuilt[:, -1], ct.step_response(G, times).states[:, -1], rtol=1e-4)


def test_refusals():
    with pytest.raises(ReductionError, match="plant has no states"):
        _ = fit(ct.tf(LAGS), 2, "balanced", form="ss").state_map
    with pytest.raises(ReductionError, match="form='ss'"):
        fit(LAGS, 2, "balanced", form="tf").initial_state(0)
    for x0 in [1, 2], [np.nan] * 4, "ones", [[1], [1, 2]], np.ones((4, 1, 1)):
        with pytest.raises(ReductionError, match="x0"):
            fit(LAGS, 2, "balanced").initial_state(x0)
