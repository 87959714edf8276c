"""The progress bar of a projection, whose number of factorisations is not known in advance.

Each factorisation fills its share of what is left of the bar, going by the latest forecast. So a
new forecast changes the pace, and the bar never moves back.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ..._linear.krylov import Watcher

_TOTAL = 100
_FIRST_FORECAST = 100  # between what a plant without resonances takes and what a structure does
_RESERVE = 5  # factorisations that are always expected, so that only the end fills the bar
_FORMAT = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}{postfix}]"


@contextmanager
def progress_bar(title: str) -> Iterator[Watcher]:
    """Yield the watcher that moves a new bar."""
    done, ahead, share = 0, float(_FIRST_FORECAST), 0.0

    def on_forecast(count: float) -> None:
        nonlocal ahead
        ahead = count

    def on_factorization() -> None:
        nonlocal done, ahead, share
        share += (1 - share) / max(ahead, _RESERVE)
        done, ahead = done + 1, ahead - 1
        bar.set_postfix_str(f"{done} LU", refresh=False)
        bar.update(int((_TOTAL - 1) * share) - bar.n)

    with tqdm(desc=title, total=_TOTAL, miniters=0, bar_format=_FORMAT) as bar:
        yield Watcher(on_factorization, on_forecast)
        bar.update(_TOTAL - bar.n)
