"""Progress bars. Even a disabled one starts a thread, so none is made unless it is asked for."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

_GROWTH = 1.5

Item = TypeVar("Item")
Callback = Callable[[Any], Any] | None


def counted(items: Collection[Item], unit: str, progress: bool) -> Iterator[Item]:
    """Iterate over the items, with a bar if `progress`."""
    return iter(tqdm(items, unit=unit) if progress else items)


@contextmanager
def watching(callback: Callback, progress: bool, expected: int) -> Iterator[Callback]:
    """Yield a search's callback, which also counts evaluations on a bar if `progress`.

    The bar's total is the `expected` number, and grows if the search takes more.
    """
    if not progress:
        yield callback
        return
    with tqdm(total=expected, unit=" evaluations", leave=None) as bar:

        def report(state: Any) -> Any:
            if state.nfev > bar.total:
                bar.total = int(_GROWTH * state.nfev)
            bar.update(state.nfev - bar.n)
            return None if callback is None else callback(state)

        yield report
        bar.total = bar.n  # a finished bar is full
