"""Why a history has no policy: ids that would match, but for how they are written."""

from collections.abc import Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from fairltc.ingest.validation.tally import Tally
from fairltc.notes import Caution
from fairltc.portfolio.batch import ID, Batch
from fairltc.portfolio.dataset import Dataset

_TRIED = 1_000
_CAUSES = {
    "leading zeros": (r"(^|\D)0+(\d)", "A spreadsheet drops them from a column that it takes for numbers."),
    "padding or punctuation": (r"()[^\pL\pN]+()", "One system pads or formats its ids, and the other does not."),
    "case": (None, "One system ignores the case of ids, and the other does not."),
}


def unmatched_ids(tally: Tally, accepted: Dataset) -> list[str]:
    """A warning if histories without a policy have one under another spelling. It costs a pass, where there are any."""
    orphans = sorted(tally.histograms["orphans"])[:_TRIED]
    if not orphans or not (pairs := sorted(accepted.total(partial(_near_matches, orphans)))):
        return []
    orphan, own = pairs[0]
    needed = [cause for cause in _CAUSES if len(set(_loosened(pa.array([orphan, own]), but=cause).to_pylist())) > 1]
    causes, total = needed or list(_CAUSES), tally.counts["orphans"]
    tried = f"the {len(orphans):,} tried" if len(orphans) < total else "them"
    return [
        Caution(
            f"The history has no policy for {total:,} of its ids. {len({pair[0] for pair in pairs}):,} of {tried} "
            f"would match but for {' and '.join(causes)}, as {orphan!r} does {own!r}, so those policies have lost "
            f"their history. {_CAUSES[causes[0]][1]} Write the ids the same way in both files, as text."
        )
    ]


def _near_matches(orphans: Sequence[str], batch: Batch) -> list[tuple[str, str]]:
    ids = pa.array(batch.policies[ID], pa.string())
    position = pc.index_in(_loosened(ids), _loosened(pa.array(orphans)))
    matched = ids.filter(position.is_valid()).to_pylist()
    return [(orphans[at], own) for at, own in zip(position.drop_null().to_pylist(), matched, strict=True)]


def _loosened(ids: pa.Array, but: str | None = None) -> pa.Array:
    """Without any of those differences but one."""
    for cause, (pattern, _) in _CAUSES.items():
        if cause != but:
            ids = pc.replace_substring_regex(ids, pattern, r"\1\2") if pattern else pc.utf8_lower(ids)
    return ids
