"""The two kinds of plant: those with a realisation, and those known by their response alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._linear.balancing import Balancing
from .._linear.modal import ModalSum
from .._linear.realization import Realization
from .._linear.split import separate
from .._linear.tustin import impulse_form, to_discrete, unwarp
from .._typing import Array
from .origin import behaviour_at_zero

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

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.outputs), len(self.inputs)

    @property
    def transposed(self) -> "Interface":
        return replace(self, inputs=self.outputs, outputs=self.inputs)

    def channel(self, output: int, input_: int) -> "Interface":
        return replace(self, inputs=(self.inputs[input_],), outputs=(self.outputs[output],))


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
    channel: Callable[[int, int], "RationalPlant"]  # reads one from the user's own numbers
    extra_delays: Array | None = None  # of each channel beyond `delay`, if they are not all alike

    @property
    def delays(self) -> Array | float:
        """The delay of each channel, or the one of all."""
        return self.delay if self.extra_delays is None else self.delay + self.extra_delays

    @cached_property
    def transposed(self) -> "RationalPlant":
        return replace(
            self,
            interface=self.interface.transposed,
            stable=self.compact.transposed,
            kept=self.kept.transposed,
            steady=self.steady.T,
            steady_noise=self.steady_noise.T,
            feedthrough=self.feedthrough.T,
        )

    def between(self, left: Array, right: Array) -> "RationalPlant":
        """Return the plant with constant, square matrices on its two sides."""
        return replace(
            self,
            stable=self.stable.between(left, right),
            kept=self.kept.between(left, right),
            steady=left @ self.steady @ right,
            steady_noise=abs(left) @ self.steady_noise @ abs(right),
            feedthrough=left @ self.feedthrough @ right,
            channel=lambda i, j: self.channel(i, j).between(left[[i]][:, [i]], right[[j]][:, [j]]),
        )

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

    @cached_property
    def stable_response(self) -> Callable[[Array], Array]:
        """The response of `compact` at points s, for callers that want many."""
        return ModalSum(self.compact)

    def rational_response(self, omega: Array) -> Array:
        """Return the response without the delay; see `respond`."""
        stable = self.stable_response(1j * omega)
        return stable + self.kept.response(1j * omega) if self.kept.order else stable

    def respond(self, omega: Array) -> Array:
        """Return the response at the image's frequencies, of shape (points, outputs, inputs)."""
        phases = self.delays * unwarp(omega, self.interface.half_step)[:, None, None]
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
    """A plant given as a function of s or as data, and taken to be stable or integrating."""

    interface: Interface
    function: Callable[[Array], Array] | None  # of the image's s; None for data
    omega: Array | None = None  # the data's sorted frequencies, in the user's rad/s
    values: Array | None = None
    gain: Any = None  # lim s^q G(s) at 0 if it is known: a number, or a matrix if MIMO
    integrators: int = 0  # of a MIMO plant, all are simple, so that q is 0 or 1
    delay: float = 0.0  # whatever delay it has is part of its response

    @property
    def delays(self) -> float:
        return self.delay

    @property
    def origin_power(self) -> int:
        """q."""
        return self.integrators if self.interface.is_siso else min(self.integrators, 1)

    @property
    def has_zero_gain(self) -> bool:
        return self.gain is not None and not np.any(self.gain)

    @property
    def feedthrough(self) -> Array:
        """A response does not show one, so the default model has none."""
        return np.zeros(self.interface.shape)

    @property
    def steady(self) -> Array:
        """The DC gain, or zero if it is unknown or infinite."""
        gain = finite_dcgain(self)
        return np.zeros(self.interface.shape) if gain is None else gain

    @cached_property
    def kept(self) -> Realization:
        """The integrators of a MIMO plant; those of a SISO one are factored out instead."""
        count = self.integrators
        if self.interface.is_siso or not count:
            return Realization.static(self.feedthrough)
        left, sizes, right = np.linalg.svd(self.gain)
        C = left[:, :count] * sizes[:count]
        return Realization(np.zeros((count, count)), right[:count], C, self.feedthrough)

    @property
    def transposed(self) -> "ResponsePlant":
        return replace(
            self._mapped(lambda m: m.swapaxes(-1, -2)), interface=self.interface.transposed
        )

    def between(self, left: Array, right: Array) -> "ResponsePlant":
        return self._mapped(lambda matrices: left @ matrices @ right)

    def channel(self, output: int, input_: int) -> "ResponsePlant":
        single = self._mapped(lambda matrices: matrices[..., output, input_])
        single = replace(single, interface=self.interface.channel(output, input_), integrators=0)
        if self.function is not None:
            return single.with_behaviour_at_zero()
        return replace(single, gain=None if self.gain is None else float(single.gain))

    def respond(self, omega: Array) -> Array:
        """Return the response at the image's frequencies, of shape (points, outputs, inputs)."""
        if self.function is None:
            raise TypeError("Data has no response between its frequencies.")
        return self.function(1j * omega).reshape(-1, *self.interface.shape)

    def with_behaviour_at_zero(self) -> "ResponsePlant":
        """Return a function's plant with the gain and the integrators that it shows near s = 0."""
        assert self.function is not None
        integrators, gain = behaviour_at_zero(self.function, self.interface.shape)
        return replace(self, gain=gain, integrators=integrators)

    def _mapped(self, change: Callable[[Array], Array]) -> "ResponsePlant":
        function, values, gain = self.function, self.values, self.gain
        return replace(
            self,
            function=None if function is None else lambda s: change(function(s)),
            values=None if values is None else change(values),
            gain=None if gain is None else change(gain),
        )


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
    return None if plant.gain is None else np.reshape(plant.gain, plant.interface.shape)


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


def gain_rank(plant: Plant) -> int:
    """Return how many stable states a model needs to have the plant's DC gain and feedthrough."""
    rise = plant.steady + impulse_form(plant.kept, plant.interface.half_step).D - plant.feedthrough
    noise = plant.steady_noise if isinstance(plant, RationalPlant) else 1e-12 * abs(rise)
    rise = np.where(abs(rise) > noise, rise, 0.0)
    for axis in (0, 1):  # the rank must not depend on the channels' units
        sizes = abs(rise).max(axis=axis, keepdims=True)
        rise = rise / np.where(sizes > 0, sizes, 1.0)
    return int(np.linalg.matrix_rank(rise, tol=1e-10))
