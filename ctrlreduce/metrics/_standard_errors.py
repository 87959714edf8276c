"""Standard errors of the parameters of a model that was fitted to a record.

A channel is n(s) e^(-Ls) / (s^q d(s)) with d(0) = 1. Its response changes with its coefficients
and its delay as the responses of

    s^k / (s^q d),    -s^k n / (s^q d²),    -s n / (s^q d)

do, which one exact simulation gives. With those of all inputs of an output and a constant in the
columns of J, the estimate moves by J⁺ e under the noise e, so its covariance is J⁺ Σ J⁺ᵀ. Σ is that
of an autoregression on the residuals, whose order Schwarz's criterion picks; at order 0 this is the
usual σ² (JᵀJ)⁻¹. A root r of a polynomial p then moves by -δp(r)/p'(r).
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from .._delays.channels import Channel
from .._delays.process import ProcessParameters, merge_multiple_roots, read_process
from .._linear.held import HeldInput
from .._linear.polynomials import cascade
from .._linear.realization import Realization
from .._linear.simulation import held_response
from .._sources.records.record import Trace
from .._typing import Array

# The highest order of the autoregression. More would fit more kinds of noise, but need more data.
_NOISE_ORDER = 8
# Singular values of J, with columns of unit length, are rounding below this, and are raised to it.
_SMALLEST_SINGULAR_VALUE = 1e-12


def standard_errors(
    trace: Trace, channels: Sequence[Channel], errors: Array, fits_gain: bool, fits_delay: bool
) -> list[ProcessParameters]:
    """Return the standard errors for the channel of each of a trace's inputs.

    `errors` are the residuals about the resting level. A parameter that was not fitted gets 0.
    """
    forms = [_Form(channel) for channel in channels]
    derivatives = [
        form.derivatives(held, trace.times)
        for form, held in zip(forms, trace.inputs.values(), strict=True)
    ]
    is_free = np.concatenate([form.is_free(fits_gain, fits_delay) for form in forms])
    free = _covariance_factor(np.vstack(derivatives)[is_free], errors)
    factor = np.zeros((len(is_free), free.shape[1]))
    factor[is_free] = free
    parts = np.split(factor, np.cumsum([len(own) for own in derivatives])[:-1])
    with np.errstate(all="ignore"):  # a repeated root has no finite error
        return [form.errors(part) for form, part in zip(forms, parts, strict=True)]


class _Form:
    """A channel by its parameters: the coefficients of n, those of d but the last, the delay."""

    def __init__(self, channel: Channel) -> None:
        bottom = np.trim_zeros(channel.denominator, "b")
        self._channel, self._integrators = channel, len(channel.denominator) - len(bottom)
        self._top, self._bottom = channel.numerator / bottom[-1], bottom / bottom[-1]

    def is_free(self, fits_gain: bool, fits_delay: bool) -> Array:
        free = np.ones(len(self._top) + len(self._bottom), dtype=bool)
        free[len(self._top) - 1], free[-1] = fits_gain, fits_delay
        return free

    def derivatives(self, held: HeldInput, times: Array) -> Array:
        """Return the derivative of the response in each parameter, one per row."""
        top, bottom, origin = self._top, self._bottom, np.zeros(self._integrators)
        whole = np.append(bottom, origin)
        # Between the samples where it arrives, a feedthrough's step does not depend on the delay.
        smooth = (top - top[0] / whole[0] * whole)[1:] if len(top) == len(whole) else top
        numerators = [np.pad(bottom, (0, k)) for k in reversed(range(len(top)))]
        numerators += [-np.pad(top, (0, k)) for k in range(len(bottom) - 1, 0, -1)]
        numerators += [-np.convolve(np.append(smooth, 0.0), bottom)]
        poles = np.concatenate([np.tile(np.roots(bottom), 2), origin]).astype(complex)
        parts = [cascade(numerator / bottom[0] ** 2, poles) for numerator in numerators]
        C, D = np.vstack([part.C for part in parts]), np.vstack([part.D for part in parts])
        model = Realization(parts[0].A, parts[0].B, C, D)
        return held_response(model, held, times, self._channel.delay)

    def errors(self, factor: Array) -> ProcessParameters:
        """Return the errors of what `read_process` gives, from a factor of the covariance."""
        count = len(self._top)
        of_bottom = np.vstack([factor[count:-1], np.zeros_like(factor[:1])])
        poles, pole_factors = _root_sensitivities(self._bottom, of_bottom)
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


def _root_sensitivities(polynomial: Array, factor: Array) -> tuple[Array, Array]:
    """Return the roots away from the origin, slowest first, and the factor for each δr/r."""
    roots = merge_multiple_roots(np.roots(np.trim_zeros(polynomial, "b")))
    derivatives = roots * np.polyval(np.polyder(polynomial), roots)
    derivatives[(roots[:, None] == roots).sum(axis=1) > 1] = 0
    return roots, -(np.vander(roots, len(polynomial)) @ factor) / derivatives[:, None]


def _deviations(factors: Array, scales: Array) -> tuple[float, ...]:
    return tuple(np.fmin(scales * np.linalg.norm(factors, axis=1), np.inf).tolist())


def _covariance_factor(derivatives: Array, errors: Array) -> Array:
    """Return F with F Fᵀ the covariance of the parameters, from Jᵀ and the residuals."""
    count, samples = derivatives.shape
    derivatives = derivatives - derivatives.mean(axis=1, keepdims=True)
    scales = np.linalg.norm(derivatives, axis=1)
    scales[scales == 0] = 1e-100  # the record says nothing of that parameter
    directions, singular_values, axes = np.linalg.svd(
        (derivatives / scales[:, None]).T, full_matrices=False
    )
    size = fft.next_fast_len(2 * samples, real=True)
    spectrum = _noise_spectrum(errors, size) * samples / max(samples - count - 1, 1)
    coloured = [fft.irfft(spectrum * fft.rfft(d, size), size)[:samples] for d in directions.T]
    variances, eigenvectors = np.linalg.eigh(np.array(coloured) @ directions)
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
