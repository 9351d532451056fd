"""A short account of a stored run."""

import math
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from fairltc.api.display import Part, accounting, warning_parts
from fairltc.arrays import Json
from fairltc.config.settings import Config
from fairltc.portfolio.batch import GROUP_SEPARATOR
from fairltc.studies.hrs.paper import FOOTNOTE, compare_contributions, is_case_study

_GROUPS_SHOWN = 12


def summarise(
    row: Json, config: Config, table: Callable[[str], pd.DataFrame], place: str, report: str | None
) -> list[Part]:
    """`row` is the run's row of `runs`, and `table` reads its other tables."""
    title = "\n".join([f"Run {row['run_id']}", *textwrap.wrap(config.note or "", 110)])
    parts = [(title, None), *warning_parts(row.get("warnings") or ()), accounting(row, row["reasons"])]
    parts += _mean_premiums(config, table("audit")) if row["policies_eligible"] else ()
    if engines := sorted(set(table("fits")["engine"]) - {"table"}):
        parts.append((f"Rates: {config.model.kind}, fitted by {', '.join(engines)}.", None))
    if "transport" in config.priced_methods:
        parts.append(("transport needs the applicant's group at quote time, which some laws forbid.", None))
    if is_case_study(config):
        beside = compare_contributions(table("contributions")).map("{:,.2f}".format)
        parts += [("Likelihood contributions, beside the paper's", beside), (FOOTNOTE, None)]
    places = [f"Tables: {_nearby(place)}", *([f"Report: {_nearby(report)}"] if report else [])]
    return [*parts, ("\n".join(places), None)]


def group_means(config: Config, audit: pd.DataFrame) -> pd.DataFrame:
    """The audit's counts and mean premiums as charged, of everyone and of each sensitive group."""
    wanted = audit["attribute"].isna() | (audit["attribute"] == GROUP_SEPARATOR.join(config.sensitive))
    wanted &= audit["reference_age"].isna() & audit["measure"].isin(["policies", "mean_premium"])
    return audit[wanted].fillna({"group": "(all)"})


def _mean_premiums(config: Config, audit: pd.DataFrame) -> Iterator[Part]:
    attribute = GROUP_SEPARATOR.join(config.sensitive)
    for product, rows in group_means(config, audit).groupby("product", sort=False):
        table = rows.pivot(index="group", columns=["measure", "method"], values="value")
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
