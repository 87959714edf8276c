"""One warning for all the channels that have the same fault."""

import re
from collections.abc import Mapping, Sequence

_LISTED = 4  # further channels that a warning names; the rest are only counted
_PARTICULARS = re.compile(r"'[^']*'|[-+]?\d[\d.,]*(e[-+]?\d+)?|inf\b")


def merged(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Return each kind of note once, given the notes of each channel by its "from u to y"."""
    kinds: dict[str, dict[str, str]] = {}
    for channel, own in notes.items():
        for note in own:
            kinds.setdefault(_PARTICULARS.sub("", note), {}).setdefault(channel, note)
    texts = []
    for (channel, note), *others in map(dict.items, kinds.values()):
        names = [name for name, _ in others[:_LISTED]]
        names += [f"{len(others) - _LISTED} more"] * (len(others) > _LISTED)
        also = f" The like holds {', '.join(names)}." if others else ""
        texts.append(f"{channel[0].upper()}{channel[1:]}: {note}{also}")
    return texts
