"""A stable model as a sum of its modes, each with the measure of how much it matters.

A mode is a real pole or a complex pair. Its term R/(s - p) peaks at about ‖R‖/|Re p|, the residue
over the damping, and that is its dominance.

Near a repeated pole the residues are huge and cancel, and mean nothing one by one. Such poles stay
together as one mode, whose dominance is the peak of their sum. No eigenvector is needed for that:
the parts are split off the Schur form by Sylvester equations, which are well conditioned as long as
each cluster stays whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._typing import Array
from .balancing import Balancing, observability_factor
from .gains import magnitudes
from .modal import ModalForm
from .realization import EPS, Realization
from .split import separate

# Poles this close, relative to their decay rate, are tried as a cluster. Rounding scatters a pole
# of multiplicity ten by the first share. Within the last, they count as equal.
_CLOSE = 5e-2, 1e-3, 1e-6
_CANCELLATION = 100  # they are one if their terms are so many times as large as their sum


@dataclass(frozen=True, eq=False)
class Mode:
    """A term of the sum, without a feedthrough."""

    part: Realization
    dominance: float
    step: int  # it can be shortened to multiples of so many states

    @property
    def pole(self) -> complex:
        """The centre of its poles in the upper half-plane."""
        poles = self.part.poles
        return complex(poles.real.mean(), abs(poles.imag).mean() * (self.step > 1))

    def ranked(self) -> Realization:
        """Return the part with states whose leading ones make a model with the same poles."""
        balanced = Balancing(self.part).balanced
        if _are_equal(np.append(balanced.truncated(self.step).poles, self.pole), _CLOSE[-1]):
            return balanced  # a pole in several directions, of which these are the strongest
        # A Schur form keeps its poles when it is cut. If the responses of its states are also
        # orthonormal, the cut leaves the best residues for them.
        part = self.part
        L = observability_factor(part.A, part.C)
        inverse = np.linalg.inv(L)
        return Realization(L @ part.A @ inverse, L @ part.B, part.C @ inverse, part.D)


def modes_of(model: Realization, close: tuple[float, ...] = _CLOSE) -> Iterator[Mode]:
    """Yield the modes of a stable model."""
    model = model.in_schur_form().with_feedthrough(np.zeros_like(model.D))
    for part in _clusters(model, close[0]) if model.order else ():
        poles, form = part.poles, ModalForm.of(part)
        terms = np.full(1, np.inf)
        if form is not None:
            sizes = np.linalg.norm(form.C, axis=0) * np.linalg.norm(form.B, axis=1)
            terms = np.nan_to_num(sizes / -poles.real.mean(), nan=np.inf, posinf=np.inf)
        peak = float(magnitudes(part.response(1j * _test_frequencies(poles))).max())
        is_real = abs(poles.imag).min() <= -close[0] * poles.real.mean()
        if part.order == 1 or (len(poles[poles.imag >= 0]) == 1 and not is_real):
            yield Mode(part, float(terms.max()), part.order)
        elif len(close) == 1 or terms.sum() > _CANCELLATION * peak:
            part = Balancing(part).stable_truncation(part.order)
            yield from [Mode(part, peak, 1 if is_real else 2)] if part.order else []
        else:
            yield from modes_of(part, close[1:])


def _test_frequencies(poles: Array) -> Array:
    """Return frequencies across a cluster's peak, which zeros may have moved off its poles."""
    return abs(poles.imag).mean() - poles.real.mean() * np.linspace(-2, 2, 9)


def _are_equal(poles: Array, close: float) -> bool:
    upper = poles.real + 1j * abs(poles.imag)
    return bool(abs(upper - upper[0]).max() <= 10 * close * abs(upper[0].real))


def _clusters(model: Realization, close: float) -> Iterator[Realization]:
    """Yield the parts of a Schur form whose poles are linked by chains of close ones."""
    upper = model.poles.real + 1j * abs(model.poles.imag)
    reach = close * -upper.real + 10 * EPS * abs(model.A).max()
    links = abs(upper[:, None] - upper) <= np.minimum.outer(reach, reach)
    pending = [(model, connected_components(links, directed=False)[1])]
    while pending:  # by halves, which costs no more than the Schur form did
        part, labels = pending.pop()
        if (first := labels <= (labels.min() + labels.max()) // 2).all():
            yield part
        else:
            pending += zip(separate(part, first), (labels[first], labels[~first]), strict=True)
