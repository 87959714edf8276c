"""The public descriptor plant, and the checks on the matrices that it is made from."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._errors import ReductionError
from ..._limits import MAX_SPARSE_SIGNALS, MAX_SPARSE_STATES
from ..._linear.pencil import Pencil
from ..._typing import is_integer, is_real
from ..base import Interface
from .projection import ProjectedOnce


class Descriptor:
    """A plant ``E x' = A x + B u``, ``y = C x + D u``; `descriptor` makes one.

    ``G[output, input]`` picks channels, by numbers or slices.

    Attributes
    ----------
    nstates, ninputs, noutputs : int
    dt : float or True
    name : str
    """

    def __init__(self, pencil: Pencil, dt: float | bool, name: str) -> None:
        inputs, outputs = (
            tuple(f"{letter}[{i}]" for i in range(count))
            for letter, count in zip("uy", pencil.D.shape[::-1], strict=True)
        )
        self._source = ProjectedOnce(pencil, Interface(name, inputs, outputs, dt, True))
        self._channels: dict[tuple[range, ...], Descriptor] = {}

    @property
    def nstates(self) -> int:
        return self._source.pencil.order

    @property
    def ninputs(self) -> int:
        return len(self._source.interface.inputs)

    @property
    def noutputs(self) -> int:
        return len(self._source.interface.outputs)

    @property
    def dt(self) -> float | bool:
        return self._source.interface.dt or 0

    @property
    def name(self) -> str:
        return self._source.interface.name

    def __getitem__(self, key: tuple[int | slice, int | slice]) -> "Descriptor":
        if not isinstance(key, tuple) or len(key) != 2:
            raise ReductionError("Pick channels by output and input, as in G[0, 1] or G[:, 0].")
        rows, columns = _picked(key[0], self.noutputs), _picked(key[1], self.ninputs)
        if (rows, columns) not in self._channels:  # so that G[0, 0] too is projected only once
            whole = self._source.pencil
            part = replace(
                whole, B=whole.B[:, columns], C=whole.C[rows], D=whole.D[rows][:, columns]
            )
            self._channels[rows, columns] = Descriptor(part, self.dt, self.name)
        return self._channels[rows, columns]

    def __repr__(self) -> str:
        counts = {"state": self.nstates, "input": self.ninputs, "output": self.noutputs}
        parts = [f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
        parts += [f"dt={self.dt}"] if self.dt else []
        return f"<Descriptor {self.name}: {', '.join(parts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the user's own numbers, so that a pickle outlives changes to the projection.
        pencil = self._source.pencil
        maker = partial(descriptor, dt=self.dt, name=self.name)
        return maker, (pencil.A, pencil.B, pencil.C, pencil.D, pencil.E)


def descriptor(
    A: Any,
    B: Any,
    C: Any,
    D: Any = None,
    E: Any = None,
    *,
    dt: float | bool | None = 0,
    name: str | None = None,
) -> Descriptor:
    """Return the plant ``E x' = A x + B u``, ``y = C x + D u``, which may be large and sparse.

    On its first use it is projected onto a small dense model. Later calls share that work, and
    no result depends on which calls came before.

    Parameters
    ----------
    A, B, C : sparse matrix or array_like
        Of any real type; they are copied. A vector is one input for `B`, and one output for `C`.
    D : sparse matrix or array_like, optional
        Default: zero.
    E : sparse matrix or array_like, optional
        Default: the identity. It may be singular.
    dt : float or True, default 0
        The sample time of a discrete plant, ``E x[k + 1] = A x[k] + B u[k]``.
    name : str, optional

    Returns
    -------
    Descriptor
        A plant for `reduce`, `fit`, `compare`, `sweep` and `metrics`.

    Raises
    ------
    ReductionError
        If the shapes do not fit, an entry is not real and finite, or the plant is too large.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from ctrlreduce import descriptor, reduce
    >>> n = 2000
    >>> A = n**2 * sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    >>> rod = descriptor(A, n**2 * np.eye(n, 1), np.full(n, 1 / n), name="rod")
    >>> rod
    <Descriptor rod: 2,000 states, 1 input, 1 output>
    >>> print(f"{reduce(rod, 4, 'balanced').dcgain():.6f}")
    0.500000
    """
    if dt is not None and not isinstance(dt, bool) and not (is_real(dt) and 0 <= dt < math.inf):
        raise ReductionError(f"dt must be 0, True or a sample time in seconds, not {dt!r}.")
    if name is not None and not isinstance(name, str):
        raise ReductionError(f"name must be text, not {name!r}.")
    dt = dt if dt is True else float(dt or 0) or 0
    return Descriptor(_checked_pencil(A, B, C, D, E), dt, name or "plant")


descriptor.__module__ = "ctrlreduce"  # the name that pickles use


def _picked(key: Any, count: int) -> range:
    if is_integer(key) and -count <= key < count:
        return range(key % count, key % count + 1)
    if isinstance(key, slice) and (picked := range(count)[key]):
        return picked
    raise ReductionError(f"There is no channel {key!r}. Pick one from 0 to {count - 1}.")


def _checked_pencil(A: Any, B: Any, C: Any, D: Any, E: Any) -> Pencil:
    A, B, C = _numbers("A", A), _numbers("B", B), _numbers("C", C)
    A = A.reshape(1, 1) if A.shape in ((), (1,)) else A
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.shape[0]:
        raise ReductionError(f"A must be a square matrix, but its shape is {A.shape}.")
    n = A.shape[0]
    B, C = B.reshape(-1, 1) if B.ndim < 2 else B, C.reshape(1, -1) if C.ndim < 2 else C
    hint = " Pass B.T." if B.shape[-1] == n else ""
    _require_shape("B", B, (n, B.shape[-1]), f"a row for each of the {n:,} states", hint)
    hint = " Pass C.T." if C.shape[0] == n else ""
    _require_shape("C", C, (C.shape[0], n), f"a column for each of the {n:,} states", hint)
    shape = C.shape[0], B.shape[1]
    _check_size(n, *shape)
    D = _numbers("D", 0 if D is None else D)
    if D.shape == () and (not D or shape == (1, 1)):
        D = np.full(shape, D)
    elif D.shape == (math.prod(shape),) and min(shape) == 1:
        D = D.reshape(shape)
    hint = " If it is the mass matrix, pass it as E=." if D.shape == A.shape else ""
    _require_shape("D", D, shape, f"the shape (outputs, inputs) = {shape}", hint)
    E = sparse.eye_array(n) if E is None else _numbers("E", E)
    E = E.reshape(1, 1) if E.shape in ((), (1,)) else E
    _require_shape("E", E, A.shape, f"the shape of A, {A.shape}")
    A, B, C, D, E = map(_finite_copy, "ABCDE", (A, B, C, D, E))
    return Pencil(A, B.toarray(), C.toarray(), D.toarray(), E)


def _numbers(label: str, given: Any) -> Any:
    """Return a sparse matrix as it is, and anything else as an array of numbers."""
    try:
        matrix = given if sparse.issparse(given) else np.asarray(given)
    except ValueError:  # rows of unequal lengths
        matrix = np.array(None)
    if matrix.dtype.kind not in "biufc":
        raise ReductionError(
            f"{label} must be a SciPy sparse matrix or an array of numbers, and this "
            f"{type(given).__name__} is neither."
        )
    return matrix


def _require_shape(
    label: str, matrix: Any, shape: tuple[int, ...], rule: str, hint: str = ""
) -> None:
    if matrix.shape != shape:
        raise ReductionError(f"{label} needs {rule}, but its shape is {matrix.shape}.{hint}")


def _check_size(states: int, outputs: int, inputs: int) -> None:
    if states > MAX_SPARSE_STATES:
        raise ReductionError(
            f"The plant has {states:,} states; the limit is {MAX_SPARSE_STATES:,}. "
            "Use a coarser mesh, or reduce its parts one by one."
        )
    if not outputs or not inputs:
        raise ReductionError("The system has no input or no output. Give it at least one of each.")
    if max(outputs, inputs) > MAX_SPARSE_SIGNALS:
        raise ReductionError(
            f"The plant has {inputs:,} inputs and {outputs:,} outputs; the limit is "
            f"{MAX_SPARSE_SIGNALS} of each. Keep the columns of B and the rows of C that you need."
        )


def _finite_copy(label: str, matrix: Any) -> Any:
    """Return the matrix as real doubles in CSC format, sharing no memory with it."""
    # Cast first: duplicate entries of a small integer type would overflow as they are summed.
    copy = sparse.csc_array(matrix.astype(complex if matrix.dtype.kind == "c" else float))
    if not np.all(abs(copy.data) < 1e300):
        raise ReductionError(
            f"{label} has an entry that is not finite (NaN or inf). "
            "Check the computation that built it."
        )
    if copy.data.imag.any():
        raise ReductionError(f"{label} has complex entries. Pass a real system.")
    copy = sparse.csc_array(copy.real, copy=True)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy
