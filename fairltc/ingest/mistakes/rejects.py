"""Rejects that bias the fit: those that are not a fair sample, and histories whose ids nearly match a policy's."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools
from fairltc.config.settings import Config
from fairltc.errors import listing
from fairltc.ingest.layouts.reader import HistoryReader
from fairltc.ingest.validation.covariates import Reading
from fairltc.ingest.validation.tally import Tally
from fairltc.notes import Caution
from fairltc.portfolio.batch import ID
from fairltc.portfolio.levels import code_key
from fairltc.portfolio.packing import unpack
from fairltc.rows import Batches, Rows

_EXAMPLES = 100  # codes and groups that a batch hands on
_SIGNIFICANT = 0.005  # a one-sided p-value
_MATERIAL = 0.02  # a difference in the shares rejected, which biases a rate by about as much
_Fates = tuple[int, int]  # how many of some policies are accepted, and how many rejected
_TRIED = 1_000  # of the ids without a policy, the first in order
_CAUSES = {
    "leading zeros": (r"(^|\D)0+(\d)", "A spreadsheet drops them from a column that it takes for numbers."),
    "padding or punctuation": (r"()[^\pL\pN]+()", "One system pads or formats its ids, and the other does not."),
    "case": (None, "One system ignores the case of ids, and the other does not."),
}


def record(tally: Tally, reader: HistoryReader, covariates: Mapping[str, Reading], rejected: Bools) -> None:
    """Who is accepted and who is rejected, by the states that they reach and by group; and ids that have no policy."""
    records = reader.records
    described = records.having(records.own)
    orphans = records.ids.filter(rejected & ~described).drop_null()
    tally.counts["orphans"] = len(orphans)
    tally.histograms["orphans"].update(orphans.sort()[:_TRIED].to_pylist())
    for name, values in reader.unknown_codes.items():
        tally.histograms[f"codes of {name}"].update(values.unique().sort()[:_EXAMPLES].to_pylist())
    # Claims without a policy do not say how it ended.
    unknown = (reader.unknown_fate | (~described & ("exit" in reader.fields))) & rejected
    tally.count(unknown_code=reader.unknown_fate & rejected, reach_a_state=reader.reached[1:].sum(axis=0) > 0)
    tally.count(unknown_fate=unknown & ~reader.reached[reader.states.live :].any(axis=0))
    for outcome, policies in {"accepted": described & ~rejected, "rejected": rejected}.items():
        reached = np.count_nonzero(reader.reached & policies, axis=1).tolist()
        tally.histograms[f"{outcome} by state"].update(dict(zip(reader.states.states, reached, strict=True)))
        for name in covariates.keys() & set(records.plan.config.sensitive):
            level, levels = covariates[name].own[policies], covariates[name].levels
            counts = np.bincount(level[~np.isnan(level)].astype(np.int64), minlength=len(levels))
            for position in np.argsort(-counts)[:_EXAMPLES]:
                tally.histograms[f"{outcome} by group of {name}"][levels[position]] += int(counts[position])


def unfair_sample(tally: Tally, config: Config) -> Iterator[str]:
    """At most one note on what became of the policies, and one for each sensitive attribute.

    It is a Caution if the rejects are mostly of one kind, or if that kind is rejected four times as often.
    """
    for candidates in (_outcomes(tally, config), *(_groups(tally, config, name) for name in config.sensitive)):
        found = []
        for who, some, others, effect in candidates:
            if _is_rejected_more(some, others):
                share, other_share = some[1] / sum(some), others[1] / sum(others)
                note = (
                    f"The rejects are not a fair sample: they hold {some[1]:,} of the {sum(some):,} {who} "
                    f"({share:.0%}), and {other_share:.0%} of the other policies. {effect} "
                    f"The commonest reason in `rejects` is that {next(iter(tally.leading_reasons()))}. Mend those rows."
                )
                found.append(Caution(note) if some[1] > others[1] or share >= 4 * other_share else note)
        yield from sorted(found, key=lambda note: not isinstance(note, Caution))[:1]


def _outcomes(tally: Tally, config: Config) -> Iterator[tuple[str, _Fates, _Fates, str]]:
    everyone, states = (tally.counts["policies_accepted"], tally.counts["policies_rejected"]), config.states
    for state, name in reversed(list(enumerate(states.states))[1:]):
        some = tally.histograms["accepted by state"][name], tally.histograms["rejected by state"][name]
        others = everyone[0] - some[0], everyone[1] - some[1]
        if state == states.death:
            others = others[0], others[1] - tally.counts["unknown_fate"]
            yield "deaths", some, others, "That makes mortality too low."
            yield "survivors", others, some, "That makes mortality too high."
        else:
            yield f"policies that reach {name}", some, others, f"That makes the rate into {name} too low."


def _groups(tally: Tally, config: Config, attribute: str) -> Iterator[tuple[str, _Fates, _Fates, str]]:
    fates = [tally.histograms[f"{outcome} by group of {attribute}"] for outcome in ("accepted", "rejected")]
    spellings: dict[str, list[str]] = {}
    for level in sorted(fates[0].keys() | fates[1].keys()):
        spellings.setdefault(code_key(level, config.policies.keeps_case(attribute)), []).append(level)
    for alike in spellings.values():
        accepted, rejected = (sum(counts[level] for level in alike) for counts in fates)
        others = fates[0].total() - accepted, fates[1].total() - rejected
        yield (
            f"policies whose {attribute} is {alike[0]}",
            (accepted, rejected),
            others,
            "That distorts the group's share.",
        )


def _is_rejected_more(some: _Fates, others: _Fates) -> bool:
    """At least twice as often, and by more than chance explains."""
    size, other_size = sum(some), sum(others)
    if not (size and other_size and some[1] >= 3):
        return False
    share, other_share = some[1] / size, others[1] / other_size
    if share < max(2 * other_share, other_share + _MATERIAL):
        return False
    from scipy.stats import fisher_exact  # slow to import, and few runs come this far

    return bool(fisher_exact([some, others], alternative="less").pvalue < _SIGNIFICANT)


def unknown_codes(tally: Tally) -> Iterator[Caution]:
    """Policies that are rejected for how they ended are never a fair sample. A stray few do no harm."""
    lost, prefix = tally.counts["unknown_code"], "codes of "
    columns = sorted(name for name in tally.histograms if name.startswith(prefix))
    if lost > _MATERIAL * tally.counts["reach_a_state"]:
        values = "; ".join(
            f"{name.removeprefix(prefix)} holds {listing(map(repr, sorted(tally.histograms[name])))}"
            for name in columns
        )
        yield Caution(
            f"{lost:,} of the policies are rejected for a value that is no state ({values}). They are not a fair "
            "sample, so the rates are biased. Give each value its state in history.codes, or list it in "
            "history.censored if it ends observation with no event, as a lapse does."
        )


def unmatched_ids(tally: Tally, packed: Rows, config: Config) -> list[str]:
    """A warning if histories without a policy seem to belong to policies without a history.

    To look for their ids under another spelling costs a pass, where there are any.
    """
    counts, orphans = tally.counts, sorted(tally.histograms["orphans"])[:_TRIED]
    if not orphans:
        return []
    if pairs := sorted(itertools.chain(*packed.collect(partial(_near_matches, orphans)))):
        return [_misspelt(pairs, len(orphans), counts["orphans"])]
    are_claims = config.history is not None and config.history.layout == "claims"
    among = counts["reach_a_state" if are_claims else "policies_accepted"]
    if counts["orphans"] <= max(2, _MATERIAL * among) or not (
        are_claims or counts["no_history"] > counts["orphans"] / 2
    ):
        return []
    return [
        Caution(
            f"The history has no policy for {counts['orphans']:,} of its ids, such as {orphans[0]!r}, so their "
            "records are lost. The two sources probably name policies differently, or the policies' source lacks "
            "those that have ended. Check policies.id and history.id, and give every policy a row."
        )
    ]


def _misspelt(pairs: Sequence[tuple[str, str]], tried: int, total: int) -> Caution:
    orphan, own = pairs[0]
    needed = [cause for cause in _CAUSES if len(set(_loosened(pa.array([orphan, own]), but=cause).to_pylist())) > 1]
    causes, among = needed or list(_CAUSES), f"the {tried:,} tried" if tried < total else "them"
    return Caution(
        f"The history has no policy for {total:,} of its ids. {len({pair[0] for pair in pairs}):,} of {among} "
        f"would match but for {' and '.join(causes)}, as {orphan!r} does {own!r}, so those policies have lost "
        f"their history. {_CAUSES[causes[0]][1]} Write the ids the same way in both files, as text."
    )


def _near_matches(orphans: Sequence[str], packed: Batches) -> list[tuple[str, str]]:
    pairs, wanted = list[tuple[str, str]](), _loosened(pa.array(orphans))
    for policies in unpack(packed):
        position = pc.index_in(_loosened(policies[ID]), wanted)
        matched = policies[ID].filter(position.is_valid()).to_pylist()
        pairs += [(orphans[at], own) for at, own in zip(position.drop_null().to_pylist(), matched, strict=True)]
    return pairs


def _loosened(ids: pa.Array, but: str | None = None) -> pa.Array:
    """Without any of those differences but one."""
    for cause, (pattern, _) in _CAUSES.items():
        if cause != but:
            ids = pc.replace_substring_regex(ids, pattern, r"\1\2") if pattern else pc.utf8_lower(ids)
    return ids
