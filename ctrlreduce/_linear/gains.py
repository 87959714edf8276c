"""The gain of a response matrix."""

import numpy as np

from .._typing import Array


def magnitudes(responses: Array) -> Array:
    """Return the largest singular value of each (outputs, inputs) matrix."""
    if min(responses.shape[1:]) == 1:
        return np.sqrt((responses.real**2 + responses.imag**2).sum(axis=(1, 2)))
    return np.linalg.svd(responses, compute_uv=False)[:, 0]
