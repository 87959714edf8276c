"""The search for a controller under the norm of its closed loop.

Every candidate is scored exactly, on the closed loop's own matrices. The polish lowers the
logarithm of the norm by BFGS. An unstable loop costs more than any stable one, and the less the
further left its poles lie, so the same descent first stabilises a start. The minima are many, so
the starts race: after each lap those go on that would soonest catch up with the leader.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._fitting.budget import Budget
from ..._fitting.coordinates import Modes, Parameterization, Region
from ..._fitting.cost import CostFunction, Loss
from ..._fitting.linear_fit import LinearFit, Residuals
from ..._fitting.quasi_newton import Descents, Pieces
from ..._linear.balancing import Balancing
from ..._linear.gains import magnitudes
from ..._linear.interconnection import Interconnection
from ..._linear.quadrature import trapezoid_weights
from ..._linear.realization import Realization
from ..._linear.split import split_integrators
from ..._sources.model import Model, Specification
from ..._sources.rational import RationalPlant
from ..._sources.samples import Samples
from ..._structures.controllers import ControllerCoordinates, Controllers, Optima
from ..._structures.substitution import Substitution
from ..._typing import Array
from ..objective import Effort, Objective, Solve
from .norms import MOST_PIECES, Loops, Measure, growth_rates

_UNSTABLE = 20.0  # the least cost of an unstable loop, as the logarithm of a share of the original
_MARGIN = 0.1  # a pole of the loop may be this much slower than the slowest of a controller
_PLACES = 20, 12, 9, 7, 6, 5, 4, 4, 3, 3, *[2] * 10  # in each lap of the race
_LAP = 12, 24  # its rounds: one for each coordinate, within these limits
# A run ends when it gains less in a lap, or would need more laps to reach the leader.
_STALLED, _MOST_LAPS = 5e-5, 40
_HIGHEST_CONTINUED = 8  # above this order the balanced controller is start enough
_SCATTERED, _SCATTERED_KEPT = 150, 8  # starts spread over the optimiser's box
_MIRRORED_DAMPING = 1e-3  # what an undamped pole gets
# The modes that are tried on a lower order's optimum, beside the loop's typical frequency.
_ADDED_RATES, _ADDED_GAIN = np.array([0.08, 0.5, 2.0, 12.0]), 0.03


@dataclass(frozen=True, eq=False)
class LoopNorms(Residuals):
    """The one residual of a controller, which is the norm of its closed loop."""

    loop: Interconnection
    measure: Measure
    coordinates: ControllerCoordinates
    original: float

    @property
    def space(self) -> "LoopNorms":
        return self

    def model(self, controllers: Controllers, theta: Array, delay: float) -> Model:
        return self.coordinates.model_of(controllers.matrices[0])

    @property
    def size(self) -> float:
        return self.original

    @property
    def length(self) -> int:
        return 100 * self.loop.states

    @property
    def is_linear(self) -> bool:
        return False

    def solve(self, controllers: Any, delays: Array) -> LinearFit:
        norms = (
            self.original * np.exp(self.assess(controllers.matrices).values.max(axis=1))[:, None]
        )
        return LinearFit(controllers, delays, norms[:, :0], norms, norms[:, :0, None], None)

    def assess(self, controllers: Array) -> Pieces:
        """Return the pieces of the logarithm of each cost over the original's."""
        is_finite = abs(controllers).max(axis=(1, 2)) < 1e100
        controllers = np.where(is_finite[:, None, None], controllers, 0.0)
        loops, rate = (
            Loops.of(*self.loop.closed(controllers), self.loop.states),
            self.coordinates.rate,
        )
        margin, shape = _MARGIN * self.coordinates.region.slowest, (len(controllers), MOST_PIECES)
        pieces = Pieces(
            np.full(shape, -np.inf), np.zeros(shape + controllers.shape[1:]), np.zeros(shape)
        )

        def store(rows: Array, *parts: Array) -> None:
            for whole, part in zip(pieces, parts, strict=True):
                whole[rows, : part.shape[1]] = part

        if (is_stable := loops.poles.real.max(axis=1) < -margin).any():
            logs, *rest = self.measure(loops.at(is_stable))
            store(is_stable, np.minimum(logs - np.log(self.original), _UNSTABLE), *rest)
        if not is_stable.all():
            growth, gradients, labels = growth_rates(loops.at(~is_stable), MOST_PIECES)
            # A weight's slow pole cannot move, and would stop each step at the edge of stability.
            is_idle = (growth < -margin) & (growth > -growth[:, :1] - 2 * margin)
            logs = np.where(is_idle, -np.inf, _UNSTABLE + np.arcsinh((growth + margin) / rate))
            store(~is_stable, logs, gradients / np.hypot(growth, rate)[..., None, None], labels)
        is_sound = is_finite & np.isfinite(
            pieces.values.max(axis=1) + pieces.gradients.sum(axis=(1, 2, 3))
        )
        pieces.values[~is_sound] = np.inf
        return pieces


