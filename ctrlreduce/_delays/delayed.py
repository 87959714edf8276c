"""Transfer functions with a delay that python-control cannot lose."""

import html
import math
from numbers import Real
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import expm

from .._errors import ReductionError
from .._limits import MAX_DEGREE
from .._linear.polynomials import coefficients, realize
from .._linear.realization import Realization
from .._linear.split import scale_states
from .._typing import Array, is_integer, is_real
from .process import ProcessParameters, read_process

MAX_PADE_ORDER = 20


class DelayedTransferFunction(ct.TransferFunction):
    """A continuous SISO transfer function times ``exp(-delay * s)``; see `with_delay`.

    Its coefficients hold the rational part times a Padé approximant of the delay, so that
    python-control functions that know nothing of this class still see the delay. Evaluating it,
    and so every frequency response, is exact.

    Parameters
    ----------
    rational : TransferFunction or StateSpace
        The model without the delay.
    delay : float
        The delay, in the model's unit of time.
    pade_order : int, optional
        Order of the approximant in the coefficients.
    **names
        ``name``, ``inputs`` and ``outputs``; by default those of `rational`.
    """

    _asked_order: int | None

    def __init__(
        self, rational: Any, delay: float, pade_order: int | None = None, **names: Any
    ) -> None:
        if isinstance(delay, ct.LTI):
            raise ReductionError("The system comes first and the delay second: with_delay(G, 2).")
        delay = check_delay(delay)
        if isinstance(rational, DelayedTransferFunction):
            pade_order = rational._asked_order if pade_order is None else pade_order
            rational, delay = rational.rational, delay + rational.delay
        self._fraction = numerator, denominator = _fraction(rational)
        self._delay, self._asked_order = delay, pade_order
        if pade_order is None:
            pade_order = _default_pade_order(denominator, delay)
        elif not is_integer(pade_order) or not 1 <= pade_order <= MAX_PADE_ORDER:
            raise ReductionError(
                f"pade_order must be an integer from 1 to {MAX_PADE_ORDER}, not {pade_order!r}."
            )
        self._pade_order = int(pade_order)
        lead, lag = ct.pade(delay, self._pade_order)
        inherited = {
            "name": rational.name,
            "inputs": rational.input_labels,
            "outputs": rational.output_labels,
        }
        super().__init__(
            np.convolve(numerator, lead), np.convolve(denominator, lag), 0, **inherited | names
        )

    @property
    def rational(self) -> ct.TransferFunction:
        """The model without its delay, as a new plain `TransferFunction`."""
        numerator, denominator = (polynomial.copy() for polynomial in self._fraction)
        labels = {"inputs": self.input_labels, "outputs": self.output_labels}
        return ct.TransferFunction(numerator, denominator, 0, name=self.name, **labels)

    @property
    def delay(self) -> float:
        """The exact delay."""
        return self._delay

    @property
    def pade_order(self) -> int:
        """The order of the Padé approximant in the coefficients."""
        return self._pade_order

    def process_parameters(self) -> ProcessParameters:
        """Return the gain, the time constants or oscillating modes, and the dead time."""
        return read_process(*self._fraction, self._delay)

    def horner(self, x: Any, warn_infinite: bool = True) -> Array:
        """Evaluate the model, with its exact delay, at the complex points `x`."""
        s = np.atleast_1d(x).astype(complex)
        if s.ndim > 1:
            raise ValueError("The points must form a one-dimensional array.")
        numerator, denominator = self._fraction
        with np.errstate(all="warn" if warn_infinite else "ignore", under="ignore"):
            values = (
                np.polyval(numerator, s) * np.exp(-self._delay * s) / np.polyval(denominator, s)
            )
        return values[None, None, :]

    def sample(self, Ts: float, method: str = "zoh", *args: Any, **kwargs: Any) -> Any:
        """Discretise the model: exactly with ``"zoh"``, otherwise from the Padé coefficients."""
        numerator, denominator = self._fraction
        fits = Ts > 0 and self._delay / Ts < MAX_DEGREE and len(numerator) <= len(denominator)
        if method != "zoh" or not fits:
            return super().sample(Ts, method, *args, **kwargs)
        named = self.rational.sample(Ts, method, *args, **kwargs)
        labels = {"inputs": named.input_labels, "outputs": named.output_labels}
        sampled = _zero_order_hold(realize(numerator, denominator), self._delay, Ts)
        return ct.TransferFunction(*sampled, Ts, name=named.name, **labels)

    def __mul__(self, other: Any) -> Any:
        if not _is_siso_factor(other):
            return super().__mul__(other)
        orders = [self._asked_order]
        delay = self._delay
        if isinstance(other, DelayedTransferFunction):
            orders.append(other._asked_order)
            other, delay = other.rational, delay + other.delay
        asked = max((order for order in orders if order is not None), default=None)
        return DelayedTransferFunction(self.rational * other, delay, asked)

    def __rmul__(self, other: Any) -> Any:
        return self * other if _is_siso_factor(other) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, DelayedTransferFunction) or not _is_siso_factor(other):
            return super().__truediv__(other)
        return DelayedTransferFunction(self.rational / other, self._delay, self._asked_order)

    def __neg__(self) -> Any:
        return self * -1

    def __getitem__(self, key: Any) -> Any:
        return DelayedTransferFunction(self.rational[key], self._delay, self._asked_order)

    def __str__(self, var: str | None = None) -> str:
        *heading, top, bar, bottom = self.rational.__str__(var).split("\n")
        heading[0] = f"<{type(self).__name__}>: {self.name}"
        return "\n".join([*heading, top, f"{bar} * exp(-{self._delay:.4g} {var or 's'})", bottom])

    def _repr_eval_(self) -> str:
        order = "" if self._asked_order is None else f", pade_order={self._asked_order}"
        return (
            f"{type(self).__name__}({self.rational._repr_eval_()},\ndelay={self._delay!r}{order})"
        )

    def _repr_html_(self, var: str | None = None) -> str:
        formula = self.rational._repr_html_(var).rsplit("$$", 2)[1]
        mantissa, _, exponent = f"{self._delay:.4g}".partition("e")
        delay = rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
        heading = html.escape(self._repr_info_(), quote=False).replace("$", r"\$")
        return f"{heading}\n$${formula}\\, e^{{-{delay} {var or 's'}}}$$"


