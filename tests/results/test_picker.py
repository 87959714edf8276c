"""The order picker: its curves, its lines of Python, and the page in a browser."""

import html
import json
import pickle
import re
from pathlib import Path

import control as ct
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pictures
import pytest
from numpy.testing import assert_allclose
from reference import s

import ctrlreduce as cr
from ctrlreduce._results import picker, recipe

NAME = "</script><img src=x onerror=alert(1)> $a_b$ & \"炉' $title"
G = ct.tf(cr.benchmarks.plant("shamash"), name="G")
OMEGA = np.geomspace(0.1, 30, 25)
TIMES = np.arange(0, 30, 0.25)
RECORD = cr.recording(TIMES, ct.step_response(1 / (s + 1) ** 3, TIMES).outputs, 1.0, u0=0)
MIMO = ct.ss(-np.diag([1.0, 2, 4, 8]), [[1, 0], [1, 1], [0, 2], [3, 1]], np.ones((1, 4)), 0)

# Stands for a notebook: it moves the slider and clicks in the frame, and notes what is visible.
DRIVER = """<script>addEventListener("load", () => {
  const frame = document.querySelector("iframe"), page = frame.contentDocument, states = [];
  const slider = page.getElementById("slider");
  const visible = (selector) => [...page.querySelectorAll(selector)].filter(
    (part) => frame.contentWindow.getComputedStyle(part).display !== "none");
  const note = () => states.push({
    label: page.querySelector("label").innerText.trim(),
    lines: visible("#lines code").map((part) => part.innerText),
    figures: page.getElementById("figures").innerText,
    curves: visible("#responses [data-order]").map((part) => part.dataset.order),
  });
  note();
  slider.stepUp();
  slider.dispatchEvent(new Event("input"));
  note();
  const box = [...page.querySelectorAll("#orders [data-order]")].pop().getBoundingClientRect();
  page.elementFromPoint(box.x + box.width / 2, box.y + 0.9 * box.height)
    .dispatchEvent(new MouseEvent("click", {bubbles: true}));
  note();
  document.body.textContent = JSON.stringify({
    states, title: page.querySelector("h1").textContent, images: page.images.length,
    requests: frame.contentWindow.performance.getEntriesByType("resource").length,
  });
});</script>"""


@pytest.fixture(scope="module")
def table():
    return cr.sweep(ct.tf(G, name=NAME), [1, 2, 4])


@pytest.fixture
def without_plots(monkeypatch):
    for name in ("models_as_svg", "orders_as_svg"):
        monkeypatch.setattr(picker, name, lambda *_: "")


def lines_of(page):
    found = re.findall(r'<code data-order="(\d+)">(.*?)</code>', page)
    return {int(order): html.unescape(line) for order, line in found}


def curves_of(page, order):
    """Return the points of an order's curves, panel by panel."""
    responses = page[page.index('id="responses"') :]
    paths = re.findall(rf'<g data-order="{order}">\s*<path d="([^"]*)"', responses)
    return [np.array(re.findall(r"-?[\d.]+", path), dtype=float).reshape(-1, 2) for path in paths]


def test_the_page_is_one_file_with_each_orders_own_curves(table, tmp_path):
    settings = dict(mpl.rcParams)
    page = table.to_html(tmp_path / "orders.html")
    assert (tmp_path / "orders.html").read_text("utf-8") == page
    assert (dict(mpl.rcParams), plt.get_fignums()) == (settings, [])
    assert not re.search(r'https?:|<link|<img|(href|src)="(?!#|data:)', page)
    assert page.count("</script>") == 1
    end = table[1].model.dcgain()  # all steps end here, which fixes the vertical scale
    scales = []
    for row in table:
        x, y = curves_of(page, row.order)[0].T
        steps = ct.step_response(row.model, np.linspace(0, 8, 2000)).outputs
        scales.append((y[0] - y.min()) / steps.max())
        assert (y[0] - y[-1]) / scales[-1] == pytest.approx(end, rel=0.02)
        assert np.all(np.diff(x) >= 0)
    assert_allclose(scales, scales[0], rtol=0.01)


