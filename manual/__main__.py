"""Write the manual's reference pages from the code: python -m manual. With --check, only see that they are current."""

import sys
from pathlib import Path

from manual import columns, commands, python, settings

DOCS = Path(__file__).parents[1] / "docs"
PAGES = {"settings": settings, "columns": columns, "commands": commands, "python": python}


def main(check: bool) -> None:
    for name, module in PAGES.items():
        path = DOCS / f"{name}.md"
        text = "\n\n".join(["<!-- Generated from the code by `make reference`. -->", *module.blocks()]) + "\n"
        if not check:
            path.write_text(text, encoding="utf-8")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            sys.exit(f"docs/{path.name} is behind the code. Run `make reference`.")


if __name__ == "__main__":
    main("--check" in sys.argv[1:])
