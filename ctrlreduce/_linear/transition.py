"""The state transition matrix, from which every time response in the package is computed.

Over a step of length T, the free state of a linear system moves from x to Φ x, where

    Φ = exp(A T)                  for dx/dt = A x,
    Φ = A                         for x[k+1] = A x[k],
    Φ = (I - hA)⁻¹ (I + hA)       for the bilinear transform of a discrete system, with h = T/2.

In a stiff system the step must be short enough for the fastest mode. A slow mode then has an
eigenvalue 1 - ε in Φ, and rounding Φ destroys most digits of ε. So what is stored is the increment
E = Φ - I, in which ε keeps them all. The step is doubled without ever adding I:

    E(2T) = 2 E(T) + E(T)².

The exponential is found by scaling and squaring: a Taylor series gives E over a small fraction of
T, and doubling does the rest. A state is advanced by k steps with one factor Φ, Φ², Φ⁴, … for each
binary digit of k, so the work grows only with log k.

`scipy.linalg.expm` is not used because it returns Φ: with time constants 1e12 apart, its slow mode
is off by about 1e-8. It is also several times slower on the stacks of small matrices that the
search evaluates.
"""

import math

import numpy as np

from .._typing import Array

# The series of exp(X) - I is summed up to X¹², which is exact to rounding for ‖X‖ up to this.
_SERIES_NORM = 0.3
# Its coefficients 1/k!, in rows of four. Grouping by powers of X⁴ takes five products, not eleven.
_SERIES = np.array([1 / math.factorial(k) for k in range(1, 13)]).reshape(3, 4)
# An infinite or NaN norm is replaced by this, so that the doubling ends and returns NaN.
_LARGEST_NORM = 1e300
# `Propagator` covers what is left after whole steps by a series on the states themselves. These
# terms are exact to rounding up to this ‖A t‖. A longer step saves doublings, and needs more terms.
_REMAINDER_NORM, _REMAINDER_TERMS = 2.0**-4, 8
# Small identity matrices are views of this one, since making each takes as long as a doubling.
_IDENTITY = np.eye(32)


class Transition:
    """Φ over one step, for one system or for a stack of systems along the leading axes."""

    __slots__ = ("_doubled", "_matrix", "increment")

    def __init__(self, increment: Array, matrix: Array | None = None) -> None:
        self.increment, self._matrix = increment, matrix
        self._doubled: Transition | None = None

    @classmethod
    def exponential(cls, X: Array) -> "Transition":
        """Return Φ = exp(X), where X is A times the length of the step."""
        norm = float(abs(X).sum(axis=-1).max(initial=0.0))
        norm = norm if norm < _LARGEST_NORM else _LARGEST_NORM
        squarings = math.ceil(math.log2(max(norm / _SERIES_NORM, 1.0)))
        powers = np.empty((4, *X.shape))
        np.multiply(X, 0.5**squarings, out=powers[0])
        np.matmul(powers[0], powers[0], out=powers[1])
        np.matmul(powers[:2], powers[1], out=powers[2:])
        low, middle, high = (_SERIES @ powers.reshape(4, -1)).reshape(3, *X.shape)
        transition = cls(low + powers[3] @ (middle + powers[3] @ high))
        for _ in range(squarings):
            transition = transition.doubled()
        return transition

    @classmethod
    def discrete(cls, A: Array) -> "Transition":
        """Return Φ = A, over one sample of a discrete system."""
        return cls(A - _identity(len(A)), A)

    @classmethod
    def bilinear(cls, A: Array, h: float) -> "Transition":
        """Return Φ over one sample, from the A of a bilinear transform; backward if h < 0."""
        return cls(np.linalg.solve(_identity(A.shape[-1]) - h * A, 2 * h * A))

    @property
    def matrix(self) -> Array:
        """Φ itself."""
        if self._matrix is None:
            self._matrix = self.increment + _identity(self.increment.shape[-1])
        return self._matrix

    def doubled(self) -> "Transition":
        """Return the transition over twice the step, which is computed only once."""
        if self._doubled is None:
            E = self.increment
            if E.ndim == 2 and max(E.diagonal().tolist(), default=0.0) < -0.5:
                # No diagonal entry of Φ is near 1 any more, so E has no digits to protect, whereas
                # squaring Φ keeps the relative accuracy of a response that has all but died out.
                square = self.matrix @ self.matrix
                self._doubled = Transition(square - _identity(len(E)), square)
            else:
                self._doubled = Transition(E @ E + (E + E))
        return self._doubled

    def powers(self, count: int) -> Array:
        """Return the first `count` of Φ, Φ², Φ⁴, …, along a new first axis."""
        chain = [self]
        while len(chain) < count:
            chain.append(chain[-1].doubled())
        return np.array([link.increment for link in chain]) + _identity(self.increment.shape[-1])

    def advance(self, states: Array, steps: int) -> Array:
        """Return the states, which are columns, after a number of steps."""
        transition = self
        while steps:
            if steps & 1:
                states = transition.matrix @ states
            if steps := steps >> 1:
                transition = transition.doubled()
        return states

    def advance_each(self, states: Array, steps: Array) -> Array:
        """Return each column of states after its own number of steps, given as a whole float."""
        transition, states = self, states.copy()
        moving, moved = np.empty_like(states), np.empty_like(states)
        for digit in range(math.frexp(steps.max(initial=0.0))[1]):
            transition = transition.doubled() if digit else self
            if not math.isfinite(transition.matrix.sum()):
                # An unstable Φ has overflowed, which must not spoil the columns that are done.
                return np.where(steps > 0, np.nan, states)
            halves = np.floor(0.5 * steps)
            # Multiplying by the digit, 0 or 1, picks the columns far faster than `np.where` does.
            states -= np.multiply(states, steps - 2 * halves, out=moving)
            states += np.matmul(transition.matrix, moving, out=moved)
            steps = halves
        return states


class Propagator:
    """Applies exp(A t) to columns of states, each with its own t ≥ 0.

    All times share the powers of one short step, so no exponential is formed for any one of them.
    """

    def __init__(self, A: Array) -> None:
        self._A = A
        self._step = _REMAINDER_NORM / (abs(A).sum(axis=1).max(initial=0.0) or 1.0)
        self._transition = Transition.exponential(A * self._step)

    def __call__(self, states: Array, times: Array) -> Array:
        steps = np.floor(times / self._step)
        remainders, moved = times - steps * self._step, states
        for term in range(_REMAINDER_TERMS, 0, -1):  # Horner's rule
            moved = self._A @ moved
            moved *= remainders / term
            moved += states
        return self._transition.advance_each(moved, steps)


def advance(A: Array, states: Array, time: float, h: float) -> Array:
    """Return the states after `time`, which may be negative.

    If h is not 0, A is that of a bilinear transform, and `time` is a whole number of samples.
    """
    if not h:
        return Transition.exponential(A * time).matrix @ states
    one_sample = Transition.bilinear(A, math.copysign(h, time))
    return one_sample.advance(states, round(abs(time) / (2 * h)))


def _identity(size: int) -> Array:
    return _IDENTITY[:size, :size] if size <= len(_IDENTITY) else np.eye(size)