@pytest.mark.skipif(not pictures.BROWSER, reason="needs Chromium")
def test_the_slider_works_in_a_browser(table, tmp_path):
    notebook = tmp_path / "notebook.html"
    notebook.write_text(f'<meta charset="utf-8">{table._repr_html_()}{DRIVER}', "utf-8")
    dom = pictures.browse(notebook, "--window-size=1200,1200", "--dump-dom")
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (seen["title"], seen["images"], seen["requests"]) == (f"{NAME} reduced by mbde", 0, 0)
    for state, row in zip(seen["states"], table, strict=True):
        assert state["label"] == f"Order {row.order}"
        assert state["lines"] == [f"cr.reduce(sys, {row.order})"]
        assert state["curves"] == [str(row.order)] * 6
        assert [f"{other.value:.3e}" in state["figures"] for other in table] == [
            other is row for other in table
        ]


@pytest.mark.parametrize(
    ("plant", "options", "panels"),
    [(RECORD, {}, 2), (MIMO, {"method": "balanced"}, 8), (G, {"loop": 1 / s}, 6)],
    ids=["record", "mimo", "loop"],
)
def test_other_plants_have_their_own_plots(plant, options, panels):
    page = pickle.loads(pickle.dumps(cr.sweep(plant, [2], **options))).to_html()
    assert len(curves_of(page, 2)) >= panels


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    ("options", "line"),
    [
        ({"seed": np.int64(3), "callback": lambda _: None}, "cr.reduce(G, 2, seed=3)"),
        ({"method": "pade", "objective": "hinf"}, "cr.reduce(G, 2, method='pade')"),
        ({"method": cr.optimize.DE(population=9)}, "cr.reduce(G, 2, method=method)"),
        ({"loop": ct.tf(1, [1, 0], name="P")}, "cr.reduce(G, 2, loop=P)"),
        ({"loop": ct.tf(1, [1, 0], name="G")}, "cr.reduce(G, 2, loop=loop)"),
        (
            {"delay": (0, np.inf), "omega": OMEGA},
            "cr.reduce(G, 2, delay=(0, float('inf')), omega=omega)",
        ),
        # The callback ends the search early, so the call without it gives another model.
        ({"callback": lambda _: True}, "cr.sweep(G, [1, 2], callback=callback)[2].model"),
        ({"seed": np.random.default_rng(0)}, "table[2].model"),
    ],
)
def test_the_line_makes_the_model(options, line):
    table = cr.sweep(G, [1, 2], **options)
    assert lines_of(table.to_html())[2] == line
    model = eval(line, {"cr": cr, "G": G, "P": options.get("loop"), "table": table} | options)
    assert_allclose(model(1j * OMEGA), table[2].model(1j * OMEGA), rtol=1e-4)


@pytest.mark.usefixtures("without_plots")
def test_a_line_that_was_not_checked_repeats_the_sweep(monkeypatch):
    table = cr.sweep(G, range(1, 6, 2), "routh", objective="h2")
    line = "cr.sweep(G, range(1, 6, 2), method='routh', objective='h2')[3].model"
    assert lines_of(pickle.loads(pickle.dumps(table)).to_html())[3] == line
    monkeypatch.setattr(recipe, "_CHECK_SECONDS", 0)
    assert lines_of(table.to_html())[3] == line


def test_an_order_without_a_model_says_why():
    page = cr.sweep(1 / s**2 / (s + 1), [1]).to_html()
    assert lines_of(page)[1].startswith("#")
    assert "The lowest possible order is 2" in page


def test_a_sweep_pickles_even_if_its_loop_cannot():
    table = cr.sweep(G, [2], loop=lambda s: 1 / s)
    loaded = pickle.loads(pickle.dumps(table))
    assert str(loaded) == str(table)
    assert len(curves_of(loaded.to_html(), 2)) >= 6


def test_a_released_sweep_writes_what_it_has():
    table = pickle.loads((Path(__file__).parents[1] / "release/1aeac2c/sweep.pickle").read_bytes())
    page = table.to_html()
    assert lines_of(page) == {row.order: f"table[{row.order}].model" for row in table}
    assert "without its plant" in page
    assert f"<dd>{table[2].value:.3e}</dd>" in page
