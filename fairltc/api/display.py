"""Results as a terminal and a notebook show them."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

Part = tuple[str, pd.DataFrame | None]  # sentences, with a table of text under them or not

_REASONS_SHOWN = 5


class Shown(ABC):
    @abstractmethod
    def _parts(self) -> list[Part]: ...

    def __str__(self) -> str:
        return "\n\n".join(
            sentences if table is None else f"{sentences}\n{textwrap.indent(table.to_string(), '  ')}"
            for sentences, table in self._parts()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(sentences).replace(chr(10), '<br>')}</p>{'' if table is None else table.to_html()}"
            for sentences, table in self._parts()
        )


def warning_parts(warnings: Sequence[str]) -> Iterator[Part]:
    return ((f"warning: {warning}", None) for warning in warnings)


def accounting(counts: Mapping[str, int], reasons: Mapping[str, int]) -> Part:
    lines = [
        "Rows: {rows_read:,} read = {rows_accepted:,} accepted + {rows_left_out:,} left out + "
        "{rows_duplicate:,} duplicates + {rows_rejected:,} rejected".format(**counts),
        "Policies: {policies_accepted:,} accepted, {policies_eligible:,} of them eligible; "
        "{policies_rejected:,} rejected".format(**counts),
    ]
    leading = sorted(reasons.items(), key=lambda reason: -reason[1])[:_REASONS_SHOWN]
    return "\n".join([*lines, *(f"  {count:,}: {reason}" for reason, count in leading)]), None
