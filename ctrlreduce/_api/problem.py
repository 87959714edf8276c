"""A call, resolved into its four parts. Below this point no code asks which kinds they are."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._constraints.base import Constraint
from .._criteria.base import Criterion
from .._errors import ReductionError
from .._sources.base import Source, name_unstable_poles
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .._structures.base import Block, Structure


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the best model by the `criterion`, of a `structure` and under the `constraints`."""

    source: Source
    criterion: Criterion
    structure: Structure
    constraints: tuple[Constraint, ...]
    blocks: Mapping[Block, "Problem"] = field(default_factory=dict)  # of the structure `Blocks`
    # The same problem without its weight or loop, or with one more constraint. A search that
    # starts from their models is no worse than they are.
    simpler: Callable[[], list["Problem"]] = list
    # Stands in for the source at the orders that cannot hold all its unstable poles.
    substitute: Source | None = None

    def at(self, order: int) -> Specification[Any]:
        """Return the specification at an order, or refuse an order that cannot be had."""
        source, structure = self.source, self.structure
        spec = structure.blank(source, order)
        if order < (lowest := spec.kept_poles):
            if self.substitute is not None:
                return replace(self, source=self.substitute, substitute=None).at(order)
            raise ReductionError(
                f"The plant has {name_unstable_poles(source)}, and such poles are kept and count "
                f"toward the order. The lowest possible order is {lowest}, not {order}."
            )
        for constraint in self.constraints:
            spec = constraint.impose(spec)
        spec = structure.specify(spec)
        for constraint in self.constraints:
            constraint.check(spec)
        return spec

    def fields(self, model: RationalPlant) -> dict[str, Any]:
        """Return the fields of a result that show how a model meets the constraints."""
        return dict(ChainMap(*(constraint.fields(model) for constraint in self.constraints)))
