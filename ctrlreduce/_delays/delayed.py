"""Transfer functions with delays that python-control cannot lose."""

from numbers import Real
from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionError
from .._typing import Array
from . import algebra, printing
from .approximant import check_pade_order, default_pade_order, with_delay_folded_in
from .channels import (
    MAX_CHANNEL_STATES,
    Channel,
    Channels,
    TimeBase,
    check_delays,
    each,
    read_channels,
    whole_samples,
    without_delays,
)
from .frequency import evaluate, unaliased
from .process import read_process
from .response_methods import ExactTimeResponses
from .sampling import sample_channels
from .unsampling import unsample


class DelayedTransferFunction(ExactTimeResponses):
    """A transfer function with a delay in each channel; see `with_delay`.

    Its coefficients hold the rational part times the delay: a power of z in discrete time, and a
    Padé approximant in continuous time. So python-control functions that know nothing of this
    class still see the delay. Its frequency responses and its own time responses are exact.

    Parameters
    ----------
    rational : TransferFunction or StateSpace
        The model without the delay.
    delay : float or array_like
        The delay in the model's unit of time, or a matrix with one for each channel.
    pade_order : int, optional
        Order of the approximant in the coefficients.
    **names
        ``name``, ``inputs`` and ``outputs``; by default those of `rational`.
    """

    # Pickles hold these, so they are plain data and name no private class.
    _entries: list[list[tuple[Array, Array, float]]]
    _asked_order: int | None
    _pade_order: int

    def __init__(
        self, rational: Any, delay: Any, pade_order: int | None = None, **names: Any
    ) -> None:
        if isinstance(delay, ct.LTI):
            raise ReductionError("The system comes first and the delay second: with_delay(G, 2).")
        channels = _channels_of(rational)
        added = check_delays(delay, (rational.noutputs, rational.ninputs)).tolist()
        channels = [
            [c._replace(delay=c.delay + more) for c, more in zip(*rows, strict=True)]
            for rows in zip(channels, added, strict=True)
        ]
        orders = _orders_of(rational)
        if pade_order is not None:
            orders = (check_pade_order(pade_order),) * 2
        self._build(channels, rational.dt, *orders, **_names_of(rational) | names)

    def _build(
        self, channels: Channels, dt: TimeBase, asked: int | None, order: int | None, **names: Any
    ) -> None:
        order = 0 if dt else order or max(map(default_pade_order, each(channels)))
        self._entries = [[(_trimmed(c.numerator), *c[1:]) for c in row] for row in channels]
        self._asked_order, self._pade_order = None if dt else asked, order
        folded = [[with_delay_folded_in(c, dt, order) for c in row] for row in channels]
        numerators, denominators = ([[pair[i] for pair in row] for row in folded] for i in (0, 1))
        super().__init__(numerators, denominators, dt or 0, **names)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_fraction" in state:  # the layout of the first release, which had one channel
            state["_entries"] = [[(*state.pop("_fraction"), state.pop("_delay"))]]
        self.__dict__.update(state)

    @property
    def _channels(self) -> Channels:
        return [[Channel(*entry) for entry in row] for row in self._entries]

    @property
    def rational(self) -> ct.TransferFunction:
        """The model without its delay, as a new plain `TransferFunction`."""
        return without_delays(self._channels, self.dt, **_names_of(self))

    @property
    def delay(self) -> Any:
        """The exact delay in units of time: a float, or a new (outputs, inputs) array if MIMO."""
        delays = [[channel.delay for channel in row] for row in self._channels]
        return delays[0][0] if self.issiso() else np.array(delays)

    @property
    def pade_order(self) -> int:
        """The order of the Padé approximant in the coefficients; 0 in discrete time."""
        return self._pade_order

    def process_parameters(self) -> Any:
        """Return the gain, the time constants or oscillating modes, and the dead time.

        A discrete model is read as the continuous process that a zero-order hold turns into it.

        Returns
        -------
        ProcessParameters
            For a MIMO model, nested tuples of them, indexed ``[output][input]``.
        """
        readings = tuple(
            tuple(read_process(*(unsample(c, float(self.dt)) if self.dt else c)) for c in row)
            for row in self._channels
        )
        return readings[0][0] if self.issiso() else readings

    def horner(self, x: Any, warn_infinite: bool = True) -> Array:
        """Evaluate the model, with its exact delay, at the complex points `x`."""
        return evaluate(self._channels, self.dt, x, warn_infinite)

    def frequency_response(self, omega: Any = None, squeeze: bool | None = None) -> Any:
        """Return the exact frequency response, by default on a grid that follows the phase."""
        if omega is None:
            omega = unaliased(super().frequency_response().omega, np.max(self.delay))
        return super().frequency_response(omega, squeeze)

    def sample(
        self,
        Ts: float,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
        **kwargs: Any,
    ) -> ct.TransferFunction:
        """Return a plain discrete system with the delay as powers of z; see `control.c2d`.

        ``"zoh"``, ``"foh"`` and ``"impulse"`` are exact for any delay. The other methods take a
        fraction of a sample by interpolating between three samples.
        """
        if self.dt:
            raise ReductionError("The system is discrete already. Sample the continuous one.")
        channels = sample_channels(self._channels, Ts, method, alpha, prewarp_frequency)
        prefix, suffix = (
            ct.config.defaults[f"iosys.sampled_system_name_{part}"] for part in ("prefix", "suffix")
        )
        names = _names_of(self) | {"name": prefix + self.name + suffix} if copy_names else {}
        return without_delays(channels, Ts, **names | ({"name": name} if name else {}) | kwargs)

    def __mul__(self, other: Any) -> Any:
        return _combine(algebra.multiply, self, other)

    def __rmul__(self, other: Any) -> Any:
        return _combine(algebra.multiply, other, self)

    def __truediv__(self, other: Any) -> Any:
        return _combine(algebra.divide, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _combine(algebra.divide, other, self)

    def __neg__(self) -> Any:
        return self * -1

    def __getitem__(self, key: Any) -> Any:
        part, channels = self.rational[key], self._channels
        chosen = [
            [channels[self.output_index[y]][self.input_index[u]] for u in part.input_labels]
            for y in part.output_labels
        ]
        return _assemble(chosen, self.dt, self._asked_order, self._pade_order, **_names_of(part))

    def __str__(self, var: str | None = None) -> str:
        return printing.as_plain(self, self._channels, var)

    def _repr_eval_(self) -> str:
        default = 0 if self.dt else max(map(default_pade_order, each(self._channels)))
        is_default = self._asked_order is None and self._pade_order == default
        order = "" if is_default else f", pade_order={self._pade_order}"
        delay = np.array(self.delay).tolist()
        return f"{type(self).__name__}({self.rational._repr_eval_()},\ndelay={delay!r}{order})"

    def _repr_html_(self, var: str | None = None) -> str:
        return printing.as_html(self, self._channels, var)


DelayedTransferFunction.__module__ = "ctrlreduce"


def with_delay(sys: Any, delay: Any, pade_order: int | None = None) -> DelayedTransferFunction:
    """Return ``sys * exp(-delay * s)``, or ``sys * z**(-delay / dt)`` for a discrete system.

    Parameters
    ----------
    sys : TransferFunction or StateSpace
        If it has a delay already, the two add up.
    delay : float or array_like
        The delay, at least zero. A MIMO system takes one number for all channels, or a matrix
        with a row for each output. For a discrete system it is a whole number of samples times
        ``dt``, where ``dt=True`` counts as 1.
    pade_order : int, optional
        Order, from 1 to 20, of the Padé approximant that python-control's time responses,
        `feedback` and `ss` use. The default, from 4 to 10, is the one that misleads them least.
        Products keep it. A discrete system needs none.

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


def _assemble(*parts: Any, **names: Any) -> DelayedTransferFunction:
    model = DelayedTransferFunction.__new__(DelayedTransferFunction)
    model._build(*parts, **names)
    return model


def _combine(operation: Any, left: Any, right: Any) -> Any:
    """Return a product or a quotient, which is a delayed model if each channel has one delay."""
    left, right = _as_system(left), _as_system(right)
    if left is None or right is None:
        return NotImplemented
    try:
        dt = ct.common_timebase(left.dt, right.dt)
    except ValueError:
        raise ReductionError(
            f"The systems have the time bases dt={left.dt} and dt={right.dt}. "
            "Give both the same one, for instance with ct.c2d."
        ) from None
    channels = operation(_channels_of(left, dt), _channels_of(right, dt))
    if channels is None:
        return ct.TransferFunction(left) * ct.TransferFunction(right)
    return _assemble(channels, dt, *_orders_of(left, right))


def _as_system(operand: Any) -> Any:
    """Return a system as it is, a real number or matrix as a gain, and None for anything else."""
    if isinstance(operand, ct.StateSpace) and operand.nstates > MAX_CHANNEL_STATES:
        return ct.tf(operand)  # as in any product that python-control forms
    if isinstance(operand, ct.TransferFunction | ct.StateSpace):
        return operand
    if not isinstance(operand, Real | np.ndarray | list | tuple):
        return None
    gain = np.array(float(operand) if isinstance(operand, Real) else operand, ndmin=2)
    if gain.ndim > 2 or gain.dtype.kind not in "fiub":
        return None
    numerators = gain[..., None].astype(float)
    return ct.TransferFunction(numerators, np.ones_like(numerators), None, name="gain")


def _channels_of(sys: Any, dt: TimeBase = None) -> Channels:
    """Return the channels of any system; one with dt=True keeps its samples in the base `dt`."""
    if not isinstance(sys, DelayedTransferFunction):
        return read_channels(sys)
    if not dt or dt == sys.dt:
        return sys._channels
    return [
        [c._replace(delay=whole_samples(c.delay, sys.dt) * float(dt)) for c in row]
        for row in sys._channels
    ]


def _orders_of(*systems: Any) -> tuple[int | None, int | None]:
    """Return the Padé order that the user asked for, and the one to keep, if there is one.

    A Smith predictor cancels its delay only if the product holds the very same approximant.
    """
    delayed = [sys for sys in systems if isinstance(sys, DelayedTransferFunction)]
    asked = max((sys._asked_order for sys in delayed if sys._asked_order), default=None)
    kept = max((sys._pade_order for sys in delayed if np.any(sys.delay)), default=None)
    return asked, asked or kept


def _names_of(sys: Any) -> dict[str, Any]:
    return {"name": sys.name, "inputs": sys.input_labels, "outputs": sys.output_labels}


def _trimmed(polynomial: Array) -> Array:
    return np.trim_zeros(polynomial, "f") if polynomial.any() else np.zeros(1)
