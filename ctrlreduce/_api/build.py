"""Reading the user's system and options, once, into a `Problem`.

This is where the kinds are told apart: each option picks a source, a criterion, a structure or a
constraint.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._constraints.lft_stability import LftStability
from .._constraints.loop_stability import LoopStability
from .._constraints.symmetry import Symmetry, is_symmetric
from .._criteria.lft.criterion import LftNorm
from .._criteria.lft.objective import mirrored
from .._criteria.per_channel import PerChannel
from .._criteria.plant_criterion import PlantCriterion
from .._errors import ReductionError
from .._linear.gains import is_above_rounding
from .._sources.base import Plant
from .._sources.grids import scanning_grid
from .._sources.intake import read_source, with_dead_time_split_off
from .._sources.network import as_frequency_data, is_network
from .._sources.records.record import Record
from .._sources.sparse.projection import Demand
from .._structures.base import Block
from .._structures.blocks import Blocks, naming_channel
from .._structures.common_poles.structure import CommonPoles
from .._structures.shared_states.structure import SharedStates
from .._structures.siso.structure import Siso
from .._typing import Array
from .bands import frequencies_to_solve
from .call import Call
from .criteria import is_pair, plant_criterion
from .method import Method
from .options import Options
from .problem import Problem
from .record_call import record_call

_FOR_MIMO = ("ise", "h2", "hinf", "l2", "l1")


def read_call(sys: Any, options: Options, order: int = 0, tol: float | None = None) -> Call:
    """Take the user's system in; `order` and `tol` say how finely to project a sparse one."""
    sys = as_frequency_data(sys) if is_network(sys) else sys
    given = with_dead_time_split_off(sys) if options.delay_range(None) else sys
    omega = frequencies_to_solve(options.omega, options.band)
    source = read_source(given, Demand(order, tol, omega, options.progress))
    if isinstance(source, Plant):
        if options.discrete and not source.interface.half_step:
            raise ReductionError(
                "discrete=True is for a record in time. Leave it out, and sample the model with "
                "model.sample(dt)."
            )
        if options.lft is not None:
            return LftCall(sys, options, source)
        is_split = options.per_channel and not source.interface.is_siso
        return (ChannelsCall if is_split else PlantCall)(sys, options, source)
    assert isinstance(source, Record)

    return record_call(sys, options, source)


class PlantCall(Call):
    source: Plant

    def __init__(self, sys: Any, options: Options, plant: Plant) -> None:
        if options.dcgain is not None:
            plant = plant.with_stated_gain(options.dcgain)
        self.source = plant
        super().__init__(sys, options)
        if options.delay is False and not self.is_siso:
            self.source = plant.without_stated_delays()
        self._loop = None if options.loop is None else LoopStability(self.source, options.loop)

    @property
    def loop(self) -> LoopStability | None:
        return None if self.options.loop is None else self._loop

    def named_criterion(self, name: str) -> PlantCriterion:
        options, partner = self.options, self.loop.partner if self.loop else None
        return plant_criterion(
            name, self.source, partner, options.omega, options.weight, options.band
        )

    def problem(self, method: Method, options: Options | None = None) -> Problem:
        options = options or self.options
        if np.ptp(self.source.delays):
            raise ReductionError(
                "The channels' delays differ, which shared states cannot hold. Pass "
                "per_channel=True, or let a search imitate the delays with poles: delay=False."
            )
        method.check(self.source)
        sizes = self._sizes(method, options)
        if self.is_siso:
            return self._whole(method, options, Siso(*sizes, chose_delay=options.delay is not None))
        if not method.is_classic and self._objective(False) not in (*_FOR_MIMO, "rms"):
            raise ReductionError(
                f"A MIMO search takes the objectives {', '.join(_FOR_MIMO)}, not "
                f"{options.objective!r}. Use one of those, or add per_channel=True."
            )
        if not options.common_poles:
            return self._whole(method, options, SharedStates(*sizes))
        structure = CommonPoles(*sizes)
        further = [Symmetry()] if is_symmetric(self.source) else []
        if structure.form is None and structure.delays is None and not self._is_fraction:
            structure = replace(structure, form="ss")  # polynomials cannot hold many poles
        return self._whole(method, options, structure, *further)

    @property
    def _is_fraction(self) -> bool:
        return isinstance(self.sys, ct.TransferFunction)


