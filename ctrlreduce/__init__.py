"""Model order reduction for python-control: the best stable model of a given order."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import metrics, optimize
from ._api.certify import certify
from ._api.compare import compare
from ._api.methods import methods
from ._api.orders import sweep
from ._api.reduce import fit, reduce
from ._delays.delayed import DelayedTransferFunction, with_delay
from ._delays.process import ProcessParameters
from ._errors import ReductionError, ReductionWarning
from ._results.certificate import Certificate
from ._results.comparison import Comparison, ComparisonRow
from ._results.reduction import Reduction
from ._results.sweep import Sweep, SweepRow
from ._sources.records.recording import Recording, recording
from ._sources.sparse.descriptor import descriptor

if _TYPE_CHECKING:
    from . import benchmarks

__version__ = "0.2.0"

__all__ = [
    "Certificate",
    "Comparison",
    "ComparisonRow",
    "DelayedTransferFunction",
    "ProcessParameters",
    "Recording",
    "Reduction",
    "ReductionError",
    "ReductionWarning",
    "Sweep",
    "SweepRow",
    "benchmarks",
    "certify",
    "compare",
    "descriptor",
    "fit",
    "methods",
    "metrics",
    "optimize",
    "recording",
    "reduce",
    "sweep",
    "with_delay",
]

if not _TYPE_CHECKING:  # a type checker would take any misspelt name for a deferred one

    def __getattr__(name: str) -> object:
        if name == "benchmarks":
            return _import_module(".benchmarks", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
