"""Appendix A of Lim, Xu and Zhou: one life's two spells become ten rows."""

import pandas as pd

import fairltc
from tests.support.jobs import assert_same_rows

TRANSITIONS = {"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]}
# From the state left, by age: years exposed, and the state entered.
PUBLISHED = {
    "healthy": {70: (0.5, None), 71: (0.9, "disabled")},
    "disabled": {71: (0.1, None), 72: (1.0, None), 73: (0.8, "dead")},
}


def test_a_life_that_is_disabled_at_71_9_and_dies_at_73_8(runtime_name, tmp_path):
    rates = [
        (f"{state}->{to}", age, 0.1) for state in TRANSITIONS for to in TRANSITIONS[state] for age in range(70, 111)
    ]
    pd.DataFrame(rates, columns=["transition", "age", "rate"]).to_csv(tmp_path / "rates.csv", index=False)
    life = pd.DataFrame(
        {"id": 1, "issued": 70.5, "start": [70.5, 71.9], "end": [71.9, 73.8], "to": ["disabled", "dead"]}
    )
    config = {
        "policies": {"id": "id", "issue_age": "issued"},
        "history": {"start": "start", "end": "end", "to": "to"},
        "transitions": TRANSITIONS,
        "model": {"kind": "table", "source": str(tmp_path / "rates.csv")},
        "products": {"care": {"while_in": {"disabled": 1}, "interest": 0.03}},
        "runtime": runtime_name,
    }
    expected = [
        ("1", f"{state}->{to}", age, years, int(to == entered))
        for state, ages in PUBLISHED.items()
        for age, (years, entered) in ages.items()
        for to in TRANSITIONS[state]
    ]
    exposure = fairltc.run(config, tmp_path / "out", policies=life).table("exposure")
    assert_same_rows(exposure, pd.DataFrame(expected, columns=["policy_id", "transition", "age", "exposure", "events"]))
