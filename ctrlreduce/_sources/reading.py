"""Reading a rational system, and checking that reading against the system as it was written.

No one realisation is accurate for every system. So each that the description offers is split into
its stable and unstable parts, and their sum is compared with direct evaluations beside every group
of poles. The first that agrees is taken, or else the closest. A transfer matrix is read in this way
channel by channel, and the poles that its channels share are then merged.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._errors import ReductionError
from .._linear.descriptions import Description, Evaluation, Fractions, Matrices, joined
from .._linear.polynomials import AVOID_POLYNOMIALS, vanishes_at_one
from .._linear.realization import EPS, Realization
from .._linear.shared_poles import with_shared_poles
from .._linear.split import Split, boundary_norm, split
from .._linear.tustin import to_continuous
from .._typing import Array
from .base import Interface
from .rational import RationalPlant

# Errors relative to the response at a probe; see `_mismatch`.
_AGREES = 1e-9  # a lower one tries more realisations for digits that no model needs
_USABLE = 1e-4  # a higher one refuses less, and reports small errors less truly
_STOPBAND = 1e-3  # a response below this share of the peak counts as that large
_ROUNDINGS, _TOLERATED_ROUNDINGS = 3, 30  # units of rounding that go with those two limits
_PROBES, _LARGE_PROBES, _LARGE = 14, 4, 150  # beyond that many states each costs a large solve


class _Reading(NamedTuple):
    given: Realization
    parts: Split
    norm: float
    mismatch: float
    is_usable: bool
    peak: float  # of the stable part


class _Parts(NamedTuple):
    """The accepted reading of a whole system."""

    split: Split
    steady: Array  # DC gain of the stable part
    noise: Array  # how far rounding may have moved that
    feedthrough: Array
    norm: float
    peak: float  # of the stable part


def rational_plant(
    description: Description,
    interface: Interface,
    delay: Array | float,
    norm: float | None,
    given: Any = None,
) -> RationalPlant:
    """Return the plant; `norm` is another plant's, if both must agree on what is an integrator."""
    has_states = isinstance(description, Matrices)
    is_one_fraction = not has_states and interface.is_siso
    if has_states or is_one_fraction:
        best = _read(description, interface.half_step, norm)
    else:
        best = _read_by_channel(description, interface, norm)
        norm = best.norm  # a channel by itself must have the integrators that it has here
    stable, steady = best.split.stable, best.steady
    # Where terms cancel, the transformations have moved the gain further than a direct solve does.
    if stable.order and (missing := abs(stable.dcgain - steady).max()) > 1e-11 * best.peak:
        mended = stable.with_gain(steady, by_feedthrough=False)
        s = 1j * abs(stable.poles[stable.poles.imag >= 0])
        change = stable.with_ports(stable.B, mended.C - stable.C, 0 * stable.D)
        # With nearly alike inputs, mending the gain can bend the rest of the response far more.
        if abs(change.response(s)).max() <= 30 * missing + 1e-6 * best.peak:
            stable = mended

    delays = np.ravel(delay).tolist()

    def channel_at(output: int, input_: int) -> RationalPlant:
        own = np.broadcast_to(delay, interface.shape)[output, input_]
        single = description.channel(output, input_), interface.channel(output, input_)
        return rational_plant(*single, own, norm)

    return RationalPlant(
        interface=interface,
        stable=stable,
        unstable=best.split.unstable,
        integrators=best.split.integrators,
        delay=float(min(delays)),
        steady=steady,
        steady_noise=best.noise,
        feedthrough=best.feedthrough,
        norm=best.norm,
        is_minimal=is_one_fraction,
        given_order=description.order,
        notes=_coarseness(description),
        read_channel=cache(channel_at),
        extra_delays=np.subtract(delay, min(delays)) if max(delays) > min(delays) else None,
        given=given,
    )


