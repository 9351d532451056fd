"""Makes the pictures in docs/images from the demo: `python -m manual.pictures`. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import fairltc

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
_WIDTH, _MARGIN = 1280, 24


def first_screen(report: Path, image: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": _WIDTH, "height": 1000}, device_scale_factor=1.5, offline=True)
        tab.goto(report.as_uri())
        bottom = tab.locator(".answers").evaluate("answers => answers.getBoundingClientRect().bottom")
        tab.screenshot(path=image, clip={"x": 0, "y": 0, "width": _WIDTH, "height": bottom + _MARGIN})


def shrink(image: Path) -> None:
    """A palette of 256 colours is plenty for a chart, and makes the file about a third of the size."""
    with Image.open(image) as full:
        few = full.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few.save(image, optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = fairltc.demo(folder)
        run.plot().savefig(IMAGES / "premiums.png")
        first_screen(Path(folder, "report.html"), IMAGES / "report.png")
    for name in ("premiums.png", "report.png"):
        shrink(IMAGES / name)


if __name__ == "__main__":
    main()