DelayedTransferFunction.__module__ = "ctrlreduce"


def with_delay(sys: Any, delay: float, pade_order: int | None = None) -> DelayedTransferFunction:
    """Return ``sys * exp(-delay * s)``.

    Parameters
    ----------
    sys : TransferFunction or StateSpace
        A continuous SISO system. If it has a delay already, the two add up.
    delay : float
        The delay, at least zero.
    pade_order : int, optional
        Order, from 1 to 20, of the Padé approximant that python-control's time responses,
        `feedback` and `ss` use. By default it grows from 2 to 10 with the delay times the
        fastest pole.

    Returns
    -------
    DelayedTransferFunction

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import with_delay
    >>> loop = with_delay(ct.tf(2, [1, 1]), 2)
    >>> print(f"{ct.margin(loop)[0]:.4f}")
    0.7599
    >>> (0.5 * loop * loop).delay
    4.0
    """
    return DelayedTransferFunction(sys, delay, pade_order)


def check_delay(delay: Any) -> float:
    """Return a user's delay as a float."""
    if not is_real(delay) or not math.isfinite(delay):
        raise ReductionError(f"A delay must be a finite number, not {delay!r}.")
    if delay < 0:
        raise ReductionError(f"The delay {delay} is negative, which is not causal. Use 0 or more.")
    return float(delay)


def _fraction(sys: Any) -> tuple[Array, Array]:
    if not isinstance(sys, ct.TransferFunction | ct.StateSpace):
        raise ReductionError(
            f"A delay needs a TransferFunction or StateSpace, not {type(sys).__name__}. "
            "For a pure delay pass ct.tf(1, 1)."
        )
    if not sys.issiso():
        raise ReductionError("A delay needs a SISO system. Pick one channel, as in sys[0, 0].")
    if sys.isdtime(strict=True):
        raise ReductionError(
            "A delay needs a continuous system. In discrete time multiply by z**-k instead."
        )
    is_state_space = isinstance(sys, ct.StateSpace)
    given = (sys.A, sys.B, sys.C, sys.D) if is_state_space else (sys.num[0][0], sys.den[0][0])
    arrays = [np.array(values, dtype=float) for values in given]
    if not all(np.isfinite(values).all() for values in arrays):
        raise ReductionError("The system has a coefficient that is not finite (NaN or inf).")
    if not is_state_space:
        return arrays[0], arrays[1]
    if sys.nstates > 40:
        raise ReductionError(
            f"Polynomial coefficients cannot hold {sys.nstates} states accurately. Reduce the "
            "system to 40 states or fewer first, and add the delay to the result."
        )
    model = scale_states(Realization(*arrays))
    numerators, denominator = coefficients(model)
    return numerators[0, 0, model.relative_degree() :], denominator


def _is_siso_factor(other: Any) -> bool:
    if isinstance(other, ct.TransferFunction | ct.StateSpace):
        return other.issiso() and not other.isdtime(strict=True)
    return isinstance(other, Real)


def _default_pade_order(denominator: Array, delay: float) -> int:
    """Return an even order that grows with the delay's phase at the fastest pole.

    The real pole of an odd order makes python-control end its default step response too early.
    Above order 10, its conversion to state space loses slow models.
    """
    rates = abs(np.roots(denominator))
    phase = delay * rates.max() if rates.any() else 1.0
    return 2 * int(np.clip(np.ceil(3.2 + np.log10(max(phase, 1e-9))), 1, 5))


def _zero_order_hold(model: Realization, delay: float, Ts: float) -> tuple[Array, Array]:
    """Return the exact sampled fraction: whole samples of delay, and the output read early."""
    samples = math.ceil(delay / Ts - 1e-9)
    held, order = model.integrated, model.order
    step = expm(held.A * Ts)
    output = held.C @ expm(held.A * max(samples * Ts - delay, 0.0))
    sampled = Realization(
        step[:order, :order], step[:order, order:], output[:, :order], output[:, order:]
    )
    numerators, denominator = coefficients(sampled)
    return numerators[0, 0], np.concatenate([denominator, np.zeros(samples)])
