"""Finite-element structures, judged by the closed form of a beam and by exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from _finite_elements import cantilever, direct_response, triple_chain
from scipy import sparse

from ctrlreduce import descriptor, fit
from ctrlreduce._linear.pencil import Pencil
from ctrlreduce._linear.products import AccurateMatrix

OMEGA = np.append(np.geomspace(1, 1e6, 300), np.linspace(50, 55, 41))
needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).eps > 1e-18, reason="the judge needs more digits than a double has"
)


def continuous_beam(s):
    """Return the tip's receptance by Euler and Bernoulli's equation."""
    stiffness = 175 * (1 + 1e-5 * s)
    k = (-0.785 * (s**2 + s) / stiffness) ** 0.25
    return (np.tan(k) - np.tanh(k)) / (1 + 1 / (np.cos(k) * np.cosh(k))) / (stiffness * k**3)


def in_other_units(matrices, seed):
    """Return the plant with its own unit for each kind of state and of equation."""
    A, B, C, E = matrices
    units = 10 ** np.random.default_rng(seed).uniform(-5, 5, (2, 2, 1, 2))
    rows, columns = (sparse.diags_array(np.tile(own, (len(B) // 4, 1)).ravel()) for own in units)
    return rows @ A @ columns, rows @ B, C @ columns, rows @ E @ columns


@pytest.mark.parametrize("seed", range(3))
def test_a_product_is_accurate_where_its_terms_cancel(seed):
    rng = np.random.default_rng(seed)
    matrix, column = rng.normal(size=(6, 9)) * 10 ** rng.uniform(-9, 9, (6, 1)), rng.normal(size=9)
    matrix[:, -1] = -(matrix[:, :-1] @ column[:-1]) / column[-1] * (1 + 1e-11)
    matrix[2] = 0
    exact = [
        sum(Fraction(a) * Fraction(x) for a, x in zip(row, column, strict=True)) for row in matrix
    ]
    product = AccurateMatrix(sparse.csc_array(matrix)) @ ((1 + 2j) * column[:, None])
    np.testing.assert_allclose(product.ravel(), (1 + 2j) * np.array(exact, float), rtol=1e-10)


@needs_long_double
def test_a_solve_is_as_accurate_as_it_says():
    A, B, C, E = matrices = cantilever()
    solution = Pencil(A, B, C, np.zeros((1, 1)), E).solve(52.5j)
    assert solution.error < 1e-10 * abs(solution.value) < solution.noise
    assert solution.value == pytest.approx(direct_response(matrices, [52.5j])[0], rel=2e-8)


def test_the_cantilever_is_the_beam_that_it_stands_for():
    A, B, C, E = cantilever(120)
    result, true = fit(descriptor(A, B, C, E=E), 20, "balanced"), continuous_beam(1j * OMEGA)
    assert abs(result.model(1j * OMEGA) - true).max() < 3e-6 * abs(true).max()


@needs_long_double
@pytest.mark.parametrize(
    "matrices",
    [cantilever(), in_other_units(cantilever(150), 0), in_other_units(cantilever(300), 1)],
)
def test_a_beam_gains_from_every_order_and_reports_its_true_error(matrices):
    A, B, C, E = matrices
    G, true = descriptor(A, B, C, E=E), direct_response(matrices, 1j * OMEGA).ravel()
    for order, most in (10, 1e-4), (20, 1e-6):
        result = fit(G, order, "balanced", match_dc=False)
        error = abs(result.model(1j * OMEGA) - true).max()
        assert error < most * abs(true).max()
        assert error / 1.1 < result.value < 1.5 * error


def test_a_chain_with_many_resonances_is_projected_as_well_as_it_says():
    A, B, C, E = triple_chain(100)
    result = fit(descriptor(A, B, C, E=E), 20, "balanced", match_dc=False)
    poles, shapes = np.linalg.eig(A.toarray() / E.diagonal()[:, None])
    residues = (C @ shapes).ravel() * np.linalg.solve(shapes, B.ravel() / E.diagonal())
    s = 1j * np.arange(0, 1, 2e-4)
    error = abs(result.model(s) - 1 / (s[:, None] - poles) @ residues).max()
    assert result.value == pytest.approx(error, rel=1e-2)
    assert result.projection_error < result.relative_error / 30
