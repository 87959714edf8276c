"""Closing a generalised plant with a controller, as a static feedback.

Write a system as the one matrix [[A, B], [C, D]]. Give the plant one more input and output for each
state of the controller, with only an integrator between them. The controller's matrix Θ is then a
constant gain, and the closed loop's matrix is::

    Z = Z₀ + U Θ (I - N Θ)⁻¹ V,    dZ = U (I - Θ N)⁻¹ dΘ (I - N Θ)⁻¹ V

N is the feedthrough from the controls to the measurements, which are the plant's last channels.
"""

import numpy as np

from .._typing import Array
from .realization import Realization
from .split import scale_states


class Interconnection:
    """A plant that waits for controllers of one size, which come as a stack."""

    def __init__(self, plant: Realization, order: int, shape: tuple[int, int]) -> None:
        """`shape` is that of the controller: the numbers of controls and of measurements."""
        self.states, n = plant.order + order, plant.order
        # The controller's states follow the plant's.
        whole = np.insert(np.insert(as_matrix(plant), [n] * order, 0, 0), [n] * order, 0, 1)
        rows, columns = len(whole) - shape[1], whole.shape[1] - shape[0]
        self._open = whole[:rows, :columns]
        self._driven = np.hstack([np.eye(rows, order, -n), whole[:rows, columns:]])
        self._sensed = np.vstack([np.eye(order, columns, n), whole[rows:, :columns]])
        self._direct = np.pad(whole[rows:, columns:], (order, 0))

    def closed(self, controllers: Array) -> tuple[Array, Array, Array]:
        """Return Z, and the matrices on the left and the right of dΘ in dZ."""
        count, (rows, columns) = len(controllers), controllers.shape[1:]
        driven = np.broadcast_to(self._driven, (count, *self._driven.shape))
        sensed = np.broadcast_to(self._sensed, (count, *self._sensed.shape))
        if self._direct.any():
            sensed = np.linalg.solve(np.eye(columns) - self._direct @ controllers, sensed)
            driven = np.linalg.solve((np.eye(rows) - controllers @ self._direct).mT, driven.mT).mT
        return self._open + self._driven @ controllers @ sensed, driven, sensed


def closed_loop(plant: Realization, controller: Realization) -> Realization:
    """Return what python-control writes as ``plant.lft(controller)``."""
    controls, measurements = controller.D.shape
    loop = Interconnection(plant, controller.order, (controls, measurements))
    return scale_states(from_matrix(loop.closed(as_matrix(controller)[None])[0][0], loop.states))


def as_matrix(system: Realization) -> Array:
    return np.block([[system.A, system.B], [system.C, system.D]])


def blocks(matrices: Array, order: int) -> tuple[Array, Array, Array, Array]:
    """Return views of A, B, C and D, of one matrix or a stack."""
    top, bottom = matrices[..., :order, :], matrices[..., order:, :]
    return top[..., :order], top[..., order:], bottom[..., :order], bottom[..., order:]


def from_matrix(matrix: Array, order: int) -> Realization:
    return Realization(*(block.copy() for block in blocks(matrix, order)))
