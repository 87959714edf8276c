"""Imports run one way, as docs/contributing.md says, and the public surface is deliberate."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ctrlreduce
from ctrlreduce._constraints.base import Constraint
from ctrlreduce._criteria.base import Criterion
from ctrlreduce._sources.base import Source
from ctrlreduce._structures.base import Structure

PACKAGE = Path(ctrlreduce.__file__).parent
ROOT = Path(__file__).parent.parent
MANUAL = (ROOT / "docs" / "contributing.md").read_text("utf-8")
BASE = {"_errors", "_limits", "_notes", "_text", "_typing"}
# The rows of the manual's table of layers, top down: a folder, and the folders that it imports.
MAY_IMPORT = {
    folder: set(re.findall(r"`([\w/]+)/`", imported))
    for folder, imported in re.findall(r"^\| `([\w/]+)/` \|.*\|(.*)\|$", MANUAL, re.MULTILINE)
}
PUBLIC = {
    ctrlreduce: "Certificate certify descriptor Recording recording "
    "Comparison ComparisonRow DelayedTransferFunction ProcessParameters Reduction "
    "ReductionError ReductionWarning Sweep SweepRow benchmarks compare fit methods metrics "
    "optimize reduce sweep with_delay",
    ctrlreduce.metrics: "Margins frequency_error h2_error hankel_values hinf_error iae ire ise "
    "itae itse lower_bound margins nugap passivity rms_error",
    ctrlreduce.optimize: "ABC ARA CLDE Cuckoo DE FBDE MBDE Optimizer PSO Problem SADE SFLSDE "
    "minimize",
    ctrlreduce.benchmarks: "BenchmarkFunction PrintedModel ReductionProblem Run Study function "
    "functions plant plants printed printed_models recycle study",
}


def imported_by(folder):
    """Return the absolute names of the modules that the files of a folder import."""
    names = set()
    for path in (PACKAGE / folder).rglob("*.py"):
        package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                names |= {source if node.module else f"{source}.{a.name}" for a in node.names}
    return names


def subclasses(kind):
    return {kind}.union(*map(subclasses, kind.__subclasses__()))


def kind_tests(source):
    """Count the places that ask for a source's class, its `kind`, or whether it is SISO."""
    classes, count = {kind.__name__ for kind in subclasses(Source)}, 0
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            count += bool(classes & set(re.findall(r"\w+", ast.unparse(node.args[1]))))
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load):
            is_kind = node.attr == "kind" and not ast.unparse(node.value).endswith("dtype")
            count += is_kind or node.attr == "is_siso"
    return count


def test_few_places_ask_for_the_kind_of_a_source():
    sample = "isinstance(x, int | Record) or x.kind == 'model' or x.is_siso or x.dtype.kind == 'f'"
    assert kind_tests(sample) == 3
    counts = {
        path.relative_to(PACKAGE).as_posix(): count
        for path in PACKAGE.rglob("*.py")
        if (count := kind_tests(path.read_text("utf-8")))
    }
    assert sum(counts.values()) <= 30, counts
    assert len(counts) <= 10, counts
    parts = "_search", "_fitting", "_criteria", "_structures", "_constraints", "_api/flow"
    assert not [name for name in counts if name.startswith(parts)]


def test_the_manual_names_every_kind_of_each_part():
    for interface in (Source, Criterion, Structure, Constraint):
        (row,) = re.findall(rf"^\| {interface.__name__} \|.*", MANUAL, re.MULTILINE)
        named, kinds = set(re.findall(r"`([A-Z]\w+)`", row)), subclasses(interface)
        assert named <= {kind.__name__ for kind in kinds}
        for kind in (kind for kind in kinds if not kind.__subclasses__()):
            assert named & {base.__name__ for base in kind.__mro__ if base is not interface}, kind


def test_the_manual_names_files_that_exist():
    for name in re.findall(r"`([\w/]+/\w+\.py)`", MANUAL):
        assert (PACKAGE / name).exists() or (ROOT / name).exists(), name


def test_the_table_lists_every_folder_and_only_the_base_lies_loose():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} == set(MAY_IMPORT)
    assert {path.stem for path in PACKAGE.glob("*.py")} == BASE | {"__init__"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_layer_imports_only_what_the_table_allows_below_it(folder):
    own = {name.split(".")[1] for name in imported_by(folder) if name.startswith("ctrlreduce.")}
    assert own - BASE - {folder} <= MAY_IMPORT[folder]
    assert MAY_IMPORT[folder] <= set(list(MAY_IMPORT)[list(MAY_IMPORT).index(folder) + 1 :])


@pytest.mark.parametrize("folder", ["optimize", "_linear"])
def test_the_numerics_know_nothing_of_python_control(folder):
    assert "control" not in {name.split(".")[0] for name in imported_by(folder)}


def test_only_plots_and_benchmarks_are_deferred():
    script = "import sys, ctrlreduce; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    deferred = {name for name in MAY_IMPORT if f"ctrlreduce.{name}" not in loaded}
    assert deferred == {"_plots", "benchmarks"}


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names(module):
    visible = {name for name in dir(module) if not name.startswith("_")}
    assert all(getattr(module, name) for name in visible)
    assert visible == set(module.__all__) == set(PUBLIC[module].split())
