"""The user's arguments, checked as far as that is possible without the plant."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._classic import Classic
from .._criteria.measures import objective_name
from .._delays.channels import check_delay
from .._errors import ReductionError, unknown_name
from .._limits import MAX_RESTARTS
from .._typing import Seed, is_integer, is_real
from ..metrics._passivity import kind_named
from ..optimize._minimize import check_budget, make_rng
from .bands import check_band

_SEARCH_ONLY = ("seed", "restarts", "warm_start", "polish", "max_evaluations", "callback")
_MEASURE = ("objective", "omega", "weight")
_SWITCHES = (
    *("match_dc", "warm_start", "polish"),
    *("per_channel", "common_poles", "discrete", "progress"),
)
_NOT_WITH_LFT = ("loop", "weight", "omega", "band", "per_channel", "common_poles", "passive")


@dataclass(frozen=True, eq=False)
class Options:
    """The keyword arguments of `ctrlreduce.reduce`, apart from the order and the method."""

    objective: str | Callable[[Any, Any], float] | None = None
    numdeg: int | None = None
    delay: Any = None
    omega: Any = None
    weight: Any = None
    match_dc: bool | None = None  # None is resolved at once
    dcgain: float | None = None
    seed: Seed = 0
    restarts: int | None = None
    warm_start: bool = True
    polish: bool = True
    max_evaluations: int | None = None
    callback: Callable[[Any], Any] | None = None
    name: str | None = None
    form: str | None = None
    loop: Any = None
    lft: Any = None
    per_channel: bool = False
    progress: bool = False
    feedthrough: bool | None = None
    common_poles: bool = False
    band: tuple[float, float] | None = None
    passive: str | None = None
    discrete: bool = False

    def __post_init__(self) -> None:
        if self.band is not None:
            object.__setattr__(self, "band", check_band(self.band))
        if self.match_dc is None:
            is_free = self._skips_dc or self.lft is not None
            object.__setattr__(self, "match_dc", self.dcgain is not None or not is_free)
        self._check_each()
        self._check_together()

    def _check_each(self) -> None:
        if self.objective is not None and not callable(self.objective):
            objective_name(self.objective)
        if self.numdeg is not None and not (is_integer(self.numdeg) and self.numdeg >= 0):
            raise ReductionError(f"numdeg must be an integer of 0 or more, not {self.numdeg!r}.")
        for switch in _SWITCHES:
            if not isinstance(value := getattr(self, switch), bool | np.bool_):
                raise ReductionError(f"{switch} must be True or False, not {value!r}.")
        if not isinstance(self.feedthrough, bool | np.bool_ | None):
            raise ReductionError(
                f"feedthrough must be True, False or None, not {self.feedthrough!r}."
            )
        if self.passive is not None:
            kind_named(self.passive, "passive")
        restarts = self.restarts
        if restarts is not None and not (is_integer(restarts) and 0 <= restarts <= MAX_RESTARTS):
            raise ReductionError(
                f"restarts must be an integer from 0 to {MAX_RESTARTS:,}, not {restarts!r}."
            )
        if self.callback is not None and not callable(self.callback):
            raise ReductionError(f"callback must be a function or None, not {self.callback!r}.")
        if self.name is not None and (not isinstance(self.name, str) or "." in self.name):
            raise ReductionError(
                f"name must be text without a '.', which python-control forbids, not {self.name!r}."
            )
        if self.form is not None and not (isinstance(self.form, str) and self.form in ("ss", "tf")):
            raise ReductionError(f"form must be 'ss', 'tf' or None, not {self.form!r}.")
        try:
            make_rng(self.seed)
            if self.max_evaluations is not None:
                check_budget(self.max_evaluations)
        except ValueError as error:
            raise ReductionError(str(error)) from None

    def _check_together(self) -> None:
        if self.dcgain is not None and not self.match_dc:
            raise ReductionError("dcgain states a gain that match_dc=False ignores. Drop one.")
        if self.per_channel and self.loop is not None:
            raise ReductionError(
                "per_channel fits each channel blind to the loop. Drop one of them."
            )
        if self.per_channel and self.common_poles:
            raise ReductionError(
                "per_channel gives each channel poles of its own, and common_poles the same to "
                "all. Drop one of them."
            )
        if self.lft is not None:
            self._check_beside_lft()
        for delay in np.ravel(self.delay) if self.has_delay_matrix else ():
            check_delay(delay)
        self.delay_range(0.0)

    def _check_beside_lft(self) -> None:
        given = self._given(_NOT_WITH_LFT)
        given += ["delay"] * (self.delay is not None and self.delay is not False)
        given += ["a function as the objective"] * callable(self.objective)
        if given:
            raise ReductionError(
                f"With lft, {given[0]} has no meaning: the generalised plant holds the loop and "
                "its weights, and the controller is one state-space model. Drop one of them."
            )

    def _given(self, names: Iterable[str]) -> list[str]:
        """Return those of these options that are not at their defaults."""
        defaults = {field.name: field.default for field in fields(self)}
        return [name for name in names if not _is_default(getattr(self, name), defaults[name])]

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for keyword in keywords.keys() - set(known):
            raise ReductionError(unknown_name("option", keyword, known))
        return cls(**keywords)

    @property
    def _skips_dc(self) -> bool:
        return self.band is not None and self.band[0] > 0

    @property
    def has_loop(self) -> bool:
        return self.loop is not None or self.lft is not None

    @property
    def has_delay_matrix(self) -> bool:
        return self.per_channel and np.array(self.delay, dtype=object).ndim == 2

    @property
    def fits_delay(self) -> bool:
        low, high = self.delay_range(0.0) or (0.0, 0.0)
        return low < high

    def delay_range(self, plant_delay: float | None) -> tuple[float, float] | None:
        """Return the range of the model's delay; None, here and for the plant, means no delay."""
        delay = self.delay
        if delay is None:
            return None if plant_delay is None else (plant_delay, plant_delay)
        if self.has_delay_matrix:
            return 0.0, 0.0  # each channel is given its own entry
        if isinstance(delay, bool | np.bool_):
            return (0.0, math.inf) if delay else None
        if is_real(delay):
            return check_delay(delay), check_delay(delay)
        if not isinstance(delay, tuple | list | np.ndarray) or np.shape(delay) != (2,):
            raise ReductionError(
                f"delay must be None, True, False, a number or a pair (low, high), not {delay!r}. "
                "A matrix of delays needs per_channel=True."
            )
        low = check_delay(delay[0])
        high = delay[1] if delay[1] == math.inf else check_delay(delay[1])
        if low > high:
            raise ReductionError(f"The delay range {delay!r} is empty. Give it as (low, high).")
        return low, float(high)

    def unusable_by(self, classic: Classic, *, measured: bool = False) -> list[str]:
        """Return the given arguments that a classic cannot honour.

        With `measured`, the objective is in use to judge the result.
        """
        # A pair or "relative" may be a mere scaling of a MIMO plant, which the flow sees to.
        may_scale = classic.state_space and isinstance(self.weight, tuple | str)
        is_weighted = may_scale or (classic.is_weighted and self.weight is not None)
        measure = _MEASURE[:1] if is_weighted else _MEASURE
        names = [*_SEARCH_ONLY, "common_poles", *(() if measured else measure)]
        names += [] if measured or classic.takes_band else ["band"]
        given = self._given(names)
        if self.lft is not None:  # the objective names the loop's norm, and the gain may stay
            return [name for name in given if name != "objective"]
        # A band that skips zero frees the gain by itself, so then the band is what to name.
        is_met = self.match_dc or classic.state_space or self._skips_dc
        return given + ["match_dc"] * (not is_met)

    def usable_by(self, classic: Classic) -> "Options":
        """Return the options that a classic can honour, with the others at their defaults."""
        names = [*self.unusable_by(classic), "delay"]
        names += ["match_dc"] if "band" in names and not classic.state_space else []
        names += ["numdeg"] if classic.state_space or classic.makes_delay else []
        is_kept = not classic.makes_delay and (self.feedthrough or not classic.state_space)
        names += [] if is_kept else ["feedthrough"]  # any state-space classic can add one
        defaults = Options()
        return replace(self, **{name: getattr(defaults, name) for name in names})


def check_order(order: Any) -> int:
    """Return a user's order as an int."""
    if not is_integer(order) or order < 1:
        hint = " A method goes in method=." if isinstance(order, str) else ""
        hint = " A tolerance goes in tol=." if is_real(order) and 0 < order < 1 else hint
        raise ReductionError(f"order must be a positive integer, not {order!r}.{hint}")
    return int(order)


def _is_default(value: Any, default: Any) -> bool:
    return value is None if default is None else np.isscalar(value) and value == default
