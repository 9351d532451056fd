"""Guessing the policy file's id, its time of issue and its rating factors."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow.compute as pc

from fairltc.config.formula import CLOCKS, STAY_CLOCKS, quoted
from fairltc.errors import DataError, listing
from fairltc.sources.parsing.values import read_ids
from fairltc.starter.columns import Column, Sheet
from fairltc.starter.document import BLANK, Guess, Offer

ID = "id* no nr num number key ref* seqn pid policy* policyid contract* person* member* hhidpn"
BIRTH = "birth* born dob naiss* geb* nacim* nasc*"
ISSUE = "issue* entry entered incept* effect* effet commenc* enrol* underwrit* baseline souscr* begin* start*"
EXIT = "exit* end* terminat* lapse* cancel* ceas* stop* censor* left last sortie fin"
DEATH = "death* dead died dod deceased deces* mort*"
AGE = "age* *age alter edad"
_RACE = "race* racial ethnic* hispan*"
# Never chosen, only offered, and kept out of the formula meanwhile.
_PROTECTED = f"sex* gender* geschlecht {_RACE} relig* national* origin"
# Names and addresses stand in for race, so they are no factors either.
_PERSONAL = "surname* forename* lastname firstname zip* postcode postal address street"
_NO_ANSWER = ("don't know", "dont know", "do not know", "refused", "not stated", "unknown")
_EVENTS_PER_PARAMETER = 20
_MOST_FACTORS = 6
_MOST_UNANSWERED = 0.005  # the share of policies that may be rejected for lacking a factor


@dataclass
class Issue:
    """When the policies start, and the settings that say so."""

    column: Column | None
    dated: bool  # times are dates, not ages
    settings: dict[str, Any]
    derive: dict[str, Guess] = field(default_factory=dict)


def shows_issue(sheet: Sheet) -> bool:
    return any(column.is_named(BIRTH) or (column.is_named(AGE) and column.is_named(ISSUE)) for column in sheet.columns)


def guess_id(sheet: Sheet) -> Column | None:
    candidates = [column for column in sheet.free if _could_be_id(column) and column.distinct > 0.1 * sheet.rows]
    first = [column for column in candidates if column is sheet.columns[0] and column.distinct > 0.9 * sheet.rows]
    return sheet.take(sorted(candidates, key=lambda column: -column.distinct), ID) or sheet.take(first)


def guess_link(policies: Sheet, history: Sheet) -> tuple[Column, Column] | None:
    """The two columns of ids. Small counters, such as claim numbers, may match by chance, so names come first."""

    def merit(own: Column, other: Column) -> tuple[bool, bool, bool, float]:
        try:
            share = pc.mean(pc.is_in(read_ids(other.raw[:5_000]), read_ids(own.raw), skip_nulls=True)).as_py()
        except DataError:
            share = 0
        alike = own.name.casefold() == other.name.casefold()
        return share > 0.5, alike and own.is_named(ID), not other.is_named("claim* spell* visit* row"), share

    keys = [column for column in policies.free if _could_be_id(column) and column.distinct > 0.5 * policies.rows]
    merits = {(own, other): merit(own, other) for own in keys[:10] for other in filter(_could_be_id, history.free)}
    best = max(merits, key=merits.__getitem__, default=None)
    if best is None or not any(merits[best][:2]):
        return None
    policies.take(best[:1])
    history.take(best[1:])
    return best


def guess_issue(sheet: Sheet, history: Sheet | None) -> Issue:
    history_is_dated = bool(history and history.times(dated=True))
    has_ages = any(column.is_named(AGE) for column in sheet.times(dated=False))
    dates = [] if history and has_ages and not history_is_dated else sheet.times(dated=True)
    dates = [column for column in dates if not column.is_named(f"{EXIT} {DEATH}")]
    is_long_before = len(dates) > 1 and dates[1].typical - dates[0].typical > 15 * 365
    born = sheet.take(dates, BIRTH) or sheet.take(dates[:is_long_before])
    filled = [column for column in dates if column is not born and column.blank_share < 0.1]
    issued = sheet.take(filled, ISSUE) or sheet.take(filled)
    birth = {"birth_date": Guess(born.name, "the date of birth")} if born else {}
    if born and issued:
        return Issue(issued, True, birth | {"issue_date": Guess(issued.name, "the day on which cover starts")})
    ages = sheet.times(dated=False)
    age = sheet.take(ages, AGE, ISSUE) or sheet.take(ages, AGE) or sheet.take(ages, ISSUE)
    if age is None:
        why = "the column of ages at issue, or else set birth_date and issue_date"
        return Issue(None, bool(born), birth | {"issue_age": Guess(BLANK, why)})
    settings = birth | {"issue_age": Guess(age.name, "the exact age at which cover starts")}
    if issued and (history_is_dated or sheet.times(dated=True)):
        sql = f"add_months({issued.in_sql}, -round(12 * {age.in_sql}))"
        derive = {"estimated_birth": Guess(sql, "dates need a birth date, and the file has only an age")}
        return Issue(issued, True, {"birth_date": "estimated_birth", "issue_date": issued.name}, derive)
    return Issue(age, bool(born), settings)


def guess_formula(sheet: Sheet, events: int) -> tuple[dict[str, Any], list[str]]:
    """The model's settings, and the spellings of no value among its factors. `events` are the rarest transition's."""
    factors, missing, room = list[Column](), list[str](), events // _EVENTS_PER_PARAMETER - 2
    usable = [column for column in sheet.free if column.kind != "date" and not column.is_named(_PROTECTED)]
    usable = [column for column in usable if column.name.casefold() not in (*CLOCKS, *STAY_CLOCKS)]
    usable = [column for column in usable if not _is_personal(column)]
    spare = _MOST_UNANSWERED * sheet.rows
    for column in usable:
        unanswered = [level for level in column.levels if level.casefold() in _NO_ANSWER]
        counts = [count for level, count in column.levels.items() if level not in unanswered]
        lacking = sheet.rows - sum(counts)
        # A rare level may have no events.
        is_full = len(counts) > 1 and lacking <= spare and min(counts) / sheet.rows * events >= 10
        if is_full and len(counts) - 1 <= room and len(factors) < _MOST_FACTORS and "`" not in column.name:
            factors.append(column)
            missing += [level for level in unanswered if level not in missing]
            room, spare = room - (len(counts) - 1), spare - lacking
    terms = [f"C({quoted(column.name)})" if column.kind == "number" else quoted(column.name) for column in factors]
    why = "keep only what is known at issue" if factors else "add the rating factors"
    if others := [column.name for column in usable if column not in factors]:
        why += f"; other columns are {listing(others, 12)}"
    return {"formula": Guess(" + ".join(["age", *terms]) if room >= 0 else "1", why)}, missing


def offer_sensitive(sheet: Sheet) -> Offer:
    likely = [column.name for column in sheet.free if column.is_named(_PROTECTED)]
    why = "your choice: name the protected attribute, to compare fair prices"
    return Offer("COLUMN", why + (f". The formula leaves out {listing(likely)}" if likely else ""))


def offer_inference(sheet: Sheet) -> Offer | None:
    """Where the file has surnames, but no race."""
    surnames = [
        column
        for column in sheet.free
        if column.is_named("surname* lastname") or (column.is_named("name") and column.is_named("last family"))
    ]
    if not surnames or any(column.is_named(_RACE) for column in sheet.free):
        return None
    zips = [column for column in sheet.free if column.is_named("zip*")]
    bisg = {"surname": surnames[0].name} | ({"zip": zips[0].name} if zips else {})
    why = "with `sensitive: race`, this infers race from the US Census"
    return Offer({"unknown": "infer", "bisg": bisg, "pool": {"Other": ["Asian", "Native", "Multiple"]}}, why)


def _is_personal(column: Column) -> bool:
    return column.is_named(_PERSONAL) or (column.is_named("name") and column.is_named("first last given family middle"))


def _could_be_id(column: Column) -> bool:
    is_whole = column.kind == "number" and bool((column.numbers % 1 > 0).sum() == 0)
    return (column.kind == "text" or is_whole) and column.blank_share < 0.1 and not column.is_named("age")
