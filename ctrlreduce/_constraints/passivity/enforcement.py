"""The passive model of least error near a given one.

`stiffened` minimises the penalised error of `penalty` under ever larger weights. The penalty starts
a little inside the passive set, so that a finite weight leaves little or no violation on its grid.

`certified` removes the rest. For every frequency and unit vector w, a passive model has
Re(wᴴ Z(jω) w) ≥ 0. Such a cut is linear in the coefficients Θ. Each round adds one at the bottom of
each dip, with its eigenvector, and takes the least step that meets all cuts so far. The rounds end
when the Hamiltonian test shows no active band.
"""

from dataclasses import replace

import numpy as np

from ..._linear.least_distance import Infeasible
from ..._linear.passivity import ROUNDING, Scan, certain_grid, scan, whole_axis
from ..._typing import Array
from .frame import Frame
from .penalty import FIRST_DAMPING, MOST_DAMPING, Floor, Penalized, damping_floor
from .task import Task

# The poles move under these weights. A stiffer penalty has too few points of its grid in each band.
_SOFT = 0.01, 1.0, 30.0
_HARD_ROUNDS, _STIFFEST = 12, 1e7  # the weight then grows tenfold in a round, up to this
_WORTH_MOVING = 2e-3  # the poles move at a weight whose penalty is above this share of the error
_CORNERED = 1.03  # under a stiffer one, whenever the cost has risen by this factor
_STEPS, _STALLED = 30, 5e-3  # at one weight; they end when two gain less than this share
_REWEIGHTINGS = 8  # at one weight, for a norm other than the sum of squares
# The margin is aimed at this share of the relative error, within the limits. The price in error is
# about that share.
_INWARD, _INWARD_LIMITS = 3e-3, (1e-8, 3e-4)
_ROUNDS, _DEEPER = 100, 1.1  # of cuts; each round's lie further inward, so that they do end
_SPARE_CUTS = 100  # beyond so many, the cuts that no longer hold the solution are dropped
_SAFE = ROUNDING / 10  # leaves room for rounding in the stored numbers


def stiffened(task: Task, frame: Frame, power: float, may_move: bool) -> Penalized:
    """Return a nearly passive model, with about the least norm of this power of its errors."""
    floor, now = damping_floor(task, frame), Penalized(task, frame, _SOFT[0])
    now = now.repaired(floor)
    for stiffness in _SOFT:
        now = replace(now, stiffness=stiffness).settled()
        if power != 2:
            for _ in range(_REWEIGHTINGS):
                now = replace(now, task=task.reweighted(now.task, now.frame, power)).settled()
                now = descended(now, floor, 2 * may_move)
        elif may_move and now.penalty > _WORTH_MOVING * now.error:
            now = descended(now, floor, _STEPS)
    inward = float(np.clip(_INWARD * np.sqrt(now.cost / now.task.energy), *_INWARD_LIMITS))
    limit, grid = _CORNERED * now.cost, whole_axis(now.frame.poles)
    now = replace(now, inward=inward)
    for _ in range(_HARD_ROUNDS):
        found = scan(task.sense, now.frame.respond, grid)
        if np.all(found.margins > -inward * found.sizes):
            break
        stiffness = min(now.stiffness * (10 if now.violation > inward / 2 else 1), _STIFFEST)
        dips = (*now.dips, *_dips(task, now.frame, found)[0])
        now = replace(now, stiffness=stiffness, dips=dips).settled()
        if may_move and now.cost > limit:
            before, now = now, descended(now, floor, _STEPS)
            has_paid = now.cost < (1 - _STALLED) * before.cost
            now, limit = (now, _CORNERED * now.cost) if has_paid else (before, 1.5 * before.cost)
            grid = whole_axis(now.frame.poles)
    return now


def descended(now: Penalized, floor: Floor, steps: int) -> Penalized:
    """Return the model after at most so many tries to move its poles."""
    damping, costs = FIRST_DAMPING, [now.cost]
    for _ in range(steps if len(now.frame.A) else 0):
        if (trial := now.moved(damping, floor)) is None:
            if (damping := 8 * damping) > MOST_DAMPING:
                break
            continue
        now, damping, costs = trial, damping / 5, [*costs, trial.cost]
        if len(costs) > 3 and now.cost > (1 - _STALLED) * costs[-3]:
            break
    return now


def certified(start: Penalized) -> Frame:
    """Return the model made passive at every frequency."""
    task, kind, program = start.task, start.task.sense, start.program()
    frame, grid, inward = start.frame, whole_axis(start.frame.poles), start.inward
    for _ in range(_ROUNDS):
        if not _is_short(found := scan(kind, frame.respond, grid)).any():
            found = scan(kind, frame.respond, certain_grid(kind, frame.model))
            if not _is_short(found).any():
                return frame
            grid = np.union1d(grid, found.omega[_is_short(found)])
        omega, vectors, sizes = _dips(task, frame, found)
        weights = kind.weights(vectors, vectors, frame.shape)
        probe = start.frame.at_points(frame.basis(omega), weights)
        offsets = np.vecdot(vectors, vectors @ kind.parts(frame.shape)[0].T).real
        wanted = inward * sizes * task.taper(omega)
        program.add(task.rows(probe, False), wanted - offsets - probe.values)
        step, is_active = program.solve()
        if np.count_nonzero(~is_active) > _SPARE_CUTS:
            program.keep(is_active)
        frame, inward = start.changed(step).frame, _DEEPER * inward
    raise Infeasible


def _is_short(found: Scan) -> Array:
    return found.margins < -_SAFE * found.sizes


def _dips(task: Task, frame: Frame, found: Scan) -> tuple[Array, Array, Array]:
    """Return the frequency, vector and size of each negative eigenvalue at the bottom of a dip."""
    is_bottom = np.zeros(len(found.omega), dtype=bool)
    for margins in (found.margins, found.margins / found.sizes):
        padded = np.pad(margins, 1, constant_values=np.inf)
        is_bottom |= (margins <= padded[:-2]) & (margins < padded[2:])
    omega, sizes = (part[is_bottom & _is_short(found)] for part in (found.omega, found.sizes))
    values, vectors = np.linalg.eigh(task.sense.hermitian(frame.respond(omega)))
    places, which = np.nonzero(values < -_SAFE / 2 * sizes[:, None])
    return omega[places], vectors[places, :, which], sizes[places]
