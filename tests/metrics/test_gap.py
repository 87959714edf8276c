"""The ν-gap against closed forms and its definition through normalised coprime factors."""

import control as ct
import numpy as np
import pytest
from reference import SEARCHES, s

from ctrlreduce import benchmarks, fit, metrics, reduce, with_delay


def by_coprime_factors(G, R):
    """Return the gap from the graph symbols: their product must be invertible, with no winding."""
    x = 1j * np.append(0, np.geomspace(1e-4, 1e5, 30_000))

    def graph(P):
        F = -ct.lqr(P, P.C.T @ P.C, np.eye(P.ninputs))[0]
        D = np.eye(P.noutputs + P.ninputs, P.ninputs, -P.noutputs)
        return ct.ss(P.A + P.B @ F, P.B, np.vstack([P.C, F]), D)(x, squeeze=False).transpose(
            2, 0, 1
        )

    product = graph(R).conj().transpose(0, 2, 1) @ graph(G)
    if abs(np.diff(np.unwrap(np.angle(np.linalg.det(product)))).sum()) > 1:
        return 1.0
    return np.sqrt(1 - np.linalg.svd(product, compute_uv=False).min() ** 2)


@pytest.mark.parametrize(
    ("G", "R", "gap"),
    [
        (100 / (2 * s + 1), 100 / (2 * s - 1), 200 / 10_001),
        (0.1 / (s + 1), 0.1 / (s - 1), 1),
        (1 / s, 1 / (s + 0.1), 0.1 / np.sqrt(1.01)),
        (1e8 / s, 2e8 / s, 1 / 3),
        (1 / s, -1 / s, 1),
        (ct.tf(1, 1), ct.tf(2, 1), 1 / np.sqrt(10)),
        (ct.tf(1, [1, 0], 1), ct.tf(1, 1, 1), 1),
        (with_delay(5 / (s + 1), 2), 5 / (s + 1), 1),
    ],
)
def test_closed_forms(G, R, gap):
    assert metrics.nugap(G, R) == pytest.approx(gap, rel=1e-5) == metrics.nugap(R, G)


@pytest.mark.parametrize("seed", range(12))
def test_random_pairs(seed):
    rng = np.random.default_rng(seed)
    (p, m), n = [(1, 1), (2, 2), (1, 3)][seed % 3], 4
    parts = [rng.normal(size=shape) for shape in ((n, n), (n, m), (p, n))]
    G, R = (
        ct.ss(*(M + k * rng.normal(size=M.shape) for M in parts), 0) for k in (0, seed / 20 + 0.05)
    )
    assert metrics.nugap(G, R) == pytest.approx(by_coprime_factors(G, R), rel=1e-3)


def test_a_short_delay():
    omega = np.linspace(0, 100, 100_000)
    gain = abs(2 / (1j * omega + 1))
    peak = (2 * gain * abs(np.sin(0.05 * omega)) / (1 + gain**2)).max()
    assert metrics.nugap(with_delay(2 / (s + 1), 0.1), 2 / (s + 1)) == pytest.approx(peak)


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize(
    "factor", [5, 2 / s, 3 / (s - 0.2)], ids=["gain", "integrator", "unstable"]
)
def test_the_objective_beats_the_other_models(method, factor):
    G = ct.ss(benchmarks.plant("eydgahi") * factor)
    result = fit(G, 4, method, objective="nugap")
    assert result.value == pytest.approx(by_coprime_factors(G, result.model), rel=1e-3)
    assert result.relative_error == result.value
    assert result.value < min(metrics.nugap(G, reduce(G, 4, objective=o)) for o in ("ise", "h2"))
