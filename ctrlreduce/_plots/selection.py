"""Choosing the models of a comparison that get a curve."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._sources.base import Plant, realizations
from .._sources.intake import take_in
from .styles import seniority

_SAME = 2e-3  # relative, in the response and in the error; below the width of a line
_LABEL_WIDTH = 24


class Curve(NamedTuple):
    """A model to draw, and the method whose style it gets."""

    label: str
    method: str
    model: Any


def distinct_curves(
    models: Mapping[str, Any], errors: Mapping[str, float], most: int, always: Sequence[str]
) -> list[Curve]:
    """Return the first `most` different models and those named, each under all of its names."""
    groups: list[tuple[Any, list[str]]] = []
    for name, model in models.items():
        reading = take_in(model)
        rivals = [g for g in groups if np.isclose(errors[name], errors[g[1][0]], _SAME, 0)]
        if same := [names for other, names in rivals if coincide(reading, other)]:
            same[0].append(name)
        elif len(groups) < most or name in always:
            groups.append((reading, [name]))
    return [
        Curve(_label(names), min(names, key=seniority), models[names[0]]) for _, names in groups
    ]


def coincide(*models: Plant, tolerance: float = _SAME) -> bool:
    """Tell whether two models have the same response and delays, to a share of their size."""
    if len(pair := realizations(models)) < 2:
        return False
    first, second = pair
    poles = np.concatenate([part.poles for m in (first, second) for part in (m.stable, m.unstable)])
    omega = np.outer([0.31, 1.013], abs(poles[poles != 0]) if poles.any() else 1.0).ravel()
    own, other = first.rational_response(omega), second.rational_response(omega)
    is_alike = np.all(abs(own - other) <= tolerance * abs(own).max(axis=0))
    return bool(is_alike and np.allclose(first.delays, second.delays, rtol=tolerance, atol=0))


def _label(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    return textwrap.fill(
        ", ".join(names), _LABEL_WIDTH, break_long_words=False, break_on_hyphens=False
    )
