"""Times that are legal but probably wrong: far ends, placeholders, history before issue, deaths from a register."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.config.limits import OLDEST_AGE
from fairltc.config.settings import Config
from fairltc.ingest.layouts.reader import HistoryReader
from fairltc.ingest.timeline.ages import ONE_DAY, anniversary, decimal_year
from fairltc.ingest.timeline.spells import MEETS, Spells, is_last
from fairltc.ingest.validation.records import Records
from fairltc.ingest.validation.tally import Tally
from fairltc.notes import Caution
from fairltc.portfolio.batch import CENSORED

# What software writes for an unknown date. People were born on the second kind, so those need a crowd.
_NO_DATES = np.array(["1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"], "datetime64[D]")
_EPOCHS = np.array(["1901-01-01", "1904-01-01", "1911-11-11", "1960-01-01", "1970-01-01"], "datetime64[D]")
_CROWD = 5
_QUARTERS = 4


def record(tally: Tally, reader: HistoryReader, whole: Spells, studied: Spells, accepted: Bools) -> None:
    """`whole` are the histories whatever the study window, and `studied` those of accepted policies within it."""
    _record_dates(tally, reader.records, accepted)
    if reader.fields:
        _record_scale(tally, reader)
        _record_exposure(tally, reader, studied)
        undated = (whole.to >= reader.states.live) & (whole.end > OLDEST_AGE)
        tally.count(undated_events=undated & accepted[whole.policy])


def notes(tally: Tally, config: Config) -> list[str]:
    """Nearly all of them are Cautions."""
    texts = [*_time_cautions(tally, config), *_placeholders(tally), *_late_deaths(tally)]
    notes: list[str] = [Caution(text) for text in texts]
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


def _record_exposure(tally: Tally, reader: HistoryReader, spells: Spells) -> None:
    records, issue, states = reader.records, reader.issue, reader.states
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


def _record_dates(tally: Tally, records: Records, accepted: Bools) -> None:
    kept = records.counted & accepted[records.policy]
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