class Race(Loss):
    """The closed loop's norm, polished by descents that compete."""

    power = np.inf

    def costs(self, cost: CostFunction, fit: LinearFit) -> Array:
        return fit.residuals[:, 0]

    def polish(self, cost: CostFunction, points: Array) -> tuple[Array, Array]:
        norms, budget, costs = cost.residuals, cost.budget, np.full(len(points), np.inf)
        assert isinstance(norms, LoopNorms)
        size = int(np.clip(points.shape[1], *_LAP))
        # A limited budget goes to fewer runs, each of which can then get somewhere.
        count = int(min(len(points), _PLACES[0], math.ceil(min(budget.remaining / size / 10, 99))))
        if not count:
            return points, costs
        runs = Descents(partial(_evaluated, cost, norms), norms.coordinates.metric, points[:count])
        for places in _PLACES[1:]:
            earlier = runs.values.copy()
            for step in range(size):
                if step == size // 2 and places == _PLACES[1]:
                    earlier = runs.values.copy()  # the first steps of any start gain much
                if 0 < np.count_nonzero(runs.is_running) <= budget.remaining:
                    runs.advance()
            gains = earlier - runs.values
            laps = (runs.values - runs.values.min()) / gains  # to catch up with the leader
            runs.is_running &= (gains > _STALLED) & (laps < _MOST_LAPS)
            runs.is_running[np.argsort(np.where(runs.is_running, laps, np.inf))[places:]] = False
        costs[:count] = norms.original * np.exp(runs.values)
        return np.vstack([runs.points, points[count:]]), costs


def _evaluated(cost: CostFunction, norms: LoopNorms, points: Array) -> Pieces:
    """Return the pieces with their gradients by the coordinates, and count the costs."""
    controllers, derivatives = norms.coordinates.derivatives(points)
    logs, gradients, labels = norms.assess(controllers)
    cost.of_squares((norms.original * np.exp(logs.max(axis=1))) ** 2)
    chain_rule = derivatives.reshape(*points.shape, -1).mT
    return Pieces(logs, gradients.reshape(*logs.shape, -1) @ chain_rule, labels)


