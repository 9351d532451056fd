"""Accepted policies and their histories in memory: what every kernel takes."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints

# Columns of a frame of policies, besides its covariates.
ID = "policy_id"
KEY = "_key"  # int64, from hashing.policy_keys
ISSUE_AGE = "issue_age"  # exact
WHOLE_ISSUE_AGE = "_whole_issue_age"  # the integer that age_basis gives
ISSUE_YEAR = "_issue_year"  # the calendar year of issue, where the formula uses `year`
ELIGIBLE = "_eligible"
COUNT = "_count"  # where `policies.count` is set: how many identical policies the row stands for
# With `fairness.unknown: infer`, these are followed by a group's position among the levels of the attribute:
PRIOR = "_prior_"  # its chance from outside the model
MEMBERSHIP = "_membership_"  # its chance given the rating factors too; 0 or 1 where the group is stated
# Where `valuation` is set:
VALUATION_STATE = "_valuation_state"  # a live state, or NOT_IN_FORCE
VALUATION_AGE = "_valuation_age"  # the integer that age_basis gives
VALUATION_TIME = "_valuation_time"  # exact years since issue
VALUATION_IN_STATE = "_valuation_in_state"  # exact years since the current state was entered
VALUATION_ONSET_AGE = "_valuation_onset_age"  # the integer age at which it was entered

# Columns of spells, besides those that `Batch` lists.
ENTERED = "_entered"  # the rating age at which the state was entered: at or before `_start`
TIME_IN_STATE = "_time_in_state"  # the lower edge of a band of years, once spells are cut at a model's bands
ONSET_AGE = "_onset_age"  # the floor of ENTERED
CELL_EXPOSURE, CELL_EVENTS = "_cell_exposure", "_cell_events"  # of grouped experience: see `weights`

CENSORED = -1
NOT_IN_FORCE = -1
GROUP_SEPARATOR = " & "
# What word processors make of apostrophes and hyphens, and characters that cannot be seen.
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u2010\u2011\u2013\u2014", "''----", "\xad\u200b\ufeff")


@dataclass(frozen=True)
class Covariate:
    """A column of policies: float64 for a number, a pandas Categorical of these levels for a category."""

    kind: Literal["number", "category"]
    levels: tuple[str, ...] = ()  # sorted
    varying: bool = False  # spells carry their own value; the policy has the latest
    keeps_case: bool = False  # `a` and `A` are two levels


def _no_rows(**types: type) -> pd.DataFrame:
    return pd.DataFrame({name: np.zeros(0, kind) for name, kind in types.items()})


@dataclass(frozen=True)
class Batch:
    """Whole policies. The frames have default indexes, and `_policy` is a row number of `policies`, ascending.

    `spells` is exposure within the study window: `_policy`, `_state`, `_to` (a state, or CENSORED), and
    `_start` < `_end` as rating ages, whose floor is the integer age. An event without exposure has been given its
    day. Further columns are ENTERED, the varying covariates, and `duration` and `year` where the model uses them;
    spells are cut wherever one of those changes.

    `stays` is empty unless `valuation` is set. It is the history of the policies in force up to that moment,
    whatever the study window, in order: `_policy`, `_state`, and `_start` <= `_end` in years since issue.
    A gap is unobserved time. A policy's last stay is its current one, and ends at VALUATION_TIME.
    """

    policies: pd.DataFrame
    spells: pd.DataFrame = field(
        default_factory=lambda: _no_rows(_policy=int, _state=int, _to=int, _start=float, _end=float)
    )
    stays: pd.DataFrame = field(default_factory=lambda: _no_rows(_policy=int, _state=int, _start=float, _end=float))

    def __len__(self) -> int:
        return len(self.policies)

    def where(self, keep: Bools) -> Self:
        """The policies for which `keep` is true, with their histories."""
        new_row = np.cumsum(keep) - 1

        def kept(rows: pd.DataFrame) -> pd.DataFrame:
            rows = rows[keep[rows["_policy"].to_numpy()]].reset_index(drop=True)
            return rows.assign(_policy=new_row[rows["_policy"].to_numpy()])

        policies = self.policies[keep].reset_index(drop=True)
        return replace(self, policies=policies, spells=kept(self.spells), stays=kept(self.stays))

    def spell_rows(self, state: int) -> pd.DataFrame:
        """The spells in a state, each beside the columns of its policy. A spell's own value wins."""
        spells = _columns(self.spells, np.flatnonzero(self.spells["_state"].to_numpy() == state))
        shared = _columns(self.policies, spells["_policy"], but=ID)
        return pd.DataFrame(shared | spells, copy=False)


def _columns(frame: pd.DataFrame, rows: Ints, but: str | None = None) -> dict[str, Any]:
    """Those rows of each column. Nothing is copied where they are all the rows, as with one spell for each policy."""
    arrays = {name: values.values for name, values in frame.items() if name != but}
    if np.array_equal(rows, np.arange(len(frame))):
        return arrays
    return {name: values.take(rows) for name, values in arrays.items()}


def counts(policies: pd.DataFrame) -> Floats:
    """How many policies each row stands for."""
    return policies[COUNT].to_numpy(float) if COUNT in policies else np.ones(len(policies))


def weights(rows: pd.DataFrame, target: int) -> tuple[Floats, Floats]:
    """For rows of `Batch.spell_rows`: how many times each one's length is exposed to `target`, and its events.

    A cell of grouped experience is a policy with one spell, a whole year of age, that is exposed to its `_to` alone.
    """
    entered = rows["_to"].to_numpy() == target
    if CELL_EXPOSURE in rows:
        return rows[CELL_EXPOSURE].to_numpy(float) * entered, rows[CELL_EVENTS].to_numpy(float) * entered
    lives = counts(rows)
    return lives, lives * entered


def chances(policies: pd.DataFrame, prefix: str) -> Floats | None:
    """PRIOR or MEMBERSHIP as [policy, group], or None where the policies have none."""
    names = [f"{prefix}{group}" for group in range(sum(name.startswith(prefix) for name in policies.columns))]
    return policies[names].to_numpy(float) if names else None


def issued_at(policies: pd.DataFrame, age: int, copies: Sequence[str] = ()) -> pd.DataFrame:
    """The same policies, as if each were issued at this age. `copies` are covariates that hold the issue age."""
    exact = [ISSUE_AGE, *(name for name in copies if policies[name].dtype != "category")]
    return policies.assign(**dict.fromkeys(exact, float(age)), **{WHOLE_ISSUE_AGE: age})


def groups(policies: pd.DataFrame, attributes: Sequence[str]) -> pd.Categorical:
    """Each policy's group: its level of one attribute, or of several joined as `Black & Female`."""
    codes, labels = np.zeros(len(policies), np.int64), [""]
    absent = np.zeros(len(policies), bool)
    for position, name in enumerate(attributes):
        values = policies[name].astype("category").array
        absent |= values.codes < 0
        codes = codes * len(values.categories) + values.codes
        labels = [label + GROUP_SEPARATOR * bool(position) + level for label in labels for level in values.categories]
    return pd.Categorical.from_codes(np.where(absent, -1, codes), labels)


def level_key(level: str, keep_case: bool = False) -> str:
    """Levels with the same key are one level: they differ only by case, spaces or typography."""
    plain = level if level.isascii() else unicodedata.normalize("NFKC", level.translate(_TYPOGRAPHY))
    spaced = " ".join(plain.split())
    return spaced if keep_case else spaced.casefold()
