"""Standard errors of the parameters of a model that was fitted to a record.

A channel is n(s) e^(-Ls) / (s^q d(s)) with d(0) = 1. Its response changes with its coefficients
and its delay as the responses of

    s^k / (s^q d),    -s^k n / (s^q d²),    -s n / (s^q d)

do, which one exact simulation gives. A fitted free response x(s)/d(s) adds the impulse response of
-s^k x/d² to the second kind. Each trace's own unknowns, its resting level and its initial state,
are projected out. With what is left for all inputs and traces of an output in the columns of J, the
estimate moves by J⁺ e under the noise e, so its covariance is J⁺ Σ J⁺ᵀ. Each trace's Σ is that of
an autoregression on the residuals, whose order Schwarz's criterion picks; at order 0 this is the
usual σ² (JᵀJ)⁻¹. A root r of a polynomial p then moves by -δp(r)/p'(r).

Under common poles the channels of all outputs share d and L. Their columns are then added, and J
has rows for all outputs, whose noises are taken to be independent.

A discrete channel has the same form in δ = (z - 1)/dt. Its parameters are those of the continuous
process that it samples, and their derivatives by the coefficients are finite differences.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from .._delays.channels import Channel
from .._delays.process import ProcessParameters, merge_multiple_roots, read_process
from .._delays.unsampling import unsample
from .._errors import ReductionError
from .._linear.driven import driven_response, impulse_states
from .._linear.held import HeldInput, Impulse
from .._linear.polynomials import cascade
from .._linear.realization import Realization
from .._typing import Array
from ._initial_state import Remainder

# The highest order of the autoregression. More would fit more kinds of noise, but need more data.
_NOISE_ORDER = 8
# Singular values of J, with columns of unit length, are rounding below this, and are raised to it.
_SMALLEST_SINGULAR_VALUE = 1e-12
_SAME_RESPONSE = (
    1e-9  # free responses that differ by less are one, as with poles that channels share
)
_SAME = 1e-6  # relative; denominators that were read from one state matrix agree so well
_DIFFERENCE = 1e-6  # relative; well above the rounding of a matrix logarithm
_ROOTS = "time_constants", "natural_frequencies", "dampings", "lead_time_constants"


def _own_ties(forms: Sequence["_Form"]) -> Array:
    return np.arange(sum(form.size for form in forms))


def common_ties(forms: Sequence["_Form"]) -> Array:
    """Return a name for each parameter, the same for all denominators and for all delays."""
    names, ends = _own_ties(forms), np.cumsum([form.size for form in forms])
    longest = max((form.bottom for form in forms), key=len)
    for form, end in zip(forms, ends, strict=True):
        if form.is_zero:  # it has kept no denominator
            continue
        if len(form.bottom) != len(longest) or not np.allclose(form.bottom, longest, _SAME, 0):
            raise ReductionError("The channels do not read as having one denominator.")
        names[end - len(longest) : end] = len(names) + np.arange(len(longest))
    return names


def standard_errors(
    left: Sequence[Remainder],
    channels: dict[tuple[int, int], Channel],
    dt: float,
    integrators: int,
    fits_gain: bool,
    fits_delay: bool,
    ties: Callable[[Sequence["_Form"]], Array] = _own_ties,
) -> dict[tuple[int, int], ProcessParameters]:
    """Return the standard errors of the channels of some outputs, from the traces of those.

    A parameter that was not fitted gets 0, as does a delay of whole samples. Parameters to which
    `ties` gives the same name are one.
    """
    forms = {
        at: _SampledForm(channel, dt, integrators) if dt else _Form(channel)
        for at, channel in channels.items()
    }
    names, sizes = ties(list(forms.values())), [form.size for form in forms.values()]
    ends, outputs = np.cumsum(sizes), np.repeat([output for output, _ in forms], sizes)
    is_free = np.concatenate([f.is_free(fits_gain, fits_delay and not dt) for f in forms.values()])
    spread = 1.0 * (names[:, None] == np.unique(names[is_free]))  # from the fitted parameters
    derivatives, unknowns = [], 0
    for own in left:
        row = {j: form for (i, j), form in forms.items() if i == own.trace.output}
        rows, count = _derivatives(row, own)
        derivatives.append(spread[outputs == own.trace.output].T @ rows)
        unknowns += count
    has_one_delay = is_free[-1] and not np.ptp(names[ends - 1])
    gap = _gap_at_jump(list(forms.values()), left) if has_one_delay else 0.0
    kept = slice(-1 if gap else None)  # the delay comes last
    errors = [own.errors for own in left]
    factor = spread[:, kept] @ _covariance_factor([d[kept] for d in derivatives], errors, unknowns)
    if gap:  # the delay lies anywhere in that, and the other parameters make up for where
        rows = np.hstack(derivatives)
        shift = spread @ np.append(-np.linalg.lstsq(rows[:-1].T, rows[-1])[0], 1.0)
        factor = np.column_stack([factor, shift * gap / np.sqrt(12)])
    parts = np.split(factor, ends[:-1])
    with np.errstate(all="ignore"):  # a repeated root has no finite error
        return {at: form.errors(own) for (at, form), own in zip(forms.items(), parts, strict=True)}


def _gap_at_jump(forms: Sequence["_Form"], left: Sequence[Remainder]) -> float:
    """Return the time between samples if all they show of the delay is an impulse's jump, or 0."""
    inputs = [held for own in left for held in own.trace.inputs.values()]
    are_impulses = all(isinstance(held, Impulse) for held in inputs)
    jumps = all(form.jumps_at_impulse for form in forms)
    return min(own.trace.step for own in left) * (jumps and are_impulses)


