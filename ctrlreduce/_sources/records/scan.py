"""Where a record's delay and poles are likely to lie, from a scan over every delay at once.

Under a PRBS or a periodic input the error has a valley at many delays, and a descent finds only
the nearest. So the record is put on an even grid, and the input is passed through a bank of simple
filters. For the output x of each, one FFT gives at every shift the variance that it explains,

    cov(x, y)² / var(x).

Unless the process was at rest, what a free response could explain is first taken out of both.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter

from ..._linear.grids import valleys
from ..._typing import Array
from .summary import window
from .trace import Trace

_MOST_CELLS = 8192  # a finer grid tells shorter delays apart in a long record, and takes longer
_LAGS, _PAIRS, _DAMPING = 14, 14, 0.4  # filters in the bank; more cost an FFT each
_RESONANCES, _LIGHT_DAMPING = 3, 0.04  # peaks of the spectrum that are offered as poles
_DECAYS = 3, 10, 30, 100  # rates in record lengths, which together follow any smooth free response


@dataclass(frozen=True, eq=False)
class Guess:
    """One or two poles and a delay that explain much of a record."""

    poles: Array
    delay: float

    @property
    def lag(self) -> float:
        return float(np.sum(1 / abs(self.poles)))


class Scan:
    """The best guesses with one pole and with a pair, best first, and the likely resonances."""

    def __init__(self, trace: Trace, delays: tuple[float, float], integrates: bool) -> None:
        start, end = window(trace, _MOST_CELLS // 2)
        times, values = trace.times[:end], trace.values[:end] - trace.values[:end].mean()
        moved = trace.held.times[np.searchsorted(trace.held.times, times[start], "right") - 1]
        moved = moved if moved < times[-1] else trace.held.times[0]
        cells = int(np.clip(2 * (end - start), 64, _MOST_CELLS))
        first = 1.1 * moved - 0.1 * times[-1] if trace.at_rest else times[0]
        edges, self.step = np.linspace(first, times[-1], cells + 1, retstep=True)
        self._free = np.zeros((cells, 0)) if trace.at_rest else _free_responses(cells)
        # Cell means, from an output that is at its first value before the record.
        areas = np.interp(edges, times, cumulative_trapezoid(values, times, initial=0.0))
        areas += values[0] * np.minimum(edges - times[0], 0.0)
        output = np.diff(areas) / self.step
        self._output, self._delays = self._forced(output - output.mean()), delays
        held = trace.held.means(edges)
        self._input = np.cumsum(held) if integrates else held
        rates = 0.3 / (cells * self.step), 2 / self.step
        self.lags = self._best([np.array([-rate + 0j]) for rate in np.geomspace(*rates, _LAGS)])
        self.resonances = self._resonances(self.lags[0])
        turn = -_DAMPING + 1j * np.sqrt(1 - _DAMPING**2)
        upper = np.append(turn * np.geomspace(5 * rates[0], rates[1] / 2, _PAIRS), self.resonances)
        self.pairs = self._best([np.array([pole, pole.conjugate()]) for pole in upper])

    def _filtered(self, poles: Array) -> Array:
        return self._forced(lfilter([1.0], np.poly(np.exp(poles * self.step)).real, self._input))

    def _forced(self, signal: Array) -> Array:
        return signal - self._free @ (signal @ self._free)

    def _best(self, bank: list[Array]) -> list[Guess]:
        """Return the best filter at each of the delays where the fit has a peak."""
        cells, (low, high) = len(self._input), self._delays
        x = np.array([self._filtered(poles) for poles in bank])
        size = fft.next_fast_len(2 * cells, real=True)
        products = fft.irfft(fft.rfft(x, size).conj() * fft.rfft(self._output, size), size)
        sums, squares = (np.cumsum(terms, axis=1)[:, ::-1] for terms in (x, x * x))
        variances = squares - sums**2 / cells + 1e-12 * squares[:, :1] + 1e-300
        first, last = (min(round(delay / self.step), cells - 1) for delay in (low, high))
        explained = (products[:, :cells] ** 2 / variances)[:, first : last + 1]
        shifts = valleys(-np.nan_to_num(explained.max(axis=0)))
        return [
            Guess(
                bank[explained[:, k].argmax()], float(np.clip((first + k) * self.step, low, high))
            )
            for k in shifts
        ]

    def _resonances(self, guess: Guess) -> Array:
        """Return light poles at the strongest frequencies in what one lag leaves unexplained."""
        cells = len(self._input)
        x = np.pad(self._filtered(guess.poles), (round(guess.delay / self.step), 0))[:cells]
        x -= x.mean()
        rest = self._output - x * (x @ self._output) / (x @ x or 1.0)
        spectrum = abs(fft.rfft(rest, 2 * cells))[2:]
        peaks = np.sort(valleys(-np.nan_to_num(spectrum), _RESONANCES))
        omega = np.pi * (2 + peaks) / (cells * self.step)
        return omega * (1j - _LIGHT_DAMPING)


def _free_responses(cells: int) -> Array:
    """Return orthonormal columns for a level, a ramp and decays."""
    ages = np.linspace(0, 1, cells)
    return np.linalg.qr(np.column_stack([ages**0, ages, np.exp(-np.outer(ages, _DECAYS))]))[0]
