"""Notes on single channels, and one warning for all the channels that have the same fault."""

import re
from collections.abc import Iterable

_LISTED = 4  # further channels that a warning names; the rest are only counted
_PARTICULARS = re.compile(r"'[^']*'|[-+]?\d[\d.,]*(e[-+]?\d+)?|\binf\b")


class ChannelNote(str):
    """The text of a note that holds for one channel or output."""

    where: str  # as in "from u to y"


def located(note: str, where: str) -> str:
    """Return the note as one on that channel, unless it names its channel already."""
    if isinstance(note, ChannelNote):
        return note
    own = ChannelNote(note)
    own.where = where
    return own


def between(inputs: Iterable[str], output: str) -> str:
    return f"from {' and '.join(inputs)} to {output}"


def merged(notes: Iterable[str], names_channels: bool) -> tuple[str, ...]:
    """Return each kind of note once, as plain text; a SISO model's need no channel."""
    kinds: dict[str, list[str]] = {}
    for note in notes:
        is_located = names_channels and isinstance(note, ChannelNote)
        kinds.setdefault(_PARTICULARS.sub("", note) if is_located else note, []).append(note)
    texts = []
    for first, *others in kinds.values():
        if not (names_channels and isinstance(first, ChannelNote)):
            texts.append(str(first))
            continue
        places = [*dict.fromkeys(getattr(note, "where", "") for note in (first, *others))][1:]
        places[_LISTED:] = [f"and in {len(places) - _LISTED} more"] * (len(places) > _LISTED)
        also = f" The same holds {', '.join(places)}." if places else ""
        texts.append(f"{first.where[0].upper()}{first.where[1:]}: {first}{also}")
    return tuple(texts)
