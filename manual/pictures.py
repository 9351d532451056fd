"""Makes the pictures in docs/images from the demo: `python -m manual.pictures`. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = fairltc.demo(folder)
        run.plot().savefig(IMAGES / "premiums.png")
        first_screen(Path(folder, "report.html"), IMAGES / "report.png")


if __name__ == "__main__":
    main()
