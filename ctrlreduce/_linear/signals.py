"""Impulse responses as piecewise polynomials that are exact to about 1e-11."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly
from scipy.linalg import expm

from .._errors import ReductionError
from .._limits import MAX_TIME_PANELS
from .._typing import Array
from .realization import Realization
from .tustin import to_discrete

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _WEIGHTS / 2
_PANEL_ANGLE = 0.5  # radians that the fastest living mode turns within a panel
_BLOCK = 1024


@dataclass(frozen=True, eq=False)
class Signal:
    """A response at the Gauss nodes of panels that widen as the fast modes die out."""

    edges: Array  # (panels + 1,)
    values: Array  # (panels, nodes, channels)

    def square_integral(self, time_weighted: bool = False) -> float:
        """Return ∫ ‖y‖² dt, or ∫ t ‖y‖² dt."""
        return float(np.sum(self._weights(time_weighted)[..., None] * self.values**2))

    def absolute_integral(self, time_weighted: bool = False, start: float = 0.0) -> float:
        """Return ∫ |y| dt or ∫ (start + t) |y| dt, summed over the channels."""
        signed = np.einsum("pn,pnc->pc", self._weights(time_weighted, start), self.values)
        polynomials = self._unit_polynomials()
        ends = np.stack([polynomials[:, -1], polynomials.sum(axis=1)], axis=1)
        samples = np.concatenate([self.values, ends], axis=1)
        # Crossings in the decayed tail cannot change the sum, and finding them is the slow part.
        area = np.einsum("pn,pnc->pc", self._weights(time_weighted, start), abs(self.values))
        crossing = (samples.min(axis=1) * samples.max(axis=1) < 0) & (area > 1e-13 * area.sum())
        panels, channels = np.nonzero(crossing)
        widths = np.diff(self.edges)[panels, None]
        integrand = widths * polynomials[panels, :, channels]
        if time_weighted:
            left = start + self.edges[panels, None]
            integrand = np.pad(widths * integrand, ((0, 0), (0, 1))) + np.pad(
                left * integrand, ((0, 0), (1, 0))
            )
        return float(abs(signed[~crossing]).sum() + _absolute_area(integrand))

    def interpolant(self) -> PPoly:
        """Return the signal as a function of time, which gives NaN outside the panels."""
        powers = np.diff(self.edges)[:, None] ** np.arange(len(NODES))[::-1]
        local = self._unit_polynomials() / powers[..., None]
        return PPoly(local.transpose(1, 0, 2), self.edges, extrapolate=False)

    def _weights(self, time_weighted: bool, start: float = 0.0) -> Array:
        widths = np.diff(self.edges)[:, None]
        times = start + self.edges[:-1, None] + widths * NODES
        return widths * WEIGHTS * (times if time_weighted else 1.0)

    def _unit_polynomials(self) -> Array:
        """Return each panel's coefficients, in falling powers of its position from 0 to 1."""
        return np.linalg.inv(np.vander(NODES)) @ self.values


def impulse_signal(model: Realization, end: float | None = None) -> Signal:
    """Return ``C exp(At) B`` up to `end`, or until a stable model's response has died out."""
    poles, lives = model.poles, lifetimes(model.poles)
    if end is None:
        end = float(lives.max(initial=0.0)) or 1.0
    depth = int(np.ceil(np.log2(max(1.0, end * abs(poles).max(initial=0.0) / _PANEL_ANGLE))))
    counts, elapsed = [], 0  # `elapsed` counts panels of the current level's width
    for level in range(depth + 1):
        width, total = end / 2 ** (depth - level), 2 ** (depth - level)
        until = lives[abs(poles) * 2 * width > _PANEL_ANGLE].max(initial=0.0)
        stop = total if until >= end or total == 1 else 2 * int(np.ceil(until / (2 * width)))
        stop = max(stop, elapsed + elapsed % 2) if elapsed < total else total
        counts.append(stop - elapsed)
        elapsed = (stop + 1) // 2
    _check_length(sum(counts), MAX_TIME_PANELS)
    widths = end / 2.0 ** np.arange(depth, -1, -1)
    flows = expm(model.A * (widths[0] * np.append(NODES, 1.0))[:, None, None])
    state, blocks = model.B, []
    for count in counts:
        outputs = (model.C @ flows[:-1]).reshape(-1, model.order) if model.order else None
        if count and outputs is not None:
            blocks += list(_march(flows[-1], state, outputs, count))
            state = np.linalg.matrix_power(flows[-1], count) @ state
        with np.errstate(over="ignore", invalid="ignore"):  # the last square is not used
            flows = flows @ flows
    shape = (sum(counts), len(NODES), model.D.size)
    values = np.concatenate(blocks).reshape(shape) if blocks else np.zeros(shape)
    edges = np.append(0.0, np.cumsum(np.repeat(widths, counts)))
    edges[-1] = end
    return Signal(edges, values)


