"""Frequency-weighted and coprime-factor reduction, against their textbook constructions."""

import control as ct
import numpy as np
import pytest
from alarms import POOR, hidden, warns_exactly
from numpy.testing import assert_allclose
from random_plants import modal_form, stable_poles
from reference import s
from scipy import linalg

from ctrlreduce import ReductionWarning, benchmarks, fit, metrics, reduce

X = 1j * np.logspace(-1.5, 1.5, 7)


def plant(seed, outputs, inputs):
    rng = np.random.default_rng(seed)
    return ct.ss(*modal_form(rng, stable_poles(rng, "mixed", 7), outputs, inputs), 0)


def gramian(A, B):
    return linalg.solve_continuous_lyapunov(A, -B @ B.T)


def truncated(G, P, Q, order):
    values, vectors = np.linalg.eig(P @ Q)
    V = vectors[:, np.argsort(-values.real)].real
    W = np.linalg.inv(V)[:order]
    return ct.ss(W @ G.A @ V[:, :order], W @ G.B, G.C @ V[:, :order], G.D)


def enns(G, left, right, order):
    """Return Enns's model; in a series connection, python-control lists the first states first."""
    after, before, n = ct.series(G, left), ct.series(right, G), G.nstates
    P, Q = gramian(before.A, before.B)[-n:, -n:], gramian(after.A.T, after.C.T)[:n, :n]
    return truncated(G, P, Q, order)


@pytest.mark.parametrize("shape", [(1, 1), (3, 2)])
@pytest.mark.parametrize("weight", [1 / (s + 0.3), (s + 1) / (s**2 + 0.2 * s + 4) + 0.1])
def test_weighted_truncation_is_enns(shape, weight):
    G = plant(1, *shape)
    wanted = enns(G, ct.append(*[ct.ss(weight)] * shape[0]), ct.ss([], [], [], np.eye(shape[1])), 3)
    assert_allclose(reduce(G, 3, "balanced", weight=weight, match_dc=False)(X), wanted(X), 1e-4)
    assert_allclose(reduce(G, 3, "balanced", weight=weight).dcgain(), G.dcgain())


@pytest.mark.parametrize("size", [1, 2])
def test_under_a_loop_the_weight_is_the_closed_loops(size):
    K, G = 0.1 * plant(2, size, size), 0.3 * plant(3, size, size)
    identity = ct.ss([], [], [], np.eye(size))
    S = ct.feedback(identity, G * K)
    sides = (S * S * G, identity) if size == 1 else (S * G, S)
    with warns_exactly(*["least damping has fallen", POOR] * (size == 2)):
        model = reduce(K, 4, "balanced", loop=G, match_dc=False)
    assert_allclose(model(X), enns(K, *sides, 4)(X), rtol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_coprime_truncation_is_meyers(shape):
    G, (p, m) = plant(4, *shape), shape
    F = -ct.lqr(G, G.C.T @ G.C, np.eye(m))[0]
    factors = ct.ss(G.A + G.B @ F, G.B, np.vstack([G.C, F]), np.eye(p + m, m, -p))
    values = ct.balred(factors, 4)(X).transpose(2, 0, 1)
    with warns_exactly(*[hidden(1, 1)] * (shape == (2, 3))):
        model = reduce(G, 4, "coprime", match_dc=False)
    assert_allclose(
        model(X, squeeze=False).transpose(2, 0, 1),
        values[:, :p] @ np.linalg.inv(values[:, p:]),
        1e-6,
    )
    assert metrics.nugap(G, model) <= 2 * ct.hsvd(factors)[4:].sum()


@pytest.mark.parametrize("slow", [0.5, 0.1])
def test_coprime_on_an_integrating_plant(slow):
    G = 1 / (s * (s + slow) * (s + 1) * (0.2 * s + 1))
    with pytest.warns(ReductionWarning, match="These are kept"):
        assert metrics.nugap(G, reduce(G, 3, "coprime")) < 0.02


def test_coprime_keeps_an_unstable_pole_where_it_is():
    G = benchmarks.plant("aguirre") * (s + 2) / (s - 0.5)
    with pytest.warns(ReductionWarning, match="These are kept"):
        model = reduce(G, 4, "coprime")
    assert (model.poles().real.max(), model.dcgain()) == pytest.approx((0.5, G.dcgain()))
    assert metrics.nugap(G, model) < 0.2


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("weight", [1 / (s + 0.2), (s + 3) / (s + 0.3)])
@pytest.mark.parametrize("feedthrough", [0, 0.5])
def test_a_weighted_h2_fit(dt, weight, feedthrough):
    G = benchmarks.plant("eydgahi") + feedthrough
    G, W = (ct.c2d(ct.ss(system), dt) if dt else ct.ss(system) for system in (G, weight))
    result = fit(G, 3, objective="h2", weight=W)

    def norm(model):
        error = W * (G - model)
        return ct.norm(error if dt else ct.ss(error.A, error.B, error.C, 0))

    assert result.value == pytest.approx(norm(result.model), rel=1e-5)
    assert result.value < norm(reduce(G, 3, objective="h2"))
    assert dt or not (W.D * (G.D - result.model.D)).round(12).any()
