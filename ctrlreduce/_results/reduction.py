"""The result of `fit`."""

import html
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ..metrics._margins import Margins
from .channel import DEFAULT_CHANNEL
from .loops import in_words
from .pickling import HoldsSystems
from .records import record_summary
from .states import check_state, initial_state_map, state_map


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reduction(HoldsSystems):
    """A reduced model with its error and the story of its search; `fit` returns one.

    Attributes
    ----------
    model : TransferFunction, StateSpace or DelayedTransferFunction
        What `reduce` returns.
    plant : object
        The system that was reduced.
    method : str
    order : int
    objective : str
        What was minimised. For a classic method, only what `value` measures.
    value : float
        The objective, measured on `model` and the whole plant.
    relative_error : float
        What ``tol`` is compared with in `reduce`; NaN for a user's own objective.
    unpolished_value : float
        The best value before the polish.
    source : str
        What gave the winner: "search" (the named optimiser), "warm start", "classic", or "plant"
        if the plant already had the asked form.
    evaluations : int
        Candidates evaluated by the optimiser, the warm starts and the polish together.
    history : ndarray of shape (steps, 2)
        Evaluations made, and the best value until then.
    omega : ndarray or None
        The grid of a frequency objective, in rad/s.
    notes : tuple of str
        The text of each `ReductionWarning` of the call.
    projection_error : float or None
        The relative error of the dense model that stood in for a `descriptor` plant.
    channel_errors : ndarray of shape (outputs, inputs) or None
        The relative error of each channel of a MIMO model; NaN where the plant's is zero.
    loop : object or None
        What the plant is in a loop with. The objective is then that of the closed loop.
    lft : object or None
        The generalised plant P. `loop` is then -P₂₂, `value` the norm of the closed loop itself,
        and `relative_error` the share by which that rose, or 0.
    original_value : float or None
        With `lft`, the closed loop's norm with the original controller.
    margins, original_margins : metrics.Margins or None
        Those of the loop with the model and with the plant. The peak sensitivity is
        ``1 / margins.stability``. A MIMO loop has the other margins only if it has one actuator or
        one sensor, and they are taken there.
    explained : float, tuple of float or None
        For a record, the share of each output's variance that the model explains (R²).
    resting_level : float, tuple of float or None
        For a record, the fitted level at which each output rests under ``u0``. A list of
        recordings has an entry for each.
    at_rest : bool, tuple of bool or None
        For a record, whether the fit starts from rest or from a fitted state. A list of recordings
        has an entry for each.
    standard_errors : ProcessParameters or None
        For a record fitted by a search, the standard error of each entry of the model's
        ``process_parameters()``, nested in the same way; 0 for one that was stated. They assume
        that the model has the right form, the input is exact, and the noise is stationary.
    """

    model: Any
    plant: Any
    method: str
    order: int
    objective: str
    value: float
    relative_error: float
    unpolished_value: float
    source: str
    evaluations: int
    history: Array
    omega: Array | None
    notes: tuple[str, ...]
    projection_error: float | None = None
    channel_errors: Array | None = None
    loop: Any = None
    lft: Any = None
    original_value: float | None = None
    margins: Margins | None = None
    original_margins: Margins | None = None
    explained: Any = None
    resting_level: Any = None
    standard_errors: Any = None
    at_rest: Any = None
    _band: tuple[float, float] | None = None  # the user's band, or the ends of omega
    _is_relative: bool = False  # whether the weight was "relative"

    @cached_property
    def state_map(self) -> Array:
        """The plant's states are about ``state_map @ x``, for the model's states ``x``.

        It is the best such matrix for steps in the inputs, and exact in steady state. It needs a
        state-space or `descriptor` plant and a `StateSpace` model, and is computed on first use
        from `plant`, which must not have been changed since the fit.
        """
        return state_map(self.plant, self.model)

    def initial_state(self, x0: ArrayLike) -> Array:
        """Return the model's state whose free response is closest to the plant's from `x0`.

        Parameters
        ----------
        x0 : array_like
            The plant's state, or a matrix with one in each column. A number stands for all states.
        """
        matrix = self._initial_state_map
        return matrix @ check_state(x0, matrix.shape[1])

    @cached_property
    def _initial_state_map(self) -> Array:
        return initial_state_map(self.plant, self.model)

    def plot(
        self,
        kind: str = "overview",
        *,
        ax: Any = None,
        channel: tuple[int, int] = DEFAULT_CHANNEL,
        timepts: Any = None,
        omega: Any = None,
    ) -> ct.ControlPlot:
        """Plot the model beside the plant; the arguments are those of `Comparison.plot`."""
        from .._plots.figures import plot_models  # not needed until now, and slow to import
        from .._plots.ranges import Ranges
        from .._plots.selection import Curve

        histories = {self.method: self.history}
        curves = [Curve(self.model.name, self.method, self.model)]
        ranges = Ranges.checked(timepts, omega, self._band, self._is_relative)
        return plot_models(self, curves, histories, kind, ax, channel, ranges)

    def __repr__(self) -> str:
        return "\n".join([*self._summary(), "", str(self.model)])

    def _repr_html_(self) -> str:
        lines = "<br>".join(html.escape(line) for line in self._summary())
        return f'<p class="tex2jax_ignore mathjax_ignore">{lines}</p>{self.model._repr_html_()}'

    def _summary(self) -> list[str]:
        lines = [
            f"<Reduction {self.model.name}: method {self.method}, order {self.order}>",
            f"{self.objective} = {self.value:.6g}",
        ]
        if self.original_value is not None:
            lines[1] += f" in closed loop, originally {self.original_value:.6g}"
        if not np.isnan(self.relative_error):
            lines[1] += f", relative error {self.relative_error:.3g}"
        if self.projection_error is not None:
            lines[1] += f", on a projection within {self.projection_error:.1g} of the plant"
        if self.evaluations:
            lines.append(
                f"from the {self.source}, {self.unpolished_value:.6g} before the polish, "
                f"{self.evaluations} evaluations"
            )
        if self.explained is not None:
            lines += record_summary(self.model, self.explained, self.standard_errors, self.at_rest)
        if self.channel_errors is not None:
            lines.append("relative error of each channel, with a row for each output:")
            lines += ["".join(f"{error:10.3g}" for error in row) for row in self.channel_errors]
        if self.margins is not None and self.original_margins is not None:
            lines.append(f"new loop:      {in_words(self.margins)}")
            lines.append(f"original loop: {in_words(self.original_margins)}")
        return [*lines, *self.notes]


Reduction.__module__ = "ctrlreduce"
