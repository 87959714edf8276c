"""The interface of a source: what a model is made from, and what it has to keep.

A discrete source is held as its bilinear transform; see `_linear.tustin`. So `omega` is a user's
frequency in rad/s, and `warped` the frequency at which the transform has that response. In
continuous time the two are the same.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from .._errors import ReductionError
from .._linear.grids import require_finite
from .._linear.realization import Realization
from .._linear.tustin import impulse_form, warp
from .._typing import Array

if TYPE_CHECKING:
    from .loop_factor import Factor
    from .model import Model
    from .rational import RationalPlant

_NEEDS_A_MODEL = (
    "This measure needs a TransferFunction or StateSpace, not data or a function. "
    "Use metrics.frequency_error."
)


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


class Source(ABC):
    """A linear process: ``(stable part + unstable part) exp(-delay s)``.

    The unstable part holds every pole that is not safely stable, integrators too. A model copies
    it. The defaults here are those of a source that has no realisation.
    """

    kind: ClassVar[str]  # its row in the tables of default objectives and of what a method accepts

    interface: Interface
    delay: float  # the stated one, which a model keeps by default

    if TYPE_CHECKING:  # read-only, so that a source may have them as fields or work them out

        @property
        def unstable(self) -> Realization:
            """As far as it is known; an integrator's gain may be left to the fit."""

        @property
        def integrators(self) -> int: ...

        @property
        def steady(self) -> Array:
            """The DC gain of the stable part; zero if it is not known."""

        @property
        def steady_noise(self) -> Array:
            """How far rounding may have moved `steady`."""

        @property
        def feedthrough(self) -> Array: ...

    @property
    def needs_feedthrough(self) -> bool:
        """Whether the default model is to have one, though its size is not known."""
        return False

    @property
    @abstractmethod
    def dcgain(self) -> Array | None:
        """The gain at s = 0, if it is known and finite."""

    @abstractmethod
    def integrating_part(self, rate: float) -> Array | None:
        """Return the response at a real s far below all dynamics, if its gain is known."""

    @abstractmethod
    def with_stated_gain(self, dcgain: Any) -> Self:
        """Return the source with the user's `dcgain`."""

    @property
    def order(self) -> float:
        """The number of poles of a minimal model."""
        return math.inf

    @property
    def poles(self) -> Array:
        """The stable poles, as far as they are known."""
        return np.zeros(0, dtype=complex)

    @property
    def unstable_poles(self) -> Array:
        """The poles that every model has to keep."""
        return np.zeros(self.integrators, dtype=complex)

    @property
    def unstable_rates(self) -> Array:
        """The moduli of the unstable poles that are not integrators, slowest first."""
        return np.sort(abs(self.unstable_poles))[self.integrators :]

    @property
    def has_steady_state(self) -> bool:
        """Whether there is a gain to match; that of measurements is fitted unless it is stated."""
        return self.dcgain is not None or self.integrating_part(1.0) is not None

    @property
    def has_zero_gain(self) -> bool:
        """Whether the DC gain is zero to rounding; `steady_noise` is a generous bound on that."""
        gain = self.dcgain
        return gain is not None and bool(np.all(abs(gain) <= 1e-2 * self.steady_noise))

    @property
    def boundary_norm(self) -> float | None:
        """The size of A that decided which poles are integrators, for a model to be read alike."""
        return None

    @property
    def projection_error(self) -> float | None:
        """The relative error of a dense stand-in, if the source is known through one."""
        return None

    @property
    def expected_gain(self) -> float | None:
        """The gain that a model should not far exceed, if the response is known in a band alone."""
        return None

    def typical_gain(self) -> float:
        """Return the size of the stable part's response, or ``inf`` if that is not known."""
        return math.inf

    def realized(self) -> "RationalPlant | None":
        """Return the source as a realisation, for the methods and measures that need one."""
        return None

    def responding(self) -> "Plant | None":
        """Return the source as a plant with a frequency response, if it has one."""
        return None

    def minimal_model(self, order: int) -> "Model | None":
        """Return the source itself as a model, if so many poles can hold it."""
        return None

    def without_drift(self) -> "Source":
        """Return the source with its near-integrators in the unstable part, if it has any."""
        return self

    def starting_modes(self, order: int, for_peak: bool) -> list[tuple[Array, Array]]:
        """Return guesses of a model's stable poles, each with their input directions or NaN."""
        return []

    def landmarks(self, order: int, is_exhaustive: bool) -> Array:
        """Return stable poles that are typical of what a model of this order has to follow."""
        return self.poles

    def resonances(self) -> Array:
        """Return the oscillating poles that a model may want to follow."""
        return self.poles

    def doubts(self, model: "RationalPlant", grid: "WeightedGrid") -> list[str]:
        """Return notes on what the source cannot vouch for in this model."""
        return []

    def least_error(self, model: "RationalPlant", grid: "WeightedGrid") -> float:
        """Return the lowest relative error that the source can vouch for in this model."""
        return 0.0

    def advice(self) -> str:
        """Return what else to try, beside a higher order, when a model fits poorly."""
        return ""

    def as_reported(self, sys: Any) -> Any:
        """Return what a result holds as its plant, given the user's own object."""
        return sys


