"""What a method is asked for, the model that it returns, and the object that the user gets."""

import math
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import control as ct
import numpy as np

from .._delays.delayed import DelayedTransferFunction
from .._linear.polynomials import coefficients
from .._linear.realization import Realization
from .._linear.tustin import to_discrete
from .._typing import Array
from .plant import Interface, Plant

PlantType = TypeVar("PlantType", bound=Plant, covariant=True)


@dataclass(frozen=True, eq=False)
class Specification(Generic[PlantType]):
    """A plant and the structure of the model to be made from it."""

    plant: PlantType
    order: int
    numdeg: int
    match_dc: bool
    delays: tuple[float, float] | None  # range of the model's delay; None gives a plain system

    @property
    def relative_degree(self) -> int:
        return self.order - self.numdeg

    @property
    def delay_range(self) -> tuple[float, float]:
        return self.delays or (0.0, 0.0)

    @property
    def fits_delay(self) -> bool:
        return self.delay_range[0] < self.delay_range[1]

    @property
    def keeps_delay(self) -> bool:
        return self.delay_range == (self.plant.delay, self.plant.delay)


@dataclass(frozen=True, eq=False)
class Model:
    """``(stable + kept) exp(-delay s)``, as a method returns it."""

    stable: Realization
    kept: Realization
    relative_degree: int  # Markov parameters that vanish by design, and so only to rounding
    delay: float | None = None  # None gives a plain system
    notes: tuple[str, ...] = ()  # each becomes a ReductionWarning

    @property
    def order(self) -> int:
        return self.stable.order + self.kept.order

    def noting(self, *notes: str) -> "Model":
        return replace(self, notes=self.notes + notes)


def hand_back(model: Model, interface: Interface, name: str, dcgain: Array | None) -> Any:
    """Return the python-control system for a model.

    If its DC gain is `dcgain` up to the rounding of the conversion, that rounding is removed.
    """
    h = interface.half_step
    names = {"name": name, "inputs": list(interface.inputs), "outputs": list(interface.outputs)}
    if dcgain is not None:
        states = model.stable.transient.B
        terms = abs(model.stable.D).max() + np.linalg.norm(model.stable.C) * np.linalg.norm(states)
        missing = dcgain - model.stable.dcgain - model.kept.dcgain
        if abs(missing).max() > 1e-4 * max(terms, abs(dcgain).max()):
            dcgain = None  # not rounding: leave it for the check of the promise to find
    stable, kept = to_discrete(model.stable, h), to_discrete(model.kept, h)
    if interface.is_state_space and model.delay is None:
        whole = stable + kept
        if model.relative_degree:
            whole = whole.with_feedthrough(np.zeros_like(whole.D))
        if dcgain is not None:
            whole = _with_gain(whole, dcgain, float(h > 0), model.relative_degree == 0)
        return ct.StateSpace(
            whole.A, whole.B, whole.C, whole.D, interface.dt, remove_useless_states=False, **names
        )
    numerators, denominator = _fraction(stable, kept)
    numerators = numerators[..., min(model.relative_degree, model.order) :]
    if dcgain is not None:
        for channel in np.ndindex(dcgain.shape):
            numerator = numerators[channel]
            if h:
                numerator[-1] += dcgain[channel] * math.fsum(denominator) - math.fsum(numerator)
            else:
                numerator[-1] = dcgain[channel] * denominator[-1]
    denominators = [[denominator.copy() for _ in row] for row in numerators]
    rows = [list(row) for row in numerators]
    rational = ct.TransferFunction(rows, denominators, interface.dt, **names)
    return rational if model.delay is None else DelayedTransferFunction(rational, model.delay)


def _fraction(stable: Realization, kept: Realization) -> tuple[Array, Array]:
    """Convert the two parts on their own, so that an integrator stays exactly one."""
    numerators, denominator = coefficients(stable)
    if not kept.order:
        return numerators, denominator
    kept_numerators, kept_denominator = coefficients(kept)
    return (
        np.apply_along_axis(np.convolve, -1, numerators, kept_denominator)
        + np.apply_along_axis(np.convolve, -1, kept_numerators, denominator),
        np.convolve(denominator, kept_denominator),
    )


def _with_gain(
    model: Realization, gain: Array, centre: float, via_feedthrough: bool
) -> Realization:
    states = np.linalg.solve(centre * np.eye(model.order) - model.A, model.B)
    missing = gain - model.D - model.C @ states
    if via_feedthrough:
        return model.with_feedthrough(model.D + missing)
    return replace(model, C=model.C + missing @ np.linalg.pinv(states, rcond=1e-8))
