"""The simulated portfolio as an insurer would keep it: a policy file and a claims file, with dates."""

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.arrays import Ints
from fairltc.studies.simulation import draw, years_since_issue

EXTRACTED = pd.Timestamp("2024-12-31")
CONFIG = f"""\
note: This portfolio is simulated. Its race effects are assumptions, and say nothing about real people.
policies:
  source: policies.csv
  id: policy_no
  birth_date: birth_date
  issue_date: issue_date
history:
  layout: claims
  source: claims.csv
  start: claim_start
  end: claim_end
  exit: exit_date
  exit_to: exit_reason
  codes: {{Death: dead}}
  censored: [Lapse]
study: {{end: {EXTRACTED:%Y-%m-%d}}}
transitions:
  healthy: [disabled, dead]
  disabled: [healthy, dead]
model:
  formula: age + sex + education + health + smoking
sensitive: race
products:
  care: {{while_in: {{disabled: annual_benefit}}, premium: {{while_in: [healthy]}}, interest: 0.03}}
output: {{path: out}}
"""


def draw_files(ids: Ints, seed: int = 0) -> tuple[pa.Table, pa.Table]:
    """The policies with these ids, and their claims. A policy or claim that is still running has no end."""
    people, spells = (table.to_pandas().set_index("policy_id") for table in draw(ids, seed))
    age_at_extract = people["issue_age"] + years_since_issue(ids, seed)
    born = EXTRACTED - _whole_days(age_at_extract)
    last = spells.groupby(level=0).tail(1)
    died = last["to_state"] == "dead"
    ended = died | (last["end_age"] < age_at_extract)
    policies = people[["sex", "race", "education", "health", "smoking"]].assign(
        birth_date=born,
        issue_date=born + _whole_days(people["issue_age"]),
        annual_benefit=(0.6 * people["income"]).clip(18_000, 90_000).round(-3).astype(int),
        exit_date=(born + _whole_days(last["end_age"])).where(ended),
        exit_reason=died.map({True: "Death", False: "Lapse"}).where(ended),
    )
    stays = spells[spells["from_state"] == "disabled"]
    start, end = (born[stays.index] + _whole_days(stays[age]) for age in ("start_age", "end_age"))
    claims = pd.DataFrame({"claim_start": start, "claim_end": end.where(stays["to_state"] == "healthy")})
    return _with_dates(policies), _with_dates(claims)


def _whole_days(years: pd.Series) -> pd.Series:
    return pd.to_timedelta(np.round(365.25 * years), "D")


def _with_dates(frame: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(frame.reset_index(names="policy_no"), preserve_index=False)
    kinds = {pa.timestamp("ns"): pa.date32(), pa.null(): pa.string()}
    return table.cast(pa.schema((field.name, kinds.get(field.type, field.type)) for field in table.schema))