class Band(NamedTuple):
    """Where a plant's response changes, in warped frequencies."""

    low: float
    high: float
    resonances: Array  # the highest peak first


# Gives the user's frequencies whose errors make up a value, with their weights, if there are any.
WeightedGrid: TypeAlias = Callable[[], tuple[Array, Array] | None]


class Plant(Source):
    """A source with a frequency response. Responses have the shape (points, outputs, inputs)."""

    @abstractmethod
    def respond(self, warped: Array) -> Array:
        """Return the response, delay included, at warped frequencies."""

    @abstractmethod
    def bounded_response(self, warped: Array) -> Array:
        """Return the response without what grows beyond bounds, as an integrator's does."""

    @property
    @abstractmethod
    def band(self) -> Band: ...

    @abstractmethod
    def loop_factor(self) -> "Factor":
        """Return the plant on the whole axis, as the Nyquist criterion needs it."""

    @property
    @abstractmethod
    def transposed(self) -> "Plant": ...

    @abstractmethod
    def between(self, left: Array, right: Array) -> "Plant":
        """Return the plant with constant, square matrices on its two sides."""

    @abstractmethod
    def channel(self, output: int, input_: int) -> "Plant":
        """Return the plant from one input to one output."""

    @property
    def frequencies(self) -> Array | None:
        """The user's frequencies, if the response is known at those alone."""
        return None

    @property
    def delays(self) -> Array | float:
        """The stated delay of each channel, or the one of all."""
        return self.delay

    def responding(self) -> "Plant":
        return self

    def response_at(self, omega: Array) -> Array:
        """Return the response at the user's frequencies, where it has to be finite."""
        return require_finite(self.respond(warp(omega, self.interface.half_step)), omega)

    def response_to_fit(self, omega: Array) -> Array:
        """Return the part of the response that a model has to find; it copies the rest."""
        unstable = self.unstable.response(1j * warp(omega, self.interface.half_step))
        return self.response_at(omega) - unstable

    def without_stated_delays(self) -> "Plant":
        """Return the plant whose delays are just part of its response, for a model to imitate."""
        return self


def rational(source: Source, refusal: str = _NEEDS_A_MODEL) -> "RationalPlant":
    """Return the source as a realisation, for a job that needs one."""
    if (plant := source.realized()) is None:
        raise ReductionError(refusal)
    return plant


def realizations(sources: Iterable[Source]) -> list["RationalPlant"]:
    """Return the realisations of those sources that have one."""
    return [plant for source in sources if (plant := source.realized()) is not None]


def name_unstable_poles(source: Source) -> str:
    """Return the unstable part's poles in words, such as "1 integrator and 2 undamped poles"."""
    poles = source.unstable_poles
    moving = poles[np.argsort(abs(poles))[source.integrators :]]
    undamped = int(np.count_nonzero(abs(moving.real) <= 1e-5 * abs(moving)))
    counts = {
        "integrator": source.integrators,
        "undamped pole": undamped,
        "unstable pole": len(moving) - undamped,
    }
    return " and ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in counts.items() if n)


def gain_rank(source: Source, feedthrough: Array | None = None) -> int:
    """Return how many stable states a model needs to have the DC gain and a feedthrough.

    That is by default the source's own.
    """
    constant = impulse_form(source.unstable, source.interface.half_step).D
    rise = source.steady + constant - (source.feedthrough if feedthrough is None else feedthrough)
    rise = np.where(abs(rise) > source.steady_noise, rise, 0.0)
    for axis in (0, 1):  # the rank must not depend on the channels' units
        sizes = abs(rise).max(axis=axis, keepdims=True)
        rise = rise / np.where(sizes > 0, sizes, 1.0)
    return int(np.linalg.matrix_rank(rise, tol=1e-10))
