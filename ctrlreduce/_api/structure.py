"""From the user's order and options to the structure of the model, and whether it is possible."""

import numpy as np

from .._classic import CLASSICS, Classic
from .._errors import ReductionError
from .._plants.model import Specification
from .._plants.plant import Plant, RationalPlant, ResponsePlant, gain_rank, name_kept_poles
from .._plants.records import RecordPlant
from .metric.objectives import objective_name
from .options import Options

_FOR_MIMO = ("ise", "h2", "hinf", "l2", "l1")


def check_plant(plant: Plant, method: str, classic: Classic | None) -> None:
    """Refuse a kind of plant that the method cannot take."""
    if isinstance(plant, RecordPlant):
        if classic and not classic.for_records:
            raise ReductionError(
                f"The method {method!r} takes no record. Use a search such as 'mbde'."
            )
        return
    if classic and classic.for_records:
        raise ReductionError(
            f"The method {method!r} needs a recorded step, as from recording(t, y, u) or "
            "ct.step_response(G). Or use a search such as 'mbde'."
        )
    if isinstance(plant, RationalPlant) and plant.extra_delays is not None:
        raise ReductionError(
            "The channels' delays differ, which shared states cannot hold. Pass per_channel=True, "
            "or let a search imitate the delays with poles: delay=False."
        )
    if not plant.interface.is_siso and classic and not classic.state_space:
        able = [repr(name) for name, entry in CLASSICS.items() if entry.state_space]
        raise ReductionError(
            f"The method {method!r} needs a SISO plant, and this one is MIMO. Use a search such "
            f"as 'mbde', or {', '.join(able[:-1])} or {able[-1]}, or pass per_channel=True."
        )
    if classic and isinstance(plant, ResponsePlant):
        raise ReductionError(
            f"The method {method!r} needs a TransferFunction or StateSpace. For data, a "
            "function of s or an improper plant on a band, use a search such as 'mbde'."
        )


def lowest_order(plant: Plant) -> int:
    """Return the number of poles that every model has to keep."""
    return plant.kept.order if isinstance(plant, RationalPlant) else plant.integrators


def make_spec(
    plant: Plant, order: int, options: Options, method: str, classic: Classic | None
) -> tuple[Specification[Plant], list[str]]:
    """Return the specification with its defaults filled in, and notes on any unusual default."""
    kept = lowest_order(plant)
    if order < kept:
        raise ReductionError(
            f"The plant has {name_kept_poles(plant)}, and such poles are kept and count toward "
            f"the order. The lowest possible order is {kept}, not {order}."
        )
    delays = _delays(plant, options, method, classic)
    if delays is not None and options.form == "ss":
        raise ReductionError(
            "A StateSpace cannot hold a delay. Leave form out, or let a search imitate the delay "
            "with poles: delay=False."
        )
    if options.numdeg is not None and options.numdeg > order:
        raise ReductionError(
            f"numdeg={options.numdeg} exceeds order={order}, which would make the model improper."
        )
    if not (classic or plant.interface.is_siso or isinstance(plant, RecordPlant)):
        return _matrix_spec(plant, order, options, delays)
    is_rational = isinstance(plant, RationalPlant)
    has_feedthrough = isinstance(plant, RationalPlant) and bool(plant.feedthrough.any())
    numdeg, notes = order - (not has_feedthrough), []
    if classic and (classic.makes_delay or classic.state_space):
        is_biproper = options.match_dc or method == "hankel"
        numdeg = 0 if classic.makes_delay else order if is_biproper else numdeg
        if options.numdeg not in (None, numdeg):
            raise ReductionError(
                f"The method {method!r} gives numdeg={numdeg} here and cannot honour "
                f"numdeg={options.numdeg}. Leave it out, or use a search such as 'mbde'."
            )
    elif options.numdeg is not None:
        numdeg = int(options.numdeg)
    elif not is_rational:
        numdeg = order - max(1, kept)
    elif numdeg < kept and options.match_dc and options.fits_delay:
        numdeg = 0  # the delay stands in for the stable dynamics
    elif numdeg < kept and options.match_dc:
        numdeg = order
        notes.append(
            f"Order {order} is taken up by the plant's {name_kept_poles(plant)}, so the "
            "model has a feedthrough in place of the stable dynamics. Raise the order to avoid it."
        )
    if options.match_dc and not numdeg and plant.has_zero_gain:
        notes.append(
            "The plant's DC gain is zero, so the only model with numdeg=0 that matches it is zero. "
            "Raise the order or numdeg."
        )
    return Specification(plant, order, numdeg, _matches_dc(plant, options), delays), notes


def _matches_dc(plant: Plant, options: Options) -> bool:
    """Tell whether there is a gain to match; that of data is fitted unless it is stated."""
    return bool(options.match_dc) and (isinstance(plant, RationalPlant) or plant.gain is not None)


def _matrix_spec(
    plant: Plant, order: int, options: Options, delays: tuple[float, float] | None
) -> tuple[Specification[Plant], list[str]]:
    """Return what a search is asked for on a MIMO plant, where only the feedthrough is a choice."""
    if (delays or (0.0, 0.0)) != (plant.delay, plant.delay):
        raise ReductionError(
            "A MIMO model with shared states keeps the plant's own delay. For a delay in each "
            "channel, add per_channel=True."
        )
    if isinstance(options.objective, str) and objective_name(options.objective) not in _FOR_MIMO:
        raise ReductionError(
            f"A MIMO search takes the objectives {', '.join(_FOR_MIMO)}, not "
            f"{options.objective!r}. Use one of those, or add per_channel=True."
        )
    numdeg, notes = order - (not plant.feedthrough.any()), []
    if options.numdeg not in (None, numdeg, order):
        raise ReductionError(
            f"numdeg={options.numdeg} has no meaning for a MIMO model. Leave it out for the "
            f"plant's own feedthrough, pass numdeg={order} for a free one, or add per_channel=True."
        )
    match_dc = _matches_dc(plant, options)
    is_pinned, needed = options.numdeg != order, plant.kept.order + gain_rank(plant)
    if is_pinned and match_dc and order < needed:
        is_pinned = False
        notes.append(
            f"Below order {needed} no model has both the plant's DC gain and its feedthrough, so "
            f"this one has another feedthrough. Raise the order, or accept that by numdeg={order}."
        )
    numdeg = numdeg if is_pinned else order
    return Specification(plant, order, numdeg, match_dc, delays, pins_feedthrough=is_pinned), notes


def _delays(
    plant: Plant, options: Options, method: str, classic: Classic | None
) -> tuple[float, float] | None:
    delays = options.delay_range(plant.delay if plant.interface.has_delay else None)
    if delays is not None and (dt := 2 * plant.interface.half_step):
        delays = _in_whole_samples(*delays, dt, plant.delay)
    if classic is None:
        return delays
    if classic.makes_delay:
        if options.delay is None or delays == (0.0, float("inf")):
            return 0.0, float("inf")
    elif np.allclose(delays or 0.0, plant.delay, rtol=1e-9, atol=0):
        return delays
    does = "chooses the delay itself" if classic.makes_delay else "keeps the plant's own delay"
    raise ReductionError(
        f"The method {method!r} {does} and cannot honour delay={options.delay!r}. "
        "Leave it out, or use a search such as 'mbde'."
    )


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
