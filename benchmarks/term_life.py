"""Twenty-year term life with select mortality, lapses and expenses: as a fairltc tariff, and in heavylight.

The heavylight model follows that package's own vectorised example. It is handed each step's probabilities ready made,
and runs on as many policies at a time as suits it best.
"""

import heavylight
import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.config.products import Product
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import ISSUE_AGE, WHOLE_ISSUE_AGE
from fairltc.pricing.tariff import Tariff
from fairltc.rates.tables.grid import Entries
from fairltc.rates.tables.model import GivenTables
from fairltc.rates.tables.table import TransitionTable

TERM, INTEREST, ISSUE, YEARLY, COMMISSION, PROFIT = 20, 0.03, 300, 60, (0.9, 0.05), 0.05
CLASSES = ["female", "female smoker", "male", "male smoker"]
_AT_A_TIME = 8_192

_CLASS, _ISSUE_AGE, _YEAR = np.meshgrid(np.arange(len(CLASSES)), np.arange(61), np.arange(TERM), indexing="ij")
DEATH = 4e-5 * np.exp(0.09 * (_ISSUE_AGE + _YEAR)) * np.take([1, 2, 1.5, 3], _CLASS) * np.minimum(0.6 + 0.08 * _YEAR, 1)
LAPSE = np.maximum(0.1 - 0.02 * np.arange(TERM), 0.02)


def draw_policies(size: int, frequency: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    ages = rng.integers(20, 61, size)
    return pd.DataFrame({
        ISSUE_AGE: ages.astype(float),
        WHOLE_ISSUE_AGE: ages,
        "class": pd.Categorical.from_codes(rng.integers(len(CLASSES), size=size), CLASSES),
        "sum_assured": rng.integers(10, 1_000, size) * 1_000.0,
        "steps": rng.integers(TERM * frequency, size=size),  # since issue
    })  # fmt: skip


def tariff(frequency: int) -> Tariff:
    states = StateModel.of({"alive": ["dead", "lapsed"]})
    clocks = {"issue_age": _ISSUE_AGE.ravel().astype(float), "duration": _YEAR.ravel().astype(float)}
    deaths = Entries(DEATH.ravel(), clocks, {"class": [CLASSES[each] for each in _CLASS.ravel()]})
    lapses = Entries(LAPSE, {"duration": np.arange(float(TERM))})
    tables = [TransitionTable(name, name, own) for name, own in zip(states.transitions, (deaths, lapses), strict=True)]
    terms = Product.model_validate({
        "on_entry": {"dead": "sum_assured"}, "premium": {"while_in": "alive"}, "term": TERM, "interest": INTEREST,
        "expenses": {"issue": ISSUE, "yearly": YEARLY, "premium": COMMISSION}, "profit": PROFIT, "frequency": frequency,
    })  # fmt: skip
    return Tariff("life", "best_estimate", terms, states, GivenTables(states.transitions, tables))


class Projection(heavylight.Model):
    """From `start`, the steps since issue. The tables are flat, and `row` is where each policy's steps begin."""

    def position(self, t):
        return self.row + (self.start + t)

    def in_force(self, t):
        return np.ones(len(self.row)) if t == 0 else self.in_force(t - 1) * self.stay.take(self.position(t - 1))

    def deaths(self, t):
        return self.in_force(t) * self.die.take(self.position(t))

    def commission(self, t):
        return self.in_force(t) * self.commissions.take(self.start + t)


def in_heavylight(policies: pd.DataFrame, frequency: int) -> tuple[Floats, Floats, Floats]:
    """Premiums, reserves, and the yearly premiums, benefits and expenses of the book."""
    steps = TERM * frequency
    stay = np.exp(-(DEATH + LAPSE) / frequency)
    die = (1 - stay) * DEATH / (DEATH + LAPSE)
    stay, die = (np.pad(each.repeat(frequency, 2), ((0, 0), (0, 0), (0, steps))) for each in (stay, die))
    stay[..., steps - 1] = 0
    commissions = np.where(np.arange(2 * steps) < frequency, *COMMISSION)
    discount = (1 + INTEREST) ** (-np.arange(steps + 1) / frequency)
    rows = (
        (policies["class"].cat.codes.to_numpy(int) * DEATH.shape[1] + policies[WHOLE_ISSUE_AGE].to_numpy()) * 2 * steps
    )
    tables = {"stay": stay.ravel(), "die": die.ravel(), "commissions": commissions}

    def projected(row, start):
        length = steps - int(np.min(start))
        model = Projection(proj_len=length, row=row, start=start, **tables)
        flows = [each.values for each in (model.in_force, model.deaths, model.commission)]
        model.__dict__.clear()  # its caches are in reference cycles
        timing = (discount / frequency, discount[1:], discount / frequency)
        return flows, [
            sum(v * step for v, step in zip(*pair, strict=False)) for pair in zip(timing, flows, strict=True)
        ]

    premiums, reserves, cash = np.empty(len(rows)), np.empty(len(rows)), np.zeros((3, TERM + 1))
    order = np.argsort(policies["steps"].to_numpy(), kind="stable")  # neighbours then end together
    for part in np.array_split(order, -(-len(order) // _AT_A_TIME)):
        assured, start = policies["sum_assured"].to_numpy()[part], policies["steps"].to_numpy()[part]
        _, (annuity, cover, commission) = projected(rows[part], 0)
        premiums[part] = premium = (assured * cover + ISSUE + YEARLY * annuity) / (annuity * (1 - PROFIT) - commission)
        flows, (annuity, cover, commission) = projected(rows[part], start)
        reserves[part] = assured * cover + YEARLY * annuity + ISSUE * (start == 0) - premium * (annuity - commission)
        cash[2, 0] += ISSUE * (start == 0).sum()
        for t, (in_force, deaths, commissioned) in enumerate(zip(*flows, strict=True)):
            cash[0, t // frequency] += in_force @ premium / frequency
            cash[1, (t + 1) // frequency] += deaths @ assured
            cash[2, t // frequency] += (YEARLY * in_force.sum() + commissioned @ premium) / frequency
    return premiums, reserves, cash
