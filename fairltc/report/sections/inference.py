"""Where groups were inferred: from what, on which assumptions, and how well the priors match the stated groups."""

import math

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Block, Fold, Picture, Points, Section, Table, plain_table
from fairltc.report.charts import Axis, Chart, Entry, Series, by_row
from fairltc.report.evidence import Evidence
from fairltc.report.readings import Reading
from fairltc.report.styles import BLUE, COLOURS, PALE, group_style
from fairltc.report.views import Menus, View

TITLE = "How the groups were inferred"
_MOST_GROUPS = 40
_NOT_FOUND = {
    "surname_not_found": "Surname blank, or not in the table",
    "first_name_not_found": "First name blank, or not in the table",
    "zip_not_found": "ZIP code blank, or not in the table",
    "name_against_place": "Name and place share no group",
    "no_prior": "No prior at all",
}
_FEWEST_POLICIES = 10  # a share of fewer is mostly noise
_Z = 1.959964


def inference_notice(evidence: Evidence) -> str:
    """For the first screen, since every figure by group rests on it."""
    if not (exhibit := _exhibit(evidence)):
        return ""
    inferred = exhibit["policies"] - exhibit["stated"]
    columns = text.joined(exhibit["columns"] or [""])
    source = {"bisg": f"names and places ({columns})", "probabilities": f"the probabilities in {columns}"}
    return (
        f"For {text.count(inferred)} of {text.count(exhibit['policies'])} policies, {exhibit['attribute']} is not "
        f"known. It was inferred from {source.get(exhibit['source'], 'the policies that state it')}, so every figure "
        "by group is an estimate that rests on assumptions."
    )


def inference_section(menus: Menus) -> Section:
    if not (exhibit := _exhibit(menus.evidence)):
        return Section("", [])
    method = inference_notice(menus.evidence) + " Each policy counts towards each group by its chance of being in it."
    if exhibit["source"] == "bisg":
        method += " The first chances, or priors, come from Bayesian Improved Surname Geocoding (BISG)."
    if exhibit["factors"]:
        method += f" The chances also allow for {text.joined(exhibit['factors'])}."
    calibration = calibration_picture(menus.evidence)
    unchecked = "No policy has both a stated group and priors, so the priors could not be checked."
    assumptions = [("", sentence) for sentence in exhibit["assumptions"]]
    assumptions.append(("", "No interval in this report allows for these assumptions being wrong."))
    blocks: list[Block] = [
        calibration or _shares(exhibit),
        method,
        Points("What is assumed", assumptions),
        unchecked * (exhibit["source"] != "stated" and not exhibit["calibration"]),
        exhibit.get("credit") or "",
        Fold("The groups and their priors", [_groups(exhibit), _not_found(exhibit), _calibration(exhibit)]),
    ]
    return Section(TITLE, blocks)


def calibration_picture(evidence: Evidence, view: View | None = None) -> Picture:
    rows = [row for row in _exhibit(evidence).get("calibration", []) if row["policies"] >= _FEWEST_POLICIES]
    if not rows:
        return Picture()
    series = [Series("line", "Perfectly calibrated", PALE, [0, 1], [0, 1])]
    groups = list(dict.fromkeys(row["group"] for row in rows))
    for position, group in enumerate(groups[: len(COLOURS)]):
        own = [row for row in rows if row["group"] == group]
        hover = [
            f"{group}\nOf {row['policies']:,} policies given {text.share(row['prior'])}, "
            f"{text.share(row['observed'])} are in it"
            for row in own
        ]
        x, y = ([row[name] for row in own] for name in ("prior", "observed"))
        lower, upper = zip(*(_wilson(row["observed"], row["policies"]) for row in own), strict=True)
        series.append(Series("point", group, group_style(position), x, y, lower, upper, hover=hover))
    x_axis, y_axis = (
        Axis(label, -0.03, 1.03, percent=True) for label in ("Prior chance of the group", "Share who are in it")
    )
    note = (
        "A prior is a policy's chance of being in a group, before its rating factors are seen. The policies that state "
        "a group and have priors too are pooled by that chance. Thin lines are 95% intervals: if the priors are "
        f"right, about 19 in 20 cross the diagonal. A point needs {_FEWEST_POLICIES} policies."
    ) + text.first_of(len(COLOURS), len(groups), "groups")
    return Picture("How well the priors are calibrated", [Chart("", x_axis, y_axis, series)], note)


def _wilson(share: float, size: float) -> tuple[float, float]:
    """Wilson's 95% interval for a share, which stays between 0 and 1."""
    pull = _Z**2 / size
    middle, half = share + pull / 2, math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (middle - half) / (1 + pull), (middle + half) / (1 + pull)


def _exhibit(evidence: Evidence) -> Json:
    """Empty unless some policy's group was inferred."""
    exhibit = evidence.exhibits.get("inference")
    return exhibit if exhibit and exhibit["policies"] > exhibit["stated"] else {}


def _shares(exhibit: Json) -> Picture:
    groups = exhibit["groups"][:_MOST_GROUPS]
    entry = Entry("", BLUE, [Reading(group["share"]) for group in groups])
    axis = Axis("Estimated share of policies", percent=True)
    return Picture("The groups' sizes", [by_row("", axis, [each["group"] for each in groups], [entry], text.share)])


def _groups(exhibit: Json) -> Table:
    def share(value: float | None) -> str:
        return text.share(math.nan if value is None else value)

    rows = (
        [
            each["group"],
            text.count(each["stated"]),
            *(share(each[name]) for name in ("mean_prior", "share", "explained")),
            text.count(each["worth"]),
        ]
        for each in exhibit["groups"][:_MOST_GROUPS]
    )
    note = (
        "Explained is the share of the variance of being in the group that the priors account for. Worth is the "
        "number of policies with a stated group that would tell as much."
    )
    return plain_table("Groups", ["Group", "Stated", "Mean prior", "Estimated share", "Explained", "Worth"], rows, note)


def _not_found(exhibit: Json) -> Table:
    counts = exhibit.get("not_found") or {}
    rows = ([words, text.count(counts[name])] for name, words in _NOT_FOUND.items() if counts.get(name))
    return plain_table("What was not found", ["Gap in the data", "Policies"], rows)


def _calibration(exhibit: Json) -> Table:
    rows = (
        [row["group"], text.count(row["policies"]), text.share(row["prior"]), text.share(row["observed"])]
        for row in exhibit["calibration"][: 10 * _MOST_GROUPS]
    )
    return plain_table("Calibration", ["Group", "Policies", "Mean prior", "Share in the group"], rows)
