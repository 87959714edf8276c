"""How a MIMO model changes when the poles and directions of its chain move.

A chain (A, B) has the basis Φ = (sI - A)⁻¹ B and the all-pass matrix Q = I - BᵀΦ. Every small
change of it is a rotation K of its states, which the coefficients Θ can undo, and a change X::

    δA = K A - A K - X Bᵀ,    δB = K B + X

X has one number for each state and input, and moves the model Θ Φ by a product of three factors::

    δ(Θ Φ) = Ψ X Q,    Ψ = Θ (sI - A)⁻¹

This holds where poles coincide, too. Q is unitary on the axis, so it drops out of every norm. The
kernels work out their derivatives by X, and `tangents` turns those into derivatives by the search's
coordinates. K solves ``A K + K Aᵀ + δA + δB Bᵀ = 0``, one section (A_k, B_k) after another::

    A K_k + K_k A_kᵀ + δA_k + X B_kᵀ = 0,    X ← X - K_k B_k,    from X = δB
"""

import numpy as np

from ..._fitting.cost import CostFunction
from ..._fitting.jacobian import with_neighbours
from ..._fitting.linear_fit import Quadratic, solve_each
from ..._typing import Array
from .chains import Chains


def tangents(cost: CostFunction, points: Array, upper: Array) -> tuple[Chains, Array]:
    """Return the chains of the points, and ∂X, of shape (points, coordinates, order × inputs)."""
    count, size = len(points), cost.coordinates.dimensions
    neighbours, steps = with_neighbours(cost, points[:, :size], upper[:size])
    moved = cost.coordinates.decode(neighbours)[0]
    assert isinstance(moved, Chains)
    chains = moved.candidates(slice(None, None, size + 1))
    A, B, order = chains.state_matrix, chains.input_matrix, chains.order

    def derivative(array: Array) -> Array:
        grouped = array.reshape(count, size + 1, order, -1)
        return (grouped[:, 1:] - grouped[:, :1]) / steps[..., None, None]

    # The last axes are those of the states, so that one product serves all coordinates.
    dA, X = (derivative(m).transpose(0, 3, 1, 2) for m in (moved.state_matrix, moved.input_matrix))
    X, identity = X.reshape(count, -1, size * order), np.eye(order)
    for own in chains.sections:
        block = A[:, own, own]
        drive = B[:, own] @ X + dA[:, own].reshape(count, -1, size * order)
        if block.shape[1] == 1:
            solved = _rows_times(drive, solve_each(A + block * identity, identity))
        else:  # the section's polynomial, by the theorem of Cayley and Hamilton
            a, b = (c[:, own.start // 2, None, None] for c in (chains.a, chains.b))
            inverse = solve_each(A @ A - a * A + b * identity, identity)
            solved = _rows_times(drive, A @ inverse)
            solved -= (block + a * np.eye(2)) @ _rows_times(drive, inverse)
        X = X + B[:, own].mT @ solved
    return chains, X.reshape(count, -1, size, order).transpose(0, 2, 3, 1).reshape(count, size, -1)


def in_coordinates(
    cost: CostFunction, residuals: Array, gradient: Array, hessian: Array, tangent: Array
) -> Quadratic:
    """Return the quadratic model of the squared residuals, from their derivatives by X."""
    values = np.vecdot(residuals, residuals).real
    cost.budget.record(tangent.shape[0] * tangent.shape[1])
    gradient = np.vecdot(tangent, gradient.reshape(len(tangent), 1, -1))
    return Quadratic(cost.of_squares(values), values, gradient, tangent @ hessian @ tangent.mT)


def kronecker(first: Array, second: Array) -> Array:
    """Return the Kronecker products of two stacks of matrices."""
    products = first[:, :, None, :, None] * second[..., None, :, None, :]
    return products.reshape(len(first), first.shape[1] * second.shape[-2], -1)


def _rows_times(rows: Array, matrices: Array) -> Array:
    """Multiply each state vector in the rows by its candidate's matrix."""
    return (rows.reshape(len(rows), -1, matrices.shape[1]) @ matrices.mT).reshape(rows.shape)
