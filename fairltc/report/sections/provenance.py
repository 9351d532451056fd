"""Where the figures come from: the data that were used, the settings and the software."""

import yaml

from fairltc.report import text
from fairltc.report.blocks import Block, Fold, Listing, Picture, Points, Section, plain_table
from fairltc.report.charts import Axis, Entry, by_row
from fairltc.report.evidence import Evidence
from fairltc.report.readings import Reading
from fairltc.report.styles import BLUE
from fairltc.report.views import Menus

_MOST_LINES = 200
_MOST_SETTINGS = 200_000  # characters
_ROWS = {
    "rows_read": "Read",
    "rows_accepted": "Accepted",
    "rows_left_out": "Outside the population",
    "rows_duplicate": "Duplicates",
    "rows_rejected": "Rejected",
}
_POLICIES = {"policies_accepted": "Accepted", "policies_eligible": "Of those, priced", "policies_rejected": "Rejected"}


def quality_section(menus: Menus) -> Section:
    run = menus.evidence.run

    def counts(labels: dict[str, str]) -> list[list[str]]:
        return [[label, text.count(run[key])] for key, label in labels.items()]

    note = "Rows of policies and of their histories together. A policy can have many."
    rows = plain_table("What became of each row", ["Rows", "Number"], counts(_ROWS), note)
    policies = plain_table("What became of each policy", ["Policies", "Number"], counts(_POLICIES))
    reasons = sorted(dict(run["reasons"]).items(), key=lambda pair: (-pair[1], pair[0]))
    why = plain_table(
        "Reasons for rejection",
        ["Reason", "Policies"],
        ([reason, text.count(size)] for reason, size in reasons[:_MOST_LINES]),
        "A policy is rejected whole. The rejects table lists each one."
        + text.first_of(_MOST_LINES, len(reasons), "reasons"),
    )
    routine = [str(note) for note in run["notes"] if note not in warnings(menus.evidence)]
    notes = [("", note) for note in routine[:_MOST_LINES]]
    notes += [("", "The runs table has further notes.")] * (len(routine) > _MOST_LINES)
    sizes = {
        "Priced": run["policies_eligible"],
        "Accepted, but not eligible": run["policies_accepted"] - run["policies_eligible"],
    }
    sizes |= {"Rejected": run["policies_rejected"]}
    entry = Entry("", BLUE, [Reading(float(size)) for size in sizes.values()])
    picture = Picture(
        "What became of the policies", [by_row("", Axis("Policies", whole=True), list(sizes), [entry], text.count)]
    )
    blocks: list[Block] = [
        picture,
        Fold("Counts, and reasons for rejection", [rows, policies, why]),
        Points("Notes from the run", notes, small=True),
    ]
    return Section("Data quality", blocks)


def warnings(evidence: Evidence) -> list[str]:
    """Runs of format 1 have none."""
    return [str(warning) for warning in evidence.run.get("warnings") or ()]


def settings_section(menus: Menus) -> Section:
    evidence, run = menus.evidence, menus.evidence.run
    versions = plain_table(
        "", ["Software", "Version"], sorted({**dict(run["versions"]), "fairltc": run["version"]}.items())
    )
    stages = sorted(dict(run["seconds"]).items(), key=lambda pair: (-pair[1], pair[0]))
    seconds = plain_table("", ["Stage", "Seconds"], ([stage, text.fixed(1)(spent)] for stage, spent in stages))
    settings = yaml.safe_dump(evidence.config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100)
    cut = "The runs table has the rest." * (len(settings) > _MOST_SETTINGS)
    folds = [
        Fold("Settings", [Listing(settings[:_MOST_SETTINGS]), cut]),
        Fold("Versions and timings", [versions, seconds]),
    ]
    return Section("Configuration and versions", folds)
