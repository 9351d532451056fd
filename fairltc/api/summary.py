"""Short accounts of a check and of a run, for a terminal and for a notebook."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from fairltc.portfolio.batch import GROUP_SEPARATOR
from fairltc.rows import Rows
from fairltc.studies.hrs.paper import FOOTNOTE, compare_contributions, is_case_study

if TYPE_CHECKING:
    from fairltc.api.stored import Run

_REJECTS_SHOWN = 10
_REASONS_SHOWN = 5
_GROUPS_SHOWN = 12


@dataclass(frozen=True)
class Summary:
    """Sentences, each with a table of text under it or not."""

    parts: list[tuple[str, pd.DataFrame | None]]

    def text(self) -> str:
        blocks = []
        for sentence, table in self.parts:
            lines = [sentence] if table is None else [sentence, textwrap.indent(table.to_string(), "  ")]
            blocks.append("\n".join(lines))
        return "\n\n".join(blocks)

    def html(self) -> str:
        return "".join(
            f"<p>{html.escape(sentence).replace(chr(10), '<br>')}</p>{'' if table is None else table.to_html()}"
            for sentence, table in self.parts
        )


@dataclass(frozen=True, eq=False)
class Check:
    """What `check` found.

    Attributes:
        counts: rows read, accepted, left out, duplicate and rejected; policies accepted, rejected and eligible.
        transitions: events, and exposure in years, by transition.
        reasons: rejected policies by kind of reason.
        rejects: some of the rejected rows. A run writes them all.
        notes: what was detected, merged or assumed.
    """

    counts: dict[str, int]
    transitions: pd.DataFrame
    reasons: dict[str, int]
    rejects: pd.DataFrame
    notes: list[str]

    @classmethod
    def of(
        cls,
        counts: dict[str, int],
        totals: Mapping[str, tuple[int, float]],
        reasons: dict[str, int],
        rejects: Rows,
        notes: list[str],
    ) -> Self:
        some = rejects.first(_REJECTS_SHOWN, ["policy_id", "record"]) if reasons else rejects.schema.empty_table()
        transitions = pd.DataFrame(totals.values(), list(totals), ["events", "exposure"])
        return cls(
            counts, transitions, reasons, some.select(["source", "policy_id", "reason", "record"]).to_pandas(), notes
        )

    def _summary(self) -> Summary:
        parts = [*_accounting(self.counts, self.reasons)]
        if examples := [f"  {row.policy_id}: {row.reason}" for row in self.rejects.itertuples()]:
            parts.append(("\n".join(["For example:", *dict.fromkeys(examples)]), None))
        totals = self.transitions.assign(exposure=self.transitions["exposure"].map("{:,.2f}".format))
        parts.append(("Events, and exposure in years", totals))
        return Summary(parts + [(note, None) for note in self.notes])

    def __str__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def summarise(run: Run, reasons: Mapping[str, int], place: str, report: str | None) -> Summary:
    title = "\n".join([f"Run {run.run_id}", *textwrap.wrap(run.config.note or "", 110)])
    parts = [(title, None), *_accounting(run.counts, reasons), *_mean_premiums(run)]
    if engines := sorted(set(run.table("fits")["engine"])):
        parts.append((f"Rates: {run.config.model.kind}, fitted by {', '.join(engines)}.", None))
    if "transport" in run.config.priced_methods:
        parts.append(("transport needs the applicant's group at quote time, which some laws forbid.", None))
    if is_case_study(run.config):
        beside = compare_contributions(run.table("contributions")).map("{:,.2f}".format)
        parts += [("Likelihood contributions, beside the paper's", beside), (FOOTNOTE, None)]
    places = [f"Tables: {_nearby(place)}", *([f"Report: {_nearby(report)}"] if report else [])]
    return Summary([*parts, ("\n".join(places), None)])


def _accounting(counts: Mapping[str, int], reasons: Mapping[str, int]) -> Iterator[tuple[str, None]]:
    lines = [
        "Rows: {rows_read:,} read = {rows_accepted:,} accepted + {rows_left_out:,} left out + "
        "{rows_duplicate:,} duplicates + {rows_rejected:,} rejected".format(**counts),
        "Policies: {policies_accepted:,} accepted, {policies_eligible:,} of them eligible; "
        "{policies_rejected:,} rejected".format(**counts),
    ]
    leading = sorted(reasons.items(), key=lambda reason: -reason[1])[:_REASONS_SHOWN]
    yield "\n".join([*lines, *(f"  {count:,}: {reason}" for reason, count in leading)]), None


def _mean_premiums(run: Run) -> Iterator[tuple[str, pd.DataFrame]]:
    audit, attribute = run.table("audit"), GROUP_SEPARATOR.join(run.config.sensitive)
    wanted = audit["attribute"].isna() | (audit["attribute"] == attribute)
    audit = audit[wanted & audit["reference_age"].isna()].fillna({"group": "(all)"})
    for product, rows in audit.groupby("product", sort=False) if run.counts["policies_eligible"] else ():
        by_measure = rows[rows["measure"].isin(["policies", "mean_premium"])]
        table = by_measure.pivot(index="group", columns=["measure", "method"], values="value")
        means = table["mean_premium"][list(dict.fromkeys(rows["method"]))]
        decimals = min(max(3 - math.floor(math.log10(means.max(axis=None) or 1)), 2), 8)
        sizes = table["policies"].max(axis=1).nlargest(_GROUPS_SHOWN + 1)
        shown = means.loc[sizes.index].map(lambda mean, decimals=decimals: f"{mean:,.{decimals}f}".replace("nan", "-"))
        shown.insert(0, "policies", sizes.map("{:,.0f}".format))
        scope = f", by {attribute}" * bool(attribute) + " (the largest groups)" * (len(sizes) < len(table))
        yield f"Mean premium of {product}{scope}", shown.rename_axis(index=None, columns=None)


def _nearby(address: str) -> str:
    """A path inside the working folder, from there."""
    path = Path(address)
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else address
