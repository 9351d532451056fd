"""What became of the rows read: counted batch by batch, and added up on the driver."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

import numpy as np

from fairltc.arrays import Bools, Ints
from fairltc.config.settings import Config
from fairltc.ingest.faults import SOUND
from fairltc.ingest.validation.records import Records
from fairltc.notes import Caution

# By the name of a count, what is said unless it is 0.
_NOTES = {
    "where_null": "policies.where is null, for want of a value, on {} of the rows. They were left out.",
    "eligible_null": "eligible is null, for want of a value, for {} of the policies. They are not priced.",
    "no_history": "There is no history for {} of the accepted policies. They add no exposure.",
    "no_state": "There is no state in {} of the observations. They were skipped, but their covariates count.",
    "unpaid": "{} of the claims have a status in history.unpaid, and do not count.",
    "open": "There is no end to {} of the histories. Those are still in force, and exposed to the end of the study.",
    "implied": "{} of the spells name no transition, but meet a spell in another state. Each counts as a transition.",
    "absorbed_again": "{} of the observations repeat an absorbing state. They were skipped.",
    "passed_through": "{} of the observations are more than one transition from the one before. "
    "The transitions on the shortest path were spread evenly between the two.",
}
_CAUTIONS = {
    "eligible_varies": "eligible differs between the records of {} of the policies, and the earliest record decided. "
    "It probably reads a column of the history: write it on columns that hold for the whole policy.",
    "end_only": "{} of the rows have the end of a claim but no start, so they hold no claim. "
    "If those claims began before the data did, give them the first day observed as their start.",
    "recovered_at_exit": "{} of the claims have no end, but count as recoveries because history.exit_to gives the "
    "first state. That value probably means 'still in force'. If so, move it from history.codes to history.censored.",
    "since_overlaps": "For {} of the spells, history.since is a time at which the policy was seen in another state. "
    "It may hold the onset of another claim. Leave it blank where the state was entered as the spell starts.",
}


@dataclass(frozen=True)
class Counts:
    """Rows are those of both sources: read = accepted + left out + duplicate + rejected.

    Policies are counted by id, as the rows of `prices` are, whatever `policies.count` says that each stands for.
    """

    rows_read: int
    rows_accepted: int
    rows_left_out: int
    rows_duplicate: int
    rows_rejected: int
    policies_accepted: int
    policies_rejected: int
    policies_eligible: int


class Total(NamedTuple):
    events: int
    exposure: float  # years


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)  # rejected policies, by the kind of fault
    lives: Counter[str] = field(default_factory=Counter)  # accepted, rejected and eligible, weighted by their counts
    priced: Counter[str] = field(default_factory=Counter)  # by product: the eligible policies that have its amounts
    priors: Counter[str] = field(default_factory=Counter)  # accepted policies, by what their priors lack
    events: Counter[str] = field(default_factory=Counter)  # by transition
    exposure: dict[str, float] = field(default_factory=Counter)  # type: ignore[arg-type]  # it adds floats too
    spellings: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # by covariate
    histograms: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # of `mistakes`

    @classmethod
    def of(cls, records: Records, fault: Ints) -> Self:
        """The counts of a batch's rows and policies. `fault` is by policy."""
        tally, rejected = cls(), fault != SOUND
        tally.counts["rows_read"] = len(records.table)
        tally.count(
            rows_accepted=records.counted & ~rejected[records.policy],
            rows_left_out=records.left_out,
            rows_duplicate=records.duplicate,
            rows_rejected=records.counted & rejected[records.policy],
            policies_accepted=records.having(records.counted) & ~rejected,
            policies_rejected=rejected,
        )
        for code, count in zip(*np.unique(fault[rejected], return_counts=True), strict=True):
            tally.reasons[records.faults.kinds[code]] += int(count)
        return tally

    def count(self, **masks: Bools) -> None:
        self.counts.update({name: int(np.count_nonzero(mask)) for name, mask in masks.items()})

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def sum(cls, parts: Iterable[str]) -> Self:
        """The total of tallies in JSON, whatever their order."""
        total = cls()
        for part in map(json.loads, sorted(parts)):
            for name in ("spellings", "histograms"):
                for key, counts in part.pop(name).items():
                    getattr(total, name)[key].update(counts)
            for name, counts in part.items():
                getattr(total, name).update(counts)
        return total

    def add_cells(self, cells: "Tally") -> None:
        """Grouped experience brings rows, levels, exposure and events, but no policies."""
        self.counts.update({name: count for name, count in cells.counts.items() if name.startswith("rows_")})
        self.events, self.exposure = cells.events, cells.exposure
        for name, spellings in cells.spellings.items():
            self.spellings[name].update(spellings)

    def as_counts(self) -> Counts:
        return Counts(*(self.counts[count.name] for count in fields(Counts)))

    def totals(self, config: Config) -> dict[str, Total]:
        return {name: Total(self.events[name], float(self.exposure[name])) for name in config.states.transitions}

    def leading_reasons(self) -> dict[str, int]:
        return dict(sorted(self.reasons.items(), key=lambda reason: (-reason[1], reason[0])))

    def notes(self) -> list[str]:
        def said(templates: dict[str, str]) -> list[str]:
            return [text.format(f"{self.counts[name]:,}") for name, text in templates.items() if self.counts[name]]

        notes = said(_NOTES) + [Caution(text) for text in said(_CAUTIONS)]
        if self.lives["accepted"] > self.counts["policies_accepted"]:
            notes.append(
                f"By policies.count, the {self.counts['policies_accepted']:,} accepted policies stand for "
                f"{self.lives['accepted']:,}, of which {self.lives['eligible']:,} are eligible."
            )
        return notes
