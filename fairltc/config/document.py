"""YAML text to plain data. Scalars stay text, so `No`, `on` and `010` reach their settings unchanged."""

import codecs
import itertools
import re
import unicodedata
from pathlib import Path
from typing import Any

import yaml

from fairltc.config import limits
from fairltc.errors import ConfigError
from fairltc.notes import Caution

_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"


def read_document(path: Path, notes: list[str] | None = None) -> Any:
    """A warning is added to `notes` where the encoding had to be guessed."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the configuration: {error.strerror}. Check the path.") from None
    if len(content) > limits.CONFIG_BYTES:
        raise ConfigError(
            f"{path}: over {limits.CONFIG_BYTES:,} bytes is too long for a configuration. Check the path."
        )
    text, encoding = _decode(content, path)
    if encoding == "cp1252" and notes is not None:
        notes.append(_guessed_encoding(text, path))
    return parse_document(text, str(path))


def _guessed_encoding(text: str, path: Path) -> Caution:
    lines = {number: line for number, line in enumerate(text.splitlines(), 1) if not line.isascii()}
    number, line = min(lines.items(), key=lambda item: item[1].lstrip().startswith("#"))
    word = re.findall(r"\w{0,20}[^\x00-\x7f][\w\x80-\uffff]{0,20}", line)[0]
    return Caution(
        f"{path.name} is not UTF-8, and was taken for Windows-1252, which gives {word!r} in line {number}. If it is in "
        f"another code page, the accents in {len(lines):,} of its lines are garbled and match nothing in the data. "
        "Save it as UTF-8."
    )


def _decode(content: bytes, path: Path) -> tuple[str, str]:
    """The text, and its encoding."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    else:
        _check_one_encoding(content, path)
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            return content.decode(encoding).rstrip("\x1a"), encoding
        except UnicodeDecodeError:
            continue
    raise ConfigError(f"{path}: the text is not UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _check_one_encoding(content: bytes, path: Path) -> None:
    """Read as Windows-1252, a text in UTF-8 would be garbled, and would match nothing in the data."""
    lines = {number: line for number, line in enumerate(content.splitlines(), 1) if not line.isascii()}
    faulty = [number for number, line in lines.items() if line.decode(errors="ignore").encode() != line]
    if 0 < len(faulty) < len(lines):
        raise ConfigError(f"{path}, line {faulty[0]}: it is not UTF-8, though other lines are. Type its accents again.")


def parse_document(text: str, place: str) -> Any:
    # Text copied from a page or an e-mail has no-break spaces, which YAML takes for letters.
    text = text.replace("\xa0", " ")
    try:
        _check_depth(text, place)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{place}, line {mark.line + 1}" if mark else place
        problem = getattr(error, "problem", None) or getattr(error, "reason", error)
        raise ConfigError(
            f"{where}: not valid YAML: {problem}. Indent with spaces, and put text with : # or \\ in 'single quotes'."
        ) from None
    return None if root is None else _Builder(place).build(root, 0)


def _check_depth(text: str, place: str) -> None:
    # Composing recurses, so depth is checked on the flat stream of events first.
    depth = 0
    for count, event in enumerate(yaml.parse(text, Loader=yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        _check_size(place, depth, count)


def _check_size(place: str, depth: int, values: int) -> None:
    if depth > limits.CONFIG_DEPTH:
        raise ConfigError(f"{place}: settings are nested more than {limits.CONFIG_DEPTH} deep. Flatten them.")
    if values > limits.CONFIG_VALUES:
        raise ConfigError(f"{place}: there are more than {limits.CONFIG_VALUES:,} values. Keep data in files.")


def _is_bare(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


class _Builder:
    """Counts values as it goes, since aliases can make a short text expand without bound."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.values = 0
        self.characters = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.values += 1
        _check_size(self.place, depth, self.values)
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise ConfigError(f"{self.line(node)}: the YAML tag {node.tag} has no meaning here. Quote the value.")
        if isinstance(node, yaml.SequenceNode):
            self.check_commas(node)
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, depth + 1)
        return None if node.tag == _NULL else self.text(node)

    def text(self, node: yaml.Node) -> str:
        """With each accent joined to its letter, as in the data."""
        self.characters += len(node.value)
        if self.characters > limits.CONFIG_BYTES:
            raise ConfigError(f"{self.place}: it expands to over {limits.CONFIG_BYTES:,} characters. Shorten it.")
        return unicodedata.normalize("NFC", node.value)

    def check_commas(self, node: yaml.SequenceNode) -> None:
        """To YAML, [100,000] is the two numbers 100 and 0."""
        for first, second in itertools.pairwise(node.value):
            if second.start_mark.index == first.end_mark.index + 1 and _is_bare(first) and _is_bare(second):
                written = f"{first.value},{second.value}"
                if re.fullmatch(r"(0|[1-9]\d{0,2}),0\d+(\.\d*)?", written):
                    raise ConfigError(
                        f"{self.line(first)}: {written} would be two values. Write a number with a decimal point "
                        "and no thousands separator, or else put a space after the comma."
                    )

    def mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise ConfigError(f"{self.line(key)}: a key must be a name. Put it in quotes.")
            if (name := self.text(key)) in own:
                raise ConfigError(f"{self.line(key)}: the key {name!r} is repeated. Keep one.")
            value = self.build(item, depth)
            bases = value if isinstance(value, list) else [value]
            if key.tag == _MERGE and all(isinstance(base, dict) for base in bases):
                for base in reversed(bases):
                    merged |= base
            else:
                own[name] = value
        return merged | own

    def line(self, node: yaml.Node) -> str:
        return f"{self.place}, line {node.start_mark.line + 1}"
