"""Generalised plants and their controllers, as python-control makes them."""

import warnings

import control as ct
import numpy as np
from _cases import four_disks
from reference import s


def augmented(G, *weights):
    systems = [ct.ss(w) if isinstance(w, ct.LTI) else ct.ss([], [], [], w) for w in weights]
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return ct.augw(ct.ss(G), *systems)


def near_integrating_design():
    """Return P, G and a controller with poles at 1e-5 and near 1e7."""
    G = 2 / ((10 * s + 1) * (3 * s + 1) * (s + 1))
    P = augmented(G, (s / 1.5 + 0.1) / (s + 1e-5), 0.3)
    return P, G, ct.hinfsyn(P, 1, 1)[0]


def four_disk_plant():
    """Return Enns's plant with a disturbance at the input, sensor noise and the control effort."""
    G, H = four_disks(1)[0], np.array([0, 0, 0, 0, 0.55, 11, 1.32, 18])
    B, C = np.hstack([G.B, 0 * G.B, G.B]), np.vstack([1e-3 * H, 0 * H, G.C])
    return ct.ss(G.A, B, C, [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
