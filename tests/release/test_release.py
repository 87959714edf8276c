"""Programs and pickles of earlier releases keep working; each folder here is one release."""

import inspect
import json
import pickle
from pathlib import Path
from pkgutil import resolve_name

import control as ct
import numpy as np
import pytest

import ctrlreduce as cr

HERE = Path(__file__).parent
G = cr.benchmarks.plant("aguirre")


def load(name, release="1aeac2c"):
    return pickle.loads((HERE / release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/signatures.json")), ids=lambda p: p.parent.name
)
def test_released_signatures_still_bind(path):
    for name, released in json.loads(path.read_text()).items():
        member = resolve_name(name)
        if released is None:
            continue
        signature = inspect.signature(member)
        positional = [p for p, kind, _ in released if kind.startswith("POSITIONAL")]
        assert list(signature.parameters)[: len(positional)] == positional, name
        named = {p: default for p, kind, default in released if not kind.startswith("VAR")}
        signature.bind(*positional, **{p: 0 for p in named if p not in positional})
        signature.bind(**{p: 0 for p, default in named.items() if default is None})
        for parameter, kind, default in released:
            if kind.startswith("VAR"):  # it may have given way to the names that it passed on
                continue
            now = signature.parameters[parameter]
            assert now.kind.name in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            if (parameter, default, now.default) == ("match_dc", "True", None):
                continue  # None still means True in every call that a release could make
            assert default in (None, repr(now.default)), (name, parameter)


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/*.pickle")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_released_pickles_open_print_and_plot(path):
    stored = pickle.loads(path.read_bytes())
    assert str(pickle.loads(pickle.dumps(stored))) == str(stored)
    if hasattr(stored, "_repr_html_"):
        assert stored._repr_html_()
    if hasattr(stored, "to_csv"):
        assert len(stored.to_csv().splitlines()) == 1 + len(stored.to_records())
    if hasattr(stored, "plot"):
        assert stored.plot().figure.axes[0].has_data()


def test_a_released_delayed_model_is_whole():
    model = load("delayed")
    assert (model.name, model.input_labels, model.delay) == ("tank", ["valve"], 2)
    assert (model * model)(5j) == pytest.approx((2 * np.exp(-10j) / (20j - 74)) ** 2)
    assert model.process_parameters() == load("process")
    assert ct.bode_plot(model).figure.axes[0].has_data()
    assert load("delayed_with_pade_order").pade_order == 3


def test_released_results_are_whole():
    result, table, orders = load("fit"), load("comparison"), load("sweep")
    for value, model in [(result.value, result.model), (table["mbde"].ise, table["mbde"].model)]:
        assert value == pytest.approx(2.694356e-2) == cr.metrics.ise(G, model)
    assert orders[2].value == pytest.approx(2.694356e-2)
    assert "complex poles" in table["half-rule"].failure
    assert load("fit_state_space").model.dt == 0.5
    assert (
        cr.benchmarks.study(["de"], [load("problem")], runs=1).to_records()[0]["success_rate"] == 1
    )


def test_released_sources_are_whole():
    record, rod = load("recording", "3d0490a"), load("descriptor", "3d0490a")
    process = cr.reduce(record, 1, delay=True).process_parameters()
    assert (process.gain, *process.time_constants, process.dead_time) == pytest.approx((2, 15, 2.5))
    assert cr.reduce(rod, 3, "balanced").dcgain() == pytest.approx(0.5)
    assert load("delayed_matrix", "3d0490a").delay.tolist() == [[1, 3], [0, 2]]


def test_released_proofs_and_margins_are_whole():
    certificate, margins = load("certificate", "3d0490a"), load("margins", "3d0490a")
    assert certificate.proved
    assert certificate.value == pytest.approx(cr.metrics.ise(G, certificate.model))
    now = cr.metrics.margins(load("delayed"))
    assert (margins.gain, margins.phase) == pytest.approx((now.gain, now.phase))


def test_released_results_of_records_loops_and_matrices_are_whole():
    fitted, looped, matrix = (
        load(f"fit_{kind}", "3d0490a") for kind in ("record", "loop", "matrix")
    )
    assert (fitted.explained, fitted.resting_level) == pytest.approx((1, 20))
    assert looped.margins.phase == pytest.approx(ct.margin(looped.loop * looped.model)[1])
    assert matrix.value == pytest.approx(cr.metrics.ise(matrix.plant, matrix.model))
    assert matrix.channel_errors.shape == (2, 2)
