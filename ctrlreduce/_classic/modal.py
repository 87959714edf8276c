"""Modal truncation and residualisation: the model's poles are some of the plant's own.

The modes are ranked by dominance; see `_linear.modes`. With a band, those whose natural frequency
lies in it come first, and the others follow by their gain at its nearest edge. A dropped mode is
replaced by its DC gain or, without the DC match, by nothing.
"""

import math
from functools import partial

import numpy as np

from .._linear.modes import Mode
from .._linear.realization import Realization
from .._linear.sparse_modes import true_modes
from .._linear.tustin import from_impulse_form, impulse_form, warp
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .balanced import mended_model, shortened

_HIDDEN = 1e-13  # a mode with this share of the highest dominance is unseen or unreached
_ON_EDGE = 1e-9  # a pole this near an edge is in the band, whichever way it was rounded


def modal(spec: Specification[RationalPlant]) -> Model:
    """Keep the modes that matter most (Davison, 1966), with their own residues."""
    plant, h = spec.plant, spec.plant.interface.half_step
    stable = Realization.static(np.zeros_like(plant.steady))
    for mode, states in _chosen(plant, spec.stable_order, spec.band):
        stable += mode.part if states == mode.part.order else shortened(mode.ranked(), states, spec)
    # In discrete time, the term of a dropped mode is a constant too in the bilinear transform.
    feedthrough = impulse_form(plant.stable, h).D
    return mended_model(
        from_impulse_form(impulse_form(stable, h).with_feedthrough(feedthrough), h), spec
    )


def count_poles(plant: RationalPlant, band: tuple[float, float]) -> float:
    """Return the order at which `modal` keeps the poles in the band, and the unstable ones."""
    if plant.pencil is not None and band[1] == math.inf:
        return math.inf
    return plant.unstable.order + sum(states for _, states in _chosen(plant, None, band))


def _chosen(
    plant: RationalPlant, order: int | None, band: tuple[float, float] | None
) -> list[tuple[Mode, int]]:
    """Return the modes to keep, each with the number of its states that there is room for."""
    h, modes = plant.interface.half_step, plant.modes
    choose = partial(_choose, order=order, band=band or (0.0, math.inf), h=h)
    if plant.pencil is not None:
        pencil = plant.pencil.bilinear_transform(h) if h else plant.pencil
        modes = true_modes(
            pencil, modes, lambda own: [mode for mode, _ in choose(own)], plant.unstable_poles
        )
    return choose(modes)


def _choose(
    modes: list[Mode], order: int | None, band: tuple[float, float], h: float
) -> list[tuple[Mode, int]]:
    def rank(mode: Mode) -> tuple[bool, float]:
        if _is_in_band(mode.pole, band, h):
            return True, mode.dominance
        nearest = np.clip(mode.pole.imag, *warp(np.array(band), h))
        return False, mode.dominance * -mode.pole.real / abs(1j * nearest - mode.pole)

    least = _HIDDEN * max((mode.dominance for mode in modes), default=0.0)
    ranked = sorted((mode for mode in modes if mode.dominance > least), key=rank, reverse=True)
    if order is None:
        return [(mode, mode.part.order) for mode in ranked if rank(mode)[0]]
    chosen = []
    for mode in ranked:
        if states := min(mode.part.order, order - order % mode.step):
            chosen.append((mode, states))
            order -= states
    return chosen


def _is_in_band(pole: complex, band: tuple[float, float], h: float) -> bool:
    """A discrete pole's natural frequency is |log z|/dt, and at most the Nyquist frequency."""
    rate = abs(pole)
    if h:
        z = (1 + h * pole) / (1 - h * pole)
        rate = min(abs(np.log(z)) if z else math.inf, math.pi) / (2 * h)
    return (1 - _ON_EDGE) * band[0] <= rate <= (1 + _ON_EDGE) * band[1]
