"""The look of each curve, which follows a method from figure to figure."""

import zlib
from collections.abc import Iterable
from typing import Any

Style = dict[str, Any]

# Paul Tol's colours for colour-blind readers; 7 of them against 4 dashes give 28 distinct styles.
_COLOURS = ("#0077BB", "#EE7733", "#009988", "#CC3311", "#AA4499", "#999933", "#33BBEE")
_DASHES = ("-", "--", "-.", ":")
_STYLES = len(_COLOURS) * len(_DASHES)
# Methods that often share a figure are neighbours here, and so differ in colour.
_METHODS = (
    *("mbde", "balanced", "irka", "pade", "hankel", "routh", "dominant-pole"),
    *("routh-pade", "de", "clde", "fbde", "ara", "stability-equation", "routh-hurwitz"),
    *("differentiation", "half-rule", "coprime", "two-point", "modal"),
)
PLANT_STYLE: Style = {"color": "0.65", "linestyle": "-", "linewidth": 3.0, "zorder": 2.0}


class Frame(str):
    """The name of one of several models that are shown in turn. They all have the first style, and
    their lines carry the name as their id."""


def seniority(method: str) -> int:
    """Return a method's own place among the styles; any other name comes after them all."""
    return _METHODS.index(method) if method in _METHODS else len(_METHODS)


def model_styles(methods: Iterable[str]) -> list[Style]:
    """Return a style for each method; models that overlap show through each other's dashes."""
    methods = list(methods)
    if methods and all(isinstance(method, Frame) for method in methods):
        return [model_styles(_METHODS[:1])[0] | {"gid": frame} for frame in methods]
    places: list[int] = []
    for method in methods:
        place = seniority(method)
        if place == len(_METHODS):
            place += zlib.crc32(method.encode(errors="replace")) % (_STYLES - place)
        while place in places:
            place += 1
        places.append(place)
    return [
        {
            "color": _COLOURS[place % len(_COLOURS)],
            "linestyle": _DASHES[place % len(_DASHES)],
            "linewidth": 1.4,
            "zorder": 2.5 + 1e-3 * place,
        }
        for place in places
    ]
