"""Progress bars. Even a disabled one starts a thread, so none is made unless it is asked for."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Callback = Callable[[Any], Any] | None


def counted(items: Collection[Item], unit: str, progress: bool) -> Iterator[Item]:
    """Iterate over the items, with a bar if `progress`."""
    return iter(tqdm(items, unit=unit) if progress else items)


@contextmanager
def watching(callback: Callback, progress: bool) -> Iterator[Callback]:
    """Yield a search's callback, which also counts evaluations on a bar if `progress`."""
    if not progress:
        yield callback
        return
    with tqdm(unit=" evaluations", leave=None) as bar:

        def report(state: Any) -> Any:
            bar.update(state.nfev - bar.n)
            return None if callback is None else callback(state)

        yield report
