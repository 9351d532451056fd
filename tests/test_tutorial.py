"""The tutorial's commands are run as written, and print what the page shows."""

import re
import shlex
from pathlib import Path

from tests.support.jobs import command

PAGE = (Path(__file__).parents[1] / "docs" / "quickstart.md").read_text()
FILES = {"yaml": "pricing.yaml", "text": "applicants.csv"}
RUN_ID = r"\d{8}-\d{6}-[0-9a-f]{6}"


def printed_by(line):
    program, *arguments = shlex.split(line)
    if program == "head":
        return "".join(Path(arguments[1]).read_text().splitlines(keepends=True)[: -int(arguments[0])])
    arguments, target = (arguments[:-2], arguments[-1]) if ">" in arguments else (arguments, None)
    outcome = command(*arguments)
    assert outcome.status == 0, outcome.err
    assert "warning:" not in outcome.err
    if target:
        Path(target).write_text(outcome.out)
    return outcome.out


def steady(text):
    """Without what differs between runs and machines: the run's id, and the last digits of a price."""
    text = re.sub(r"(\.\d{3})\d+", r"\1", re.sub(RUN_ID, "ID", text))
    return [line.rstrip() for line in text.strip().splitlines()]


def test_each_command_prints_what_is_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    compared = 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language in FILES:
            Path(FILES[language]).write_text(block)
            continue
        for line, _, shown in (step.partition("\n") for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]):
            printed = printed_by(line)
            if shown:
                assert steady(printed) == steady(shown), line
                compared += 1
    assert compared >= 8
    assert Path("out/report.html").stat().st_size
