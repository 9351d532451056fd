"""Guessing a history's layout, its columns and codes, and the transitions that it shows."""

import datetime as dt
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.ingest.mistakes.claims import turned_down
from fairltc.sources.files.headers import loose_key
from fairltc.starter.columns import Column, Sheet
from fairltc.starter.document import BLANK, Guess, Offer
from fairltc.starter.policies import AGE, DEATH, EXIT, Issue

DEAD = "dead"
_START = "start* first begin* from onset incur* occur* entry debut"
_END = "end* last stop* to until thru through exit* terminat* clos* recover* fin"
_ONSET = "onset claim* disab* incap*"
_STATE = "state status stat *status reason cause outcome event etat"
_DEATH_CODES = r"d|dead|death|died|deceased|dec|dth|deces|decede|tod|tot|mort"
_IN_FORCE_CODES = r"a|alive|active|h|healthy|in.?force"
_LEAVING_CODES = r"laps.*|surr.*|cancel.*|transfer.*|censor.*|lost.*|withdr.*|expir.*|matur.*|other|on.?going|open"


@dataclass
class Experience:
    """What the files show of the policies' histories."""

    settings: dict[str, Any]
    events: Counter[tuple[str, str]]  # by the states left and entered; the first state comes first
    times: list[Floats] = field(default_factory=list)  # of the events
    has_open_ends: bool = False
    derive: dict[str, Guess] = field(default_factory=dict)

    @property
    def transitions(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for origin, target in self.events:
            found.setdefault(origin, []).append(target)
        return found

    def seen_from(self, state: str) -> str:
        """How often each move from a state occurs, so that a stray code stands out. Claims are not counted exactly."""
        counts = [f"{count:,} to {target}" for (origin, target), count in self.events.items() if origin == state]
        return f"; the files show {', '.join(counts)}" if self.settings["layout"].value != "claims" and counts else ""


def guess_history(policies: Sheet, history: Sheet | None, issue: Issue, ids: Column | None) -> Experience | None:
    """`ids` is the column of policy ids in the history, or in the policy file if there is no other."""
    sheet = history or policies
    names = {column.name.casefold(): column for column in sheet.columns}
    if history and {"transition", "exposure", "events"} <= names.keys():
        return _cells(names["transition"], names["events"])
    origin, target = sheet.take(sheet.coded, "from origin"), sheet.take(sheet.coded, "to next dest*")
    if not history and not (origin or target):
        return _claims(policies, None, issue)
    times = sheet.times(issue.dated)
    from_zero = [column for column in sheet.free if history and column.kind == "number" and column.typical == 0]
    start = sheet.take(times, _START) or sheet.take(from_zero, "start* begin*") or (None if history else issue.column)
    end = sheet.take(sheet.times(issue.dated), _END)
    if issue.dated:
        start = start or sheet.take(sheet.times(dated=True))
        end = end or sheet.take(sheet.times(dated=True))
    start = start or sheet.take(times, f"{AGE} time")
    state = None if origin and target else sheet.take(sheet.coded, _STATE)
    start = start or (sheet.take(sheet.times(issue.dated)) if state and not end else None)
    experience: Experience | None
    if start and end and (origin or target or (state and any(map(_means_death, state.levels)))):
        experience = _spells(start, end, origin or (state if target else None), target or state, ids)
    elif start and state and ids and not end:
        experience = _panel(start, state, ids)
    else:
        if (experience := _claims(policies, (start, end), issue)) and history:
            experience.settings |= _unpaid(history)
    if experience and start and issue.column and not issue.dated and start.typical < issue.column.typical / 2:
        experience.settings["since_issue"] = Guess("years", "the times are too small for ages; or are they months?")
    return experience


def guess_study(experience: Experience, issue: Issue) -> dict[str, Any]:
    """Exposure from years in which no events were recorded would make every rate too low."""
    days = np.concatenate([np.empty(0), *experience.times])
    days = days[days <= (dt.date.today() - dt.date(1970, 1, 1)).days]
    if not issue.dated or not len(days):
        return {"end": Guess(BLANK, "the last day observed")} if issue.dated and experience.has_open_ends else {}
    first = np.datetime64(int(np.quantile(days, 0.02)), "D").astype("datetime64[Y]").astype("datetime64[D]")
    issued = issue.column.numbers if issue.column and issue.column.kind == "date" else days
    has_earlier = len(days) >= 100 and np.mean(issued < first.astype(int) - 730) > 0.1
    last, why = days.max(), "the latest event; set the last day fully reported"
    final, before = (np.count_nonzero((last - days) // 365 == years) for years in (0, 1))
    if before >= 100 and final < 0.6 * before:
        last, why = last - 365, "the year after it has far fewer events, as if some are yet to be reported"
    return {
        "start": Guess(str(first), "many policies are older, but few events are") if has_earlier else None,
        "end": Guess(str(np.datetime64(int(last), "D")), why),
    }


def _unpaid(claims: Sheet) -> dict[str, Guess]:
    for column in claims.columns:
        if codes := turned_down(column.name, column.levels):
            return {
                "status": Guess(column.name, "whether the claim was admitted"),
                "unpaid": Guess(codes, "these rows are no claims"),
            }
    return {}


def _means_death(code: str) -> bool:
    return re.fullmatch(_DEATH_CODES, loose_key(code)) is not None


def _named(column: Column | None, why: str) -> Guess | None:
    return Guess(column.name, why) if column else None


def _cells(transition: Column, events: Column) -> Experience:
    totals = pd.Series(events.numbers).groupby(transition.texts.to_pandas(), sort=False).sum()
    pairs = {tuple(map(str.strip, name.split("->"))): int(count) for name, count in totals.items()}
    counts = Counter({(pair[0], pair[1]): count for pair, count in pairs.items() if len(pair) == 2})
    return Experience({"layout": Guess("cells", "it has transition, exposure and events")}, counts)


def _claims(policies: Sheet, claim: tuple[Column | None, Column | None] | None, issue: Issue) -> Experience | None:
    """`claim` has the start and end in a file of claims. Without one, the policy file may have a column of onsets."""
    at_issue = issue.column.typical if issue.column else np.inf
    times = [
        time
        for time in policies.times(issue.dated)
        if issue.dated or time.is_named(AGE) or (time.is_named(EXIT) and time.typical >= at_issue)
    ]
    start, end = claim or (policies.take(times, _ONSET), None)
    experience = Experience({}, Counter(), has_open_ends=True)
    exits, deaths = _exits(policies, [time for time in times if time is not start], issue, experience)
    if not (claim or start or exits):
        return None
    is_last_day = end and end.is_named("last thru through")
    included = (Guess if is_last_day else Offer)(True, "true if `end` is the last day on claim, not the day after")
    experience.settings = {
        "layout": Guess("claims", "a row for each claim" if claim else "a row for each policy, with how it ended"),
        "start": _named(start, "when a claim starts") or (claim and Guess(BLANK, "the column of claims' starts")),
        "end": _named(end, "when it ends; blank while it goes on"),
        "end_included": included if end and issue.dated else None,
        **exits,
    }
    if not (start or claim):
        experience.events = Counter({("alive", DEAD): deaths})
        return experience
    claims = int(np.isfinite(start.numbers).sum()) if start else 0
    experience.events[("healthy", "disabled")] = claims
    if end:
        experience.events[("disabled", "healthy")] = int(np.isfinite(end.numbers).sum()) // 2
    if deaths:  # how these divide between the states is not known yet
        experience.events |= Counter({("healthy", DEAD): deaths, ("disabled", DEAD): max(min(deaths, claims) // 2, 1)})
    experience.times += [start.numbers] if start else []
    return experience


def _exits(policies: Sheet, times: list[Column], issue: Issue, experience: Experience) -> tuple[dict[str, Any], int]:
    """The settings that say when and how policies ended, and the number of deaths."""
    died = policies.take(times, DEATH)
    others = [time for time in times if time is not died]
    later = [time for time in others if issue.dated and issue.column and time.typical > issue.column.typical]
    ended = policies.take(others, EXIT) or (None if died else policies.take(later[::-1]))
    if died:
        experience.derive["outcome"] = Guess(f"if({died.in_sql} is null, null, '{DEAD}')", "a time of death is given")
        if ended:
            experience.derive["ended"] = Guess(f"least({died.in_sql}, {ended.in_sql})", "whichever came first")
        experience.times.append(died.numbers)
        exit_ = Guess("ended" if ended else died.name, "when the policy ended; blank while in force")
        return {"exit": exit_, "exit_to": "outcome"}, int(np.isfinite(died.numbers).sum())
    if ended is None:
        return {}, 0
    settings: dict[str, Any] = {"exit": Guess(ended.name, "when the policy ended; blank while in force")}
    telling = [column for column in policies.coded if any(map(_means_death, column.levels))]
    reason = policies.take(telling, _STATE) or policies.take(policies.coded, DEATH)
    if not (reason := reason or policies.take(policies.coded, _STATE) or policies.take(telling)):
        return settings | {"exit_to": Guess(BLANK, "the column that says whether it ended in death")}, 0
    fatal = [code for code in reason.levels if _means_death(code)]
    fatal = fatal or [code for code in reason.levels if code.casefold() in ("1", "1.0", "yes", "y", "true")]
    fatal = fatal or [reason.levels.most_common()[-1][0]]
    is_death = reason.texts.to_pandas().isin(fatal).to_numpy()
    experience.times.append(ended.numbers[is_death])
    censored = sorted(code for code in reason.levels if code not in fatal)
    return settings | {
        "exit_to": Guess(reason.name, "how it ended"),
        "codes": _codes(fatal),
        "censored": Guess(censored, "these end observation with no event") if censored else None,
    }, int(is_death.sum())


def _codes(fatal: list[str]) -> Guess | None:
    renamed = [code for code in fatal if code.casefold() != DEAD]
    return Guess(dict.fromkeys(renamed, DEAD), "what stands for a death") if renamed else None


def _spells(start: Column, end: Column, origin: Column | None, target: Column | None, ids: Column | None) -> Experience:
    rows = _in_order(ids, start, end=end.numbers, origin=origin, target=target)
    by_policy = rows.groupby("id", sort=False)
    if target is None:
        rows["target"] = by_policy["origin"].shift(-1)
    elif origin is None:
        ever = sorted(target.levels)
        first = next((code for code in ever if re.fullmatch(_IN_FORCE_CODES, loose_key(code))), None)
        first = first or ("alive" if all(_means_death(code) or _means_leaving(code) for code in ever) else "healthy")
        rows["origin"] = rows.assign(last=by_policy["target"].ffill()).groupby("id")["last"].shift().fillna(first)
    settings = {
        "layout": Guess("spells", "a row for each stay in a state"),
        "start": Guess(start.name, "when the stay starts"),
        "end": Guess(end.name, "when it ends; blank while it goes on"),
        "from": _named(origin, "the state"),
        "to": _named(target, "the state entered at the end"),
    }
    return _observed(settings, rows, has_open_ends=end.blank_share > 0)


def _panel(time: Column, state: Column, ids: Column) -> Experience:
    rows = _in_order(ids, time, origin=state).dropna()
    following = rows.groupby("id", sort=False).shift(-1)
    settings = {
        "layout": Guess("panel", "a row for each observation"),
        "time": Guess(time.name, "when it was made"),
        "state": Guess(state.name, "the state observed"),
    }
    experience = _observed(settings, rows.assign(target=following["origin"], end=following["start"]), False)
    if any(target == DEAD for _, target in experience.events):
        experience.settings["exact"] = Guess([DEAD], "the time of a death is its own, not that of the next visit")
    return experience


def _in_order(ids: Column | None, start: Column, **columns: Column | Floats | None) -> pd.DataFrame:
    values = {name: c.texts.to_pandas() if isinstance(c, Column) else c for name, c in columns.items() if c is not None}
    owners = ids.texts.to_pandas() if ids else np.arange(len(start.numbers))
    return pd.DataFrame({"id": owners, "start": start.numbers, **values}).sort_values("start", kind="stable")


def _means_leaving(code: str) -> bool:
    return re.fullmatch(_LEAVING_CODES, loose_key(code)) is not None


def _observed(settings: dict[str, Any], rows: pd.DataFrame, has_open_ends: bool) -> Experience:
    """The states keep the file's names, but for death. `rows` are in order of time."""
    codes = Counter(pd.concat([rows["origin"], rows["target"]]).dropna())
    spelling = {code.casefold(): code for code, _ in reversed(codes.most_common())}
    left = Counter(rows["origin"][rows["target"].notna() & (rows["origin"] != rows["target"])])
    fatal = [code for code in codes if _means_death(code) and left[code] <= 0.02 * codes[code]]  # D may be disabled
    censored = sorted(code for code in codes if _means_leaving(code) and not left[code])
    names = {code: DEAD if code in fatal else spelling[code.casefold()] for code in codes if code not in censored}
    origins, targets = rows["origin"].map(names), rows["target"].map(names)
    moves = origins.notna() & targets.notna() & (origins != targets) & (origins != DEAD)
    at_first = Counter(origins[~rows["id"].duplicated()].dropna())
    counts = Counter(zip(origins[moves], targets[moves], strict=True))
    events = Counter(dict(sorted(counts.items(), key=lambda item: (-at_first[item[0][0]], item[0]))))
    settings |= {
        "codes": _codes(fatal),
        "censored": censored and Guess(censored, "these end observation with no event"),
    }
    return Experience(settings, events, [rows["end"][moves].to_numpy()], has_open_ends)