class LftCall(PlantCall):
    """A controller, with its generalised plant."""

    def __init__(self, sys: Any, options: Options, controller: Plant) -> None:
        self._stability = LftStability(controller, options.lft)
        super().__init__(sys, replace(options, objective=options.objective or "hinf"), controller)

    @property
    def loop(self) -> LoopStability:
        return self._stability

    def named_criterion(self, name: str) -> PlantCriterion:
        return LftNorm(name, self._stability.generalised, self._stability.partner)

    def problem(self, method: Method, options: Options | None = None) -> Problem:
        options, is_fixed = options or self.options, self._stability.fixes_feedthrough
        if method.is_classic and options.feedthrough and is_fixed(self._objective(True)):
            options = replace(options, feedthrough=None)  # it keeps the original's, like a search
        stable = None if method.is_classic else mirrored(self._stability.generalised.controller)
        return replace(super().problem(method, options), substitute=stable)


class ChannelsCall(Call):
    """A MIMO plant under `per_channel`. Each channel that is not zero is a call of its own."""

    source: Plant

    def __init__(self, sys: Any, options: Options, plant: Plant) -> None:
        self.source = plant
        super().__init__(sys, options)

    def named_criterion(self, name: str) -> PlantCriterion:
        own = {at: call.named_criterion(name) for at, call in self._channels.items()}
        return PerChannel(self.source, own)

    def problem(self, method: Method, options: Options | None = None) -> Problem:
        blocks: dict[Block, Problem] = {}
        is_whole = options is None
        for (i, j), call in self._channels.items():
            with naming_channel(self.source.interface, (i, (j,))):
                blocks[i, (j,)] = call.problem(
                    method, None if is_whole else method.usable(call.options)
                )
        has_delay = any(block.structure.delays is not None for block in blocks.values())
        form = self.options.form or (
            "ss" if self.source.interface.is_state_space and not has_delay else "tf"
        )
        blocks = {
            at: replace(b, structure=replace(b.structure, form=form)) for at, b in blocks.items()
        }
        structure = Blocks(are_independent=True)
        joint = self._passivity(self.options, blocks.values())
        return Problem(self.source, self.criterion(method.is_classic), structure, joint, blocks)

    @cached_property
    def _channels(self) -> dict[tuple[int, int], Call]:
        options, shape = self.options, self.source.interface.shape
        if is_pair(options.weight):
            raise ReductionError("Weights on channels do not move a fit per channel. Drop weight.")
        entries = {"delay": options.delay} if options.has_delay_matrix else {}
        entries |= {} if options.dcgain is None else {"dcgain": options.dcgain}
        for name, given in entries.items():
            if np.shape(given) not in ((), shape):
                raise ReductionError(
                    f"{name} has the shape {np.shape(given)}. Give it a row for each output and a "
                    f"column for each input: {shape}."
                )
        calls: dict[tuple[int, int], Call] = {}
        for i, j in np.argwhere(_live_channels(self.source)).tolist():
            own = {
                name: np.broadcast_to(all_, shape)[i, j].item() for name, all_ in entries.items()
            }
            single = replace(
                options, per_channel=False, progress=False, name=None, passive=None, **own
            )
            if isinstance(self.sys, ct.LTI):
                calls[i, j] = read_call(self.sys[i, j], single)
            else:
                calls[i, j] = PlantCall(self.sys, single, self.source.channel(i, j))
        if not calls:
            raise ReductionError("Every channel of the plant is zero. Check how it was built.")
        return calls


def _live_channels(plant: Plant) -> Array:
    """Mark the channels whose response is more than the rounding of their neighbours'."""
    return is_above_rounding(np.nan_to_num(abs(plant.respond(scanning_grid(plant)))).max(axis=0))
