"""One factor of an open loop, whatever its kind, as the Nyquist criterion needs to see it.

A factor is its response without the known delay, that delay, its integrators and unstable poles,
and the frequencies that a grid must contain. A rational plant supplies all of these exactly. A
function is scanned over a wide band. SISO data is interpolated in log gain and phase against log ω,
and continued below its first point along the asymptote K/(jω)^q, with q integrators.

For a discrete system, all frequencies are those of its bilinear transform.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from .._errors import ReductionError
from .._linear.grids import OFF_ROUND, log_grid, resonant
from .._linear.realization import Realization
from .._linear.tustin import unwarp, warp
from .._typing import Array
from .integrators import integrators_in_data

if TYPE_CHECKING:
    from .function import FunctionPlant
    from .rational import RationalPlant

# Rounding in a response, as a share of the terms that cancel in it; 50 roundings are generous.
NOISE = 1e-14
# A function is scanned over this band. Only its samples can show a resonance, so they are dense.
FUNCTION_BAND, FUNCTION_POINTS_PER_DECADE = (OFF_ROUND * 1e-12, OFF_ROUND * 1e12), 60
# At its lowest frequency, data may be this far in phase from the asymptote that its slope gives.
# One lag alone makes up to 45°, and toward 90° the sign of the gain becomes a guess.
ASYMPTOTE_TOLERANCE = np.radians(60)
# Data whose phase moves by more from one point to the next may have turned either way.
COARSE_PHASE_STEP = 2.0
# Poles this close are one, and a singular value of a residue this small is zero. The residue is
# read a thousand times closer to its pole, where the other poles' terms fall below this share.
RANK_TOLERANCE = 1e-6


def _empty() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Factor:
    """``undelayed(omega)``, of shape (points, outputs, inputs), times the known delay."""

    undelayed: Callable[[Array], Array]
    rates: Array  # below all of these the response follows its asymptote
    nodes: Array  # frequencies that a grid must hold
    delay: Array | float = 0.0
    parts: tuple[Realization, ...] = ()  # whose sum is a rational factor
    unstable_poles: Array = field(default_factory=_empty)  # the integrators and unstable poles
    bottom: float = 0.0  # the response is extrapolated below this
    top: float = math.inf  # the response is not known above this
    hides_delay: bool = False  # a function's delay is known only from the slope of its phase
    gaps: Array = field(default_factory=_empty)  # frequencies at which data is too coarse

    def noise(self, omega: Array) -> Array | float:
        """Return about how far rounding may have moved a SISO response."""
        terms: Array | float = 0.0
        for part in self.parts:
            distances = abs(1j * omega[:, None] - part.poles)
            terms = terms + abs(part.D[0, 0]) + (1 / distances) @ abs(part.C[0] * part.B[:, 0])
        return NOISE * terms


def rational_factor(plant: "RationalPlant") -> Factor:
    # These are the very numbers that the response divides by, so they cancel to rounding.
    unstable_poles = plant.unstable.triangular[0].diagonal()
    unstable_poles = np.append(unstable_poles, _duplicated_by_delays(plant, unstable_poles))
    poles = np.append(plant.compact.poles, unstable_poles)
    rates = np.append(abs(plant.compact.poles), plant.unstable_rates)
    parts = (plant.compact, plant.unstable) if plant.unstable.order else (plant.compact,)
    return Factor(
        plant.rational_response, rates, _around(poles), plant.delays, parts, unstable_poles
    )


def _duplicated_by_delays(plant: "RationalPlant", poles: Array) -> Array:
    """Return further copies of unstable poles that channels share only if their delays agree.

    The delays scale each entry of a pole's residue, whose rank is the pole's multiplicity.
    """
    copies: list[complex] = []
    for index, pole in enumerate(poles if np.ptp(plant.delays) else []):
        if pole and np.all(abs(poles[:index] - pole) > RANK_TOLERANCE * abs(pole)):
            (residue,) = plant.unstable.response(np.array([pole * (1 + RANK_TOLERANCE**1.5)]))
            before, after = (
                np.linalg.matrix_rank(matrix, rtol=RANK_TOLERANCE)
                for matrix in (residue, residue * np.exp(-pole * plant.delays))
            )
            copies += [pole] * (after - before)
    return np.array(copies, dtype=complex)


def _around(poles: Array) -> Array:
    """Return frequencies that close in on each resonance, down to its own width."""
    if not len(light := resonant(poles)):
        return _empty()
    widths = np.maximum(abs(light.real), 1e-9 * light.imag)[:, None]
    offsets = widths * np.append([0.13, 0.4, 0.7], 1.1 * 2.0 ** np.arange(28))
    close = offsets < 0.3 * light.imag[:, None]
    centres = light.imag[:, None]  # the two sides differ, so that no midpoint is the pole itself
    return np.append((centres + offsets)[close], (centres - 0.937 * offsets)[close])


def function_factor(plant: "FunctionPlant") -> Factor:
    respond, integrators, gain = plant.respond, plant.integrators, plant.gain
    scan = log_grid(*FUNCTION_BAND, FUNCTION_POINTS_PER_DECADE)
    values = respond(scan)
    sizes = abs(values).max(axis=(1, 2))
    finite = np.isfinite(sizes)
    end = np.flatnonzero(finite).max(initial=0) + 1  # a formula may overflow far above its band
    moved = np.ones(len(scan), dtype=bool)
    if gain is not None and np.any(gain):
        with np.errstate(invalid="ignore", over="ignore"):
            without_integrators = values * (1j * scan[:, None, None]) ** plant.origin_power
            moved = abs(without_integrators - gain).max(axis=(1, 2)) > 0.1 * np.max(abs(gain))
    # Far below its band, cancellation may spoil a formula, so the band starts after a flat stretch.
    first_flat = int(np.argmin(moved))
    first = min(first_flat + int(np.argmax(moved[first_flat:])), end - 1)
    broken = scan[first:end][~finite[first:end]]
    if len(broken):
        raise ReductionError(
            f"The function is not finite (NaN or inf) at {broken[0]:.6g} rad/s. Mend it there."
        )
    decade = FUNCTION_POINTS_PER_DECADE
    if sizes[end - 1] > max(1.0, 2 * sizes[max(end - 3 * decade, 0) : end - decade].max(initial=0)):
        raise ReductionError("The function grows without bound with frequency. Add a roll-off.")
    return Factor(
        respond,
        rates=scan[[first]] if moved.any() else _empty(),
        nodes=scan[first:end],
        unstable_poles=np.zeros(integrators),
        top=scan[end - 1],
        hides_delay=True,
    )


def data_factor(omega: Array, values: Array, h: float, integrators: int | None) -> Factor:
    """Interpolate gain and phase between the points, and follow the asymptote below them."""
    if integrators is None or not omega.all():
        integrators = integrators_in_data(omega, values[:, None, None])
    usable = (omega > 0) & (values != 0)
    omega, places, counts = np.unique(omega[usable], return_inverse=True, return_counts=True)
    if len(omega) < 3:
        raise ReductionError("A loop needs nonzero data at three or more positive frequencies.")
    means = np.zeros(len(omega), dtype=complex)
    np.add.at(means, places, values[usable] / counts[places])
    logs, gains, phases = np.log(omega), np.log(abs(means)), np.unwrap(np.angle(means))
    lag = (phases[0] + (integrators + 1) * np.pi / 2) % np.pi - np.pi / 2
    if abs(lag) > ASYMPTOTE_TOLERANCE:
        raise ReductionError(
            f"At its lowest frequency, {omega[0]:.6g} rad/s, the data has not yet the phase of a "
            "gain or of integrators, so the Nyquist curve cannot be closed. Add lower frequencies."
        )
    logarithm = PchipInterpolator(logs, np.column_stack([gains, phases]))

    def respond(warped: Array) -> Array:
        below = np.minimum(unwarp(warped, h) / omega[0], 1.0)
        gain, phase = logarithm(np.log(np.clip(unwarp(warped, h), omega[0], omega[-1]))).T
        return (np.exp(gain + 1j * (phase - lag * (1 - below))) / below**integrators)[:, None, None]

    nodes = warp(omega, h)
    coarse = abs(np.diff(phases)) > COARSE_PHASE_STEP
    return Factor(
        respond,
        rates=nodes[:1],
        nodes=nodes,
        unstable_poles=np.zeros(max(integrators, 0)),
        bottom=nodes[0],
        top=nodes[-1],
        gaps=np.append(nodes[:-1][coarse], nodes[1:][coarse]),
    )


def matrix_data_factor(omega: Array, values: Array, h: float) -> Factor:
    """Interpolate the entries themselves, since one of them may pass through zero."""
    integrators = max(integrators_in_data(omega, values), 0)
    omega, places = np.unique(omega, return_index=True)
    omega, values = omega[omega > 0], values[places][omega > 0]
    if len(omega) < 3:
        raise ReductionError("A loop needs data at three or more positive frequencies.")
    entries = CubicSpline(np.log(omega), values)

    def respond(warped: Array) -> Array:
        below = np.minimum(unwarp(warped, h) / omega[0], 1.0)[:, None, None]
        found = entries(np.log(np.clip(unwarp(warped, h), omega[0], omega[-1])))
        return found.real + 1j * found.imag * below ** (-1 if integrators else 1)

    nodes = warp(omega, h)
    unstable_poles = np.zeros(integrators)
    return Factor(
        respond, nodes[:1], nodes, unstable_poles=unstable_poles, bottom=nodes[0], top=nodes[-1]
    )
