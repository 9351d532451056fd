"""A MkDocs hook: the site's navigation is the list of contents in docs/index.md."""

import re
from pathlib import Path
from typing import Any


def on_config(config: Any) -> None:
    _, *sections = Path(config.docs_dir, "index.md").read_text(encoding="utf-8").split("\n## ")
    config.nav = [{"Contents": "index.md"}]
    for title, _, entries in (section.partition("\n") for section in sections):
        config.nav.append({title: [{name: page} for name, page in re.findall(r"^- \[(.*)\]\((.*)\)", entries, re.M)]})
