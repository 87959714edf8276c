"""The samples of the README and the manual, and the short examples, run as they are written."""

import base64
import io
import json
import re
import runpy
import sys
from pathlib import Path

import pictures
import pytest
from PIL import Image

ROOT = Path(__file__).parent.parent
PAGES = [page for page in pictures.PAGES if pictures.samples(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for sample in pictures.samples(page):
        assert pictures.run(sample, scope)


def test_every_picture_exists_is_small_and_is_shown():
    named = {
        (page.parent / name).resolve()
        for page in pictures.PAGES
        for name in pictures.IMAGE.findall(page.read_text("utf-8"))
    }
    assert named == {path.resolve() for path in ROOT.glob("docs/images/*")}
    assert max(path.stat().st_size for path in named) < 150_000


def test_a_picture_is_the_figure_of_the_sample_before_it(tmp_path):
    def sample(colour):
        return f"```pycon\n>>> figure = plt.figure(facecolor='{colour}')\n```\n"

    page, start = tmp_path / "page.md", "```python\nimport matplotlib.pyplot as plt\n```\n"
    page.write_text(f"{start}{sample('red')}{sample('blue')}![b](b.png)\n{sample('lime')}")
    pictures.redraw(page)
    with Image.open(tmp_path / "b.png") as image:
        assert image.convert("RGB").getpixel((0, 0)) == (0, 0, 255)
    page.write_text(f"{start}![none](none.png)\n")
    with pytest.raises(SystemExit, match=r"none\.png"):
        pictures.redraw(page)


@pytest.mark.parametrize(
    ("script", "expected", "picture"),
    [
        ("quickstart", "6.9179e-04", True),
        ("dead_time_pi", "on the process: gain margin 3.4", True),
        ("step_test_pi", "on the process: gain margin", True),
        ("controller", "new loop:      stable", True),
        ("comparison", "stability-equation", True),
        ("sparse_plant", "on a projection within", True),
        ("paper_tables", "8.0668e-04", False),
    ],
)
def test_examples(script, expected, picture, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script])
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out
    assert (tmp_path / f"{script}.png").exists() == picture


def test_the_notebook_runs_and_holds_its_outputs(monkeypatch):
    def kinds(outputs):
        return [(output["output_type"], *output.get("data", ())) for output in outputs]

    # Rendering is slow, and the next test covers it.
    monkeypatch.setattr(pictures, "_drawn", lambda number: b"")
    monkeypatch.setattr(pictures, "_compressed", lambda png: png)
    text, scope = pictures.NOTEBOOK.read_text("utf-8"), {}
    assert len(text) < 250_000
    assert not re.search(r'[ "(]/(home|tmp|usr|Users)/', text)
    for cell in json.loads(text)["cells"]:
        if cell["cell_type"] == "code":
            outputs = pictures.run_cell("".join(cell["source"]), scope, cell["execution_count"])
            assert outputs
            assert kinds(cell["outputs"]) == kinds(outputs)
    assert scope["controller"].margins.stable
    assert scope["oven"].model.delay == pytest.approx(12, abs=0.5)


def test_a_notebook_gets_the_text_the_value_and_the_figure_of_each_cell(tmp_path):
    sources = [
        "import matplotlib.pyplot as plt\nx = 6\nprint('six')\nfigure = plt.figure(facecolor='b')",
        "(x\n * 7)",
    ]
    cells = [{"cell_type": "code", "source": [code], "outputs": ["stale"]} for code in sources]
    path = tmp_path / "book.ipynb"
    path.write_text(json.dumps({"cells": cells}))
    pictures.redraw_notebook(path)
    (text, figure), (value,) = (cell["outputs"] for cell in json.loads(path.read_text())["cells"])
    assert text["text"] == "six\n"
    assert (value["execution_count"], value["data"]) == (2, {"text/plain": "42"})
    with Image.open(io.BytesIO(base64.b64decode(figure["data"]["image/png"]))) as image:
        assert image.convert("RGB").getpixel((0, 0)) == (0, 0, 255)


def test_the_benchmark_needs_no_data_folder(monkeypatch, capsys):
    monkeypatch.setattr(
        sys, "argv", ["best_known", "--methods", "mbde", "--parts", "delays", "mimo"]
    )
    runpy.run_path(str(ROOT / "examples" / "best_known.py"), run_name="__main__")
    assert re.findall(r"within 1%: (\S+),", capsys.readouterr().out) == ["15/15", "6/6"]


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(
        r"^python3 .*pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE
    )
    assert command in (ROOT / ".ci" / "run").read_text("utf-8").splitlines()