@dataclass(frozen=True, eq=False, kw_only=True)
class LftObjective(Objective):
    """`plant` is the generalised one, and `guide` the original controller in its loop."""

    plant: Realization
    measure: Measure
    guide: Samples
    region: Region
    rate: float
    original: float

    @property
    def effort(self) -> Effort:
        return Effort.FULL

    @property
    def lower_orders(self) -> range:
        return range(self.order if self.order <= _HIGHEST_CONTINUED else 0)

    @property
    def has_rivals(self) -> bool:
        """Each would be a search as long as this one."""
        return False

    def variants(self) -> list[tuple[Objective, Substitution]]:
        """The loop may do without the original's unstable poles, and have better use for others."""
        specs = [self.spec]
        if (stable := mirrored(self.spec.plant)) is not None:
            specs.append(replace(self.spec, plant=stable))
        return [(replace(self, spec=spec), Substitution(spec)) for spec in specs]

    def cost_at(self, order: int, budget: Budget, *, is_target: bool = False) -> CostFunction:
        """Every order has the true cost, and a point needs no offsets."""
        coordinates, residuals = self._parts(self.spec_at(order), is_target)
        return CostFunction(coordinates, residuals, self.loss, budget, is_target, True)

    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]:
        coordinates = ControllerCoordinates(
            spec.stable_order, self.region, (0.0, 0.0), spec=spec, guide=self.guide, rate=self.rate
        )
        loop = Interconnection(self.plant, spec.order, spec.plant.interface.shape)
        return coordinates, LoopNorms(loop, self.measure, coordinates, self.original)

    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        """Return the balanced controllers under the loop's weights, and the best of a scan."""
        coordinates: Any = cost.coordinates
        order, unstable = coordinates.order, self.spec.plant.unstable.evened()
        starts = []
        for full in self._balanced:
            if order <= full.order:
                for part in full.truncated(order), full.residualized(order):
                    starts.append(coordinates.point_of(Model(part, unstable, 0)))
                    poles, directions = part.modes()
                    starts.append(coordinates.encode(poles[None], 0.0, directions[None])[0])
        lower, upper = coordinates.box
        shares = np.random.default_rng(order).random((_SCATTERED, len(lower)))
        scattered = coordinates.completed(lower + shares * (upper - lower))
        return np.vstack([*starts, scattered[np.argsort(cost(scattered))[:_SCATTERED_KEPT]]])

    def extended(self, cost: CostFunction, lower: Modes) -> Array:
        """Return the lower optima with one more mode, which is silent or faint."""
        coordinates: Any = cost.coordinates
        starts = []
        rates = np.clip(self.rate * _ADDED_RATES, self.region.low, self.region.high)
        for rank, model in enumerate(lower.models[:2] if isinstance(lower, Optima) else ()):
            missing, (outputs, inputs) = (
                coordinates.order - model.stable.order,
                model.stable.D.shape,
            )
            rng = np.random.default_rng(rank)
            choices = [
                (self.rate, 1e-9),
                *((rate, _ADDED_GAIN) for rate in rates[rank :: 1 + rank]),
            ]
            for rate, gain in choices[::missing]:
                A = rate * np.array([[-0.5, 1.0], [-1.0, -0.5]])[:missing, :missing]
                B, C = rng.normal(size=(missing, inputs)), rng.normal(size=(outputs, missing))
                added = Realization(A, rate * B, gain * C, 0 * model.stable.D)
                starts.append(coordinates.point_of(replace(model, stable=model.stable + added)))
        return np.reshape(starts, (-1, coordinates.dimensions))

    @cached_property
    def _balanced(self) -> list[Realization]:
        """The controller's stable part, balanced with the weights on both sides, and on one."""
        stable, guide = self.spec.plant.minimal.in_schur_form(), self.guide
        if not stable.order:
            return []
        steps = np.sqrt(trapezoid_weights(guide.omega))[:, None, None]

        def factor(A: Array, B: Array, side: Any) -> Array:
            states = Realization(A, B, np.eye(len(A)), 0 * B).response(1j * guide.omega)
            rows = (steps * (states @ side).mT).reshape(-1, len(A))
            return np.asarray(np.linalg.qr(np.vstack([rows.real, rows.imag]), mode="r"))

        assert guide.left is not None
        assert guide.right is not None
        seen = factor(stable.A.T, stable.C.T, guide.left.mT)
        both = factor(
            stable.A.T, stable.C.T, guide.left.mT * magnitudes(guide.right)[:, None, None]
        )
        reached = factor(stable.A, stable.B, guide.right)
        return [Balancing(stable, seen, reached).balanced, Balancing(stable, both).balanced]


def mirrored(controller: RationalPlant) -> RationalPlant | None:
    """Return a source of stable starts, if the controller has unstable poles beside integrators."""
    origin, rest = split_integrators(controller.unstable, controller.integrators)
    if not rest.order:
        return None
    A = -rest.A - _MIRRORED_DAMPING * abs(rest.poles).min() * np.eye(rest.order)
    stable = (controller.compact + Realization(A, rest.B, -rest.C, rest.D)).in_schur_form()
    return replace(
        controller, stable=stable, unstable=origin, steady=controller.steady + rest.dcgain
    )
