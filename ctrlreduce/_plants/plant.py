"""The two kinds of plant: those with a realisation, and those known by their response alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._linear.balancing import Balancing
from .._linear.realization import Realization
from .._linear.split import separate
from .._linear.tustin import impulse_form, to_discrete, unwarp
from .._typing import Array

# Up to this order a plant is used as it is, which keeps the accuracy of widely spread poles.
SMALL_ORDER = 40


@dataclass(frozen=True)
class Interface:
    """What a reduced model inherits from the user's system."""

    name: str = "plant"
    inputs: tuple[str, ...] = ("u[0]",)
    outputs: tuple[str, ...] = ("y[0]",)
    dt: float | bool | None = 0
    is_state_space: bool = False
    has_delay: bool = False

    @property
    def half_step(self) -> float:
        """The h of the bilinear map; zero in continuous time."""
        return float(self.dt or 0) / 2

    @property
    def is_siso(self) -> bool:
        return len(self.inputs) == len(self.outputs) == 1


@dataclass(frozen=True, eq=False)
class RationalPlant:
    """``(stable + kept) exp(-delay s)``; a discrete plant is held as its bilinear image."""

    interface: Interface
    stable: Realization
    kept: Realization  # integrators and unstable poles
    integrators: int
    delay: float
    steady: Array  # DC gain of the stable part, from the user's own numbers where possible
    steady_noise: Array  # how far rounding may have moved `steady`
    feedthrough: Array
    norm: float  # size of A, which decides what counts as the stability boundary
    is_minimal: bool
    given_order: int  # before anything was cancelled
    notes: tuple[str, ...]  # what the user should know about the system as it was given

    @cached_property
    def balancing(self) -> Balancing:
        return Balancing(self.stable)

    @cached_property
    def minimal(self) -> Realization:
        """The stable part without the states that do not show in its response."""
        if self._minimal_order == self.stable.order:
            return self.stable
        return self.balancing.stable_truncation(self._minimal_order)

    @property
    def compact(self) -> Realization:
        """The stable part, without its hidden states only if that saves much work."""
        states = self.stable.order
        return (
            self.stable
            if states <= SMALL_ORDER or self._minimal_order > 0.6 * states
            else self.minimal
        )

    @property
    def _minimal_order(self) -> int:
        return self.stable.order if self.is_minimal else self.balancing.balanced.order

    @cached_property
    def transient_balancing(self) -> Balancing:
        """The balancing that ranks states by their share in the step response."""
        return self.balancing.of_sibling(self.compact.transient)

    @cached_property
    def impulse_balancing(self) -> Balancing:
        """The balancing that ranks states by their share in the impulse response."""
        h = self.interface.half_step
        return self.balancing.of_sibling(impulse_form(self.compact, h)) if h else self.balancing

    @property
    def kept_rates(self) -> Array:
        """The moduli of the kept poles that are not integrators, slowest first."""
        return np.sort(abs(self.kept.poles))[self.integrators :]

    @property
    def hankel_values(self) -> Array:
        return np.append(np.full(self.kept.order, np.inf), self.balancing.hankel_values)

    @property
    def order(self) -> int:
        return self._minimal_order + self.kept.order

    @property
    def dcgain(self) -> Array:
        """The gain at s = 0, for a plant without integrators."""
        return self.steady + self.kept.dcgain

    @property
    def has_zero_gain(self) -> bool:
        """Whether the DC gain is zero to rounding; `steady_noise` is a generous bound on that."""
        return not self.integrators and bool(np.all(abs(self.dcgain) <= 1e-2 * self.steady_noise))

    @cached_property
    def relative_degree(self) -> int:
        """The number of poles less the number of zeros, in the user's own s or z."""
        whole = to_discrete(self.compact + self.kept, self.interface.half_step)
        return min(whole.with_feedthrough(self.feedthrough).relative_degree(), self.order)

    def rational_response(self, omega: Array) -> Array:
        """Return the response without the delay; see `respond`."""
        stable = self.compact.response(1j * omega)
        return stable + self.kept.response(1j * omega) if self.kept.order else stable

    def respond(self, omega: Array) -> Array:
        """Return the response at the image's frequencies, of shape (points, outputs, inputs)."""
        phases = self.delay * unwarp(omega, self.interface.half_step)[:, None, None]
        with np.errstate(invalid="ignore"):
            return self.rational_response(omega) * np.exp(-1j * phases)

    @cached_property
    def with_drift_kept(self) -> "RationalPlant":
        """The same plant with its near-integrators moved to the kept part, if it has any.

        Their step response is so large that rounding in it would hide all other dynamics.
        """
        stable = self.compact
        sizes = np.sort(abs(stable.poles))
        gaps = np.flatnonzero(sizes[1:] > 1e5 * sizes[:-1])
        if not len(gaps):
            return self
        drift, rest = separate(stable, abs(stable.poles) <= sizes[gaps[0]])
        if abs(drift.dcgain).max() < 1e3 * abs(rest.response(1j * abs(rest.poles))).max():
            return self
        return replace(self, stable=rest, kept=self.kept + drift, steady=rest.dcgain)


@dataclass(frozen=True, eq=False)
class ResponsePlant:
    """A SISO plant given as a function of s or as data, and taken to be stable or integrating."""

    interface: Interface
    function: Callable[[Array], Array] | None  # of the image's s; None for data
    omega: Array | None = None  # the data's sorted frequencies, in the user's rad/s
    values: Array | None = None
    gain: float | None = None  # lim s^integrators G(s) at 0, where it is known
    integrators: int = 0
    delay: float = 0.0  # whatever delay it has is part of its response

    @property
    def has_zero_gain(self) -> bool:
        return self.gain == 0

    def respond(self, omega: Array) -> Array:
        """Return the response at the image's frequencies, of shape (points, 1, 1)."""
        if self.function is None:
            raise TypeError("Data has no response between its frequencies.")
        return self.function(1j * omega)[:, None, None]


Plant: TypeAlias = RationalPlant | ResponsePlant


def data_frequencies(plant: Plant) -> Array | None:
    """Return the user's frequencies if the plant is known at those alone."""
    return plant.omega if isinstance(plant, ResponsePlant) else None


def finite_dcgain(plant: Plant) -> Array | None:
    """Return the plant's DC gain, if it is known and finite."""
    if plant.integrators:
        return None
    if isinstance(plant, RationalPlant):
        return plant.dcgain
    return None if plant.gain is None else np.array([[plant.gain]])


def name_kept_poles(plant: Plant) -> str:
    """Return the kept poles in words, such as "1 integrator and 2 undamped poles"."""
    poles = plant.kept.poles if isinstance(plant, RationalPlant) else np.zeros(plant.integrators)
    moving = poles[np.argsort(abs(poles))[plant.integrators :]]
    undamped = int(np.count_nonzero(abs(moving.real) <= 1e-5 * abs(moving)))
    counts = {
        "integrator": plant.integrators,
        "undamped pole": undamped,
        "unstable pole": len(moving) - undamped,
    }
    return " and ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in counts.items() if n)
