"""A plant with a realisation. The models that a call returns are read back as such plants too."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from .._errors import ReductionError
from .._linear.balancing import Balancing
from .._linear.dilation import hankel_poles
from .._linear.gains import magnitudes
from .._linear.grids import log_grid, resonant, with_flanks
from .._linear.modal import ModalSum
from .._linear.modes import Mode, modes_of
from .._linear.pencil import Pencil
from .._linear.realization import Realization
from .._linear.roots import slowest_poles
from .._linear.split import separate
from .._linear.tustin import impulse_form, to_discrete, unwarp, warp
from .._typing import Array
from .base import Band, Interface, Plant, WeightedGrid
from .function import FunctionPlant
from .grids import BAND_EDGE, PER_DECADE
from .loop_factor import Factor, rational_factor
from .model import Model

# Up to this order a plant is used as it is, which keeps the accuracy of widely spread poles.
SMALL_ORDER = 40
_RESONANCE_STATES = 160  # of a large plant; weaker resonances would only lengthen every scan
# Poles this much slower than the others, with this much more gain, are near-integrators.
_DRIFT_GAP, _DRIFT_GAIN = 1e5, 1e3


@dataclass(frozen=True, eq=False)
class RationalPlant(Plant):
    """``(stable + unstable) exp(-delay s)``, both parts in real Schur form."""

    kind = "model"

    interface: Interface
    stable: Realization
    unstable: Realization  # integrators and unstable poles
    integrators: int
    delay: float
    steady: Array  # DC gain of the stable part, from the user's own numbers where possible
    steady_noise: Array  # how far rounding may have moved `steady`
    feedthrough: Array
    norm: float  # size of A, which decides what counts as the stability boundary
    is_minimal: bool
    given_order: int  # before anything was cancelled
    notes: tuple[str, ...]  # what the user should know about the system as it was given
    read_channel: Callable[[int, int], "RationalPlant"]  # from the user's own numbers
    extra_delays: Array | None = None  # of each channel beyond `delay`, if they are not all alike
    given: Any = None  # the user's own object
    pencil: Pencil | None = None  # the sparse matrices, if `stable` is only their projection

    def typical_gain(self) -> float:
        return float(abs(self.compact.response(1j * abs(self.poles))).max(initial=0.0)) or np.inf

    def realized(self) -> "RationalPlant":
        return self

    def channel(self, output: int, input_: int) -> "RationalPlant":
        return self.read_channel(output, input_)

    @property
    def poles(self) -> Array:
        return self.compact.poles

    @property
    def unstable_poles(self) -> Array:
        return self.unstable.poles

    @property
    def boundary_norm(self) -> float:
        return self.norm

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
            unstable=self.unstable.transposed,
            steady=self.steady.T,
            steady_noise=self.steady_noise.T,
            feedthrough=self.feedthrough.T,
            pencil=None,
        )

    def between(self, left: Array, right: Array) -> "RationalPlant":
        """Return the plant with constant, square matrices on its two sides."""
        return replace(
            self,
            stable=self.stable.between(left, right),
            unstable=self.unstable.between(left, right),
            steady=left @ self.steady @ right,
            steady_noise=abs(left) @ self.steady_noise @ abs(right),
            feedthrough=left @ self.feedthrough @ right,
            pencil=self.pencil and self.pencil.between(left, right),
            read_channel=lambda i, j: self.channel(i, j).between(
                left[[i]][:, [i]], right[[j]][:, [j]]
            ),
        )

    @cached_property
    def balancing(self) -> Balancing:
        return Balancing(self.stable)

    @cached_property
    def modes(self) -> list[Mode]:
        return list(modes_of(self.stable))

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
    def hankel_values(self) -> Array:
        return np.append(np.full(self.unstable.order, np.inf), self.balancing.hankel_values)

    @property
    def order(self) -> int:
        return self._minimal_order + self.unstable.order

    @property
    def dcgain(self) -> Array | None:
        return None if self.integrators else self.steady + self.unstable.dcgain

    @property
    def has_steady_state(self) -> bool:
        return True

    def integrating_part(self, rate: float) -> Array:
        """Return the unstable part at a small real s, with its integrators exactly at s = 0."""
        T, Z = self.unstable.triangular
        origin = np.argsort(abs(T.diagonal()))[: self.integrators]
        shifted = rate * np.eye(len(T)) - T
        shifted[origin, origin] = rate
        return (self.unstable.C @ Z @ solve_triangular(shifted, Z.conj().T @ self.unstable.B)).real

    def with_stated_gain(self, dcgain: Any) -> Self:
        raise ReductionError("dcgain is for data; this plant has its own. Leave it out.")

    def without_stated_delays(self) -> Plant:
        if not np.any(self.delays):
            return self
        if self.unstable.order > self.integrators:
            raise ReductionError("An unstable MIMO plant has to keep its delays. Leave delay out.")
        interface = replace(self.interface, has_delay=False)
        function = FunctionPlant(interface, self.dcgain, function=lambda s: self.respond(s.imag))
        return function.with_behaviour_at_zero() if self.integrators else function

    def loop_factor(self) -> Factor:
        return rational_factor(self)

    def doubts(self, model: "RationalPlant", grid: WeightedGrid) -> list[str]:
        return list(self.notes)

    def starting_modes(self, order: int, for_peak: bool) -> list[tuple[Array, Array]]:
        """Return the modes of the balanced reductions, and the slowest poles.

        For a peak error, the best model in the Hankel norm is near the optimum.
        """
        balanced = self.balancing.balanced
        wholes = self.transient_balancing.balanced, balanced
        models = [whole.truncated(order) for whole in wholes if 0 < order <= whole.order]
        poles = [slowest_poles(self.poles, order)]
        if 0 < order < balanced.order:
            with suppress(np.linalg.LinAlgError):
                models.append(balanced.residualized(order))
            poles += [hankel_poles(self.balancing, order)] if for_peak else []
        unknown = np.full((order, self.steady.shape[1]), np.nan)
        undirected = [(own, unknown) for own in poles if own is not None and len(own) == order]
        return [model.modes() for model in models] + undirected

    def landmarks(self, order: int, is_exhaustive: bool) -> Array:
        """An `is_exhaustive` search can afford to look around every pole of a small plant."""
        if not len(own := self.poles):
            return -self.unstable_rates + 0j
        if len(own) <= (SMALL_ORDER if is_exhaustive else 2 * order + 2):
            return own
        balancings = self.transient_balancing, self.balancing
        poles = np.concatenate([b.balanced.truncated(2 * order + 2).poles for b in balancings])
        # Truncating within a pair can leave a pole slower than any of the plant's.
        return np.minimum(poles.real, own.real.max()) + 1j * poles.imag

    def resonances(self) -> Array:
        return self._strongest_poles

    @cached_property
    def _strongest_poles(self) -> Array:
        if len(self.poles) <= _RESONANCE_STATES:
            return self.poles
        return self.transient_balancing.balanced.truncated(_RESONANCE_STATES).poles

    def response_to_fit(self, omega: Array) -> Array:
        return self.bounded_response(warp(omega, self.interface.half_step))

    def bounded_response(self, warped: Array) -> Array:
        return self.stable_response(1j * warped)

    @cached_property
    def band(self) -> Band:
        delays = np.ravel(self.delays)
        rates = np.append(self.unstable_rates, 1 / delays[delays > 0])
        low, high = BAND_EDGE * rates.min(initial=np.inf), 3 * rates.max(initial=0.0)
        high, peaks = max(high, 30 * self.unstable_rates.max(initial=0.0)), np.zeros(0)
        if len(poles := self.poles):
            peaks = resonant(poles).imag
            scan = log_grid(1e-3 * abs(poles).min(), 1e3 * abs(poles).max(), PER_DECADE)
            values = self.bounded_response(scan := np.union1d(scan, peaks))
            rise, fall = magnitudes(values - self.steady), magnitudes(values - self.stable.D)
            if fall.any():
                low = min(low, scan[np.argmax(rise > 0.999 * BAND_EDGE * rise.max())])
                high = max(high, scan[np.flatnonzero(fall > 0.999 * BAND_EDGE * fall.max())[-1]])
                heights = fall[np.searchsorted(scan, peaks)]
                low, high = with_flanks(low, high, peaks[heights > BAND_EDGE * fall.max()])
                peaks = peaks[np.argsort(-heights, kind="stable")]
        if not high:  # only integrators and a gain: there is no time scale to follow
            return Band(0.01, 100.0, peaks)
        return Band(low, max(high, 100 * low), peaks)

    @cached_property
    def relative_degree(self) -> int:
        """The number of poles less the number of zeros, in the user's own s or z."""
        whole = to_discrete(self.compact + self.unstable, self.interface.half_step)
        return min(whole.with_feedthrough(self.feedthrough).relative_degree(), self.order)

    @cached_property
    def stable_response(self) -> Callable[[Array], Array]:
        """The response of `compact` at points s, for callers that want many."""
        return ModalSum(self.compact)

    def rational_response(self, omega: Array) -> Array:
        """Return the response without the delay; see `respond`."""
        stable = self.stable_response(1j * omega)
        return stable + self.unstable.response(1j * omega) if self.unstable.order else stable

    def respond(self, warped: Array) -> Array:
        phases = self.delays * unwarp(warped, self.interface.half_step)[:, None, None]
        with np.errstate(invalid="ignore"):
            return self.rational_response(warped) * np.exp(-1j * phases)

    def minimal_model(self, order: int) -> Model | None:
        if order < self.order:
            return None
        return Model(self.minimal, self.unstable, self.relative_degree, self.delay)

    def without_drift(self) -> "RationalPlant":
        return self._without_drift

    @cached_property
    def _without_drift(self) -> "RationalPlant":
        """Their step response is so large that rounding in it would hide all other dynamics."""
        stable = self.compact
        sizes = np.sort(abs(stable.poles))
        gaps = np.flatnonzero(sizes[1:] > _DRIFT_GAP * sizes[:-1])
        if not len(gaps):
            return self
        drift, rest = separate(stable, abs(stable.poles) <= sizes[gaps[0]])
        if abs(drift.dcgain).max() < _DRIFT_GAIN * abs(rest.response(1j * abs(rest.poles))).max():
            return self
        return replace(self, stable=rest, unstable=self.unstable + drift, steady=rest.dcgain)
