"""Dates that software writes where it has none."""

from collections.abc import Iterator

import numpy as np

from fairltc.arrays import Bools
from fairltc.ingest.timeline.ages import Dates, anniversary
from fairltc.ingest.validation.records import Records
from fairltc.ingest.validation.tally import Tally
from fairltc.notes import Caution

_NO_DATES = np.array(["1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"], "datetime64[D]")
# People were born on these days too, so they need a crowd.
_EPOCHS = np.array(["1901-01-01", "1904-01-01", "1911-11-11", "1960-01-01", "1970-01-01"], "datetime64[D]")
_CROWD = 5
_NEVER = np.datetime64("9999-12-31")  # a sound end for what still goes on, but no sound start
_PREFIX = "days of "


def _neighbours(day: np.datetime64) -> Dates:
    """Days that are as common as this one where it is no placeholder, even if only years of birth are known."""
    years = np.array([-10, -5, -1, 1, 5, 10])
    return np.setdiff1d(np.append(anniversary(np.full(len(years), day), years), [day - 1, day + 1]), _NO_DATES)


_PLACEHOLDERS = {day: _neighbours(day) for day in (*_NO_DATES, *_EPOCHS)}
_WATCHED = np.concatenate([list(_PLACEHOLDERS), *_PLACEHOLDERS.values()]).view(np.int64)


def record(tally: Tally, records: Records, accepted: Bools) -> None:
    plan, counted = records.plan, records.counted
    ends = {plan.history.get("end"), plan.history.get("exit")}
    for field in {*plan.issue.fields, *plan.history.values()}:
        if field.kind == "date":
            dates = records.reader.parsed(field).values
            days = dates.view(np.int64)
            rows = np.flatnonzero(counted & (days >= _WATCHED.min()) & (days <= _WATCHED.max()))
            rows = rows[np.isin(days[rows], _WATCHED, kind="table")]
            if field not in ends:
                rows = np.append(rows, np.flatnonzero(counted & (dates == _NEVER)))
            for prefix, own in ((_PREFIX, rows), (f"accepted {_PREFIX}", rows[accepted[records.policy[rows]]])):
                watched, counts = np.unique(dates[own], return_counts=True)
                by_day = zip(watched.astype(str).tolist(), counts.tolist(), strict=True)
                tally.histograms[prefix + field.name].update(dict(by_day))


def placeholders(tally: Tally) -> Iterator[Caution]:
    policies = tally.counts["policies_accepted"] + tally.counts["policies_rejected"]
    for name in sorted(name for name in tally.histograms if name.startswith(_PREFIX)):
        days = tally.histograms[name]
        for day, neighbours in {**_PLACEHOLDERS, _NEVER: _NO_DATES[:0]}.items():
            count, accepted = days[str(day)], tally.histograms[f"accepted {name}"][str(day)]
            stands_out = count > 10 * max((days[str(other)] for other in neighbours), default=0)
            if stands_out and (day not in _EPOCHS or _CROWD <= count < policies):
                cost = f", so {count - accepted:,} of them are rejected" if accepted < count else ""
                yield Caution(
                    f"{name.removeprefix(_PREFIX)} is {day} in {count:,} of the rows, and that is taken as a real "
                    f"date{cost}. It is probably a placeholder for a date that is unknown or has not come. "
                    "Mend those rows, or list it in policies.missing."
                )
