"""From a finished model to the passive ones that may take its place."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._linear.least_distance import Infeasible
from ..._linear.passivity import Kind
from ..._linear.split import separate
from ..._linear.tustin import unwarp
from ..._sources.model import Model, Specification
from ..._sources.samples import Guide
from .enforcement import certified, stiffened
from .frame import Frame
from .task import Held, Task

_NOISY_GAIN = 0.1  # a larger change in the integrators' gains would hide a wrong sign of a port
_LEAST_GAIN = 1e-7  # of the largest, so that rounding leaves none of them negative


def with_damped_poles_stable(model: Model, spec: Specification[Any]) -> Model:
    """Return the model with any near-integrators that a search has copied in its stable part."""
    if model.unstable.order <= len(spec.plant.unstable_poles):
        return model
    copied = model.unstable.in_schur_form()
    is_damped = copied.poles.real < -1e-9 * abs(copied.poles)
    damped, lossless = separate(copied, is_damped)
    return replace(model, stable=model.stable + damped, unstable=lossless)


def with_lossless_integrators(model: Model, spec: Specification[Any]) -> Model:
    """Return the model with a fitted matrix of gains over s made symmetric and semidefinite."""
    own, are_fitted = model.unstable, len(spec.plant.unstable_poles) > spec.plant.unstable.order
    if not are_fitted or own.order < 2 or own.A.any():
        return model
    gains = own.C @ own.B
    sizes, axes = np.linalg.eigh((gains + gains.T) / 2)
    factor = axes * np.sqrt(sizes.clip(_LEAST_GAIN * abs(sizes).max()))
    if np.linalg.norm(factor @ factor.T - gains) > _NOISY_GAIN * np.linalg.norm(gains):
        return model
    return replace(model, unstable=own.with_ports(factor.T, factor, own.D))


def task_for(
    kind: Kind, model: Model, spec: Specification[Any], guide: Guide
) -> tuple[Task, Frame]:
    """Return the task for the model's stable part, and that part as a frame."""
    frame = Frame.of(model.compact, model.stable.D.shape).normalized()
    samples, h = guide.samples, spec.plant.interface.half_step
    lead = ((model.delay or 0.0) - spec.plant.delay) * unwarp(samples.omega, h)
    values = samples.values * np.exp(1j * lead)[:, None, None]
    values = values - model.unstable.response(1j * samples.omega)
    terms = max(model.relative_degree, spec.pins_feedthrough)
    held = Held(spec.match_dc and guide.shows_steady_state, terms, h)
    return Task.of(kind, frame, replace(samples, values=values), held), frame


def mended(kind: Kind, model: Model, spec: Specification[Any], guide: Guide) -> Iterator[Model]:
    """Yield passive models of the same structure; none if the equations leave no room.

    Where the guide only stands in for the criterion, the least change may well be better than the
    guide's optimum. So then both are offered.
    """
    try:
        task, frame = task_for(kind, model, spec, guide)
    except Infeasible:
        return
    routes = [(task, guide.power)]
    if not guide.is_exact:
        own = replace(task.samples, values=frame.respond(task.samples.omega))
        routes.append((replace(task, samples=own), 2))
    for own_task, power in routes:
        with suppress(Infeasible, np.linalg.LinAlgError):
            passive = certified(stiffened(own_task, frame, power, guide.may_move))
            yield replace(model, stable=passive.model)
