"""The closed forms of small singular value decompositions, against LAPACK."""

import numpy as np
import pytest

from ctrlreduce._linear.gains import singular_values, singular_vectors


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1), (2, 2), (2, 4), (5, 2), (3, 3)])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_values_and_vectors(shape, scale):
    rng = np.random.default_rng(0)
    matrices = scale * (rng.normal(size=(50, *shape)) + 1j * rng.normal(size=(50, *shape)))
    matrices[0] = scale * np.eye(*shape)
    values, (left, right) = singular_values(matrices), singular_vectors(matrices)
    assert values == pytest.approx(np.linalg.svd(matrices, compute_uv=False), rel=1e-9, abs=0)
    assert left * values[:, None] @ right.conj().mT == pytest.approx(matrices, abs=1e-9 * scale)
