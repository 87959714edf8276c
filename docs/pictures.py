"""Redraw the pictures of the README and the manual: python docs/pictures.py [PAGE ...]

The samples of a page run in order, and each image shows what the last sample before it drew. If
that sample wrote an HTML file instead, the image is a screenshot of it, which needs Chromium.
"""

import contextlib
import doctest
import io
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
SAMPLE = re.compile(r"^```(python|pycon)\n(.*?)^```", re.DOTALL | re.MULTILINE)
IMAGE = re.compile(r"!\[.*?\]\((?!\w+://)([^)\s]+)\)")
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), ""
)

_DPI, _COLOURS = 90, 128  # sharp at the width of the manual, and a third of the full colours' size
_WINDOW = "1100,880"  # shows the order picker down to its plots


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


def _save(source: int | Path, image: Path) -> None:
    """Save a figure, given by its number, or the screenshot of a file."""
    if isinstance(source, int):
        plt.figure(source).savefig(buffer := io.BytesIO(), format="png", dpi=_DPI)
    elif BROWSER:
        shot = source.resolve().with_suffix(".png")
        browse(source, "--hide-scrollbars", f"--window-size={_WINDOW}", f"--screenshot={shot}")
        buffer = io.BytesIO(shot.read_bytes())
    else:
        print(f"{image.name} is left as it is, since it needs Chromium.")
        return
    image.parent.mkdir(exist_ok=True)
    colours = Image.open(buffer).convert("RGB")
    colours.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(image, optimize=True)
    print(f"{image.name}: {image.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name) for name in sys.argv[1:]] or PAGES:
        redraw(page)