def _read(description: Description, h: float, norm: float | None) -> _Parts:
    """Read a state-space model, or a single channel in any form."""
    best = _closest(_readings(description, h, norm))
    if not best.is_usable and isinstance(description, Fractions):
        description = replace(description, is_literal=True)
        best = _closest(_readings(description, h, norm))
    if not best.is_usable:
        raise ReductionError(
            "The system is so badly conditioned that no realisation reproduces its response. "
            "Pass it in the form in which it was made, such as a StateSpace or "
            "scipy.signal.lti(z, p, k), or fit its frequency response: ct.frd(sys, omega)."
        )
    steady, noise = _steady_state(best, description.centre)
    if not best.parts.integrators and (exact := description.dcgain((0, 0))):
        steady, noise = exact[0] - best.parts.unstable.dcgain, noise + exact[1]
    return _Parts(best.parts, steady, noise, best.given.D, best.norm, best.peak)


def _read_by_channel(description: Description, interface: Interface, norm: float | None) -> _Parts:
    """Read a transfer matrix, whose channels each have their own copy of a pole."""
    h = interface.half_step
    singles = {at: description.channel(*at) for at in np.ndindex(interface.shape)}
    if norm is None:
        norm = _norm([_bilinear(next(single.realizations()), h) for single in singles.values()], h)
    channels = {
        at: _read(replace(single, norm=norm) if isinstance(single, Fractions) else single, h, norm)
        for at, single in singles.items()
    }
    splits = {at: channel.split for at, channel in channels.items()}
    apart = Split(
        joined({at: parts.stable for at, parts in splits.items()}),
        joined({at: parts.unstable for at, parts in splits.items()}),
        sum(parts.integrators for parts in splits.values()),
    )

    def accuracy(s: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            direct = description.evaluate((1 + h * s) / (1 - h * s) if h else s)
        stable, unstable = apart.stable.response(s), apart.unstable.response(s)
        # Putting integrators back on the origin shows how far the tool that made them was off.
        rounding = np.nan_to_num(direct.slack + abs(stable + unstable - direct.values))
        return abs(stable) + abs(unstable), _TOLERATED_ROUNDINGS * rounding

    def gathered(field: str) -> Array:
        values = [getattr(channel, field).item() for channel in channels.values()]
        return np.reshape(values, interface.shape)

    merged = with_shared_poles(splits, 1j * _probes(apart, norm, h), accuracy, norm)
    steady = gathered("steady")
    if not apart.integrators:  # the coefficients' own DC gain holds, however the parts share it
        for at, parts in splits.items():
            steady[at] += parts.unstable.dcgain.item()
        steady -= merged.unstable.dcgain
    peak = max(channel.peak for channel in channels.values())
    return _Parts(merged, steady, gathered("noise"), gathered("feedthrough"), norm, peak)


def _norm(transforms: list[Realization], h: float) -> float:
    return max(boundary_norm(*transforms), 0.5 / h if h else 0.0)


def _closest(readings: Iterator[_Reading]) -> _Reading:
    tried = []
    for reading in readings:
        if reading.mismatch <= _AGREES:
            return reading
        tried.append(reading)
    return min(tried, key=lambda reading: reading.mismatch)


def _readings(description: Description, h: float, norm: float | None) -> Iterator[_Reading]:
    failure, found = None, False
    for given in description.realizations():
        try:
            transformed = _bilinear(given, h)
            size = _norm([transformed], h) if norm is None else norm
            parts = split(transformed, size, minimal=not isinstance(description, Matrices))
        except ReductionError as error:
            failure = error
            continue
        found, s = True, 1j * _probes(parts, size, h)
        with np.errstate(all="ignore"):
            direct = description.evaluate((1 + h * s) / (1 - h * s) if h else s)
            ours = parts.stable.response(s)
            whole = ours + parts.unstable.response(s) if parts.unstable.order else ours
            is_usable = (
                _mismatch(whole, ours, direct, _TOLERATED_ROUNDINGS * direct.slack) <= _USABLE
            )
            mismatch = _mismatch(whole, ours, direct, _ROUNDINGS * direct.error)
        yield _Reading(given, parts, size, mismatch, is_usable, float(abs(ours).max()))
    if failure and not found:
        raise failure


def _probes(parts: Split, norm: float, h: float) -> Array:
    """Return frequencies on the flanks of the poles, spread over all their time scales."""
    unstable = parts.unstable.poles[np.argsort(abs(parts.unstable.poles))[parts.integrators :]]
    poles = np.append(parts.stable.poles, unstable)
    poles = poles[(poles.imag >= 0) & (poles != 0)]
    if not len(poles):
        return np.array([0.37 * (norm or 1.0)])
    flanks = np.sort(poles.imag + 0.83 * np.maximum(abs(poles.real), 1e-3 * abs(poles)))
    most = _PROBES if len(poles) <= _LARGE else _LARGE_PROBES
    if len(flanks) > most:
        targets = np.geomspace(flanks[0], flanks[-1], most)
        flanks = np.unique(flanks[np.searchsorted(flanks, targets).clip(max=len(flanks) - 1)])
    # Poles at z = 0 shape the response at every frequency.
    return np.concatenate([flanks[:1] / 7, flanks, np.array([0.11, 0.43, 2.9]) / h if h else []])


def _mismatch(whole: Array, stable: Array, direct: Evaluation, rounding: Array) -> float:
    """Return the largest relative difference that rounding does not explain."""
    sizes = abs(direct.values).max(axis=(1, 2))
    floor = _STOPBAND * min(sizes.max(), abs(stable).max()) + 1e-300
    excess = (abs(whole - direct.values) - rounding).max(axis=(1, 2))
    return float(np.fmin((excess / (sizes + floor)).max(), np.inf))


def _bilinear(given: Realization, h: float) -> Realization:
    sizes = [math.log10(size) for m in (given.B, given.C) if (size := abs(m).max(initial=0.0))]
    if len(sizes) == 2 and abs(sum(sizes)) > 140:
        raise ReductionError(
            "The system's gain is beyond 1e±140, so its square does not fit a double. Rescale it."
        )
    try:
        transformed = to_continuous(given, h)
        if h * abs(transformed.A.diagonal()).max(initial=0.0) < 1e13:
            return transformed
    except np.linalg.LinAlgError:
        pass
    raise ReductionError(
        "The system has a pole at z = -1, which is not supported. "
        "Move it slightly inside or outside the unit circle."
    )


def _steady_state(reading: _Reading, centre: float) -> tuple[Array, Array]:
    """Return the stable part's DC gain and a bound on its rounding error."""
    given, parts = reading.given, reading.parts
    # The user's own matrices give the gain most accurately, unless it is infinite.
    is_whole = parts.stable.order + parts.unstable.order == given.order and not parts.integrators
    model, centre = (given, centre) if is_whole else (parts.stable, 0.0)
    shifted = centre * np.eye(model.order) - model.A
    states, costates = np.linalg.solve(shifted, model.B), np.linalg.solve(shifted.T, model.C.T).T
    # Pivoting can leave noise in a state that is zero at rest; one step of refinement removes it.
    gain = model.D + model.C @ states + costates @ (model.B - shifted @ states)
    terms = abs(model.D) + abs(model.C) @ abs(states)
    # Tools lose a few digits of the terms, but huge terms that cancel do not excuse a wrong gain.
    noise = np.minimum(1e-11 * terms, 1e-9 * reading.peak)
    noise += 100 * EPS * (terms + abs(costates) @ abs(model.A) @ abs(states))
    noise += EPS * reading.peak  # a band-pass filter's rounded numbers may give 1e-22 exactly
    return gain - parts.unstable.dcgain if is_whole else gain, noise


def _coarseness(description: Description) -> tuple[str, ...]:
    """Return a note if rounding the coefficients in z can move the DC gain by over 0.3%."""
    if not isinstance(description, Fractions) or not description.centre:
        return ()
    for _, denominator in description.channels.values():
        at_one, rounding = abs(math.fsum(denominator)), EPS * abs(denominator).sum()
        if at_one < 300 * rounding and not vanishes_at_one(denominator):
            return (
                "The sampling is so fast that rounding in the plant's coefficients may have moved "
                f"its DC gain by {rounding / at_one:.1%}. The model follows the coefficients as "
                f"they are. {AVOID_POLYNOMIALS}",
            )
    return ()
