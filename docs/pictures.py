"""Redraw the pictures of the README, the manual and the tour: python docs/pictures.py [PAGE ...]

The samples of a page run in order, and each image shows what the last sample before it drew. If
that sample wrote an HTML file instead, the image is a screenshot of it, which needs Chromium.
A PAGE may also be a notebook. Its cells run in order, and their outputs are stored in it.
"""

import ast
import base64
import contextlib
import doctest
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOK = ROOT / "examples" / "tour.ipynb"
SAMPLE = re.compile(r"^```(python|pycon)\n(.*?)^```", re.DOTALL | re.MULTILINE)
IMAGE = re.compile(r"!\[.*?\]\((?!\w+://)([^)\s]+)\)")
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), ""
)

_DPI, _COLOURS = 90, 128  # sharp at the width of the manual, and a third of the full colours' size
_WINDOW = "1100,880"  # shows the order picker down to its plots
_FRAME = re.compile(r"<iframe.*</iframe>", re.DOTALL)  # the order picker, too large to store


class Sample(NamedTuple):
    """A block of code, with the images between it and the next one."""

    page: Path
    language: str
    code: str
    images: list[Path]


def samples(page: Path) -> list[Sample]:
    """Return the samples of a page."""
    parts = SAMPLE.split(page.read_text("utf-8"))[1:]
    return [
        Sample(page, language, code, [page.parent / name for name in IMAGE.findall(after)])
        for language, code, after in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    ]


def run(sample: Sample, scope: dict[str, Any]) -> bool:
    """Run a sample in the scope of its page, and tell whether it printed what the page says."""
    name = sample.page.name
    if sample.language == "python":
        exec(compile(sample.code, name, "exec"), scope)
        return True
    session = doctest.DocTestParser().get_doctest(sample.code, scope, name, name, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed = runner.run(session, clear_globs=False).failed
    scope.update(session.globs)
    return not failed


def browse(page: Path, *options: str) -> str:
    """Open a file in headless Chromium, and return what that prints."""
    quiet = ["background-networking", "component-update", "sync", "quic", "gpu"]
    flags = ["--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root with its sandbox
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [BROWSER, *flags, f"--user-data-dir={profile}", *options, page.resolve().as_uri()]
        done = subprocess.run(command, capture_output=True, check=True, timeout=120)
    return done.stdout.decode()


def redraw(page: Path) -> None:
    """Run the samples of a page in a scratch folder, and save the images that follow them."""
    scope: dict[str, Any] = {}
    found = samples(page.resolve())
    while found and not found[-1].images:
        found.pop()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for sample in found:
            plt.close("all")
            earlier = set(Path().glob("*.html"))
            if not run(sample, scope):
                sys.exit(f"A sample of {page.name} fails.")
            drawn = [*plt.get_fignums(), *sorted(set(Path().glob("*.html")) - earlier)]
            if len(drawn) < len(sample.images):
                sys.exit(f"The sample before {sample.images[-1].name} draws too few pictures.")
            for source, image in zip(reversed(drawn), reversed(sample.images), strict=False):
                _save(source, image)


def run_cell(code: str, scope: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Run a cell as Jupyter does, and return its outputs: text, last value and figures."""
    plt.close("all")
    module, value = ast.parse(code), None
    last = module.body[-1] if module.body else None
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if isinstance(last, ast.Expr):
            module.body.pop()
        exec(compile(module, "cell", "exec"), scope)
        if isinstance(last, ast.Expr):
            value = eval(compile(ast.Expression(last.value), "cell", "eval"), scope)
    outputs: list[dict[str, Any]] = []
    if text := printed.getvalue():
        outputs.append({"output_type": "stream", "name": "stdout", "text": text})
    if value is not None:
        data = {"text/plain": repr(value)}
        if hasattr(value, "_repr_html_"):
            data["text/html"] = _FRAME.sub("", value._repr_html_())
        shown = {"execution_count": count, "data": data, "metadata": {}}
        outputs.append({"output_type": "execute_result", **shown})
    for number in plt.get_fignums():
        data = {"image/png": base64.b64encode(_compressed(_drawn(number))).decode()}
        outputs.append({"output_type": "display_data", "data": data, "metadata": {}})
    return outputs


def redraw_notebook(path: Path) -> None:
    """Run the cells of a notebook in a scratch folder, and store their outputs in it."""
    notebook = json.loads(path.read_text("utf-8"))
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    scope: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for count, cell in enumerate(cells, start=1):
            outputs = run_cell("".join(cell["source"]), scope, count)
            cell.update(execution_count=count, outputs=outputs)
    path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False) + "\n", "utf-8")
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


def _save(source: int | Path, image: Path) -> None:
    """Save a figure, given by its number, or the screenshot of a file."""
    if isinstance(source, int):
        png = _drawn(source)
    elif BROWSER:
        shot = source.resolve().with_suffix(".png")
        browse(source, "--hide-scrollbars", f"--window-size={_WINDOW}", f"--screenshot={shot}")
        png = shot.read_bytes()
    else:
        print(f"{image.name} is left as it is, since it needs Chromium.")
        return
    image.parent.mkdir(exist_ok=True)
    image.write_bytes(_compressed(png))
    print(f"{image.name}: {image.stat().st_size / 1000:.0f} kB")


def _drawn(number: int) -> bytes:
    plt.figure(number).savefig(buffer := io.BytesIO(), format="png", dpi=_DPI)
    return buffer.getvalue()


def _compressed(png: bytes) -> bytes:
    colours = Image.open(io.BytesIO(png)).convert("RGB")
    palette = colours.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    palette.save(buffer := io.BytesIO(), format="png", optimize=True)
    return buffer.getvalue()


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name) for name in sys.argv[1:]] or [*PAGES, NOTEBOOK]:
        (redraw_notebook if page.suffix == ".ipynb" else redraw)(page)
