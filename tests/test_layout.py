"""Imports run one way, as docs/contributing.md says, and the public surface is deliberate."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ctrlreduce

PACKAGE = Path(ctrlreduce.__file__).parent
MANUAL = (Path(__file__).parent.parent / "docs" / "contributing.md").read_text("utf-8")
BASE = {"_errors", "_limits", "_text", "_tuning", "_typing"}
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
    "itae itse lower_bound margins nugap rms_error",
    ctrlreduce.optimize: "ABC ARA CLDE Cuckoo DE FBDE MBDE Optimizer PSO Problem SADE SFLSDE "
    "minimize",
    ctrlreduce.benchmarks: "BenchmarkFunction PrintedModel ReductionProblem Run Study function "
    "functions plant plants printed printed_models recycle study",
}


def imported_by(folder):
    """Return the absolute names of the modules that the files of a folder import."""
    package, names = "ctrlreduce." + folder.replace("/", "."), set()
    for path in (PACKAGE / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                names |= {source if node.module else f"{source}.{a.name}" for a in node.names}
    return names


def layer_of(module):
    path = Path(*module.split(".")[1:])
    return (path if (PACKAGE / path).is_dir() or len(path.parts) < 2 else path.parent).as_posix()


def test_the_table_lists_every_folder_and_only_the_base_lies_loose():
    folders = {path.parent.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py")}
    assert folders - {"."} == set(MAY_IMPORT)
    assert {path.stem for path in PACKAGE.glob("*.py")} == BASE | {"__init__"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_layer_imports_only_what_the_table_allows_below_it(folder):
    own = {layer_of(name) for name in imported_by(folder) if name.split(".")[0] == "ctrlreduce"}
    assert own - BASE - {folder} <= MAY_IMPORT[folder]
    assert MAY_IMPORT[folder] <= set(list(MAY_IMPORT)[list(MAY_IMPORT).index(folder) + 1 :])


@pytest.mark.parametrize("folder", ["optimize", "_linear"])
def test_the_numerics_know_nothing_of_python_control(folder):
    assert "control" not in {name.split(".")[0] for name in imported_by(folder)}


def test_only_plots_and_benchmarks_are_deferred():
    script = "import sys, ctrlreduce; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    deferred = {name for name in MAY_IMPORT if f"ctrlreduce.{name.replace('/', '.')}" not in loaded}
    assert deferred == {"_plots", "benchmarks"}


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names(module):
    visible = {name for name in dir(module) if not name.startswith("_")}
    assert all(getattr(module, name) for name in visible)
    assert visible == set(module.__all__) == set(PUBLIC[module].split())