def sampled_sequence(A: Array, B: Array, C: Array, count: int | None = None) -> Iterator[Array]:
    """Yield blocks, of shape (samples, channels), of ``C A^k B`` for k = 0, 1, … until it dies."""
    if count is None:
        poles = np.log(np.maximum(abs(np.linalg.eigvals(A)), 1e-3))
        count = len(A) + int(lifetimes(poles).max(initial=1.0))
    _check_length(count, 100 * MAX_TIME_PANELS)
    for block in _march(A, B, C, count):
        yield block.reshape(len(block), -1)


def impulse_samples(image: Realization, h: float, count: int) -> Array:
    """Return the first samples, (count, outputs, inputs), of a discrete impulse response."""
    model = to_discrete(image, h)
    later = [np.zeros((count, model.D.size))]
    if model.order:
        later = list(sampled_sequence(model.A, model.B, model.C, count))
    return np.concatenate([model.D.reshape(1, -1), *later])[:count].reshape(count, *model.D.shape)


def octaves(start: float, end: float, per_octave: int) -> Array:
    """Return roughly logarithmic times with few distinct steps, each of which costs an expm."""
    firsts = start * 2.0 ** np.arange(np.ceil(np.log2(end / start)))
    times = np.outer(firsts, 1 + np.arange(per_octave) / per_octave).ravel()
    return times[times <= end]


def lifetimes(poles: Array) -> Array:
    """Return when each mode has died out; a multiple pole lives longer than a single one."""
    decay = -poles.real
    neighbours = (abs(poles[:, None] - poles) < 0.5 * decay).sum(axis=0)
    return np.where(decay > 0, (28 + 2 * neighbours) / np.where(decay > 0, decay, 1.0), np.inf)


def _march(A: Array, B: Array, C: Array, count: int) -> Iterator[Array]:
    """Yield ``C A^k B`` for k below `count`, in blocks of shape (samples, outputs, inputs)."""
    states, jump = B[None], A
    while len(states) < min(count, _BLOCK):
        stacked = np.tensordot(jump, states, axes=(1, 1)).transpose(1, 0, 2)
        states = np.concatenate([states, stacked])
        if len(states) < count:
            jump = jump @ jump
    for start in range(0, count, len(states)):
        yield np.tensordot(C, states[: count - start], axes=(1, 1)).transpose(1, 0, 2)
        if start + len(states) < count:
            C = C @ jump


def _absolute_area(polynomials: Array) -> float:
    """Return the sum of ∫ |p| over [0, 1] for rows of coefficients in falling powers."""
    cuts = np.linspace(0, 1, 17)[:, None] + np.zeros(len(polynomials))
    columns = polynomials.T
    values = np.polyval(columns, cuts)
    low, high = cuts[:-1].copy(), cuts[1:].copy()
    piece, row = np.nonzero(values[:-1] * values[1:] < 0)
    left, right, sign = low[piece, row], high[piece, row], np.sign(values[piece, row])
    for _ in range(20):
        middle = (left + right) / 2
        before = sign * np.polyval(columns[:, row], middle) > 0
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    roots = low.copy()
    roots[piece, row] = left
    primitive = np.vstack([columns / np.arange(len(columns), 0, -1)[:, None], 0 * columns[:1]])
    at_low, at_root, at_high = (np.polyval(primitive, x) for x in (low, roots, high))
    return float(np.sum(abs(at_root - at_low) + abs(at_high - at_root)))


def _check_length(count: int, limit: int) -> None:
    if count > limit:
        raise ReductionError(
            f"The response rings for too long to integrate in time ({count:,} steps; the limit is "
            f"{limit:,}). Use the ISE, the H2 error or a frequency objective."
        )
