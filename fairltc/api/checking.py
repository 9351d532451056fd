"""Everything that can be validated with no fit."""

from dataclasses import asdict, dataclass

import pandas as pd

from fairltc.api.display import Part, Shown, accounting, warning_parts
from fairltc.errors import DataError, FitError
from fairltc.ingest.reading import REJECT_ORDER
from fairltc.job.preflight import Groundwork, check_portfolio, rehearse
from fairltc.notes import Caution, cautions
from fairltc.runtimes.runtime import Runtime

_REJECTS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Check(Shown):
    """What `check` found. Printed or displayed, it is a short summary.

    Attributes:
        counts: rows read, accepted, left out, duplicate and rejected; policies accepted, rejected and eligible.
        transitions: events, and exposure in years, by transition.
        reasons: rejected policies by kind of reason.
        rejects: some of the rejected rows. A run writes them all.
        notes: what was detected, merged or assumed.
        warnings: those of the notes that point to a likely mistake, or to what would stop a run.
    """

    counts: dict[str, int]
    transitions: pd.DataFrame
    reasons: dict[str, int]
    rejects: pd.DataFrame
    notes: list[str]
    warnings: list[str]

    def _parts(self) -> list[Part]:
        parts = [*warning_parts(self.warnings), accounting(self.counts, self.reasons)]
        if examples := [f"  {row.policy_id}: {row.reason}" for row in self.rejects.itertuples()]:
            parts.append(("\n".join(["For example:", *dict.fromkeys(examples)]), None))
        totals = self.transitions.assign(exposure=self.transitions["exposure"].map("{:,.2f}".format))
        parts.append(("Events, and exposure in years", totals))
        return parts + [(note, None) for note in self.notes if note not in self.warnings]


def validate(groundwork: Groundwork, runtime: Runtime, runtime_note: str) -> Check:
    found = groundwork.ingest(runtime)
    notes = [runtime_note, *groundwork.notes, *found.notes]
    check_portfolio(groundwork.request.config, found.portfolio)
    try:
        notes += rehearse(groundwork, found.portfolio)
    except (DataError, FitError) as error:  # the counts and rejects are what explain it
        notes.append(Caution(f"A run would stop here. {error}"))
    notes = list(dict.fromkeys(notes))
    some = found.rejects.first(_REJECTS_SHOWN, REJECT_ORDER) if found.reasons else found.rejects.schema.empty_table()
    rejects = some.select(["source", "policy_id", "reason", "record"]).to_pandas()
    transitions = pd.DataFrame(found.totals.values(), list(found.totals), ["events", "exposure"])
    return Check(asdict(found.counts), transitions, found.reasons, rejects, list(map(str, notes)), cautions(notes))
