"""Type aliases and scalar checks used throughout the package."""

from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import ReductionError

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None


def is_integer(value: object) -> bool:
    """Tell whether `value` is a Python or NumPy integer; True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_real(value: object) -> bool:
    """Tell whether `value` is a Python or NumPy real number; True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool)


def real_array(values: Any, name: str) -> Array:
    """Return a user's numbers as floats; `name` begins the sentence that refuses anything else."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiub" or not np.isfinite(array).all():
        raise ReductionError(f"{name} must be an array of finite real numbers.")
    return array.astype(float)
