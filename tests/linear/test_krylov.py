"""The projection of random descriptor models whose poles and response are known by construction."""

import numpy as np
import pytest
from scipy import linalg, sparse

from ctrlreduce._linear.extent import find_extent
from ctrlreduce._linear.krylov import Watcher
from ctrlreduce._linear.pencil import Pencil
from ctrlreduce._linear.projections import Projections

SEEDS = range(8)


def random_model(seed, improper=False):
    """Return a Weierstrass form in mixed and badly scaled coordinates, its poles and response."""
    rng = np.random.default_rng(seed)
    unit, (outputs, inputs) = 10 ** rng.uniform(-4, 6), rng.integers(1, 4, 2)
    rates = unit * 10 ** rng.uniform(0, rng.uniform(1, 5), rng.integers(2, 25))
    damping = 10 ** rng.uniform(-3, 0, len(rates))
    damping[: rng.choice([0, 0, 1, 2])] *= -1
    blocks = [
        w * np.array([[-z, 1], [-1, -z]] if rng.random() < 0.5 else [[-np.sign(z)]])
        for w, z in zip(rates, damping, strict=True)
    ]
    J = linalg.block_diag(*blocks)
    b = abs(J.diagonal())[:, None] * rng.normal(size=(len(J), inputs))
    c, D = rng.normal(size=(outputs, len(J))), rng.normal(size=(outputs, inputs)) * rng.integers(2)
    # Algebraic equations, the first two of them a chain of index two.
    count = rng.choice([2, 5] if improper else [0, 2, 5])
    N = np.zeros((count, count))
    N[:1, 1:2] = 1 / unit
    f, g = rng.normal(size=(count, inputs)), rng.normal(size=(outputs, count))
    if not improper:
        f[1:2] = 0
        f *= rng.integers(2)
    n = len(J) + count
    left, right = (
        sparse.diags_array(10 ** rng.uniform(-3, 3, n))
        @ (sparse.eye_array(n) + sparse.diags_array(rng.uniform(-0.5, 0.5, n - 1), offsets=1))
        for _ in range(2)
    )
    A, E = linalg.block_diag(J, np.eye(count)), linalg.block_diag(np.eye(len(J)), N)
    A, E = (sparse.csc_array(left @ M @ right.T) for M in (A, E))
    pencil = Pencil(A, left @ np.vstack([b, f]), np.hstack([c, g]) @ right.T, D, E)

    def response(s):
        return c @ np.linalg.solve(s[:, None, None] * np.eye(len(J)) - J, b) + D - g @ f

    return pencil, np.linalg.eigvals(J), response, D - g @ f


@pytest.mark.parametrize("seed", SEEDS)
def test_the_projection_is_as_accurate_as_it_says_and_has_the_true_unstable_poles(seed):
    pencil, poles, response, feedthrough = random_model(seed)
    extent = find_extent(pencil)
    np.testing.assert_allclose(extent.at_infinity, feedthrough, rtol=1e-4)
    projection = Projections(pencil, extent, extent.fastest).make(30, 1.0, Watcher())
    rates = abs(poles)
    s = 1j * np.concatenate([[0], rates, np.geomspace(rates.min() / 99, rates.max() * 99, 200)])
    true = response(s)
    error = abs(projection.model.response(s) - true).max() / abs(true).max()
    assert error < max(3 * projection.error, 1e-9)
    assert projection.error < 1e-4
    found, unstable = (np.sort_complex(p[p.real > 0]) for p in (projection.model.poles, poles))
    np.testing.assert_allclose(found, unstable, rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_polynomial_part_is_found(seed):
    assert find_extent(random_model(seed, improper=True)[0]).at_infinity is None


def test_a_pipe_that_is_far_from_normal_gets_a_stable_projection():
    n = 600
    A = sparse.diags_array([2 * n, -3 * n, n], offsets=[-1, 0, 1], shape=(n, n), dtype=float)
    ends, identity = np.eye(n)[[0, -1]], sparse.eye_array(n, format="csc")
    pencil = Pencil(A.tocsc(), n * ends[:1].T, ends[1:], np.zeros((1, 1)), identity)
    extent = find_extent(pencil)
    projection = Projections(pencil, extent, extent.fastest).make(30, 1.0, Watcher())
    assert projection.model.poles.real.max() < 0
    assert projection.model.order < 100
    # The recurrence along the pipe has the roots r of r² - (3 + s/n) r + 2.
    s = 1j * np.geomspace(0.01, 1e3, 100)
    half = (3 + s / n) / 2
    small, large = half - np.sqrt(half**2 - 2), half + np.sqrt(half**2 - 2)
    true = small**n * (1 - small / large) / 2
    assert abs(projection.model.response(s).ravel() - true).max() < 1e-7
