"""Policies in cohorts of one issue age, and the engine that values each."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fairltc.arrays import Ints
from fairltc.portfolio.batch import ISSUE_AGE, VALUATION_TIME, WHOLE_ISSUE_AGE
from fairltc.pricing.contracts.contract import Contract, cover, rated_years
from fairltc.pricing.contracts.terms import steps_a_year
from fairltc.pricing.engine import Cohort, Engine
from fairltc.pricing.markov.blocks import Block, with_rates
from fairltc.pricing.markov.engine import Markov
from fairltc.pricing.tariff import Tariff

_WIDEST = 8192  # policies: enough to spread the cost of a NumPy call, and of a call to the model


def engine_for(contract: Contract, cohort: Cohort, *, with_gradients: bool = False) -> Engine:
    if isinstance(cohort, Block):
        return Markov(contract, cohort, with_gradients=with_gradients)
    from fairltc.pricing.semi_markov.engine import SemiMarkov

    return SemiMarkov(contract, cohort, with_gradients=with_gradients)


def pairings(
    tariffs: Sequence[Tariff], policies: pd.DataFrame, *, reused: bool = False
) -> Iterator[tuple[int, Cohort]]:
    """Each tariff's index, with each cohort that is not past its terminal age. A model's tariffs share cohorts.

    `reused` says that an engine will be asked more than one thing.
    """
    by_model: dict[int, list[int]] = {}
    for index, tariff in enumerate(tariffs):
        by_model.setdefault(id(tariff.model), []).append(index)
    for indexes in by_model.values():
        for cohort in _cohorts([tariffs[index] for index in indexes], policies, reused or len(indexes) > 1):
            for index in indexes:
                if cohort.issue_age <= tariffs[index].terms.terminal_age:
                    yield index, cohort


def _cohorts(tariffs: Sequence[Tariff], policies: pd.DataFrame, reused: bool) -> Iterator[Cohort]:
    """Every policy once, for tariffs that share a model. Memory does not grow with the number of policies."""
    model, transitions = tariffs[0].model, len(tariffs[0].states.edges)
    read = {ISSUE_AGE}.union(*(tariff.columns for tariff in tariffs))
    columns = {name: values.array for name, values in policies.items() if name in read or name.startswith("_")}
    for by_age in _gathered(policies, _cohort_ages(tariffs, policies), _width(tariffs)):
        order = np.concatenate(list(by_age.values()))
        chunk = pd.DataFrame({name: values.take(order) for name, values in columns.items()}, copy=False)
        cohorts, start = [], 0
        for age, rows in by_age.items():
            own = chunk if len(by_age) == 1 else chunk.iloc[start : start + len(rows)].reset_index(drop=True)
            years = max(rated_years(tariff.terms, age) for tariff in tariffs)
            cohorts.append(Cohort(rows, own, age, model, years, book_size=len(policies)))
            start += len(rows)
        if model.state_clocks.is_markov:
            yield from with_rates(cohorts, chunk, transitions, reused=reused)
        else:
            while cohorts:  # so that each one's memo is freed
                yield cohorts.pop(0)


def _cohort_ages(tariffs: Sequence[Tariff], policies: pd.DataFrame) -> Ints:
    """Issue ages. Those whose every term ends before its terminal age share one contract, so they take the youngest."""
    ages = policies[WHOLE_ISSUE_AGE].to_numpy(np.int16)
    if not (len(ages) and tariffs[0].model.state_clocks.is_markov):
        return ages
    alike = [age for age in np.unique(ages).tolist() if not any(cover(each.terms, age)[1] for each in tariffs)]
    return np.where(ages <= alike[-1], np.int16(alike[0]), ages) if alike else ages


def _width(tariffs: Sequence[Tariff]) -> int:
    """Cohorts are narrower where a policy takes more memory: with more states, or steps that the clocks tell apart."""
    states = tariffs[0].states
    if tariffs[0].model.state_clocks.is_markov:
        return _WIDEST * 9 // (states.live + 1) ** 2
    squarings = max(steps_a_year(tariff.terms).bit_length() for tariff in tariffs)
    return _WIDEST * 9 // max(len(states.states) ** 2, 9) // max(squarings // 2, 1)


def _gathered(policies: pd.DataFrame, issue_ages: Ints, widest: int) -> Iterator[dict[int, Ints]]:
    """Rows by issue age, for one call to the model: part of a large cohort, or several small ones.

    Policies in force are in order of duration, so that neighbours have the same years still to run.
    """
    if VALUATION_TIME in policies:
        years = np.nan_to_num(policies[VALUATION_TIME].to_numpy(float))
        order = np.lexsort((np.ceil(years * 12).astype(np.int16), issue_ages))
    else:
        order = np.argsort(issue_ages, kind="stable")
    gathered: dict[int, Ints] = {}
    for cohort in np.split(order, np.flatnonzero(np.diff(issue_ages[order])) + 1) if len(order) else ():
        for rows in np.array_split(cohort, -(-len(cohort) // widest)):
            if len(rows) + sum(map(len, gathered.values())) > widest or issue_ages[rows[0]] in gathered:
                yield gathered
                gathered = {}
            gathered[int(issue_ages[rows[0]])] = rows
    if gathered:
        yield gathered
