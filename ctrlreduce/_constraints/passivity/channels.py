"""Making a matrix of separate models passive, which none of them can be by itself.

Side by side, the channels are one model in which a state reaches only its own output. Their poles
stay, since a feedback would couple them, and each channel keeps the measure of its own error.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._linear.least_distance import Infeasible
from ..._linear.passivity import Kind
from ..._linear.realization import Realization
from ..._sources.base import Interface
from ..._sources.model import Model
from ..._sources.samples import Samples
from ..base import Channel
from .enforcement import certified, stiffened
from .frame import Frame
from .task import Held, Task


def mended_channels(
    kind: Kind, channels: Mapping[tuple[int, int], Channel], interface: Interface
) -> dict[tuple[int, int], Model] | None:
    """Return the nearest channels that are passive together, if there are any."""
    shape = interface.shape
    outputs, inputs = map(np.eye, shape)
    whole, states, parts = Realization.static(np.zeros(shape)), {}, []
    dcgain, terms = np.ones(shape, dtype=bool), np.ones(shape, dtype=int)  # a zero channel stays so
    for (i, j), (spec, model, guide) in channels.items():
        own = Frame.of(model.stable, (1, 1)).normalized().model
        states[i, j] = slice(whole.order, whole.order + own.order)
        whole += own.between(outputs[:, [i]], inputs[[j]])
        dcgain[i, j] = spec.match_dc and guide.shows_steady_state
        terms[i, j] = max(model.relative_degree, spec.pins_feedthrough)
        omega = guide.samples.omega
        sides = (np.tile(np.diag(unit), (len(omega), 1, 1)) for unit in (outputs[i], inputs[j]))
        parts.append((omega, guide.samples.strengths, *sides))
    frame = Frame.of(whole, shape)
    is_free = np.zeros(frame.theta.shape, dtype=bool)
    for (i, j), own_states in states.items():
        is_free[i, own_states] = is_free[i, whole.order + j] = True
    omega, weights, left, right = map(np.concatenate, zip(*parts, strict=True))
    samples = Samples(omega, frame.respond(omega), weights, left, right)
    with suppress(Infeasible, np.linalg.LinAlgError):
        task = Task.of(kind, frame, samples, Held(dcgain, terms, interface.half_step), is_free)
        found = certified(stiffened(replace(task, has_fixed_poles=True), frame, 2, False)).model
        A, B, C, D = found.A, found.B, found.C, found.D
        return {
            (i, j): replace(
                channels[i, j].model,
                stable=Realization(A[k, k], B[k, [j]], C[[i], k], D[[i]][:, [j]]),
            )
            for (i, j), k in states.items()
        }
    return None
