"""Impulse responses as piecewise polynomials, for integrals over time such as the IAE.

The time axis is cut into panels, and y(t) = C exp(At) B is computed exactly at the eight Gauss
nodes of each. A panel of width T is short enough for a pole p if |p| T ≤ 1/2; the polynomial
through the nodes then follows y to about 1e-11. Once the fast modes have died out the width is
doubled, again and again, so a stiff model needs only a few panels for each octave of time.

∫ y² dt is the Gauss sum. For ∫ |y| dt, the panels in which y changes sign are split at the roots
of their polynomials, and each piece is integrated exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly

from .._limits import MAX_TIME_PANELS
from .._typing import Array
from .quadrature import NODES, WEIGHTS
from .realization import Realization
from .simulation import check_length, free_outputs, lifetimes
from .transition import Transition

# The largest |p| T of a mode that has not died out. It sets the accuracy of the polynomials.
_PANEL_ANGLE = 0.5
# A sign change in a panel with less than this share of the whole area cannot change the sum.
_NEGLIGIBLE_AREA = 1e-13
# A panel is searched for sign changes in this many pieces, and each is bisected this often. That
# places a root to 6e-8 of the panel, and the error in the area is the square of that.
_PIECES, _BISECTIONS = 16, 20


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
        area = np.einsum("pn,pnc->pc", self._weights(time_weighted, start), abs(self.values))
        changes_sign = samples.min(axis=1) * samples.max(axis=1) < 0
        crossing = changes_sign & (area > _NEGLIGIBLE_AREA * area.sum())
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
    lives = lifetimes(model.poles)
    if end is None:
        end = float(lives.max(initial=0.0)) or 1.0
    widths, counts = _panels(abs(model.poles), lives, end)
    check_length(sum(counts), MAX_TIME_PANELS)
    both = Transition.exponential(model.A * (widths[0] * np.append(NODES, 1.0))[:, None, None])
    to_nodes, across = Transition(both.increment[:-1]), Transition(both.increment[-1])
    state = model.B
    blocks: list[Array] = []
    for level, count in enumerate(counts[: np.flatnonzero(counts)[-1] + 1]):
        if level:
            to_nodes, across = to_nodes.doubled(), across.doubled()
        if count:
            outputs = (model.C @ to_nodes.matrix).reshape(len(NODES) * len(model.C), model.order)
            blocks += free_outputs(across, state, outputs, count)
            state = across.advance(state, count)
    values = np.concatenate(blocks).reshape(sum(counts), len(NODES), model.D.size)
    edges = np.append(0.0, np.cumsum(np.repeat(widths, counts)))
    edges[-1] = end
    return Signal(edges, values)


def octaves(start: float, end: float, per_octave: int) -> Array:
    """Return roughly logarithmic times up to `end`, equally spaced within each octave."""
    firsts = start * 2.0 ** np.arange(np.ceil(np.log2(end / start)))
    times = np.outer(firsts, 1 + np.arange(per_octave) / per_octave).ravel()
    return times[times <= end]


def _panels(rates: Array, lives: Array, end: float) -> tuple[Array, list[int]]:
    """Return the widths of panels, each twice the last, and how many of each fill [0, `end`].

    A width is used until every mode that is too fast for the next one has died out.
    """
    depth = int(np.ceil(np.log2(max(1.0, end * rates.max(initial=0.0) / _PANEL_ANGLE))))
    counts, elapsed = [], 0  # `elapsed` is the time so far, in panels of the current width
    for level in range(depth + 1):
        width, total = end / 2 ** (depth - level), 2 ** (depth - level)
        until = lives[rates * 2 * width > _PANEL_ANGLE].max(initial=0.0)
        # A level stops at an even count, which is an edge of the next level's panels.
        stop = total if until >= end or total == 1 else 2 * int(np.ceil(until / (2 * width)))
        stop = max(stop, elapsed + elapsed % 2) if elapsed < total else total
        counts.append(stop - elapsed)
        elapsed = (stop + 1) // 2
    return end / 2.0 ** np.arange(depth, -1, -1), counts


def _absolute_area(polynomials: Array) -> float:
    """Return the sum of ∫ |p| over [0, 1] for rows of coefficients in falling powers.

    All rows are bisected at once. `PPoly.roots` solves an eigenvalue problem for each, which is
    three times slower on the thousands of sign changes of a lightly damped response.
    """
    cuts = np.linspace(0, 1, _PIECES + 1)[:, None] + np.zeros(len(polynomials))
    columns = polynomials.T
    values = np.polyval(columns, cuts)
    low, high = cuts[:-1].copy(), cuts[1:].copy()
    piece, row = np.nonzero(values[:-1] * values[1:] < 0)
    left, right, sign = low[piece, row], high[piece, row], np.sign(values[piece, row])
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        before = sign * np.polyval(columns[:, row], middle) > 0
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    roots = low.copy()
    roots[piece, row] = left
    primitive = np.vstack([columns / np.arange(len(columns), 0, -1)[:, None], 0 * columns[:1]])
    at_low, at_root, at_high = (np.polyval(primitive, x) for x in (low, roots, high))
    return float(np.sum(abs(at_root - at_low) + abs(at_high - at_root)))
