"""The constraints on a whole matrix of models, whose blocks were found apart."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._constraints.base import Channel
from .._sources.intake import read_model
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._sources.samples import Guide, Samples
from .._structures.base import Block, Structure
from .._structures.blocks import assembled
from .delivery import Delivery
from .problem import Problem


def jointly_checked(
    problem: Problem,
    whole: RationalPlant,
    blocks: Mapping[Block, RationalPlant],
    order: int,
    may_mend: bool,
) -> RationalPlant:
    """Return the matrix, mended if it needs that, once the constraints on all of it hold."""
    spec, interface = problem.structure.blank(problem.source, order), problem.source.interface
    for constraint in problem.constraints:
        if may_mend and not constraint.holds(spec, whole):
            channels = _channels(problem, blocks, order)
            if models := constraint.mended_channels(channels):
                systems: dict[Block, Any] = {
                    (i, (j,)): _stored(problem, whole, channels[i, j].spec, model)
                    for (i, j), model in models.items()
                }
                whole = read_model(assembled(systems, interface, whole.interface.name), spec.plant)
        constraint.verify(spec, whole)
    return whole


def _channels(
    problem: Problem, blocks: Mapping[Block, RationalPlant], order: int
) -> dict[tuple[int, int], Channel]:
    """Return each channel, with itself as the plant whose steady state it has to keep."""
    channels = {}
    for (i, inputs), block in blocks.items():
        own = problem.blocks[i, inputs]
        objective = own.criterion.objective_for(own.structure, own.at(order), lambda _: None)
        guide = objective.guide_near(
            Model(block.stable, block.unstable, block.relative_degree, block.delay)
        )
        for place, j in enumerate(inputs):
            channel = block.channel(0, place)
            spec = replace(objective.spec, plant=channel)
            degree = min(spec.relative_degree, channel.relative_degree)
            model = Model(channel.stable, channel.unstable, degree, channel.delay)
            channels[i, j] = Channel(spec, model, _of_input(guide, place) if inputs[1:] else guide)
    return channels


def _of_input(guide: Guide, place: int) -> Guide:
    """Return the guide of one channel, from that of an output with several inputs."""
    whole = guide.samples
    sizes = 1.0 if whole.right is None else np.linalg.norm(whole.right[:, place], axis=1)
    own = Samples(whole.omega, whole.values[..., [place]], whole.weights * sizes)
    return replace(guide, samples=own)


def _stored(problem: Problem, whole: RationalPlant, spec: Specification[Any], model: Model) -> Any:
    """Return a mended channel as the user's object, checked as the blocks were."""
    form = "ss" if whole.interface.is_state_space else "tf"
    block = next(own for own in problem.blocks.values())
    single = replace(block, source=spec.plant, structure=Structure(form=form))
    return Delivery(single, "passive", None).verified(model, spec, form).given
