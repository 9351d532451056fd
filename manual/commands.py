"""The page of commands and their options."""

from collections.abc import Iterator
from typing import Any

import typer

from fairltc.cli.commands import app
from manual.markdown import table

_STATUSES = [
    ("0", "The command did its work."),
    ("2", "The configuration or the input is at fault. The message names the place, the cause and the cure."),
    ("1", "Anything else went wrong."),
]


def blocks() -> Iterator[str]:
    yield "# Commands"
    yield (
        "Results go to standard output, and progress and notes go to standard error. `fairltc --version` shows the "
        "release, and `fairltc COMMAND --help` shows what this page says of one command."
    )
    yield table(("Exit status", "Meaning"), _STATUSES)
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        yield f"## `fairltc {name}`"
        yield command.help
        required = [_usage(parameter) for parameter in command.params if parameter.required]
        optional = ["[OPTIONS]"] * (len(required) < len(command.params))
        yield f"```text\n{' '.join(['fairltc', name, *required, *optional])}\n```"
        if command.params:
            yield table(("Argument", "Meaning"), [(f"`{_usage(each)}`", _meaning(each)) for each in command.params])


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar
    if parameter.is_flag:
        return " / ".join([parameter.opts[0], *parameter.secondary_opts])
    return f"{parameter.opts[0]} {parameter.metavar or parameter.name.upper()}"


def _meaning(parameter: Any) -> str:
    if not parameter.help:
        raise ValueError(f"The argument {parameter.name} has no help.")
    shown = not parameter.required and parameter.default is not None and parameter.default is not False
    repeats = " It may be repeated." * parameter.multiple
    return parameter.help + f" Default: `{parameter.default}`." * shown + repeats
