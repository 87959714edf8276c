"""Reading the matrices of E x' = A x + B u, y = C x + D u from files."""

from pathlib import Path
from typing import Any

from scipy import io


def read_matrices(path: Path) -> dict[str, Any]:
    """Return the matrices by name, from a .mat file or from a folder with A.mtx, B.mtx and so on.

    Names may be in either case. Without a C the outputs are Bᵀx, as is usual for circuits.
    """
    if path.is_dir():
        found = {file.stem: io.mmread(file) for file in path.glob("?.mtx")}
    else:
        found = io.loadmat(path)
    matrices = {name.upper(): found[name] for name in "abcdeABCDE" if name in found}
    return {"C": matrices["B"].T} | matrices
