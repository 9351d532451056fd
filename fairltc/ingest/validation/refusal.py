"""When too few policies are accepted for a run to go on, and what to say then."""

from collections.abc import Iterable, Sequence

from fairltc.config.settings import Config
from fairltc.errors import DataError
from fairltc.ingest.faults import CONTRARY
from fairltc.ingest.validation.tally import Tally
from fairltc.sources.evidence import SLIPS

_LEADING_REASONS = 5


def is_enough(tally: Tally, config: Config) -> bool:
    accepted, rejected = tally.lives["accepted"], tally.lives["rejected"]
    few_rejected = rejected <= config.policies.max_rejected * (accepted + rejected)
    return accepted > 0 and few_rejected and not _contradicted(tally)


def refusal(
    tally: Tally, config: Config, label: str, what: str, examples: Iterable[str], causes: Sequence[str]
) -> DataError:
    """`what` is policies or cells. `examples` are reasons with their values, and `causes` what may explain them."""
    rows, accepted, rejected = tally.counts["rows_read"], tally.lives["accepted"], tally.lives["rejected"]
    empty = "so the portfolio is empty" if what == "policies" else "so there is nothing to fit"
    if not rows:
        setting = "policies.source" if what == "policies" else "history.source"
        return DataError(f"{setting}: {label} has no rows, {empty}. Check the file.")
    if not rejected and what == "cells":
        return DataError(f"history.source: {label} holds no exposure and no events, {empty}. Check the file.")
    if not rejected:
        return DataError(f"policies.where: {config.policies.where!r} leaves out all {rows:,} rows, {empty}. Loosen it.")
    examples, lines = sorted(examples), []
    for kind, count in list(tally.leading_reasons().items())[:_LEADING_REASONS]:
        values = [reason.removeprefix(f"{kind}: ") for reason in examples if reason.startswith(f"{kind}: ")]
        lines.append(f"  {count:,}: {kind}" + (f" (such as {values[0]})" if values else ""))
    if contradicted := _contradicted(tally):
        result = f"and others may be misread. Write the values one way, or set the source's {contradicted}"
    elif accepted:
        result = f"more than policies.max_rejected ({config.policies.max_rejected:g}). Mend them, or raise it"
    else:
        result = f"{empty}. Mend the data or the settings"
    share = f"{rejected:,} of {rejected + accepted:,} {what}"
    return DataError("\n".join([f"{label}: {share} are rejected, {result}. The leading reasons:", *lines, *causes]))


def _contradicted(tally: Tally) -> str | None:
    """A detected setting that more rows contradict than slips explain. Others like them have been misread."""
    slips = max(1, (tally.counts["policies_accepted"] + tally.counts["policies_rejected"]) / SLIPS)
    for setting, fault in CONTRARY.items():
        if sum(count for kind, count in tally.reasons.items() if kind.endswith(fault)) > slips:
            return setting
    return None
