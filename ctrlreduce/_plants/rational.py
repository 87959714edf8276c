"""Reading a rational system, and checking that reading against the system as it was written.

No one realisation is accurate for every system. So each that the description offers is split into
its stable and kept parts, and their sum is compared with direct evaluations beside every group of
poles. The first that agrees is taken, or else the closest.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .._errors import ReductionError
from .._linear.descriptions import Description, Evaluation, Fractions, Matrices
from .._linear.polynomials import AVOID_POLYNOMIALS, vanishes_at_one
from .._linear.realization import EPS, Realization
from .._linear.split import Split, boundary_norm, split
from .._linear.tustin import to_continuous
from .._typing import Array
from .plant import Interface, RationalPlant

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


def rational_plant(
    description: Description, interface: Interface, delay: Array | float, norm: float | None
) -> RationalPlant:
    """Return the plant; `norm` is another plant's, if both must agree on what is an integrator."""
    is_minimal = interface.is_siso and not isinstance(description, Matrices)
    best = _closest(_readings(description, interface.half_step, norm, is_minimal))
    if not best.is_usable and isinstance(description, Fractions):
        description = replace(description, is_literal=True)
        best = _closest(_readings(description, interface.half_step, norm, is_minimal))
    if not best.is_usable:
        raise ReductionError(
            "The system is so badly conditioned that no realisation reproduces its response. "
            "Pass it in the form in which it was made, such as a StateSpace or "
            "scipy.signal.lti(z, p, k), or fit its frequency response: ct.frd(sys, omega)."
        )
    given, parts = best.given, best.parts
    steady, noise = _steady_state(best, description.centre)
    for channel in np.ndindex(steady.shape) if not parts.integrators else ():
        if exact := description.dcgain(channel):
            steady[channel] = exact[0] - parts.kept.dcgain[channel]
            noise[channel] += exact[1]
    stable = parts.stable
    # Where terms cancel, the transformations have moved the gain further than a direct solve does.
    if stable.order and (missing := abs(stable.dcgain - steady).max()) > 1e-11 * best.peak:
        mended, s = stable.with_rounded_gain(steady), 1j * abs(stable.poles[stable.poles.imag >= 0])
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
        kept=parts.kept,
        integrators=parts.integrators,
        delay=float(min(delays)),
        steady=steady,
        steady_noise=noise,
        feedthrough=given.D,
        norm=best.norm,
        is_minimal=is_minimal,
        given_order=description.order,
        notes=_coarseness(description),
        channel=cache(channel_at),
        extra_delays=np.subtract(delay, min(delays)) if max(delays) > min(delays) else None,
    )


def _closest(readings: Iterator[_Reading]) -> _Reading:
    tried = []
    for reading in readings:
        if reading.mismatch <= _AGREES:
            return reading
        tried.append(reading)
    return min(tried, key=lambda reading: reading.mismatch)


def _readings(
    description: Description, h: float, norm: float | None, is_minimal: bool
) -> Iterator[_Reading]:
    failure, found = None, False
    for given in description.realizations():
        try:
            image = _image(given, h)
            size = max(boundary_norm(image), 0.5 / h if h else 0.0) if norm is None else norm
            parts = split(image, size, minimal=is_minimal)
        except ReductionError as error:
            failure = error
            continue
        found, s = True, 1j * _probes(parts, size, h)
        with np.errstate(all="ignore"):
            direct = description.evaluate((1 + h * s) / (1 - h * s) if h else s)
            ours = parts.stable.response(s)
            whole = ours + parts.kept.response(s) if parts.kept.order else ours
            is_usable = (
                _mismatch(whole, ours, direct, _TOLERATED_ROUNDINGS * direct.slack) <= _USABLE
            )
            mismatch = _mismatch(whole, ours, direct, _ROUNDINGS * direct.error)
        yield _Reading(given, parts, size, mismatch, is_usable, float(abs(ours).max()))
    if failure and not found:
        raise failure


def _probes(parts: Split, norm: float, h: float) -> Array:
    """Return frequencies on the flanks of the poles, spread over all their time scales."""
    kept = parts.kept.poles[np.argsort(abs(parts.kept.poles))[parts.integrators :]]
    poles = np.append(parts.stable.poles, kept)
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


def _image(given: Realization, h: float) -> Realization:
    sizes = [math.log10(size) for m in (given.B, given.C) if (size := abs(m).max(initial=0.0))]
    if len(sizes) == 2 and abs(sum(sizes)) > 140:
        raise ReductionError(
            "The system's gain is beyond 1e±140, so its square does not fit a double. Rescale it."
        )
    try:
        image = to_continuous(given, h)
        if h * abs(image.A.diagonal()).max(initial=0.0) < 1e13:
            return image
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
    is_whole = parts.stable.order + parts.kept.order == given.order and not parts.integrators
    model, centre = (given, centre) if is_whole else (parts.stable, 0.0)
    shifted = centre * np.eye(model.order) - model.A
    states, costates = np.linalg.solve(shifted, model.B), np.linalg.solve(shifted.T, model.C.T).T
    gain = model.D + model.C @ states
    terms = abs(model.D) + abs(model.C) @ abs(states)
    # Tools lose a few digits of the terms, but huge terms that cancel do not excuse a wrong gain.
    noise = np.minimum(1e-11 * terms, 1e-9 * reading.peak)
    noise += 100 * EPS * (terms + abs(costates) @ abs(model.A) @ abs(states))
    noise += EPS * reading.peak  # a band-pass filter's rounded numbers may give 1e-22 exactly
    return gain - parts.kept.dcgain if is_whole else gain, noise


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