def _derivatives(forms: dict[int, "_Form"], left: Remainder) -> tuple[Array, int]:
    """Return Jᵀ for one trace without what its own unknowns explain, and how many those are."""
    trace = left.trace
    ages, own = trace.times - trace.times[0], np.ones((1, len(trace.times)))
    held = {j: trace.inputs.get(j, HeldInput(ages[:0], ages[:0])) for j in forms}
    rows = [form.derivatives(held[j], trace.times) for j, form in forms.items()]
    if not trace.at_rest:
        responses = [form.free_responses(ages) for form in forms.values()]
        ramps = [ages] * any(form.integrators for form in forms.values())
        own = np.vstack([*(free for free, _ in responses), own, *ramps])
        sizes = abs(own).max(axis=1) + 1e-300
        own /= sizes[:, None]
        states = np.linalg.lstsq(own.T, left.unforced, _SAME_RESPONSE)[0] / sizes
        for forced, (free, squared) in zip(rows, responses, strict=True):
            order, x, states = len(free), states[: len(free)], states[len(free) :]
            for k in range(order):  # the coefficient of s^(order - k), highest first
                forced[k - order - 1] -= x @ squared[k : k + order]
    derivatives = np.vstack(rows)
    weights, _, rank, _ = np.linalg.lstsq(own.T, derivatives.T, _SAME_RESPONSE)
    return derivatives - weights.T @ own, int(rank)


