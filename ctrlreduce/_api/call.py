"""What the calls on every kind of source share in making a `Problem`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._classic import Classic
from .._constraints.base import Constraint
from .._constraints.feedthrough import Feedthrough
from .._constraints.loop_stability import LoopStability
from .._constraints.passivity.constraint import Passivity
from .._constraints.stability import Stability
from .._constraints.steady_state import SteadyState
from .._criteria.base import Criterion
from .._criteria.measures import objective_name
from .._criteria.user_function import UserFunction
from .._errors import ReductionError
from .._sources.base import Source, rational
from .._sources.rational import RationalPlant
from .._sources.weights import is_relative, is_system
from .._structures.base import Structure
from .._structures.shared_states.structure import SharedStates
from ..metrics._functions import take_in_model
from .criteria import Circumstances, default_objective
from .method import Method
from .options import Options
from .passive import feedthrough_for
from .problem import Problem


class Call(ABC):
    """What all methods of one call share: the source, the criteria and the loop."""

    source: Source

    def __init__(self, sys: Any, options: Options) -> None:
        self.sys, self.options = sys, options
        self.is_siso = self.source.interface.is_siso
        self._criteria: dict[str, Criterion] = {}

    @abstractmethod
    def problem(self, method: Method, options: Options | None = None) -> Problem:
        """Return the problem for a method, which may be able to use only some of the options."""

    @abstractmethod
    def named_criterion(self, name: str) -> Any: ...

    def read_model(self, system: Any) -> RationalPlant:
        """Take in a user's own model, and check that it can be held against the source."""
        return rational(take_in_model(system, self.source))

    @property
    def loop(self) -> LoopStability | None:
        return None

    @property
    def report_fields(self) -> dict[str, Any]:
        """The fields that a `Reduction` and a `Comparison` take from the call."""
        omega = np.ravel([] if self.options.omega is None else self.options.omega).astype(float)
        omega = omega[omega > 0]
        shown = (float(omega.min()), float(omega.max())) if len(omega) else None
        return {
            "plant": self.source.as_reported(self.sys),
            "_band": self.options.band or shown,
            "_is_relative": is_relative(self.options.weight),
        } | (self.loop.plant_fields() if self.loop else {})

    def suits(self, classic: Classic) -> bool:
        """Tell whether a comparison runs this classic by default."""
        options, interface = self.options, self.source.interface
        in_feedback = options.has_loop or options.objective == "nugap"
        if classic.takes != self.source.kind or (classic.for_feedback and not in_feedback):
            return False
        if not (self.is_siso or options.per_channel):
            return classic.state_space and not options.common_poles  # it would have fewer states
        has_delay = options.fits_delay or (options.delay is None and interface.has_delay)
        return not classic.makes_delay or (has_delay and not interface.half_step)

    def criterion(self, is_classic: bool = False) -> Criterion:
        name, function = self._objective(is_classic), self.options.objective
        if name not in self._criteria:
            named = self.named_criterion(name)
            self._criteria[name] = (
                UserFunction(function, self.sys, named) if callable(function) else named
            )
        return self._criteria[name]

    def _objective(self, is_classic: bool) -> str:
        options, weight = self.options, self.options.weight
        if isinstance(options.objective, str):
            return objective_name(options.objective)
        has_shared_states = not (self.is_siso or options.per_channel)
        if (
            has_shared_states
            and isinstance(weight, str | tuple)
            and not any(map(is_system, weight))
        ):
            weight = None  # it only changes the channels' units
        has_data = self.loop is not None and self.loop.partner.frequencies is not None
        return default_objective(
            Circumstances(
                kind="response" if has_data else self.source.kind,
                is_classic=is_classic and options.objective is None,
                is_relative=isinstance(weight, str),
                has_weight=weight is not None,
                has_grid=options.omega is not None,
                match_dc=bool(options.match_dc),
                fits_delay=options.fits_delay,
                guides_function=callable(options.objective),
                band=options.band,
            )
        )

    def _whole(
        self, method: Method, options: Options, usual: Structure, *further: Constraint
    ) -> Problem:
        """Return the problem of a model that is found in one piece."""
        structure, constraints = method.structure(usual), [Stability(), *self._constraints(options)]
        if isinstance(structure, SharedStates):
            constraints.append(Feedthrough(structure.degree_at))
        constraints += [*further, self.loop] if self.loop else further
        constraints += self._passivity(options)
        criterion = self.criterion(method.is_classic)
        simpler = cache(partial(self._simpler, method))
        return Problem(self.source, criterion, structure, tuple(constraints), simpler=simpler)

    def _constraints(self, options: Options) -> list[Constraint]:
        return [SteadyState()] if options.match_dc and self.source.has_steady_state else []

    def _passivity(
        self, options: Options, blocks: Iterable[Problem] = ()
    ) -> tuple[Constraint, ...]:
        if options.passive is None:
            return ()
        passivity = Passivity(options.passive, self.source)
        if ranges := [
            block.structure.delays for block in blocks for _ in block.source.interface.inputs
        ]:
            passivity.check_delays(ranges)
        return (passivity,)

    def _sizes(self, method: Method, options: Options) -> tuple[Any, Any, Any, Any]:
        """Return the `numdeg`, the range of the delay, the form and the `feedthrough`."""
        source = self.source
        delays = options.delay_range(source.delay if source.interface.has_delay else None)
        if delays is not None and (dt := 2 * source.interface.half_step):
            delays = _in_whole_samples(*delays, dt, source.delay)
        delays = method.delays(delays, source.delay, options.delay)
        if delays is not None and options.form == "ss":
            raise ReductionError(
                "A StateSpace cannot hold a delay. Leave form out, or let a search imitate the "
                "delay with poles: delay=False."
            )
        numdeg = None if options.numdeg is None else int(options.numdeg)
        return numdeg, delays, options.form, feedthrough_for(options, source)

    def _simpler(self, method: Method) -> list[Problem]:
        problems = []
        for change in self._simplifications():
            with suppress(ReductionError):  # as with "ise" on data, which needs the loop
                problems.append(self._with(change).problem(method))
        return problems

    def _simplifications(self) -> list[dict[str, Any]]:
        """Return the changes of options whose models are also models of this call."""
        options = self.options
        changes: list[dict[str, Any]] = []
        if options.weight is not None or options.loop is not None:
            changes.append({"weight": None, "loop": None})
        if not options.match_dc and self.source.has_steady_state:
            changes.append({"match_dc": True})
        if options.numdeg is not None or options.feedthrough:
            changes.append({"numdeg": None, "feedthrough": None})
        if options.common_poles:
            changes.append({"common_poles": False})
        return changes

    def _with(self, change: dict[str, Any]) -> "Call":
        """Return the call with other options, which shares whatever they leave as it is."""
        other = copy(self)
        other.options = replace(self.options, **change)
        other._criteria = {} if "weight" in change else self._criteria
        return other


def _in_whole_samples(low: float, high: float, dt: float, own: float) -> tuple[float, float]:
    """Return the whole samples within a range; the plant's `own` delay stays the same number."""
    first, last = np.ceil(low / dt - 1e-6), np.floor(high / dt + 1e-6)
    if first > last:
        raise ReductionError(
            f"A discrete delay is a whole number of samples, each of dt={dt:g}, and none lies at "
            f"{low:g}. Pass delay={last * dt:g} or delay={first * dt:g}."
        )
    low, high = (own if abs(k * dt - own) < dt / 2 else float(k * dt) for k in (first, last))
    return low, high
