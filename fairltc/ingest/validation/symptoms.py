"""Mistakes that leave every record legal. Each batch records their signs, and `notes` reads the total."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.config.limits import OLDEST_AGE
from fairltc.config.settings import Config
from fairltc.ingest.layouts.reader import HistoryReader
from fairltc.ingest.validation.ages import ONE_DAY, anniversary, decimal_year
from fairltc.ingest.validation.covariates import Reading
from fairltc.ingest.validation.faults import SOUND
from fairltc.ingest.validation.spells import MEETS, Spells, is_last
from fairltc.ingest.validation.tally import Tally
from fairltc.notes import Caution
from fairltc.portfolio.batch import CENSORED
from fairltc.portfolio.levels import code_key

# What software writes for an unknown date. People were born on the second kind, so those need a crowd.
_NO_DATES = np.array(["1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"], "datetime64[D]")
_EPOCHS = np.array(["1901-01-01", "1904-01-01", "1911-11-11", "1960-01-01", "1970-01-01"], "datetime64[D]")
_CROWD = 5
_QUARTERS = 4
_EXAMPLES = 100  # ids and groups that a batch hands on
_SIGNIFICANT = 3.0  # standard errors
_MATERIAL = 0.02  # a difference in the shares rejected, which biases a rate by about as much
_Fates = tuple[int, int]  # how many of some policies are accepted, and how many rejected


class Findings(NamedTuple):
    """What validation has made of a batch."""

    reader: HistoryReader
    covariates: Mapping[str, Reading]
    whole: Spells  # whatever the study window
    studied: Spells  # of accepted policies, in exact ages
    fault: Ints  # by policy


def record(tally: Tally, found: Findings) -> None:
    _record_rejects(tally, found)
    _record_dates(tally, found)
    if found.reader.fields:
        _record_scale(tally, found.reader)
        _record_exposure(tally, found)


def notes(tally: Tally, config: Config) -> list[str]:
    """Nearly all of them are Cautions."""
    texts = [*_time_cautions(tally, config), *_placeholders(tally), *_late_deaths(tally)]
    notes = [*map(Caution, texts), *_unfair_rejects(tally, config)]
    if config.valuation == "latest" and (leavers := tally.counts["leaves"]):
        notes.append(
            f"{leavers:,} of the histories end in a value of history.censored, and `valuation: latest` values them as "
            "in force there. If those policies have ended, give `valuation` a date."
        )
    return notes


def _record_scale(tally: Tally, reader: HistoryReader) -> None:
    """Whether times that are numbers are ages, or count from issue."""
    issued, (earliest, latest) = reader.issue.age, reader.span
    timed = np.isfinite(earliest) & np.isfinite(issued)
    tally.count(timed=timed)
    if reader.settings.since_issue == "years":
        tally.count(timed_as_ages=timed & (issued > 10) & (np.abs(earliest - 2 * issued) < 1))
    elif not reader.settings.since_issue:
        from_zero = timed & (earliest < 1) & (issued > 1)
        before_issue = timed & (earliest < issued / 3) & (latest < issued - MEETS)
        tally.count(timed_from_zero=from_zero, timed_before_issue=before_issue)
        tally.count(timed_past_life=from_zero & (latest > OLDEST_AGE))


def _record_exposure(tally: Tally, found: Findings) -> None:
    spells, records, issue, states = found.studied, found.reader.records, found.reader.issue, found.reader.states
    issued = issue.age[spells.policy]
    # An issue age in whole years may have been rounded either way.
    slack = ONE_DAY / 2 if issue.day is not None else np.where(issued == np.floor(issued), 1, 0.05)
    early = spells.take(spells.start < issued - slack)
    tally.count(before_issue=records.having(early.row))
    tally.count(events_before_issue=(early.to != CENSORED) & (early.end < issue.age[early.policy]))

    last = spells.take(is_last(spells.policy))
    times = {"issue": last.end - issue.age[last.policy]}
    if (born := issue.birth_year) is not None:
        times["calendar"] = born[last.policy] + last.end
        tally.count(future=times["calendar"] > decimal_year(np.datetime64(records.plan.today)) + 3 * ONE_DAY)
    for scale, time in times.items() if states.death is not None else ():
        tally.histograms[f"survivors by {scale}"] = _by_quarter(time[last.to < states.live])
        tally.histograms[f"deaths by {scale}"] = _by_quarter(time[last.to == states.death])
    whole = found.whole
    tally.count(
        undated_events=(whole.to >= states.live) & (whole.end > OLDEST_AGE) & (found.fault[whole.policy] == SOUND)
    )


def _by_quarter(years: Floats) -> Counter[str]:
    quarters, counts = np.unique(np.ceil(years * _QUARTERS).astype(np.int32), return_counts=True)
    return Counter(dict(zip(map(str, quarters.tolist()), counts.tolist(), strict=True)))


def _time_cautions(tally: Tally, config: Config) -> Iterator[str]:
    counts = tally.counts
    if counts["future"]:
        yield (
            f"{counts['future']:,} of the policies have exposure in the future, which makes every rate too low. "
            "A far date probably stands for 'still in force'. Set study.end to the last day that the data cover."
        )
    if counts["before_issue"]:
        yield (
            f"{counts['before_issue']:,} of the policies have history before issue, which holds "
            f"{counts['events_before_issue']:,} of the events and counts as exposure. Those who were insured later "
            "were bound to survive it. Start each history at issue, or check the columns of the start and of the issue."
        )
    if counts["undated_events"]:
        yield (
            f"{counts['undated_events']:,} of the policies enter an absorbing state past age {OLDEST_AGE}, so they "
            "count as survivors. A placeholder such as 9999-12-31 probably stands for an unknown date. Give each its "
            "date."
        )
    if counts["timed_as_ages"] > counts["timed"] / 2:
        yield (
            f"{counts['timed_as_ages']:,} of the histories start as many years after issue as the age at issue. "
            "Their times are probably ages. If so, remove history.since_issue."
        )
    one_day = counts["one_day_gap"]
    if (
        config.history
        and not config.history.end_included
        and one_day > max(counts["no_gap"], 3 * counts["two_day_gap"])
    ):
        yield (
            f"{one_day:,} of the {config.history.layout} end one day before what follows them, which breaks up stays "
            f"and misplaces events. {config.history.end} is probably the last day itself. If so, set "
            "history.end_included: true."
        )


def _late_deaths(tally: Tally) -> Iterator[str]:
    """Deaths more than half a year after all but a hundredth of the survivors were last seen."""
    for scale in ("calendar", "issue"):
        survivors, deaths = (tally.histograms[f"{who} by {scale}"] for who in ("survivors", "deaths"))
        if 4 * survivors.total() < deaths.total() or not survivors:  # a cohort that was followed until it died out
            continue
        quarters = sorted(survivors, key=int)
        seen = np.cumsum([survivors[quarter] for quarter in quarters])
        horizon = int(quarters[np.searchsorted(seen, 0.99 * seen[-1])]) + _QUARTERS // 2
        late, alive = (sum(n for quarter, n in own.items() if int(quarter) > horizon) for own in (deaths, survivors))
        if late >= max(2, 0.05 * deaths.total(), 4 * alive):
            yield (
                f"{late:,} of the {deaths.total():,} deaths come long after the survivors' last observation, which "
                "makes mortality too high. They are probably from a register. Add an observation of each survivor on "
                "the register's last day, or set study.end to the day when all were last followed."
            )
            return


def _neighbours(day: np.datetime64) -> np.ndarray:
    """Days that are as common as this one where it is no placeholder, even if only years of birth are known."""
    years = np.array([-10, -5, -1, 1, 5, 10])
    return np.setdiff1d(np.append(anniversary(np.full(len(years), day), years), [day - 1, day + 1]), _NO_DATES)


_PLACEHOLDERS = {day: _neighbours(day) for day in (*_NO_DATES, *_EPOCHS)}
_WATCHED = np.concatenate([list(_PLACEHOLDERS), *_PLACEHOLDERS.values()]).view(np.int64)


def _record_dates(tally: Tally, found: Findings) -> None:
    records = found.reader.records
    kept = records.counted & (found.fault == SOUND)[records.policy]
    for field in {*records.plan.issue.fields, *records.plan.history.values()}:
        if field.kind == "date":
            days = records.reader.parsed(field).values.view(np.int64)
            days = days[kept & (days >= _WATCHED.min()) & (days <= _WATCHED.max())]
            watched, counts = np.unique(days[np.isin(days, _WATCHED, kind="table")], return_counts=True)
            names = watched.view("datetime64[D]").astype(str).tolist()
            tally.histograms[f"days of {field.name}"].update(dict(zip(names, counts.tolist(), strict=True)))


def _placeholders(tally: Tally) -> Iterator[str]:
    for name, days in sorted(tally.histograms.items()):
        for day, neighbours in _PLACEHOLDERS.items() if name.startswith("days of ") else ():
            count = days[str(day)]
            is_crowd = _CROWD <= count < tally.counts["policies_accepted"]
            if count > 10 * max(days[str(other)] for other in neighbours) and (day in _NO_DATES or is_crowd):
                yield (
                    f"{name.removeprefix('days of ')} is {day} in {count:,} of the rows, and that is taken as a real "
                    "date. It is probably a placeholder for an unknown one. Mend those rows, or list it in "
                    "policies.missing."
                )


def _record_rejects(tally: Tally, found: Findings) -> None:
    """Who is accepted and who is rejected, by the states that they reach and by group; and ids that have no policy."""
    records, rejected = found.reader.records, found.fault != SOUND
    described = records.having(records.own)
    orphans = records.ids.filter(rejected & ~described).drop_null()
    tally.counts["orphans"] = len(orphans)
    tally.histograms["orphans"].update(orphans[:_EXAMPLES].to_pylist())
    for outcome, policies in {"accepted": described & ~rejected, "rejected": rejected}.items():
        reached = np.count_nonzero(found.reader.reached & policies, axis=1).tolist()
        tally.histograms[f"{outcome} by state"].update(dict(zip(found.reader.states.states, reached, strict=True)))
        for name in found.covariates.keys() & set(records.plan.config.sensitive):
            level, levels = found.covariates[name].own[policies], found.covariates[name].levels
            counts = np.bincount(level[~np.isnan(level)].astype(np.int64), minlength=len(levels))
            for position in np.argsort(-counts)[:_EXAMPLES]:
                tally.histograms[f"{outcome} by group of {name}"][levels[position]] += int(counts[position])


def _unfair_rejects(tally: Tally, config: Config) -> Iterator[str]:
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
                    "One fault probably strikes mostly there: find it among the reasons in `rejects`, and mend it."
                )
                found.append(Caution(note) if some[1] > others[1] or share >= 4 * other_share else note)
        yield from sorted(found, key=lambda note: not isinstance(note, Caution))[:1]


def _outcomes(tally: Tally, config: Config) -> Iterator[tuple[str, _Fates, _Fates, str]]:
    everyone, states = (tally.counts["policies_accepted"], tally.counts["policies_rejected"]), config.states
    for state, name in reversed(list(enumerate(states.states))[1:]):
        some = tally.histograms["accepted by state"][name], tally.histograms["rejected by state"][name]
        others = everyone[0] - some[0], everyone[1] - some[1]
        if state == states.death:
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
    share, other_share, pooled = some[1] / size, others[1] / other_size, (some[1] + others[1]) / (size + other_size)
    error = math.sqrt(pooled * (1 - pooled) * (1 / size + 1 / other_size))
    return share >= 2 * other_share and share - other_share >= max(_MATERIAL, _SIGNIFICANT * error)
