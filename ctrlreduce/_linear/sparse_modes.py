"""The modes of a sparse model that matter, found from those of its projection.

A projection has the model's response, but only some of its poles. The others each stand for many
weak ones. So they serve as guesses. At a guess σ, Arnoldi's method on (σE - A)⁻¹E, started from the
inputs, finds the poles in a disc around σ, with their right eigenvectors X. Started from the
outputs, it finds the left ones Y. Those poles' part of the model is then exactly

    (YᵀEX) x' = (YᵀAX) x + YᵀB u,    y = CX x.

It takes the place of the guess, and the next poles beyond the disc become new guesses. That goes on
until no guess is among the modes that are wanted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import ReductionError
from .._typing import Array
from .modes import Mode, modes_of
from .pencil import Pencil
from .realization import Realization
from .split import scale_states, separate

_VECTORS, _STEPS = 30, 12  # a basis has at least so many vectors, and so many for each signal
_CONVERGED = 1e-9  # an eigenvector's residual; the error in a pole is about its square
_SAME_POLE = 1e-3  # relative to the distance from σ, between the right and the left estimate
_OFF_POLE = 0.1  # σ lies this share of the decay rate beside a guess, or one pole would swamp all
# The dominance of a new guess, relative to the outer modes found, or to a guess that gave none.
_HOPE, _FADING = 4, 0.1
_MOST_FACTORIZATIONS = 150


class _Side(NamedTuple):
    """Estimates of the poles nearest to σ, with right or left eigenvectors."""

    poles: Array
    vectors: Array
    is_converged: Array


def true_modes(
    pencil: Pencil, guesses: list[Mode], wanted: Callable[[list[Mode]], list[Mode]], kept: Array
) -> list[Mode]:
    """Return stable modes, among them the `wanted` ones, and none with the `kept` poles."""
    found: list[Mode] = []
    guesses, discs = list(guesses), list[tuple[complex, float]]()
    room = _SAME_POLE * abs(np.c_[[mode.pole for mode in guesses]] - kept).min(0, initial=np.inf)

    def is_new(poles: Array) -> Array:
        upper = poles.real + 1j * abs(poles.imag)
        centres, radii = np.reshape(discs, (-1, 2)).T
        return (abs(upper[:, None] - centres) > radii.real).all(axis=1)

    while guess := next((mode for mode in wanted(found + guesses) if mode in guesses), None):
        guesses.remove(guess)
        if not is_new(np.array([guess.pole]))[0]:
            continue
        if len(discs) == _MOST_FACTORIZATIONS:
            raise ReductionError(
                "The sparse plant has too many poles there to find them all. Narrow the band, "
                "give a lower order, or use method='balanced'."
            )
        shift = guess.pole - _OFF_POLE * guess.pole.real
        sides = _sides(pencil, shift)
        beyond = np.concatenate([side.poles[~side.is_converged] for side in sides])
        radius = 0.95 * abs(beyond - shift).min(initial=np.inf)
        bases = [
            _real_basis(side, (abs(side.poles - shift) < radius) & is_new(side.poles), other, shift)
            for side, other in (sides, sides[::-1])
        ]
        part = scale_states(_part(pencil, *bases)).in_schur_form()
        is_stable = (part.poles.real < 0) & (abs(part.poles[:, None] - kept) > room).all(axis=1)
        new = list(modes_of(separate(part, is_stable)[0]))
        new.sort(key=lambda mode: abs(mode.pole - shift))
        discs.append((shift, radius))
        found += new
        outer = [_HOPE * mode.dominance for mode in new[len(new) // 2 :]]
        promise = max(outer, default=_FADING * guess.dominance)
        beyond = beyond[is_new(beyond) & (beyond.real < 0)]
        guesses += [_guess(pole, promise) for pole in _next_poles(beyond, shift)]
    return found


def _sides(pencil: Pencil, shift: complex) -> tuple[_Side, _Side]:
    factors = pencil.factor(shift)
    return (
        _arnoldi(factors.solve, pencil.E, pencil.B, shift),
        _arnoldi(
            lambda right: factors.solve(right, transposed=True), pencil.E.T, pencil.C.T, shift
        ),
    )


def _arnoldi(solve: Callable[[Array], Array], E: Array, start: Array, shift: complex) -> _Side:
    block = solve(E @ solve(start))
    basis = images = block[:, :0]
    while basis.shape[1] < max(_VECTORS, _STEPS * start.shape[1]):
        block = block / np.linalg.norm(block, axis=0).clip(1e-300)
        for _ in range(2):
            block = block - basis @ (basis.conj().T @ block)
        block, sizes, _ = np.linalg.svd(block, full_matrices=False)
        if not (block := block[:, sizes > 1e-12]).size:
            break
        block = np.linalg.qr(block - basis @ (basis.conj().T @ block))[0]
        basis, block = np.hstack([basis, block]), solve(E @ block)
        images = np.hstack([images, block])
    values, mixtures = np.linalg.eig(basis.conj().T @ images)
    is_finite = abs(values) > 1e-10 * abs(values).max(initial=0.0)
    values, mixtures = values[is_finite], mixtures[:, is_finite]
    vectors = basis @ mixtures
    residuals = np.linalg.norm(images @ mixtures / values - vectors, axis=0)
    return _Side(shift - 1 / values, vectors, residuals < _CONVERGED)


def _real_basis(side: _Side, is_chosen: Array, other: _Side, shift: complex) -> Array:
    """Return one for the chosen poles, without those that the other side does not find."""
    poles, accuracy = side.poles, _SAME_POLE * abs(side.poles - shift)
    is_chosen = is_chosen & (abs(poles[:, None] - other.poles) <= accuracy[:, None]).any(axis=1)
    real = side.vectors[:, is_chosen & (abs(poles.imag) <= accuracy)]  # each times some phase
    upper = side.vectors[:, is_chosen & (poles.imag > accuracy)]
    return np.hstack([real.real + real.imag, upper.real, upper.imag])


def _part(pencil: Pencil, X: Array, Y: Array) -> Realization:
    """Return the model in these eigenvectors. Of a repeated pole, one side may have more."""
    if not X.size or not Y.size:
        return Realization.static(pencil.D)
    mass = Y.T @ (pencil.E @ X)
    if X.shape[1] > Y.shape[1]:
        X = X @ np.linalg.pinv(mass)
    else:
        Y = Y @ np.linalg.pinv(mass).T
    return Realization(Y.T @ (pencil.A @ X), Y.T @ pencil.B, pencil.C @ X, pencil.D)


def _next_poles(poles: Array, shift: complex) -> list[complex]:
    """Return the nearest of the poles below the shift's frequency, and the nearest above."""
    sides = poles[abs(poles) < abs(shift)], poles[abs(poles) >= abs(shift)]
    return [complex(side[abs(side - shift).argmin()]) for side in sides if len(side)]


def _guess(pole: complex, dominance: float) -> Mode:
    is_pair = abs(pole.imag) > -_OFF_POLE * pole.real
    A = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]] if is_pair else [[pole.real]])
    return Mode(Realization(A, A[:, :1], A[:1], np.zeros((1, 1))), dominance, len(A))
