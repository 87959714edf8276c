"""The input direction in which a pole takes most out of the remaining error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._fitting.linear_fit import solve_each
from .._typing import Array

# For rows of poles: the inner products of their terms with each other, and with the response.
Products = Callable[[Array], tuple[Array, Array]]
_SQUARINGS = 4  # of the power iteration; more only tell apart two directions that are about as good


@dataclass(frozen=True, eq=False)
class Pursuit:
    """Orthogonal matching pursuit with the terms ``c b/(s - pole)``."""

    products: Products

    def __call__(self, poles: Array, directions: Array) -> Array:
        """Fill in the directions that are NaN; each pole's conjugate follows it in its row."""
        is_free = np.isnan(directions.sum(axis=2))
        if not is_free.any():
            return directions
        rows = np.arange(len(poles))[:, None]
        ranks = np.argsort(is_free, axis=1, kind="stable")  # the given ones come first
        poles = poles[rows, ranks]
        directions = directions[rows, ranks]
        is_free = is_free[rows, ranks]
        gram, overlaps = self.products(poles)
        count, order, inputs = directions.shape
        # <earlier orthonormal term, later pole's term in each input>
        shared = np.zeros((count, order, order, inputs), dtype=complex)
        is_partner = np.zeros(count, dtype=bool)
        for k in range(order):
            earlier = shared[:, :k, k]
            left = gram[:, k, k, None, None] * (1 + 1e-9) * np.eye(inputs)
            left -= earlier.conj().transpose(0, 2, 1) @ earlier
            if (chosen := is_free[:, k] & ~is_partner).any():
                directions[chosen, k] = _best(overlaps[chosen, k], left[chosen], poles[chosen, k])
            copied = is_free[:, k] & is_partner
            directions[copied, k] = directions[copied, k - 1].conj()
            is_partner = (poles[:, k].imag != 0) & ~is_partner
            b = directions[:, k]
            b = b / np.sqrt(abs(np.vecdot(b, (left @ b[..., None])[..., 0])))[:, None]
            before = (earlier @ b[..., None]).conj()[..., None]
            shared[:, k] = gram[:, k, :, None] * b.conj()[:, None] - (before * shared[:, :k]).sum(
                axis=1
            )
            output = overlaps[:, k] @ b.conj()[..., None]
            overlaps -= output[:, None] * shared[:, k, :, None].conj()
        return directions[rows, np.argsort(ranks, axis=1)]

    def screen(self, poles: Array, directions: Array, trials: Array) -> tuple[Array, Array]:
        """Return the best direction of each trial pole beside each model, and its gain."""
        (count, order, inputs), own = directions.shape, slice(directions.shape[1], None)
        trials = np.broadcast_to(trials, (count, len(trials)))
        gram, overlaps = self.products(np.hstack([poles, trials]))
        terms = gram[:, :order, :order] * (directions.conj() @ directions.mT)
        terms *= 1 + 1e-9 * np.eye(order)
        shared = gram[:, :order, own, None] * directions.conj()[:, :, None]
        solved = solve_each(terms, shared.reshape(count, order, trials.shape[1] * inputs))
        solved = solved.reshape(shared.shape).conj()
        outputs = (overlaps[:, :order] @ directions.conj()[..., None])[..., 0]
        rest = overlaps[:, own] - np.einsum("cko,ckti->ctoi", outputs, solved)
        left = gram.diagonal(0, 1, 2)[:, own, None, None] * (1 + 1e-9) * np.eye(inputs)
        left = left - np.einsum("ckti,cktj->ctij", solved, shared)
        rest, left = (m.reshape(trials.size, -1, inputs) for m in (rest, left))
        best = _best(rest, left, trials.ravel())[..., None]
        gains = (abs(rest @ best.conj()) ** 2).sum(axis=1) / abs(best.conj().mT @ left @ best)[:, 0]
        return best.reshape(count, -1, inputs), np.nan_to_num(gains).reshape(count, -1)


def residue_fit(omega: Array, weights: Array, values: Array, poles: Array) -> tuple[Array, float]:
    """Return residues of any rank for these poles, each over its modulus, and the error's norm."""
    s, weights = 1j * np.append(omega, -omega), np.tile(weights, 2)[:, None]
    target = weights * np.concatenate([values, values.conj()]).reshape(len(s), -1)
    design = weights * np.column_stack([abs(poles) / (s[:, None] - poles), np.ones(len(s))])
    solution = np.linalg.lstsq(np.nan_to_num(design), target, rcond=1e-15)[0]
    error = float(np.linalg.norm(target - design @ solution) / np.sqrt(2))
    return solution[:-1].reshape(len(poles), *values.shape[1:]), error


def residue_directions(omega: Array, weights: Array, values: Array, poles: Array) -> Array:
    """Return the leading input direction of each residue, for one row of poles."""
    return np.linalg.svd(residue_fit(omega, weights, values, poles[0])[0])[2][None, :, 0]


def sampled_products(omega: Array, gains: Array, target: Array, free: Array | None) -> Products:
    """Return the products for terms that `gains` multiply, and a weighted response at `omega`.

    Every channel can also have any multiple of the weighted term `free`.
    """
    s, gains = 1j * np.append(omega, -omega), np.append(gains, gains.conj())
    columns = np.concatenate([target, target.conj()]).reshape(len(s), -1)

    unit = None if free is None else np.tile(free, 2) / np.sqrt(2 * free @ free)

    def products(poles: Array) -> tuple[Array, Array]:
        terms = gains / (s - poles[..., None])
        if unit is not None:
            terms -= (terms @ unit)[..., None] * unit
        conjugates = terms.conj()
        overlaps = (conjugates.reshape(-1, len(s)) @ columns).reshape(
            *poles.shape, *target.shape[1:]
        )
        return conjugates @ terms.transpose(0, 2, 1), overlaps

    return products


def exact_products(response: Callable[[Array], Array]) -> Products:
    """Return the products in H2, which are values of the response at the mirrored poles."""

    def products(poles: Array) -> tuple[Array, Array]:
        values = response(-poles.conj().ravel())
        gram = -1 / (poles.conj()[:, :, None] + poles[:, None])
        return gram, values.reshape(*poles.shape, *values.shape[1:])

    return products


def _best(overlaps: Array, left: Array, poles: Array) -> Array:
    """Return the b with the highest ``‖overlaps conj(b)‖² / (bᴴ left b)``; real for a real pole."""
    ratio = np.nan_to_num(solve_each(left, overlaps.transpose(0, 2, 1) @ overlaps.conj()))
    ratio = np.where((poles.imag == 0)[:, None, None], ratio.real, ratio)
    for _ in range(_SQUARINGS):
        ratio /= abs(ratio).max(axis=(1, 2), keepdims=True) + 1e-300
        ratio = ratio @ ratio
    best = ratio[np.arange(len(ratio)), :, abs(ratio).sum(axis=1).argmax(axis=1)]
    return best + 1e-30  # where nothing is left to gain, any direction will do
