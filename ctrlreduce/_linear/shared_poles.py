"""Giving the channels of a transfer matrix their shared states back.

A transfer matrix repeats each pole in every channel that shows it. Rounding makes the copies differ
a little, so the channels side by side have surplus states with tiny Hankel values. Balanced
truncation removes those, as far as the accuracy of the channels' own numbers allows. Inputs and
outputs are scaled alike first, so that their units decide nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._typing import Array
from .balancing import Balancing
from .descriptions import Channel, joined
from .realization import Realization
from .scaling import channel_scales
from .split import SCATTER, Split, separate, snap_to_origin

# From points s to the size of each channel's response there, and to its uncertainty.
Accuracy: TypeAlias = Callable[[Array], tuple[Array, Array]]

_SAME_POLE = 1e-3  # relative distance; rounding scatters a fourfold pole by a tenth of this
# Shares of the response that merging may always change, and may change at most. A surplus unstable
# pole costs an order and upsets every test of stability, so more is risked to be rid of it.
_STABLE_CHANGE = 1e-9, 1e-5
_UNSTABLE_CHANGE = 1e-8, 1e-3
_STOPBAND = 1e-3  # a response below this share of the peak counts as that large
_VIEWPOINT = 0.03  # of an unstable pole's modulus; from further off, distinct ones look alike
_TRIED_ORDERS = 8  # each costs a Schur form, and without a gap among these there is none


def with_shared_poles(
    channels: dict[Channel, Split], probes: Array, accuracy: Accuracy, norm: float
) -> Split:
    """Return the system with these channels, without the states that only repeat a pole.

    `probes` are points s beside the poles, and `norm` is the size of A.
    """
    unstable_poles = np.concatenate([parts.unstable.poles for parts in channels.values()])
    channels = {at: _also_keeping(parts, unstable_poles) for at, parts in channels.items()}
    stable = _merged_stable({at: parts.stable for at, parts in channels.items()}, probes, accuracy)
    unstable = {at: parts.unstable for at, parts in channels.items()}
    apart = joined(unstable)
    rates = abs(np.append(stable.poles, apart.poles))
    slowest = rates[rates > 0].min() if rates.any() else norm or 1.0
    groups = [
        _merged_unstable(unstable, poles, slowest, accuracy) for poles in _groups(apart.poles)
    ]
    merged = reduce(Realization.__add__, groups, Realization.static(apart.D))
    whole = merged if merged.order < apart.order else apart
    return Split(stable, whole, int(np.count_nonzero(whole.poles == 0)))


def _also_keeping(parts: Split, unstable: Array) -> Split:
    """Move the copies of an undamped pole that rounding has made stable to the unstable part."""
    is_copy = (
        np.sum(abs(parts.stable.poles[:, None] - unstable) < SCATTER * abs(unstable), axis=1) > 0
    )
    if not is_copy.any():
        return parts
    copies, stable = separate(parts.stable, is_copy)
    return Split(stable, parts.unstable + copies, parts.integrators)


def _merged_stable(
    channels: dict[Channel, Realization], probes: Array, accuracy: Accuracy
) -> Realization:
    """Return the shortest truncation that has every distinct pole and the same response."""
    apart = joined(channels)
    distinct = _count_distinct([single.poles for single in channels.values()])
    if distinct == apart.order:
        return apart
    response = apart.response(probes)
    peaks = abs(response - apart.D).max(axis=0)
    outputs, inputs = channel_scales(peaks)
    units = np.outer(outputs, inputs)
    gains, uncertainty = accuracy(probes)
    # The stable part sets the scale, since beside an unstable pole the response is far larger.
    sizes = np.minimum(gains / units, 1.0).max(axis=(1, 2)) + _STOPBAND
    least, most = (share * sizes for share in _STABLE_CHANGE)
    allowed = np.clip((uncertainty / units).max(axis=(1, 2)), least, most)
    balancing = Balancing(apart.between(np.diag(1 / outputs), np.diag(1 / inputs)))
    needed = int(np.count_nonzero(balancing.hankel_values > allowed.max()))
    highest = min(balancing.balanced.order, apart.order - 1)
    for order in range(max(needed, min(distinct, highest)), highest + 1)[:_TRIED_ORDERS]:
        merged = balancing.stable_truncation(order).between(np.diag(outputs), np.diag(inputs))
        if np.all(abs((merged.response(probes) - response) / units).max(axis=(1, 2)) <= allowed):
            return merged
    return apart


def _count_distinct(channels: list[Array]) -> int:
    """Return the degree of the least common denominator, below which no realisation can go."""
    distinct = np.zeros(0, dtype=complex)
    for poles in channels:
        unmatched, new = distinct, []
        for pole in poles.tolist():
            distances = abs(unmatched - pole)
            if distances.min(initial=np.inf) <= _SAME_POLE * abs(pole):
                unmatched = np.delete(unmatched, distances.argmin())
            else:
                new.append(pole)
        distinct = np.append(distinct, new)
    return len(distinct)


def _groups(poles: Array) -> list[Array]:
    """Return the sets of poles that may be copies of one pole or one pair, slowest first."""
    if not len(poles):
        return []
    poles = poles[np.argsort(abs(poles))]
    upper = poles.real + 1j * abs(poles.imag)
    count, labels = connected_components(abs(upper[:, None] - upper) <= _SAME_POLE * abs(upper))
    return [poles[labels == label] for label in range(count)]


def _merged_unstable(
    channels: dict[Channel, Realization], poles: Array, slowest: float, accuracy: Accuracy
) -> Realization:
    """Return the part with one group of unstable poles, balanced about a line to their right."""
    parts = {at: separate(own, np.isin(own.poles, poles))[0] for at, own in channels.items()}
    apart, is_origin = joined(parts), not poles.any()
    distance = slowest if is_origin else _VIEWPOINT * abs(poles).max()
    line = poles.real.max() + distance
    gains, uncertainty = accuracy(np.array([line + 1j * poles.imag.max()]))
    outputs, inputs = channel_scales(gains[0])
    allowed = np.clip((uncertainty / np.outer(outputs, inputs)).max(), *_UNSTABLE_CHANGE)
    shifted = replace(apart, A=apart.A - line * np.eye(apart.order))
    balancing = Balancing(shifted.between(np.diag(1 / outputs), np.diag(1 / inputs)))
    order = int(np.count_nonzero(balancing.hankel_values > allowed))
    if order and not is_origin:  # close poles within one channel are no copies of each other
        order = max(order, *(part.order for part in parts.values()))
    if order == apart.order or order > balancing.balanced.order:
        return apart
    merged = balancing.balanced.truncated(order).between(np.diag(outputs), np.diag(inputs))
    merged = replace(merged, A=merged.A + line * np.eye(order))
    if is_origin:
        return snap_to_origin(merged, order, allowed * distance)
    return merged.in_schur_form()
