"""The order picker: one page of HTML, filled in from picker.html.

The page is written whole, and its script only chooses which order's parts are visible. No text of
the user's ever reaches that script.
"""

from dataclasses import fields, replace
from html import escape
from importlib.resources import files
from string import Template
from typing import TYPE_CHECKING

from .._errors import ReductionError
from .._plots.frames import frame, models_as_svg, orders_as_svg
from .comparison import ComparisonRow
from .tables import Table

if TYPE_CHECKING:
    from .sweep import Sweep, SweepRow

_LONGEST_PRINT = 3000  # characters of a model's printed form; more would only swell the page


class _Page(str):
    """Text that a prompt does not echo in full."""

    def __repr__(self) -> str:
        return f"<order picker: {len(self):,} characters of HTML>"


def page(sweep: "Sweep", with_table: bool = True) -> str:
    """Return the whole page."""
    orders, (headings, *cells) = [row.order for row in sweep], sweep._cells()
    template = Template(files(__package__).joinpath("picker.html").read_text("utf-8"))
    text = template.substitute(
        title=escape(sweep._title()),
        last=len(orders) - 1,
        first=next((index for index, row in enumerate(sweep) if row.model is not None), 0),
        lines="\n".join(_line(sweep, row) for row in sweep),
        variables=_variables(sweep),
        orders=orders_as_svg(sweep.plot, orders),
        figures="\n".join(
            _figures(row, headings, own) for row, own in zip(sweep, cells, strict=True)
        ),
        responses=_responses(sweep),
        models="\n".join(_printed(row) for row in sweep if row.model is not None),
        table=Table._repr_html_(sweep) if with_table else "",
    )
    return _Page(text)


def framed(sweep: "Sweep") -> str:
    """Return the page in a frame, which keeps its styles and its script out of a notebook."""
    return (
        f'<iframe title="Order picker" srcdoc="{escape(page(sweep, with_table=False))}" '
        'style="width: 100%; height: 900px; border: 0"></iframe>'
    )


def _line(sweep: "Sweep", row: "SweepRow") -> str:
    if row.model is None:
        line = "# There is no model of this order."
    elif sweep._recipe is None:
        line = f"table[{row.order}].model"
    else:
        line = sweep._recipe.line(row.order, row.model, row.relative_error)
    return f'<code data-order="{row.order}">{escape(line)}</code>'


def _variables(sweep: "Sweep") -> str:
    """Return the sentence that says what the names in the lines stand for."""
    if sweep._recipe is None:
        return "Here <code>table</code> is the result of this sweep."
    meanings = [
        f"<code>{escape(name)}</code> is what you "
        + ("reduced" if parameter == "sys" else f"passed as <code>{parameter}=</code>")
        for name, parameter in sweep._recipe.variables.items()
    ]
    return f"After <code>import ctrlreduce as cr</code>, where {' and '.join(meanings)}."


def _figures(row: "SweepRow", headings: list[str], cells: list[str]) -> str:
    entries = "".join(
        f"<dt>{escape(heading)}</dt><dd>{escape(cell)}</dd>"
        for heading, cell in zip(headings, cells, strict=True)
        if cell != "-"
    )
    note = escape(row.failure or row.note)
    return f'<div data-order="{row.order}"><dl>{entries}</dl><p class="note">{note}</p></div>'


def _printed(row: "SweepRow") -> str:
    text = str(row.model)
    text = text if len(text) <= _LONGEST_PRINT else text.split("\n\n")[0]
    return f'<pre data-order="{row.order}">{escape(text)}</pre>'


def _responses(sweep: "Sweep") -> str:
    """Return the default plot of a comparison of all the orders, or say why there is none."""
    if sweep._setting is None:
        return "<p>This sweep was saved without its plant. Run it again to see the responses.</p>"
    rows = tuple(_as_frame(row) for row in sweep if row.model is not None)
    if not rows:
        return "<p>No order gave a model.</p>"
    comparison, names = replace(sweep._setting, rows=rows), [row.method for row in rows]
    try:
        svg = models_as_svg(lambda: comparison.plot(methods=names), sweep.plant_name)
    except ReductionError as error:  # the table must still show in a notebook
        return f"<p>The responses cannot be drawn. {escape(str(error))}</p>"
    keys = f'<i class="plant"></i>{escape(sweep.plant_name)}<i class="model"></i>'
    return f'<p class="keys">{keys}the model of order <output></output></p>{svg}'


def _as_frame(row: "SweepRow") -> ComparisonRow:
    """Return an order as a row of a comparison. It has no value, so that it shares no curve."""
    names = {entry.name for entry in fields(ComparisonRow)} - {"value"}
    shared = {name: value for name, value in vars(row).items() if name in names}
    return ComparisonRow(method=frame(row.order), **shared)
