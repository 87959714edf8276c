"""What a stable loop can lose while its step response stays the same.

With the partner P, a model R and S = (I + P R)⁻¹, the four functions of the loop are S, T = I - S,
R S and S P. The criterion sees T alone, and that mostly at low frequency.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linear.gains import magnitudes
from .._linear.grids import peaks_in_band
from .._linear.interconnection import closed_loop
from .._linear.tustin import unwarp, warp
from .._sources.base import Plant, realizations
from .._sources.rational import RationalPlant
from .._typing import Array
from ..metrics._pointwise import LoopError

_WORSE = 2  # a peak that rises, or a damping that falls, by this factor draws a warning
_NEGLIGIBLE = 1e-9  # a lower peak is the rounding of an open loop's
_FAR_BELOW = 1e-2  # a pole that is so far below the loop's bandwidth stands for an integrator
_KEPT_GAIN = 0.75  # a model with a smaller share of its gain draws a warning
_VANISHED_GAIN = 0.02  # the same for a true integrator, whose gain the user has freed
_PEAKS = (
    "the peak sensitivity",
    "the peak of T",
    "the peak of R/(1 + L), for a controller its noise gain,",
    "the peak of P/(1 + L), for a controller the gain from a load,",
)
_REMEDY = (
    "Raise the order, or let compare show the other methods' loops. To keep the norm that a "
    "controller was designed for, pass its generalised plant as lft=."
)


@dataclass(frozen=True, eq=False)
class LoopDoubts:
    error: LoopError  # of the original loop

    def about(self, model: RationalPlant) -> list[str]:
        """Return one note on all that has become much worse, and one on lost integral action."""
        (before, damping), poles = self._original, self._poles(model)
        changes = [
            f"{name} has risen from {old:.3g} to {new:.3g}"
            for name, old, new in zip(_PEAKS, before, self._peaks(model, poles), strict=True)
            if new > _WORSE * old > _NEGLIGIBLE * new
        ]
        if _WORSE * (least := self._least_damping(poles)) < damping:
            changes.append(f"the least damping has fallen from {damping:.2g} to {least:.2g}")
        notes = [f"In the new loop, {'; '.join(changes)}. {_REMEDY}"] if changes else []
        return notes + self._lost_integral_gain(model)

    @cached_property
    def _original(self) -> tuple[list[float], float]:
        poles = self._poles(self.error.plant)
        return self._peaks(self.error.plant, poles), self._least_damping(poles)

    def _peaks(self, model: Plant, poles: Array) -> list[float]:
        error, h = self.error, self.error.half_step

        def sizes(which: int, omega: Array) -> Array:
            P, R = error.partner.response_at(omega), model.response_at(omega)
            S = np.linalg.inv(np.eye(P.shape[1]) + P @ R)
            return magnitudes((S, P @ R @ S, R @ S, S @ P)[which])

        def peak(which: int) -> float:
            if error.data_omega is not None:
                return float(sizes(which, error.data_omega).max())
            axis, resonances = (
                np.union1d(error.whole_axis, abs(model.poles)),
                np.append(poles, model.poles),
            )
            heights = peaks_in_band(lambda w: sizes(which, unwarp(w, h)), axis, resonances, 4, 2)[1]
            return float(heights.max())

        return [peak(which) for which in range(len(_PEAKS))]

    def _poles(self, model: Plant) -> Array:
        """Return those of the closed loop, if it has finitely many."""
        sides = realizations([self.error.partner, model])
        if len(sides) < 2 or any(np.any(side.delays) for side in sides):
            return np.zeros(0, dtype=complex)
        partner, own = (side.compact + side.unstable for side in sides)
        negated = partner.with_ports(partner.B, -partner.C, -partner.D)
        return closed_loop(negated, own).poles

    def _least_damping(self, poles: Array) -> float:
        """Return it as `control.damp` defines it; NaN if the poles are not known."""
        if not len(poles):
            return math.nan
        if h := self.error.half_step:
            z = (1 + h * poles) / (1 - h * poles)
            poles = np.log(z[z != 0])
        poles = poles[poles.imag != 0]
        return float((abs(poles.real) / abs(poles)).min(initial=1.0))

    def _lost_integral_gain(self, model: RationalPlant) -> list[str]:
        """The DC match holds below a near-integrator, but not in the decades above it."""
        error, h = self.error, self.error.half_step
        if error.plant.frequencies is not None:
            return []
        data, rates = error.data_omega, abs(error.plant.poles)
        axis = error.whole_axis if data is None else warp(np.unique(data[data > 0]), h)
        is_open = magnitudes(error.sensitivity(error.plant, unwarp(axis, h))) > 0.5
        bandwidth = axis[is_open.argmax()] if is_open.any() else axis[-1]

        def share(warped: float) -> float:
            omega = unwarp(np.array([warped]), h)
            old, new = (magnitudes(side.response_at(omega))[0] for side in (error.plant, model))
            return float(new / old) if old else 1.0

        if error.plant.integrators and (kept := share(1e-6 * bandwidth)) < _VANISHED_GAIN:
            proviso = "" if data is None else " if the data reaches low enough"
            return [
                f"The model's integral gain is only {kept:.2g} times the original's, so the loop "
                f"is slow to remove an offset. Use objective='ise', which counts that{proviso}, or "
                "raise the order."
            ]
        slow = rates[rates < _FAR_BELOW * bandwidth].max(initial=0.0)
        if error.plant.integrators or not slow:
            return []
        if (kept := share(math.sqrt(slow * bandwidth))) >= _KEPT_GAIN:
            return []
        return [
            f"The original has a near-integrator, a pole at {slow:.2g} rad/s, and above it the "
            f"model keeps only {kept:.0%} of its gain. So the loop rejects slow disturbances less "
            f"well. {_REMEDY}"
        ]
