"""The result of `compare`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import control as ct

from .._errors import ReductionError, unknown_name
from .._sources.records.record import is_record
from .._typing import Array
from ..metrics._margins import Margins
from . import loops
from .channel import DEFAULT_CHANNEL
from .pickling import HoldsSystems
from .tables import Column, Table

_CURVES = 4  # in a default plot; more are hard to tell apart


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparisonRow(HoldsSystems):
    """One model of a `Comparison`. A measure that is not defined for it is NaN.

    Attributes
    ----------
    method : str
        The method's name, or the name given to the user's own model.
    model : system or None
        None if the method failed.
    value : float
        The comparison's objective, by which the rows are sorted.
    ise, ire, h2_error, hinf_error : float
        See `ctrlreduce.metrics`.
    dc_error : float
        The largest absolute difference in DC gain; 0 if they agree to rounding.
    stable : bool or None
    delay : float
    order, numdeg : int or None
        The number of poles and of zeros. They are equal for a model with feedthrough.
    seconds : float
        The run time, without the factorisation of the plant that all methods share.
    note : str
        The method's warnings.
    failure : str or None
        Why the method gave no model.
    history : ndarray or None
        As in `Reduction`.
    margins : metrics.Margins or None
        Those of the closed loop, if there is one, also where it is unstable.
    """

    method: str
    model: Any = field(default=None, repr=False)
    value: float = math.nan
    ise: float = math.nan
    ire: float = math.nan
    h2_error: float = math.nan
    hinf_error: float = math.nan
    dc_error: float = math.nan
    stable: bool | None = None
    delay: float = math.nan
    order: int | None = None
    numdeg: int | None = None
    seconds: float = math.nan
    note: str = ""
    failure: str | None = None
    history: Array | None = field(default=None, repr=False)
    margins: Margins | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(HoldsSystems, Table):
    """Reductions of one plant side by side, best first; `compare` returns one.

    It prints as a table, shows as HTML in Jupyter, and iterates over its rows. ``table["routh"]``
    and ``table[0]`` give one `ComparisonRow`. Where only some models have a feedthrough, the
    table shows those as a second group; `rows` and the records go by the objective alone.

    Attributes
    ----------
    rows : tuple of ComparisonRow
    plant : object
    plant_name : str
    plant_ire : float
    order : int
    objective : str
    loop, lft, original_value, original_margins
        As in `Reduction`.
    """

    rows: tuple[ComparisonRow, ...]
    plant: Any
    plant_name: str
    plant_ire: float
    order: int
    objective: str
    loop: Any = None
    lft: Any = None
    original_value: float | None = None
    original_margins: Margins | None = None
    _band: tuple[float, float] | None = None  # the ends of the user's omega
    _is_relative: bool = False  # whether the weight was "relative"

    @property
    def best(self) -> ComparisonRow:
        """The row with the lowest value of the objective."""
        if self.rows[0].failure is not None:
            raise ReductionError(f"No method gave a model. {self.rows[0].failure}")
        return self.rows[0]

    def __getitem__(self, key: str | int) -> ComparisonRow:
        if not isinstance(key, str):
            return self.rows[key]
        by_name = {row.method.lower(): row for row in self} | {row.method: row for row in self}
        if row := by_name.get(key, by_name.get(key.lower())):
            return row
        raise KeyError(unknown_name("row", key, [row.method for row in self]))

    def __contains__(self, name: object) -> bool:
        return any(str(name).lower() == row.method.lower() for row in self)

    def __iter__(self) -> Iterator[ComparisonRow]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def plot(
        self,
        kind: str = "overview",
        *,
        ax: Any = None,
        channel: tuple[int, int] = DEFAULT_CHANNEL,
        timepts: Any = None,
        omega: Any = None,
        methods: Iterable[str] | str | None = None,
    ) -> ct.ControlPlot:
        """Plot the models beside the plant, with their delays exact.

        Parameters
        ----------
        kind : str, default "overview"
            "step", "impulse", "bode", "step-error", "frequency-error", "relative-error", "poles" or
            "convergence".
            The overview has the step response, magnitude and phase, and their errors. With a loop
            there are also "loop-step", "sensitivity" and "nyquist", and those make the overview.
            With `lft`, "performance" is the gain of the closed loop, and leads the overview.
            "step-grid" and "magnitude-grid" show all channels, as does "singular-values".
            A record has only "convergence" and an overview of data, residual and input.
        ax : Axes or array of Axes, optional
            Where to draw; by default a new figure. With fewer axes than the kind has panels, the
            first panels are drawn.
        channel : (int, int), default (0, 0)
            The output and input to show of a MIMO system. If it is left out, an overview in a new
            figure shows all channels.
        timepts : float or array_like, optional
            The final time, the first and the last, or all times.
        omega : array_like, optional
            The lowest and highest frequency, or all of them, in rad/s.
        methods : str or iterable of str, optional
            The rows to draw. By default the best four different models, the best of the
            table's first group and your own. Identical models share a curve.

        Returns
        -------
        control.ControlPlot
        """
        from .._plots.figures import plot_models
        from .._plots.ranges import Ranges
        from .._plots.selection import distinct_curves

        ranges = Ranges.checked(timepts, omega, self._band, self._is_relative)
        rows = self._chosen(methods)
        models = {row.method: row.model for row in rows}
        own = [row.method for row in rows if math.isnan(row.seconds)]
        most = _CURVES if methods is None else len(rows)
        errors = {row.method: row.value for row in rows}
        places = [row.method for row in self._grouped()]
        curves = distinct_curves(models, errors, most, [places[0], *own])
        if methods is None:
            curves.sort(key=lambda curve: places.index(curve.method))
        histories = {row.method: row.history for row in rows if row.history is not None}
        return plot_models(self, curves, histories, kind, ax, channel, ranges)

    def _chosen(self, methods: Iterable[str] | str | None) -> list[ComparisonRow]:
        if methods is None:
            _ = self.best  # raises if there is no model to plot
            return [row for row in self if row.model is not None]
        names = list(methods) if isinstance(methods, Iterable) else []
        names = [methods] if isinstance(methods, str) else names
        if not names:
            raise ReductionError(f"methods must name rows, as in methods=[{self[0].method!r}].")
        for name in names:
            if not isinstance(name, str) or name not in self:
                raise ReductionError(unknown_name("row", name, [row.method for row in self]))
            if self[name].model is None:
                raise ReductionError(f"{name!r} has no model to plot. {self[name].failure}")
        return [self[name] for name in names]

    def _grouped(self) -> list[ComparisonRow]:
        """Return the rows as they are shown, with those that have an advantage apart."""
        return sorted(self, key=lambda row: (row.model is None, self._mark(row)))

    def to_records(self) -> list[dict[str, Any]]:
        """Return one dict of plain values per row, as ``pandas.DataFrame`` takes them."""
        names = [entry.name for entry in fields(ComparisonRow) if entry.repr]
        shared = {
            "plant": self.plant_name,
            "plant_ire": self.plant_ire,
            "objective": self.objective,
        }
        return [
            {name: getattr(row, name) for name in names}
            | (loops.as_record(row.margins) if self.original_margins else {})
            | shared
            for row in self
        ]

    def _displayed(self) -> list[dict[str, Any]]:
        records = dict(zip(self, self.to_records(), strict=True))
        return [
            records[row] | {"method": row.method + self._mark(row), "ms": 1000 * row.seconds}
            for row in self._grouped()
        ]

    def _columns(self) -> Sequence[Column]:
        if self.original_margins is not None:
            value = Column("value", f"loop {self.objective}", ".3e")
            rest = Column("delay", "delay", ".3g"), Column("numdeg", "numdeg", "d")
            return [
                Column("method", "method"),
                value,
                *loops.COLUMNS,
                *rest,
                Column("ms", "ms", ".0f"),
            ]
        if is_record(self.plant):
            sizes = [Column(key, key, "d") for key in ("order", "numdeg")]
            value, delay = Column("value", self.objective, ".4g"), Column("delay", "delay", ".3g")
            return [Column("method", "method"), value, delay, *sizes, Column("ms", "ms", ".0f")]
        # Under a weight, or on a grid, the value is not the plain measure of that name.
        plain = {"ise": "ise", "h2": "h2_error", "hinf": "hinf_error"}.get(self.objective)
        is_listed = plain and all(
            row.value == getattr(row, plain) for row in self if not row.failure
        )
        return [
            Column("method", "method"),
            *([] if is_listed else [Column("value", self.objective, ".3e")]),
            Column("ise", "ISE", ".3e"),
            Column("ire", "IRE", ".4g"),
            Column("h2_error", "H2", ".3g"),
            Column("hinf_error", "Hinf", ".3g"),
            Column("dc_error", "DC err", ".1g"),
            Column("stable", "stable", ""),
            Column("delay", "delay", ".3g"),
            Column("numdeg", "numdeg", "d"),
            Column("ms", "ms", ".0f"),
        ]

    def _title(self) -> str:
        energy = "" if math.isnan(self.plant_ire) else f" (IRE {self.plant_ire:.4g})"
        return f"{self.plant_name}{energy} at order {self.order}, best first by {self.objective}"

    def _notes(self) -> Sequence[str]:
        notes = (
            [loops.legend(self.original_margins, self.original_value)]
            if self.original_margins
            else []
        )
        if marked := [row for row in self if self._mark(row)]:
            notes.append(self._ranked_apart(marked))
        if self.loop is None and any(row.ise == math.inf and row.dc_error > 0 for row in self):
            notes.append("A DC error makes the ISE infinite; transient=True ignores it.")
        for row in self:
            if row.failure or row.note:
                notes.append(
                    f"{row.method}{' failed' if row.failure else ''}: {row.failure or row.note}"
                )
        return notes

    def _ranked_apart(self, marked: list[ComparisonRow]) -> str:
        """Return the footnote; it advises a feedthrough only where a search could gain one."""
        note = "* Ranked apart: a feedthrough, which the models above lack, "
        if self.objective == "h2" and all(row.value == math.inf for row in marked):
            return note + "makes the H2 norm infinite."
        note += "can lower the error by itself."
        if any(row.history is not None and row not in marked for row in self):
            note += " Pass feedthrough=True to give the searches one too."
        return note

    def _mark(self, row: ComparisonRow) -> str:
        has_feedthrough = {r.method: r.numdeg == r.order for r in self if r.model is not None}
        return "*" if has_feedthrough.get(row.method) and not all(has_feedthrough.values()) else ""


Comparison.__module__ = ComparisonRow.__module__ = "ctrlreduce"
