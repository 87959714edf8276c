"""The ever finer projections of one sparse model, which all calls share.

The sequence depends on the model alone, and a call takes its first member that is fine enough. So
earlier calls decide how much of the sequence is already there, and never what a call gets.
"""

from .extent import Extent
from .krylov import Projection, Projector, Watcher, goal_for
from .pencil import Pencil
from .realization import EPS

# Bases with more entries (100 MB) are freed after a call, and built again for a finer projection.
_MOST_IDLE_ENTRIES = 12_500_000


class Projections:
    """The members of the sequence that have been made so far."""

    def __init__(self, pencil: Pencil, extent: Extent, norm: float) -> None:
        """`norm` decides what is an integrator, as in `split`."""
        self.extent, self.norm, self._pencil = extent, norm, pencil
        self._made: tuple[Projection, ...] = ()
        self._idle: list[Projector] = []

    def find(self, order: int, tol: float) -> Projection | None:
        """Return the first that may be reduced to `order`, or to `tol`, if it has been made."""
        return next((made for made in self._made if _suffices(made, order, tol)), None)

    def make(self, order: int, tol: float, watcher: Watcher) -> Projection:
        """Return that projection, after extending the sequence as far as it takes."""
        if found := self.find(order, tol):
            return found
        # A projector is put back only between two projections, so an interrupted one is dropped.
        projector = self._idle.pop() if self._idle else None
        projector = projector or Projector(self._pencil, self.extent, self.norm, watcher)
        projector.report_to(watcher)
        while not (found := self.find(order, tol)):
            projector.refine()
            self._made += projector.projections[len(self._made) :]
        if not found.is_finest and projector.basis_entries <= _MOST_IDLE_ENTRIES:
            projector.report_to(Watcher())
            self._idle = [projector]
        return found


def _suffices(projection: Projection, order: int, tol: float) -> bool:
    hankel_values = projection.hankel_values() if order > projection.order else None
    goal = goal_for(hankel_values, order, tol)
    return projection.is_finest or projection.accuracy <= goal * (1 + 10 * EPS)