class _Form:
    """A channel by its parameters: the coefficients of n, those of d but the last, the delay."""

    _dt = 0.0

    def __init__(self, channel: Channel) -> None:
        bottom = np.trim_zeros(channel.denominator, "b")
        self._channel, self.integrators = channel, len(channel.denominator) - len(bottom)
        self._top, self.bottom = channel.numerator / bottom[-1], bottom / bottom[-1]
        self.jumps_at_impulse = len(channel.denominator) == len(channel.numerator) + 1
        self.size, self.is_zero = len(self._top) + len(self.bottom), not self._top.any()

    def is_free(self, fits_gain: bool, fits_delay: bool) -> Array:
        free = np.ones(self.size, dtype=bool)
        free[len(self._top) - 1], free[-1] = fits_gain, fits_delay
        return free

    def derivatives(self, held: HeldInput, times: Array) -> Array:
        """Return the derivative of the response in each parameter, one per row."""
        top, bottom = self._top, self.bottom
        whole = np.pad(bottom, (0, self.integrators))
        # Between the samples where it arrives, a feedthrough's step does not depend on the delay.
        smooth = (top - top[0] / whole[0] * whole)[1:] if len(top) == len(whole) else top
        numerators = [np.pad(bottom, (0, k)) for k in reversed(range(len(top)))]
        numerators += [-np.pad(top, (0, k)) for k in range(len(bottom) - 1, 0, -1)]
        numerators += [-np.convolve(np.append(smooth, 0.0), bottom)]
        model = self._over_square(numerators, self.integrators)
        return driven_response(model, held, times, self._channel.delay, self._dt)

    def free_responses(self, ages: Array) -> tuple[Array, Array]:
        """Return the impulse responses of s^k/d and of s^k/d², with k falling to 0 and to 1."""
        if not (order := len(self.bottom) - 1):
            return np.zeros((0, len(ages))), np.zeros((0, len(ages)))
        numerators = [np.pad(self.bottom, (0, k)) for k in reversed(range(order))]
        numerators += [np.pad([1.0], (0, k)) for k in range(2 * order - 1, 0, -1)]
        model = self._over_square(numerators, 0)
        responses = model.C @ impulse_states(model.A, model.B, ages, self._dt)
        return responses[:order], responses[order:]

    def _over_square(self, numerators: list[Array], integrators: int) -> Realization:
        """Return the model with an output for each numerator, over s^q d²."""
        poles = np.pad(np.tile(np.roots(self.bottom), 2), (0, integrators)).astype(complex)
        parts = [cascade(numerator / self.bottom[0] ** 2, poles) for numerator in numerators]
        C, D = np.vstack([part.C for part in parts]), np.vstack([part.D for part in parts])
        return Realization(parts[0].A, parts[0].B, C, D)

    def errors(self, factor: Array) -> ProcessParameters:
        """Return the errors of what `read_process` gives, from a factor of the covariance."""
        count = len(self._top)
        of_bottom = np.vstack([factor[count:-1], np.zeros_like(factor[:1])])
        poles, pole_factors = _root_sensitivities(self.bottom, of_bottom)
        zeros, zero_factors = _root_sensitivities(self._top, factor[:count])
        is_real, is_pair = poles.imag == 0, poles.imag > 0
        pairs, pair_factors = poles[is_pair], pole_factors[is_pair]
        return ProcessParameters(
            gain=float(np.linalg.norm(factor[max(len(np.trim_zeros(self._top, "b")) - 1, 0)])),
            time_constants=_deviations(pole_factors[is_real], 1 / abs(poles[is_real])),
            natural_frequencies=_deviations(pair_factors.real, abs(pairs)),
            dampings=_deviations(pair_factors.imag, pairs.imag / abs(pairs)),
            lead_time_constants=_deviations(zero_factors, 1 / abs(zeros)),
            integrators=read_process(*self._channel).integrators,
            dead_time=float(np.linalg.norm(factor[-1])),
        )


class _SampledForm(_Form):
    """A channel in z, by its coefficients in δ."""

    def __init__(self, channel: Channel, dt: float, integrators: int) -> None:
        top, bottom = (_substituted(polynomial, dt, 1.0) for polynomial in channel[:2])
        bottom[max(len(bottom) - integrators, 1) :] = 0  # a zero channel has no integrator
        super().__init__(Channel(top, bottom, channel.delay))
        self._dt, self._process = dt, read_process(*unsample(channel, dt))

    def errors(self, factor: Array) -> ProcessParameters:
        values, count = np.append(self._top, self.bottom[:-1]), len(self._top)
        steps = _DIFFERENCE * np.where(values != 0, abs(values), 1.0)
        readings = [self._read(own) for own in (values, *(values + np.diag(steps)))]
        errors: dict[str, Any] = {}
        for name in _ROOTS:
            entries, size = (
                [getattr(own, name) for own in readings],
                len(getattr(self._process, name)),
            )
            errors[name] = (np.inf,) * size  # unless the roots keep their kinds
            if all(len(own) == size for own in entries):
                slopes = (np.array(entries[1:]) - entries[0]).T / steps
                errors[name] = _deviations(slopes @ factor[:-1], np.ones(size))
        gain = float(np.linalg.norm(factor[count - 1]))
        return replace(self._process, gain=gain, dead_time=0.0, **errors)

    def _read(self, values: Array) -> ProcessParameters:
        top, bottom = np.split(np.append(values, 1.0), [len(self._top)])
        top, bottom = (
            _substituted(polynomial, 1 / self._dt, -1 / self._dt)
            for polynomial in (top, np.pad(bottom, (0, self.integrators)))
        )
        return read_process(*unsample(Channel(top, bottom, self._channel.delay), self._dt))


