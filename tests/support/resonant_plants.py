"""Plants whose modes and states are known in closed form."""

import control as ct
import numpy as np
from scipy import linalg, sparse

FREQUENCIES = np.array([1, 3, 8, 20, 50, 120, 300.0])


def seven_modes(dt=0):
    """Return the sum of ω/(s² + 0.02 ω s + ω²) over `FREQUENCIES`."""
    A = linalg.block_diag(*(w * np.array([[0, 1], [-1, -0.02]]) for w in FREQUENCIES))
    plant = ct.ss(A, np.tile([[0], [1]], (7, 1)), np.tile([1, 0], 7), 0)
    return ct.c2d(plant, dt) if dt else plant


def rod(n, sensor=0.31):
    """Return the sparse A, B and C of a rod that is heated at one end, and cold at the other."""
    A = (n + 1) ** 2 * sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    return A, (n + 1) ** 2 * np.eye(n, 1), np.eye(1, n, int(sensor * n))


def mixed(plant, seed=0):
    """Return the plant in coordinates that show none of its structure."""
    noise = np.random.default_rng(seed).normal(size=plant.A.shape)
    return ct.similarity_transform(plant, np.eye(plant.nstates) + 0.2 * noise)
