"""Gramian factors."""

import control as ct
import numpy as np
import pytest
from scipy import linalg

from ctrlreduce import metrics


@pytest.mark.parametrize("split", [1e-16, 1e-15, 1e-13, 1e-11, 1e-9])
def test_gramians_where_rounding_has_made_a_pair_of_two_equal_poles(split):
    rng = np.random.default_rng(0)
    for place in [0, 1, 2, 3, 4] * 4:
        A = np.triu(rng.normal(size=(6, 6)), 1) - np.diag(rng.uniform(0.5, 2, 6))
        A[place : place + 2, place : place + 2] = [[-1, 1.5 * split], [-split, -1]]
        B, C = rng.normal(size=(6, 1)), rng.normal(size=(1, 6))
        reached = linalg.solve_continuous_lyapunov(A, -B @ B.T)
        seen = linalg.solve_continuous_lyapunov(A.T, -C.T @ C)
        G = ct.ss(A, B, C, 0)
        assert metrics.ire(G) == pytest.approx((C @ reached @ C.T).item(), rel=1e-9)
        squares = np.sum(metrics.hankel_values(G) ** 2)
        assert squares == pytest.approx(np.trace(reached @ seen), rel=1e-9)
