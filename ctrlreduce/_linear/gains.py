"""Singular values of stacks of small response matrices.

LAPACK takes microseconds for each matrix, and a search asks for millions. So matrices with one or
two rows or columns go by the closed form for the eigenvalues of their Gram matrix. That is accurate
relative to the largest singular value, which is the one that matters.
"""

import numpy as np

from .._typing import Array

_ROUNDING = 1e-13  # of a response, as the transformations of a reading leave it


def magnitudes(responses: Array) -> Array:
    """Return the largest singular value of each (outputs, inputs) matrix."""
    if min(responses.shape[1:]) == 1:
        return np.sqrt((responses.real**2 + responses.imag**2).sum(axis=(1, 2)))
    return singular_values(responses)[:, 0]


def is_above_rounding(sizes: Array) -> Array:
    """Mark the channels whose size is more than the rounding of their neighbours'."""
    return sizes > _ROUNDING * np.minimum(sizes.max(axis=0), sizes.max(axis=1, keepdims=True))


def singular_values(matrices: Array) -> Array:
    """Return those of each matrix in the last two axes, the largest first."""
    tall = matrices if matrices.shape[-2] >= matrices.shape[-1] else matrices.mT
    if tall.shape[-1] > 2:
        return np.linalg.svd(tall, compute_uv=False)
    if tall.shape[-1] == 1:
        return np.linalg.norm(tall, axis=-2)
    scale, mean, half_gap, coupling = _gram(tall)
    radius = np.hypot(half_gap, abs(coupling))
    return scale[..., None] * np.sqrt(np.stack([mean + radius, abs(mean - radius)], axis=-1))


def singular_vectors(matrices: Array) -> tuple[Array, Array]:
    """Return U and V, with the vectors as columns, in the order of `singular_values`."""
    if matrices.shape[-2] < matrices.shape[-1]:
        right, left = singular_vectors(matrices.conj().mT)
        return left, right
    if matrices.shape[-1] > 2:
        left, _, right = np.linalg.svd(matrices, full_matrices=False)
        return left, right.conj().mT
    right = np.ones((*matrices.shape[:-2], 1, 1), dtype=complex)
    if matrices.shape[-1] == 2:
        _, _, half_gap, coupling = _gram(matrices)
        angle, phase = np.arctan2(abs(coupling), half_gap) / 2, np.exp(-1j * np.angle(coupling))
        cosine, sine = np.cos(angle), np.sin(angle)
        right = np.stack([cosine, -sine, phase * sine, phase * cosine], axis=-1)
        right = right.reshape(*angle.shape, 2, 2)
    left = np.einsum("...ij,...jk->...ik", matrices, right)
    return left / (np.linalg.norm(left, axis=-2, keepdims=True) + 1e-300), right


def _gram(tall: Array) -> tuple[Array, Array, Array, Array]:
    """Return a scale, and m, g and c of the scaled Gram matrix [[m + g, c], [conj(c), m - g]]."""
    scale = (abs(tall.real) + abs(tall.imag)).max(axis=(-2, -1)) + 1e-300
    first, second = (tall[..., k] * (1 / scale[..., None]) for k in (0, 1))
    a, b = np.vecdot(first, first).real, np.vecdot(second, second).real
    return scale, (a + b) / 2, (a - b) / 2, np.vecdot(first, second)
