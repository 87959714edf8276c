"""Exact impulse responses at times with few distinct steps."""

import numpy as np
from scipy.linalg import expm

from .._linear.realization import Realization
from .._typing import Array


def march(model: Realization, times: Array, discrete: bool = False) -> Array:
    """Return the impulse response at increasing times, or at sample numbers."""
    flows: dict[str, Array] = {}
    state, values = model.B[:, 0], np.zeros(len(times))
    for index, step in enumerate(np.diff(times, prepend=0.0) if model.order else []):
        if (key := f"{step:.9e}") not in flows:
            flows[key] = (
                np.linalg.matrix_power(model.A, int(step)) if discrete else expm(model.A * step)
            )
        with np.errstate(over="ignore", invalid="ignore"):  # a user's own model may be unstable
            state = flows[key] @ state
            values[index] = model.C[0] @ state
    return np.where(abs(values) < 1e100, values, np.nan)
