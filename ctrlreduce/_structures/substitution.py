"""Solving an easier problem in place of the given one, and the way back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._linear.split import separate
from .._sources.base import Plant, Source
from .._sources.model import Model, Specification
from .._sources.samples import Samples
from .._typing import Array

Item = TypeVar("Item")


def _same(item: Item) -> Item:
    return item


@dataclass(frozen=True, eq=False)
class Substitution:
    """The problem `spec` for another plant, whose models correspond to those of the original."""

    spec: Specification[Any]
    restore: Callable[[Model], Model] = _same  # to a model of the original plant
    apply: Callable[[Model], Model | None] = _same  # the reverse, where there is one
    samples: Callable[[Samples], Samples] = _same  # of the original, to those with the same error
    in_own_units: Callable[[Samples], Samples] = _same  # the reverse, for a change of units

    def then(self, inner: "Substitution") -> "Substitution":
        """Return the substitution that goes on from this one's plant."""
        return Substitution(
            inner.spec,
            lambda model: self.restore(inner.restore(model)),
            lambda model: None if (own := self.apply(model)) is None else inner.apply(own),
            lambda samples: inner.samples(self.samples(samples)),
        )


def scaled(spec: Specification[Plant], plant: Plant, left: Array, right: Array) -> Substitution:
    """Constant weights on the outputs and inputs are a change of units, which gives `plant`."""
    inverses = np.linalg.inv(left), np.linalg.inv(right)
    return Substitution(
        replace(spec, plant=plant),
        lambda model: model.with_parts(lambda part: part.between(*inverses)),
        lambda model: model.with_parts(lambda part: part.between(left, right)),
        in_own_units=lambda samples: samples.unscaled(left, right),
    )


def transposed(spec: Specification[Plant]) -> Substitution:
    """A search chooses a direction among the inputs for each pole, so fewer inputs are cheaper."""

    def flipped(model: Model) -> Model:
        return model.with_parts(lambda part: part.transposed)

    other = replace(spec, plant=spec.plant.transposed)
    return Substitution(other, flipped, flipped, lambda samples: samples.transposed)


def with_drift_copied(spec: Specification[Any], drifting: Source, frees_gain: bool) -> Substitution:
    """Near-integrators are copied like unstable poles, and the search fits the rest.

    Their DC gain dwarfs the rest's. So if it `frees_gain`, the rest is fitted without the DC match,
    and a tiny change in the near-integrators' residues then restores the gain.
    """
    known = spec.plant.unstable.order

    def restore(model: Model) -> Model:
        unstable, is_drift = model.unstable, np.arange(model.unstable.order) >= known
        if not frees_gain:
            return model
        drift = unstable.with_ports(unstable.B, unstable.C * is_drift, unstable.D)
        missing = spec.plant.dcgain - model.stable.dcgain - unstable.dcgain
        C = unstable.C + (missing / drift.dcgain) * drift.C
        return replace(model, unstable=unstable.with_ports(unstable.B, C, unstable.D))

    def apply(model: Model) -> Model | None:
        stable, count = model.stable.in_schur_form(), drifting.unstable.order - model.unstable.order
        if not 0 < count <= stable.order:
            return model if not count else None
        slow, rest = separate(stable, abs(stable.poles) <= np.sort(abs(stable.poles))[count - 1])
        return replace(model, stable=rest, unstable=model.unstable + slow)

    other = replace(spec, plant=drifting, match_dc=spec.match_dc and not frees_gain)
    return Substitution(other, restore, apply)
