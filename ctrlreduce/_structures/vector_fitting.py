"""Vector fitting (Gustavsen and Semlyen, 1999) in the orthonormal basis, as a warm start.

With the basis φ of the present poles, one linear fit gives the function σ = 1 + cᵀφ for which
σ G is nearest to a combination of φ, in every channel at once. The zeros of σ are the next poles.
"""

import numpy as np

from .._fitting.coordinates import Region
from .._fitting.denominators import Denominators
from .._fitting.linear_fit import as_real, gram_matrices, solve_each
from .._fitting.orthogonal import MILD_CANCELLATION, orthonormalised, projected
from .._typing import Array

_MOST_STEPS = 10  # it only gives a start, which the descent refines
_MIXTURES = 8  # weaker ones seldom hold a pole of their own


def fitted_poles(
    omega: Array,
    weights: Array,
    targets: Array,
    region: Region,
    order: int,
    known_terms: Array,
    cancellation: float,
    start: Array | None = None,
) -> Array:
    """Return a row of poles for each row of `targets`; some may be unstable.

    The targets are weighted responses, of shape (problems, channels, frequencies). Beside the
    basis, each is fitted by the weighted `known_terms`, such as a constant, given in rows.
    """
    targets = targets / (abs(targets).max() or 1.0)
    opposite = -targets / np.where(weights > 0, weights, np.inf)
    steps = order // 2 + 1
    rates = region.low * (region.high / region.low) ** (np.arange(1, steps) / steps)
    pairs = np.outer(rates, [-0.3 + 1j, -0.3 - 1j]).ravel()
    real = [-np.sqrt(region.low * region.high)] * (order % 2)
    poles = np.tile(np.append(pairs, real) if start is None else start, (len(targets), 1))
    for _ in range(min(2 + order, _MOST_STEPS) if order else 0):
        denominators = Denominators.with_poles(poles, region.slowest, region.fastest)
        design = denominators.basis(omega, weights, len(known_terms))
        design[:, order:] = known_terms
        products = design[:, None, :order] * opposite[:, :, None]
        parts = as_real(design), as_real(products), as_real(targets)
        if cancellation < MILD_CANCELLATION and targets.shape[1] == 1:
            c = _by_normal_equations(*parts)
        else:
            c = _by_projection(*parts, cancellation)
        closed = denominators.state_matrix - denominators.input_vector[..., None] * c[:, None]
        poles = np.linalg.eigvals(np.where(abs(closed) < 1e300, closed, 0.0))
    return poles + 0j


def along_the_grid(omega: Array, order: int) -> Array:
    """Return light pairs that are spaced as the frequencies are, to start a fit of many poles."""
    positive = omega[omega > 0]
    edges = np.quantile(positive, np.linspace(0, 1, order // 2 + 1))
    centres = np.sqrt(edges[1:] * edges[:-1])
    upper = 1j * centres - np.minimum(np.diff(edges), centres) / 4
    return np.append(np.column_stack([upper, upper.conj()]), [-np.median(positive)] * (order % 2))


def strongest_mixtures(values: Array, weights: Array) -> Array:
    """Return weighted real mixtures of the channels, in rows, that hold most of the response."""
    channels = as_real(values.reshape(len(values), -1).T * weights)
    _, sizes, mixtures = np.linalg.svd(channels, full_matrices=False)
    return np.ascontiguousarray(sizes[:_MIXTURES, None] * mixtures[:_MIXTURES]).view(complex)


def _by_normal_equations(design: Array, products: Array, targets: Array) -> Array:
    """Return c for one channel."""
    whole = np.concatenate([design, products[:, 0]], axis=1)
    gram = gram_matrices(whole)
    gram.reshape(len(gram), -1)[:, :: len(gram[0]) + 1] *= 1 + 1e-13
    return solve_each(gram, whole @ targets.mT)[:, design.shape[1] :, 0]


def _by_projection(design: Array, products: Array, targets: Array, cancellation: float) -> Array:
    """Return c from what each channel's own numerator cannot fit."""
    Q = orthonormalised(design, cancellation)[0][:, None]
    rest = projected(np.concatenate([products, targets[:, :, None]], axis=2), Q)[1]
    rest = rest.swapaxes(1, 2).reshape(len(rest), rest.shape[2], -1)
    Q, R = orthonormalised(rest[:, :-1], cancellation)
    return solve_each(R, Q @ rest[:, -1, :, None])[..., 0]
