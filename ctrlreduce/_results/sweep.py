"""The result of `sweep`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any

import control as ct

from ..metrics._margins import Margins
from . import loops
from .comparison import Comparison
from .pickling import HoldsSystems
from .recipe import Recipe
from .tables import Column, Table, save


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepRow(HoldsSystems):
    """One order of a `Sweep`. A measure that is not defined for it is NaN.

    Attributes
    ----------
    order : int
    model : system or None
        None if the method failed at this order.
    value : float
        The objective.
    relative_error : float
        What ``tol`` is compared with in `reduce`.
    hinf_error : float
    hankel_bound : float
        No model of this order, with the plant's own delay, has a lower H∞ error.
    lower_bound, relative_bound : float
        No such model has a lower `value`, or `relative_error`; see `metrics.lower_bound`. They are
        there for the plain "ise", "h2" and "hinf".
    note : str
        The method's warnings.
    failure : str or None
        Why the method gave no model.
    margins : metrics.Margins or None
        Those of the closed loop, if there is one, also where it is unstable.
    """

    order: int
    model: Any = field(default=None, repr=False)
    value: float = math.nan
    relative_error: float = math.nan
    hinf_error: float = math.nan
    hankel_bound: float = math.nan
    note: str = ""
    failure: str | None = None
    lower_bound: float = math.nan
    relative_bound: float = math.nan
    margins: Margins | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Table):
    """The error of one method at each order; `sweep` returns one.

    It prints and exports like a `Comparison`, and ``table[3]`` is the `SweepRow` of order 3. In
    Jupyter it also shows the order picker of `to_html`.

    Attributes
    ----------
    rows : tuple of SweepRow
    plant_name, method, objective : str
    original_margins : metrics.Margins or None
    original_value : float or None
        As in `Reduction`.
    """

    rows: tuple[SweepRow, ...]
    plant_name: str
    method: str
    objective: str
    original_margins: Margins | None = None
    original_value: float | None = None
    _setting: Comparison | None = None  # has no rows, but all else that a plot of the models needs
    _recipe: Recipe | None = None

    def __getitem__(self, order: int) -> SweepRow:
        return {row.order: row for row in self}[order]

    def __iter__(self) -> Iterator[SweepRow]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def plot(self, *, ax: Any = None) -> ct.ControlPlot:
        """Plot the H∞ error and the relative error, with their lower bounds, against the order.

        `ax` is one or two Axes to draw in; by default there is a new figure. With a loop, the
        peak sensitivity takes the place of the H∞ error.
        """
        from .._plots.figures import plot_orders

        original = 1 / self.original_margins.stability if self.original_margins else None
        return plot_orders(
            self.to_records(),
            self._title(),
            self.method,
            self.objective,
            original,
            ax,
            self.original_value,
        )

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """Return a page for choosing the order by eye, and write it to `path` if given.

        The page needs no server and no network. It has the errors against the order, and a slider
        that shows each order's plot, its figures, and the line of Python that makes its model.
        Each such call of `reduce` is run once, to check that it gives the sweep's model. Where it
        does not, or once ten seconds have gone on checks, the line repeats the sweep instead.
        """
        from .picker import page

        return save(page(self), path)

    def _repr_html_(self) -> str:
        from .picker import framed

        # A notebook that is not trusted drops the frame, so the table stands outside it.
        return f"<div>{super()._repr_html_()}{framed(self)}</div>"

    def to_records(self) -> list[dict[str, Any]]:
        """Return one dict of plain values per order, as ``pandas.DataFrame`` takes them."""
        names = [entry.name for entry in fields(SweepRow) if entry.repr]
        return [
            {name: getattr(row, name) for name in names}
            | (loops.as_record(row.margins) if self.original_margins else {})
            for row in self
        ]

    def _columns(self) -> Sequence[Column]:
        has_bound = any(row.lower_bound >= 0 for row in self)
        open_loop = [
            Column("hinf_error", "Hinf error", ".3e"),
            Column("hankel_bound", "Hankel bound", ".3e"),
        ] * (self.objective != "rms")
        return [
            Column("order", "order", "d"),
            Column("value", self.objective, ".3e"),
            *([Column("lower_bound", "lower bound", ".3e")] if has_bound else []),
            Column("relative_error", "relative error", ".3e"),
            *([Column("relative_bound", "its bound", ".3e")] if has_bound else []),
            *(loops.COLUMNS if self.original_margins else open_loop),
        ]

    def _title(self) -> str:
        return f"{self.plant_name} reduced by {self.method}"

    def _notes(self) -> Sequence[str]:
        notes = [f"order {r.order}: {r.failure or r.note}" for r in self if r.failure or r.note]
        return (
            [loops.legend(self.original_margins, self.original_value), *notes]
            if self.original_margins
            else notes
        )


Sweep.__module__ = SweepRow.__module__ = "ctrlreduce"
