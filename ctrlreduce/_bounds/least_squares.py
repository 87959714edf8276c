"""Many small least-squares problems in the cube [-1, 1]^r at once, by an active-set method.

Each minimises ‖r₀ + J ξ‖ over ξ. An iteration takes the Newton step in the free variables, as far
as the first bound, and fixes the variable that meets it. At the minimum on a face, the fixed
variable whose Lagrange multiplier has the wrong sign by the most is freed again.

The problems are ill-conditioned, so clipping the free solution would not do: the bound that rests
on the result needs the residual orthogonal to the stiff directions.
"""

import numpy as np

from .._typing import Array
from .taylor import TINY

# Iterations for each variable. A problem that is cut short gets a weaker bound, and so more boxes.
_STEPS = 2
# Keeps a singular problem solvable, at the price of ignoring directions 1e7 times weaker.
_RIDGE = 1e-14


def least_squares_in_cube(affine: Array) -> Array:
    """Return ξ, (r, problems), that minimises ``‖affine[0] + Σ ξ_j affine[1 + j]‖``."""
    products = np.einsum("ikb,jkb->ijb", affine[1:], affine)
    slope, gram = products[:, 0], products[:, 1:]
    sides = np.arange(len(gram))
    gram[sides, sides] *= 1 + _RIDGE
    gram[sides, sides] += _RIDGE**2 * np.einsum("kb,kb->b", affine[0], affine[0]) + TINY
    result, unsolved = np.zeros_like(slope), np.arange(slope.shape[1])
    position, gradient, free = result.copy(), slope, np.ones(slope.shape, dtype=bool)
    for _ in range(_STEPS * len(sides)):
        system = gram * (free[:, None] & free)
        system[sides, sides] = gram[sides, sides]
        step = _solve(system, -gradient * free)
        to_bound = (1 - position * np.sign(step)) / np.maximum(abs(step), TINY)
        length = np.minimum(to_bound.min(axis=0), 1)
        position = np.clip(position + length * step, -1, 1)
        result[:, unsolved] = position
        gradient = slope + np.einsum("ijb,jb->ib", gram, position)
        blocked = free & (to_bound <= length) & (step != 0)
        # At the minimum on a face, free the variable whose descent leads inward the most.
        violation = np.where(
            free | (length < 1), 0, gradient * position / np.sqrt(gram[sides, sides])
        )
        released = (violation > 0) & (violation == violation.max(axis=0))
        free = (free & ~blocked) | released
        active_problems = np.flatnonzero(released.any(axis=0) | (length < 1))
        if not len(active_problems):
            break
        unsolved, slope, gram, position, gradient, free = (
            values[..., active_problems]
            for values in (unsolved, slope, gram, position, gradient, free)
        )
    return result


def _solve(system: Array, right: Array) -> Array:
    """Eliminate in place; the matrices are positive definite, and too small for LAPACK to pay."""
    for i in range(len(right) - 1):
        ratios = system[i + 1 :, i] / system[i, i]
        system[i + 1 :, i + 1 :] -= ratios[:, None] * system[i, i + 1 :]
        right[i + 1 :] -= ratios * right[i]
    for i in reversed(range(len(right))):
        right[i] /= system[i, i]
        right[:i] -= system[:i, i] * right[i]
    return right
