"""Times that are legal but probably wrong: far ends, history before issue, deaths from a register."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.config.limits import OLDEST_AGE
from fairltc.config.settings import Config
from fairltc.errors import DataError
from fairltc.ingest.layouts.reader import History, HistoryReader
from fairltc.ingest.timeline.ages import ONE_DAY, decimal_year
from fairltc.ingest.timeline.spells import MEETS, Spells, is_first, is_last
from fairltc.ingest.validation.tally import Tally
from fairltc.notes import Caution
from fairltc.portfolio.batch import CENSORED

_QUARTERS = 4
_RARE_AGE = 115  # hardly anyone is seen alive past it
_MISSING_EVENTS = 50  # expected where there are none


def record(tally: Tally, reader: HistoryReader, history: History, studied: Spells, accepted: Bools) -> None:
    """`studied` are the spells of accepted policies within the study window."""
    if not reader.fields:
        return
    _record_scale(tally, reader)
    _record_exposure(tally, reader, studied)
    undated = (history.spells.to >= reader.states.live) & (history.spells.end > OLDEST_AGE)
    tally.count(undated_events=undated & accepted[history.spells.policy])
    if "time" in reader.fields and reader.states.death is not None:
        _record_waits(tally, reader, history.timeline, studied)


def refuse_unless_ages(tally: Tally) -> None:
    """Stop where the history's times are read as ages, and too many of them cannot be."""
    counts = tally.counts
    timed, too_early, too_late = counts["timed"], counts["timed_before_issue"], counts["timed_past_life"]
    from_zero = counts["timed_from_zero"] > timed / 2 and too_early + too_late > timed / 10
    if from_zero or too_early > timed / 2 or (counts["timed_exit_before_issue"] + too_late > timed / 3 and too_early):
        raise DataError(
            f"history: its times cannot be ages, for {counts['timed_impossible']:,} of {timed:,} histories would end "
            "before issue, or outlast any life. If the times count from issue, set history.since_issue to years, "
            "months or days."
        )


def notes(tally: Tally, config: Config) -> list[str]:
    """Nearly all of them are Cautions."""
    texts = [*_time_cautions(tally, config), *_undated_leavers(tally, config), *_late_deaths(tally), *_no_events(tally)]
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
        is_over = timed & (latest < issued - MEETS)
        too_early, too_late = is_over & (earliest < issued / 3), timed & (latest > OLDEST_AGE)
        tally.count(timed_from_zero=timed & (earliest < 1) & (issued > 1), timed_impossible=is_over | too_late)
        tally.count(timed_before_issue=too_early, timed_past_life=too_late)
        # Spells may all lie before issue, but no policy can end then.
        tally.count(timed_exit_before_issue=is_over & ("exit" in reader.fields))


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
    else:
        tally.counts["exposed"] = len(last.row)
        tally.count(far_age=(last.end > _RARE_AGE) & (last.to == CENSORED))
    for scale, time in times.items():
        tally.histograms[f"survivors by {scale}"] = _by_quarter(time[last.to < states.live])
        tally.histograms[f"deaths by {scale}"] = _by_quarter(time[last.to == states.death])
    if "time" not in reader.fields:  # a panel's transitions are placed before its last visits
        events, scale = spells.take(spells.to != CENSORED), "issue" if born is None else "calendar"
        origin = -issue.age if born is None else born
        tally.histograms[f"events by {scale}"] = _by_quarter(origin[events.policy] + events.end)
        tally.counts["days_exposed"] = int(np.sum(np.rint((spells.end - spells.start) / ONE_DAY)))


def _record_waits(tally: Tally, reader: HistoryReader, visits: Spells, studied: Spells) -> None:
    """How long after the observation before it each one of a panel comes."""
    seen = visits.take(visits.state >= 0)
    waits, live = seen.start - np.roll(seen.start, 1), reader.states.live
    follows = ~is_first(seen.policy) & (np.roll(seen.state, 1) < live)
    exposed, died = (reader.records.having(rows) for rows in (studied.row, studied.row[studied.to >= live]))
    deaths = follows & (seen.state == reader.states.death) & died[seen.policy]
    tally.histograms["survivors by wait"] = _by_quarter(waits[follows & (seen.state < live) & exposed[seen.policy]])
    tally.histograms["deaths by wait"] = _by_quarter(waits[deaths])


def _by_quarter(years: Floats) -> Counter[str]:
    quarters, counts = np.unique(np.ceil(years * _QUARTERS).astype(np.int32), return_counts=True)
    return Counter(dict(zip(map(str, quarters.tolist()), counts.tolist(), strict=True)))


