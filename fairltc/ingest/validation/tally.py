"""What became of the rows read: counted batch by batch, and added up on the driver."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

from fairltc.config.settings import Config
from fairltc.errors import DataError
from fairltc.ingest.validation.faults import CONTRARY
from fairltc.sources.detection import SLIPS

LEADING_REASONS = 5
DOUBTS = {
    "where_null": "policies.where is null, for want of a value, on {} of the rows. They were left out.",
    "eligible_null": "eligible is null, for want of a value, for {} of the policies. They are not priced.",
    "eligible_varies": "eligible differs between the records of {} of the policies. The earliest record decided.",
    "no_history": "There is no history for {} of the accepted policies. They add no exposure.",
    "no_state": "There is no state in {} of the observations. They were skipped.",
    "open": "There is no end to {} of the spells. They run to the end of the study, and are still in force.",
}


@dataclass(frozen=True)
class Counts:
    """Rows are those of both sources: read = accepted + left out + duplicate + rejected."""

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
    reasons: Counter[str] = field(default_factory=Counter)
    unpriced: Counter[str] = field(default_factory=Counter)  # policies, by the amount that they lack
    events: Counter[str] = field(default_factory=Counter)
    exposure: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    spellings: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def sum(cls, parts: Iterable[str]) -> Self:
        """The total of tallies in JSON."""
        total = cls()
        for part in map(json.loads, sorted(parts)):
            for name in ("counts", "reasons", "unpriced", "events"):
                getattr(total, name).update(part[name])
            for transition, years in part["exposure"].items():
                total.exposure[transition] += years
            for name, spellings in part["spellings"].items():
                total.spellings[name].update(spellings)
        return total

    def as_counts(self) -> Counts:
        return Counts(*(self.counts[count.name] for count in fields(Counts)))

    def totals(self, config: Config) -> dict[str, Total]:
        return {name: Total(self.events[name], self.exposure[name]) for name in config.states.transitions}

    def leading_reasons(self) -> dict[str, int]:
        return dict(sorted(self.reasons.items(), key=lambda reason: (-reason[1], reason[0])))

    def notes(self) -> list[str]:
        notes = [note.format(f"{self.counts[name]:,}") for name, note in DOUBTS.items() if self.counts[name]]
        return notes + [
            f"{name} has no value for {count:,} of the policies. They count in the fit, and get no price at all."
            for name, count in sorted(self.unpriced.items())
            if count
        ]

    def is_enough(self, config: Config) -> bool:
        accepted, rejected = self.counts["policies_accepted"], self.counts["policies_rejected"]
        few_rejected = rejected <= config.policies.max_rejected * (accepted + rejected)
        return accepted > 0 and few_rejected and not self._contradicted()

    def _contradicted(self) -> str | None:
        """A detected setting that more rows contradict than slips explain. Others like them have been misread."""
        slips = max(1, (self.counts["policies_accepted"] + self.counts["policies_rejected"]) / SLIPS)
        for setting, fault in CONTRARY.items():
            if sum(count for kind, count in self.reasons.items() if kind.endswith(fault)) > slips:
                return setting
        return None

    def refusal(self, config: Config, label: str, examples: Iterable[str]) -> DataError:
        """Why too few policies are accepted. `examples` are reasons of rejected records, with their values."""
        counts = self.as_counts()
        if not counts.rows_read:
            return DataError(f"policies.source: {label} has no rows, so the portfolio is empty. Check the file.")
        if not counts.policies_rejected:
            return DataError(
                f"policies.where: {config.policies.where!r} leaves out all {counts.rows_read:,} rows, "
                "so the portfolio is empty. Loosen it."
            )
        examples, lines = sorted(examples), []
        for kind, count in list(self.leading_reasons().items())[:LEADING_REASONS]:
            values = [reason.removeprefix(f"{kind}: ") for reason in examples if reason.startswith(f"{kind}: ")]
            lines.append(f"  {count:,}: {kind}" + (f" (such as {values[0]})" if values else ""))
        share = f"{counts.policies_rejected:,} of {counts.policies_rejected + counts.policies_accepted:,} policies"
        if setting := self._contradicted():
            result = f"and others may be misread. Write the values one way, or set the source's {setting}"
        elif counts.policies_accepted:
            result = f"more than policies.max_rejected ({config.policies.max_rejected:g}). Mend them, or raise it"
        else:
            result = "so the portfolio is empty. Mend the data or the settings"
        return DataError("\n".join([f"{label}: {share} are rejected, {result}. The leading reasons:", *lines]))
