"""The page of the Python API, from its docstrings."""

import inspect
from collections.abc import Iterator
from typing import Any

from docstring_parser import Docstring, DocstringStyle, parse

import fairltc
from fairltc.api.checking import Check
from fairltc.api.comparing import Comparison
from fairltc.api.quoting import Quotation
from fairltc.api.rate_card import RateCard
from fairltc.pricing.projection import Projection
from manual.markdown import table

RESULTS = (Check, Quotation, Comparison, Projection, RateCard)


def functions() -> dict[str, Any]:
    """Every public function and method, by the name under which it is shown."""
    found = {name: getattr(fairltc, name) for name in fairltc.__all__}
    found |= {f"Run.{name}": member for name, member in vars(fairltc.Run).items() if not name.startswith("_")}
    return {name: each for name, each in found.items() if inspect.isfunction(each)}


def blocks() -> Iterator[str]:
    yield "# The Python API"
    yield from _prose(_parsed(fairltc))
    yield "## Functions"
    yield from (block for name, each in functions().items() if "." not in name for block in _function(name, each))
    yield "## `Run`"
    yield from _prose(_parsed(fairltc.Run))
    members = {name: each for name, each in vars(fairltc.Run).items() if not name.startswith("_")}
    properties = [(f"`{name}`", each.__doc__) for name, each in members.items() if not inspect.isfunction(each)]
    yield table(("Attribute", "Meaning"), properties)
    yield from (block for name, each in functions().items() if "." in name for block in _function(name, each))
    yield "## Results"
    for result in RESULTS:
        yield f"### `{result.__name__}`"
        yield from _prose(described := _parsed(result))
        if described.params:
            yield table(("Attribute", "Meaning"), _parameters(described))


def _function(name: str, function: Any) -> Iterator[str]:
    described, signature = _parsed(function), inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    returns = described.returns or signature.return_annotation in (None, "None")
    if [each.name for each in parameters] != [each.arg_name for each in described.params]:
        raise ValueError(f"The docstring of {name} must describe each parameter, in order.")
    if not (returns and described.raises and described.examples):
        raise ValueError(f"The docstring of {name} needs its result, its errors and an example.")
    yield f"### `{name}`"
    yield f"```text\n{name}{inspect.Signature(parameters)}\n```"
    yield described.description.strip()
    if parameters:
        yield table(("Parameter", "Meaning"), _parameters(described))
    if described.returns:
        yield f"**Returns:** {described.returns.description}"
    yield from (f"**Raises** `{error.type_name}` {error.description}" for error in described.raises)
    yield from _examples(described)


def _parsed(documented: Any) -> Docstring:
    return parse(inspect.getdoc(documented) or "", DocstringStyle.GOOGLE)


def _parameters(described: Docstring) -> list[tuple[str, str]]:
    texts = {each.arg_name: each.description or "" for each in described.params}
    return [(f"`{name}`", text[:1].upper() + text[1:]) for name, text in texts.items()]


def _prose(described: Docstring) -> Iterator[str]:
    yield (described.description or "").strip()
    yield from _examples(described)


def _examples(described: Docstring) -> Iterator[str]:
    return (f"```pycon\n{example.description}\n```" for example in described.examples)