def _substituted(polynomial: Array, slope: float, offset: float) -> Array:
    """Return the coefficients of p(slope x + offset)."""
    result = polynomial[:1].astype(float)
    for coefficient in polynomial[1:]:
        result = np.convolve(result, [slope, offset])
        result[-1] += coefficient
    return result


def _root_sensitivities(polynomial: Array, factor: Array) -> tuple[Array, Array]:
    """Return the roots away from the origin, slowest first, and the factor for each δr/r."""
    roots = merge_multiple_roots(np.roots(np.trim_zeros(polynomial, "b")))
    derivatives = roots * np.polyval(np.polyder(polynomial), roots)
    derivatives[(roots[:, None] == roots).sum(axis=1) > 1] = 0
    return roots, -(np.vander(roots, len(polynomial)) @ factor) / derivatives[:, None]


def _deviations(factors: Array, scales: Array) -> tuple[float, ...]:
    return tuple(np.fmin(scales * np.linalg.norm(factors, axis=1), np.inf).tolist())


def _covariance_factor(parts: Sequence[Array], errors: Sequence[Array], unknowns: int) -> Array:
    """Return F with F Fᵀ the covariance of the parameters, from each trace's Jᵀ and residuals."""
    derivatives = np.hstack(parts)
    count, samples = derivatives.shape
    scales = np.linalg.norm(derivatives, axis=1)
    scales[scales == 0] = 1e-100  # the record says nothing of that parameter
    directions, singular_values, axes = np.linalg.svd(
        (derivatives / scales[:, None]).T, full_matrices=False
    )
    ends, covariance = np.cumsum([len(own) for own in errors]), np.zeros((len(axes), len(axes)))
    for own, noise in zip(np.split(directions, ends[:-1]), errors, strict=True):
        size = fft.next_fast_len(2 * len(noise), real=True)
        spectrum = _noise_spectrum(noise, size) * samples / max(samples - count - unknowns, 1)
        for row, direction in zip(covariance, own.T, strict=True):
            row += fft.irfft(spectrum * fft.rfft(direction, size), size)[: len(noise)] @ own
    variances, eigenvectors = np.linalg.eigh(covariance)
    inverse = axes.T / np.maximum(singular_values, _SMALLEST_SINGULAR_VALUE) / scales[:, None]
    return inverse @ eigenvectors * np.sqrt(variances.clip(0))


def _noise_spectrum(errors: Array, size: int) -> Array:
    """Return the spectrum of the best autoregression by Yule and Walker's equations."""
    samples = len(errors)
    lags = range(min(_NOISE_ORDER, samples // 10) + 1)
    covariances = np.array([errors[k:] @ errors[: samples - k] for k in lags]) / samples
    best, innovation = np.zeros(0), covariances[0]
    for order in lags[1:] if innovation else ():
        weights = solve_toeplitz(covariances[:order], covariances[1 : order + 1])
        left = covariances[0] - weights @ covariances[1 : order + 1]
        if 0 < left * samples ** ((order - len(best)) / samples) < innovation:
            best, innovation = weights, left
    return innovation / abs(fft.rfft(np.append(1.0, -best), size)) ** 2
