"""The worked example of the manual's page on histories prints what the page shows."""

import re
from pathlib import Path

from tests.support.jobs import command

PAGE = (Path(__file__).parents[2] / "docs" / "histories.md").read_text()


def test_the_five_policies(tmp_path):
    for name, content in re.findall(r'```\w+ title="(.*?)"\n(.*?)```', PAGE, re.DOTALL):
        (tmp_path / name).write_text(content)
    (shown,) = re.findall(r"\$ fairltc check care.yaml\n(.*?)```", PAGE, re.DOTALL)
    assert command("check", tmp_path / "care.yaml").out.split() == shown.split()