def _time_cautions(tally: Tally, config: Config) -> Iterator[str]:
    counts, history = tally.counts, config.history
    if counts["future"]:
        yield (
            f"{counts['future']:,} of the policies have exposure in the future, which makes every rate too low. "
            "A far date probably stands for 'still in force'. Set study.end to the last day that the data cover."
        )
    are_ages = counts["timed_as_ages"] > counts["timed"] / 2  # and so have had the issue age added twice
    if _has_far_ages(tally) and not are_ages:
        yield (
            f"{counts['far_age']:,} of the policies are exposed past age {_RARE_AGE}, which makes every rate too low. "
            "A high age probably stands for 'still in force'. End each history at the age when it was last observed."
        )
    if counts["before_issue"]:
        mostly = counts["before_issue"] > counts["timed"] / 2 > 0 and not (history and history.since_issue)
        yield (
            f"{counts['before_issue']:,} of the policies have history before issue, which holds "
            f"{counts['events_before_issue']:,} of the events and counts as exposure. Those who were insured later "
            "were bound to survive it. Start each history at issue, or check the columns of the start and of the issue."
            + " If the times count from issue, set history.since_issue."
            * mostly
        )
    if counts["undated_events"]:
        yield (
            f"{counts['undated_events']:,} of the policies enter an absorbing state past age {OLDEST_AGE}, so they "
            "count as survivors. A placeholder such as 9999-12-31 probably stands for an unknown date. Give each its "
            "date."
        )
    if are_ages:
        yield (
            f"{counts['timed_as_ages']:,} of the histories start as many years after issue as the age at issue. "
            "Their times are probably ages. If so, remove history.since_issue."
        )
    one_day = counts["one_day_gap"]
    if history and not history.end_included and one_day > max(counts["no_gap"], 3 * counts["two_day_gap"]):
        yield (
            f"{one_day:,} of the {history.layout} end one day before what follows them, which breaks up stays "
            f"and misplaces events. {history.end} is probably the last day itself. If so, set "
            "history.end_included: true."
        )
    elif history and counts["recovered_to_die"] >= max(5, 0.1 * counts["recovered"]):
        yield (
            f"{counts['recovered_to_die']:,} of the {counts['recovered']:,} recoveries come within a month before the "
            "policy ends in death. They are probably deaths on claim, so the rates of recovery and of death while "
            f"healthy are too high, and that of death on claim too low. Give the day of death in {history.exit}, or "
            f"leave {history.end} blank for those claims."
        )


def _has_far_ages(tally: Tally) -> bool:
    """Without a calendar, this is how exposure in the future shows."""
    return tally.counts["far_age"] > 0.05 * tally.counts["exposed"]


def _undated_leavers(tally: Tally, config: Config) -> Iterator[str]:
    """A censoring value that never has a date means 'in force'. One that sometimes has does not."""
    for value in config.history.censored if config.history else ():
        dated, undated = tally.counts[f"dated {value}"], tally.counts[f"undated {value}"]
        if dated and undated:
            yield (
                f"{undated:,} of the {dated + undated:,} histories that end in {value!r} do not say when, so they are "
                "exposed to the end of the study. Unless they are still in force, that makes every rate too low. "
                "Give each its date."
            )


def _no_events(tally: Tally) -> Iterator[str]:
    """Much exposure from half a year after the last of many events, which came steadily until then."""
    for scale in ("calendar", "issue") if not (tally.counts["future"] or _has_far_ages(tally)) else ():
        events, survivors = (tally.histograms[f"{what} by {scale}"] for what in ("events", "survivors"))
        if len(events) < 3 * _QUARTERS:
            continue
        last = max(map(int, events))
        idle = sum(max(int(quarter) - last - _QUARTERS // 2, 0) * n for quarter, n in survivors.items()) / _QUARTERS
        busy = tally.counts["days_exposed"] * ONE_DAY - idle
        if idle > 0.05 * busy and idle * events.total() > _MISSING_EVENTS * busy:
            when = f"in {(last - 1) // _QUARTERS}" if scale == "calendar" else f"{last / _QUARTERS:g} years after issue"
            cure = "Set study.end to" if scale == "calendar" else "End each history on"
            yield (
                f"The last event is {when}, but {idle:,.0f} years of exposure ({idle / (idle + busy):.0%}) come long "
                f"after it, which makes every rate too low. The data probably stop there. {cure} the last day that "
                "they cover."
            )


def _late_deaths(tally: Tally) -> Iterator[str]:
    """Deaths more than half a year after all but a hundredth of the survivors were last seen.

    That is by the calendar, by years since issue, or in a panel by the wait since the observation before.
    """
    for scale in ("calendar", "issue", "wait"):
        survivors, deaths = (tally.histograms[f"{who} by {scale}"] for who in ("survivors", "deaths"))
        if 4 * survivors.total() < deaths.total() or not survivors:  # a cohort that was followed until it died out
            continue
        quarters = sorted(survivors, key=int)
        seen = np.cumsum([survivors[quarter] for quarter in quarters])
        horizon = int(quarters[np.searchsorted(seen, 0.99 * seen[-1])]) + _QUARTERS // 2
        late, alive = (sum(n for quarter, n in own.items() if int(quarter) > horizon) for own in (deaths, survivors))
        if late >= max(2, 0.05 * deaths.total(), 0.1 * deaths.total() if scale == "wait" else 4 * alive):
            yield (
                f"{late:,} of the {deaths.total():,} deaths come long after the survivors' last observation, which "
                "makes mortality too high. They are probably from a register. Add an observation of each survivor on "
                "the register's last day, or set study.end to the day when all were last followed."
            )
            return
