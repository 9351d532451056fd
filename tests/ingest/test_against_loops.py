"""Random histories, most of them awkward, against the rules applied to one record at a time."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from tests.support.validation import DAY, PANEL, SPELLS, config_of, validate

GRAPH = {"healthy": ["disabled", "dead"], "disabled": ["healthy", "severe", "dead"], "severe": ["dead"]}
STATES = ["healthy", "disabled", "dead", "severe"]
POLICIES = 1_500


class FaultyError(Exception):
    pass


def chained(records, has_from):
    """(state, event or None, start, end) from (from, to, start, end) in order."""
    spells, state = [], "healthy"
    for (written, to, start, end), following in itertools.zip_longest(records, records[1:]):
        state = written if has_from else state
        event = None if to in ("", "L", state) else to
        if state == "dead" and not event and start == end == spells[-1][-1]:
            continue  # no length and no event: it adds nothing
        if state == "dead" or (following and (following[2] < end or (has_from and event == "dead"))):
            raise FaultyError
        if has_from and following and following[2] == end and to != "L":
            if event and event != following[0]:
                raise FaultyError
            event = None if following[0] == state else following[0]
        if event and event not in GRAPH[state]:
            raise FaultyError
        spells.append((state, event, start, end))
        state = event or state
    return spells


def path_between(origin, target):
    paths = [[origin]]
    for _ in STATES:
        paths = [[*path, state] for path in paths for state in GRAPH.get(path[-1], ())]
        if found := [path for path in paths if path[-1] == target]:
            return found[0]
    raise FaultyError


def spread(visits):
    """The same from (time, state) in order."""
    seen, spells = [(time, state) for time, state in visits if state], []
    for (before, origin), (after, target) in itertools.pairwise(seen):
        if origin == target:
            spells += [(origin, None, before, after)] * (origin != "dead")
            continue
        path = path_between(origin, target)
        times = np.linspace(before, after, len(path) + (target != "dead"))
        spells += zip(path, [*path[1:], None], times, times[1:], strict=False)
    return spells


def assert_agrees(found, rule, histories):
    events, exposure, accepted = Counter(), Counter(), []
    for number, records in enumerate(histories):
        try:
            spells = rule(records)
        except FaultyError:
            continue
        accepted.append(str(number))
        for state, event, start, end in spells:
            events[f"{state}->{event}"] += 1
            exposure[state] += end - start or DAY * bool(event)
    assert found.ids == sorted(accepted) and 0.1 < len(accepted) / len(histories) < 0.9
    for name, total in found.totals.items():
        assert total == (events[name], pytest.approx(exposure[name.partition("->")[0]])) and total.events


def validated(histories, columns, settings):
    records = [(number, *record) for number, records in enumerate(histories) for record in records]
    shuffled = pd.DataFrame(records, columns=["id", *columns]).sample(frac=1, random_state=0).assign(issue_age=60)
    return validate(config_of(history=settings, transitions=GRAPH), shuffled)


@pytest.mark.parametrize("has_from", [True, False])
def test_spells(has_from):
    rng, histories = np.random.default_rng(0), []
    for size in rng.integers(1, 5, POLICIES):
        lengths, gaps = rng.choice([0.75, 1, 2], size), rng.choice([0, 0, 0, 0, 0.5, -0.25], size)
        lengths[-1] *= rng.random() < 0.8
        ends = 61 + np.cumsum(gaps + lengths)
        states, to = (
            rng.choice(["healthy", "healthy", "disabled", "disabled", "severe"], size),
            rng.choice([*STATES, "", "", "L"], size),
        )
        histories.append(list(zip(states, to, ends - lengths, ends, strict=True)))
    settings = SPELLS | {"censored": "L", "from": "from" if has_from else None}
    found = validated(histories, ["from", "to", "start", "end"], settings)
    assert_agrees(found, lambda records: chained(records, has_from), histories)


def test_panels():
    rng = np.random.default_rng(0)
    histories = [
        list(
            zip(60 + np.cumsum(rng.choice([0.5, 1, 3], size)), rng.choice([*STATES, "healthy", ""], size), strict=True)
        )
        for size in rng.integers(1, 6, POLICIES)
    ]
    assert_agrees(validated(histories, ["time", "state"], PANEL), spread, histories)
