"""A delayed model as text and as a formula."""

import html
from typing import Any

import control as ct

from .._text import as_text
from .channels import Channel, Channels, whole_samples, without_delays


def as_plain(sys: Any, channels: Channels, var: str | None) -> str:
    """Return python-control's heading, and each fraction with its delay beside the bar."""
    var = var or ("z" if sys.dt else "s")
    blocks = [ct.InputOutputSystem.__str__(sys)]
    for column, source in enumerate(sys.input_labels):
        for row, target in enumerate(sys.output_labels):
            channel = channels[row][column]
            top, bar, bottom = _fraction(sys, channel).__str__(var).split("\n")[-3:]
            if sys.dt and channel.delay:
                bar += f" * {var}^-{whole_samples(channel.delay, sys.dt)}"
            elif not sys.dt and (channel.delay or sys.issiso()):
                bar += f" * exp(-{channel.delay:.4g} {var})"
            heading = [] if sys.issiso() else [f"From {source} to {target}:"]
            blocks.append("\n".join([*heading, top, bar, bottom]))
    return "\n\n".join(blocks)


def as_html(sys: Any, channels: Channels, var: str | None) -> str:
    """Return a heading in which the user's names stay text, and the formula in LaTeX."""
    var = var or ("z" if sys.dt else "s")
    formula = r" \\[1ex] ".join(" & ".join(_latex(sys, c, var) for c in row) for row in channels)
    if not sys.issiso():
        formula = rf"\begin{{bmatrix}}{formula}\end{{bmatrix}}"
    heading = as_text(html.escape(sys._repr_info_(), quote=False))
    return f"{heading}\n$${formula}$$"


def _latex(sys: Any, channel: Channel, var: str) -> str:
    fraction = _fraction(sys, channel)._repr_html_(var).rsplit("$$", 2)[1]
    if not channel.delay and (sys.dt or not sys.issiso()):
        return fraction
    if sys.dt:
        return rf"{fraction}\, {var}^{{-{whole_samples(channel.delay, sys.dt)}}}"
    mantissa, _, exponent = f"{channel.delay:.4g}".partition("e")
    delay = rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
    return rf"{fraction}\, e^{{-{delay} {var}}}"


def _fraction(sys: Any, channel: Channel) -> ct.TransferFunction:
    return without_delays([[channel]], sys.dt, name="channel", display_format=sys.display_format)
