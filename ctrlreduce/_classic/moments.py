"""What the polynomial methods share: the plant's polynomials, its moments, and matching them."""

from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from .._errors import ReductionError
from .._linear.polynomials import cascade, coefficients
from .._linear.realization import Realization
from .._linear.tustin import impulse_form, to_discrete
from .._sources.base import name_unstable_poles
from .._sources.model import Model, Specification
from .._sources.rational import SMALL_ORDER, RationalPlant
from .._typing import Array


class Expansion:
    """The stable part of a SISO plant as series about s = 0.

    Time is scaled to put the slowest pole at modulus 1. All polynomials are in rising powers, and
    denominators have the constant term 1. A discrete model's zeros at z = ∞ are factors (1 - hs)
    of its bilinear transform; they are left out of every numerator here, and put back by `model`.
    """

    def __init__(self, spec: Specification[RationalPlant]) -> None:
        self._spec, plant = spec, spec.plant
        self.order = spec.order - plant.unstable.order
        self.relative_degree = spec.relative_degree
        self.numdeg = self.order - self.relative_degree
        if self.numdeg < 0 and not self.order:
            raise ReductionError(
                f"Order {spec.order} is taken up by the plant's {name_unstable_poles(plant)}, and "
                f"with numdeg={spec.numdeg} nothing is left to match the gain of the stable part. "
                "Leave numdeg out."
            )
        if plant.unstable.order and self.relative_degree > 1:
            raise ReductionError(
                f"With the plant's {name_unstable_poles(plant)} this method needs numdeg of at "
                f"least {spec.order - 1}. Leave numdeg out, or use a search such as 'mbde'."
            )
        stable = plant.minimal
        if stable.order < self.order:
            raise ReductionError(
                f"This method cannot raise the order above the plant's, {plant.order}. "
                "Lower the order, or use a search such as 'mbde'."
            )
        self._rate = rate = float(abs(stable.poles).min(initial=np.inf)) if stable.order else 1.0
        # The bilinear transform gives the unstable part a constant, which `stable` holds.
        self._offset = impulse_form(plant.unstable, plant.interface.half_step).D
        self.system = Realization(
            stable.A / rate, stable.B / rate, stable.C, stable.D + self._offset
        )
        self.half_step = plant.interface.half_step * rate
        self.gain = float((plant.steady + self._offset).item())

    def denominator(self, terms: int) -> Array:
        """Return the lowest coefficients of the plant's denominator, accurate at any order."""
        return from_poles(self.system.poles, terms)

    @cached_property
    def fraction(self) -> tuple[Array, Array]:
        """The plant's whole numerator and denominator."""
        if self.system.order > SMALL_ORDER:
            raise ReductionError(
                f"This method works on all polynomial coefficients, which cannot hold "
                f"{self.system.order} states (the limit is {SMALL_ORDER}). Use 'balanced', "
                "'routh' or a search such as 'mbde'."
            )
        numerators, denominator = coefficients(self.system)
        numerator = numerators[0, 0, ::-1] / denominator[-1]
        sampled = to_discrete(self.system, self.half_step)
        excess = sampled.with_feedthrough(self._spec.plant.feedthrough).relative_degree()
        for _ in range(excess):
            if self.half_step > 1:  # each direction of the division is stable on one side of 1
                numerator = polynomial.polydiv(numerator, [1, -self.half_step])[0]
            else:
                numerator = self._without_lead(numerator)[:-1]
        numerator[0] = self.gain
        return numerator, denominator[::-1] / denominator[-1]

    def matched(self, denominator: Array) -> Model:
        """Return the model with this denominator whose numerator matches the first moments."""
        return self.model(self.matching_numerator(denominator), denominator)

    def matching_numerator(self, denominator: Array) -> Array:
        count, states = self.numdeg + 1, self.system.transient.B
        moments = [self.gain]
        for _ in range(count - 1):
            states = np.linalg.solve(self.system.A, states)
            moments.append(-(self.system.C @ states).item())
        series = np.convolve(moments, denominator)[:count]
        for _ in range(self.relative_degree):
            series = self._without_lead(series)
        return series

    def stable_part(self, numerator: Array, denominator: Array) -> Realization:
        """Return the scaled realisation of a reduced fraction."""
        lead = polynomial.polypow([1, -self.half_step], self.relative_degree)
        numerator = np.convolve(numerator, lead)
        if not (np.isfinite(numerator).all() and np.all(denominator > 0)):
            raise ReductionError(
                "The method broke down on this plant: its table has a zero pivot, or rounding "
                "has made it unstable. Lower the order, or use 'balanced' or a search."
            )
        poles = np.roots(denominator[::-1]).astype(complex)
        return cascade(numerator[::-1] / denominator[-1], poles)

    def model(self, numerator: Array, denominator: Array) -> Model:
        """Return the model, in the plant's own time unit and with its unstable part."""
        part, rate, plant = self.stable_part(numerator, denominator), self._rate, self._spec.plant
        stable = Realization(part.A * rate, part.B * rate, part.C, part.D - self._offset)
        excess = self.relative_degree + (0 if self.half_step else self.numdeg + 1 - len(numerator))
        return Model(stable, plant.unstable, min(excess, 1) if plant.unstable.order else excess)

    def _without_lead(self, series: Array) -> Array:
        """Divide a power series by (1 - hs)."""
        return np.convolve(series, self.half_step ** np.arange(len(series)))[: len(series)]


def from_poles(poles: Array, terms: int | None = None) -> Array:
    """Return the rising coefficients of ∏(1 - s/pole), multiplying real factors only."""
    product = np.ones(1)
    for inverse in 1 / poles[poles.imag >= 0]:
        factor = [1, -2 * inverse.real, abs(inverse) ** 2] if inverse.imag else [1, -inverse.real]
        product = np.convolve(product, factor)[:terms]
    return product
