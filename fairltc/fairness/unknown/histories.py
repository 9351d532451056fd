"""The likelihood of each policy's history in each group, one transition at a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.portfolio.batch import ID, Batch, counts
from fairltc.rates.glm.likelihood import Sums
from fairltc.rates.glm.regressors import Regressors
from fairltc.rates.glm.spells import Spells


@dataclass(frozen=True)
class Transition:
    """A transition whose rate may depend on the group."""

    regressors: Regressors
    target: int
    attribute: str
    groups: tuple[str, ...]

    @property
    def width(self) -> int:
        return len(self.regressors.design.names)

    @cached_property
    def table_reads_group(self) -> bool:
        offset = self.regressors.offset
        return bool(offset and self.attribute in offset.table.columns)

    @cached_property
    def main_effect(self) -> slice | None:
        """The attribute's columns, if all that the group does is multiply the rate."""
        blocks = [block for block in self.regressors.design.blocks if self.attribute in block.variables]
        alone = len(blocks) == 1 and len(blocks[0].term) == 1 and not self.table_reads_group
        return blocks[0].span if alone else None


class ByGroup(NamedTuple):
    """For one life. Terms that are the same in every group may be left out, since they do not tell groups apart."""

    log_likelihood: Floats  # [group, policy]
    moments: list[Floats]  # ∫ x × rate as [column, policy], for each of the Spells that were built


class _Members:
    """The spells in one state, with every policy put in one group."""

    def __init__(self, rows: pd.DataFrame, transition: Transition, group: int, policies: pd.DataFrame) -> None:
        imposed = pd.Categorical.from_codes(np.full(len(rows), group), transition.groups, validate=False)
        self.spells = Spells(rows.assign(**{transition.attribute: imposed}), transition.regressors, policies.get(ID))
        self.policy: Ints = self.spells.rows["_policy"].to_numpy()
        self.size = len(policies)

    def by_policy(self, by_spell: Floats) -> Floats:
        """From [column, spell] to sums as [column, policy]."""
        return np.array([np.bincount(self.policy, row, self.size) for row in by_spell])

    def events(self, target: int) -> Floats:
        """Of one life, by spell."""
        observed = self.spells.observed(target)
        return observed.events / observed.lives


class Proportional:
    """Histories where the group multiplies the rate, so that one layout of the spells serves all groups."""

    def __init__(self, transition: Transition, members: _Members, lives: Floats) -> None:
        self.members, self.lives, self.span = members, lives, transition.main_effect or slice(0)
        self.observed = members.spells.observed(transition.target)
        self.events = members.by_policy(members.events(transition.target)[None])[0]

    def evaluate(self, coefficients: Floats) -> ByGroup:
        moments = self.members.by_policy(self.members.spells.moments(coefficients))
        effects = np.append(0, coefficients[self.span])[:, None]
        return ByGroup(effects * self.events - np.exp(effects) * moments[0], [moments])

    def shared_log_likelihood(self, coefficients: Floats) -> float:
        return float(self.observed.sums @ coefficients + self.observed.log_table)

    def differentiate(self, coefficients: Floats, found: ByGroup, posterior: Floats, scores: Floats | None) -> Sums:
        """The sums of the Poisson fit, weighted by the posterior.

        It fills `scores`, as [group, column, policy]. Without them, the information is left at 0.
        """
        [moments], factors, spells = found.moments, np.exp(np.append(0, coefficients[self.span])), self.members.spells
        own, weights = np.arange(self.span.start, self.span.stop), posterior * self.lives
        expected = np.dot(weights * factors[:, None], moments.T)  # [group, column]
        score = self.observed.sums - expected.sum(axis=0)
        information: Floats = np.zeros((len(coefficients),) * 2)
        score[own] = np.dot(weights[1:], self.events) - expected[1:, 0]
        if scores is not None:
            np.multiply(-factors[:, None, None], moments, out=scores)
            scores[np.arange(1, len(factors)), own] = self.events - factors[1:, None] * moments[0]
            information = spells.information(coefficients, (factors @ weights)[self.members.policy])
            information[own], information[:, own] = expected[1:], expected[1:].T
            information[own, own] = expected[1:, 0]
        value = self.shared_log_likelihood(coefficients) + float(np.vdot(weights, found.log_likelihood))
        return Sums(value, score, information, self.observed.sums[0], self.observed.exposure, spells.table_sums)


class Interacting:
    """Histories where the group changes more than the rate's level, so that each has a layout of its own."""

    def __init__(self, transition: Transition, members: list[_Members], lives: Floats) -> None:
        self.transition, self.members, self.lives = transition, members, lives
        self.at_events, self.log_table = [], []
        for own in members:
            events = own.events(transition.target)
            self.at_events.append(own.by_policy(own.spells.at_end() * events))
            table = np.where(events > 0, own.spells.table_at_end, 1) if transition.table_reads_group else 1
            self.log_table.append(own.by_policy((events * np.log(table))[None])[0])

    def evaluate(self, coefficients: Floats) -> ByGroup:
        moments = [own.by_policy(own.spells.moments(coefficients)) for own in self.members]
        parts = zip(self.at_events, self.log_table, moments, strict=True)
        return ByGroup(np.array([coefficients @ events + table - mean[0] for events, table, mean in parts]), moments)

    def shared_log_likelihood(self, coefficients: Floats) -> float:
        first = self.members[0].spells.observed(self.transition.target)
        return 0.0 if self.transition.table_reads_group else first.log_table

    def differentiate(self, coefficients: Floats, found: ByGroup, posterior: Floats, scores: Floats | None) -> Sums:
        """As `Proportional.differentiate`."""
        weights, information, by_table = posterior * self.lives, np.zeros((len(coefficients),) * 2), 0.0
        score = np.zeros(len(coefficients))
        for group, own in enumerate(self.members):
            by_policy = self.at_events[group] - found.moments[group]
            score += np.dot(by_policy, weights[group])
            if scores is not None:
                scores[group] = by_policy
                information += own.spells.information(coefficients, weights[group, own.policy])
            if self.transition.regressors.offset:
                by_table += own.spells.moments(np.zeros_like(coefficients))[0] @ weights[group, own.policy]
        first = self.members[0].spells
        observed, table = first.observed(self.transition.target), first.table_sums._replace(expected=by_table)
        value = self.shared_log_likelihood(coefficients) + float(np.vdot(weights, found.log_likelihood))
        return Sums(value, score, information, observed.sums[0], observed.exposure, table)


def lay_out(transitions: list[Transition], batch: Batch) -> list[Proportional | Interacting | None]:
    """Each transition's histories; None where nobody is exposed to it. Those with one design share their spells."""
    rows = {state: batch.spell_rows(state) for state in {each.regressors.state for each in transitions}}
    lives, built = counts(batch.policies), dict[tuple[Regressors, int], _Members]()

    def members(transition: Transition, group: int) -> _Members:
        if (key := (transition.regressors, group)) not in built:
            built[key] = _Members(rows[transition.regressors.state], transition, group, batch.policies)
        return built[key]

    def histories(transition: Transition) -> Proportional | Interacting:
        if transition.main_effect:
            return Proportional(transition, members(transition, 0), lives)
        return Interacting(transition, [members(transition, group) for group in range(len(transition.groups))], lives)

    return [histories(each) if len(rows[each.regressors.state]) else None for each in transitions]
