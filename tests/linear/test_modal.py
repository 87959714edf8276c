"""Both users of the modal form, against a direct solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ctrlreduce._linear.modal import ModalSum
from ctrlreduce._linear.realization import Realization
from ctrlreduce._structures.spectrum import Diagonal, Spectrum


@pytest.mark.parametrize("is_repeated", [False, True])
def test_the_response_with_distinct_and_with_repeated_poles(is_repeated):
    rng, order = np.random.default_rng(0), 24
    coupling = np.eye(order, k=1) if is_repeated else rng.normal(size=(order, order)) / 5
    A = coupling - 2 * np.eye(order)
    B, C, D = (rng.normal(size=shape) for shape in [(order, 3), (2, order), (2, 3)])
    model, s = Realization(A, B, C, D), 0.1 + 1j * np.geomspace(0.01, 100, 9)
    exact = C @ np.linalg.solve(s[:, None, None] * np.eye(order) - A, B)
    spectrum = Spectrum(model)
    assert isinstance(spectrum.operator, Diagonal) != is_repeated
    assert_allclose(spectrum.response(s), exact, rtol=1e-10)
    assert_allclose(ModalSum(model)(s), exact + D, rtol=1e-10)
