"""A matrix of models: the one flow, run for each channel of a MIMO plant."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._classic import Classic
from .._errors import ReductionError
from .._plants.intake import take_in
from .._plants.plant import RationalPlant
from .._search.driver import Report
from .assembly import assembled
from .delivery import model_name
from .flow import Outcome, Reducer
from .methods import resolve_method
from .notes import merged
from .options import Options
from .progress import counted
from .request import Request


def reducer_for(
    request: Request, method: object, options: Options | None = None, *, measured: bool = False
) -> Reducer:
    """Return the reducer that the request calls for; the arguments are those of `Reducer`."""
    kind = ChannelReducer if request.is_per_channel else Reducer
    return kind(request, method, options, measured=measured)


class ChannelReducer(Reducer):
    """Each channel's model keeps the promise by itself; `order` counts for each."""

    def __init__(
        self, request: Request, method: object, options: Options | None, *, measured: bool
    ) -> None:
        self.request, self.plant, self._values = request, request.plant, {}
        self._channels = {}
        self.options = options = options or request.options
        self.method, entry = resolve_method(method)
        self._classic = entry if isinstance(entry, Classic) else None
        has_delay = options.delay_range(0.0 if self.plant.interface.has_delay else None) is not None
        has_delay |= bool(self._classic and self._classic.makes_delay)
        is_state_space = self.plant.interface.is_state_space and not has_delay
        form = options.form or ("ss" if is_state_space else "tf")
        self._reducers = {}
        for at, channel in request.channels.items():
            own = channel.options
            if options is not request.options and self._classic:
                own = own.usable_by(self._classic)
            self._reducers[at] = Reducer(
                channel, method, replace(own, form=form), measured=measured
            )

    def to_order(self, order: int) -> Outcome:
        return self.with_each(lambda reducer: reducer.to_order(order))

    def orders(self) -> range:
        ranges = [reducer.orders() for reducer in self._reducers.values()]
        return range(max(r.start for r in ranges), max(r.stop for r in ranges))

    def lower_bound(self, order: int, *, sharpen: bool) -> float:
        return np.nan

    def with_each(self, reduce: Callable[[Reducer], Outcome]) -> Outcome:
        """Return the matrix of what `reduce` makes of each channel."""
        interface, outcomes, notes = self.plant.interface, {}, {}
        for at in counted(self._reducers, "channel", self.options.progress):
            where = f"from {interface.inputs[at[1]]} to {interface.outputs[at[0]]}"
            try:
                outcomes[at] = outcome = reduce(self._reducers[at])
            except ReductionError as error:
                raise ReductionError(f"F{where[1:]}: {error}") from None
            if outcome.source != "plant":  # in a matrix, a channel that is simple enough is normal
                notes[where] = outcome.notes
        order = max(outcome.order for outcome in outcomes.values())
        name = self.options.name or model_name(interface, self.method, order)
        system = assembled({at: o.system for at, o in outcomes.items()}, interface, name)
        reading = take_in(system, like=self.plant)
        assert isinstance(reading, RationalPlant)
        sources = [outcome.source for outcome in outcomes.values()]
        source = (
            "warm start" if "warm start" in sources else max(sorted(sources), key=sources.count)
        )
        evaluations = sum(o.report.evaluations for o in outcomes.values() if o.report)
        report = Report(evaluations, [], -np.inf, source) if evaluations else None
        return Outcome(system, reading, order, tuple(merged(notes)), source, report)
