"""The semi-Markov engine. docs/time-on-claim.md describes the algorithm.

`schedules` turns a contract into payments at the boundaries of a `grid` of ticks. Each policy's `current` stay is
followed exactly. Later stays are held in `pools` by time of entry, whose chances come from `tick`; a `graph` adds
what the contract remembers, and the `recursion` runs on that.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.engine import Cohort, Engine, Flows, Position
from fairltc.pricing.semi_markov.batches import Part, Requests, parts
from fairltc.pricing.semi_markov.graph import Condition
from fairltc.pricing.semi_markov.grid import Grid
from fairltc.pricing.semi_markov.outlook import Outlook
from fairltc.pricing.semi_markov.process import Meter, Process
from fairltc.pricing.semi_markov.schedules import Schedule, discounts, horizons, process_of, schedules


class SemiMarkov(Engine):
    def __init__(self, contract: Contract, cohort: Cohort, *, with_gradients: bool = False) -> None:
        super().__init__(contract, cohort, with_gradients=with_gradients)
        self.process = process_of(contract, cohort.model.state_clocks)
        self.known_years = np.full(len(cohort.policies), contract.years)
        self._force = contract.force * contract.continuous  # steps are discounted outside the recursion
        self._schedules: dict[tuple[Grid, range], list[Schedule]] = {}

    def values(self, later: Sequence[Position] = ()) -> Floats:
        result = np.zeros((1 + len(later), self.contract.legs, len(self.cohort.policies)))
        for part in self._parts():
            requests, count = part.at_issue(), len(part.twin)
            distinct = len(requests.policy)
            for position in later:
                requests = requests.joined(part.later(np.arange(count), position))
            values = np.zeros((self.contract.legs, len(requests.policy)))
            for answered, outlook, schedule in self._work(part, requests, self._force):
                values[schedule.leg, answered] += outlook.values(
                    schedule.condition, self._discounted(schedule, outlook)
                )
            values /= discounts(self.contract, requests.position.step)
            result[0][:, part.rows] = values[:, part.twin]
            result[1:, :, part.rows] = values[:, distinct:].reshape(len(values), len(later), count).swapaxes(0, 1)
        return result

    def gradients(self, weights: Floats) -> list[Floats]:
        gradients = []
        for part in self._parts():
            table, twin = part.table, part.twin
            by_leg = np.zeros((self.contract.legs, *table.shape))
            for answered, outlook, schedule in self._work(part, part.at_issue(), self._force):
                payments = self._discounted(schedule, outlook)
                by_leg[schedule.leg][..., answered] += outlook.sensitivity(schedule.condition, payments)
            sensitivity = np.zeros((*table.shape[:-1], len(twin)))
            for of_leg, weight in zip(by_leg, weights[:, part.rows], strict=True):
                sensitivity += of_leg.take(twin, axis=-1) * weight
            gradients.append(part.reader.gradients(sensitivity))
        return [np.concatenate(of_transition) for of_transition in zip(*gradients, strict=True)]

    def flows(self, start: Position, weights: Floats, lives: Floats) -> Flows:
        contract, live = self.contract, self.process.states.live
        flows = Flows(np.zeros((len(weights), contract.years + 2)), np.zeros((live, contract.years + 2)))
        whole_years = np.arange(contract.years + 3)[:, None] * contract.frequency
        for part in self._parts():
            requests, alike = self._distinct_starts(part, start)
            held = _summed(weights[..., part.rows], alike)
            for steps, legs in horizons(contract).items():
                for answered, outlook in part.outlooks(requests, steps, 0 * self._force, pooled=False):
                    later = requests.position.step[answered] + whole_years
                    marks = later * outlook.grid.per_step
                    everyone = outlook.lives(Condition(tuple(range(self.process.columns))))
                    for schedule in self._scheduled(outlook.grid, legs):
                        due = outlook.lives(schedule.condition) if schedule.condition.paying else everyone
                        paid = np.einsum("bcp,bc->bp", due, schedule.payments)
                        by_year = _between(marks, paid, outlook.grid, accrued=schedule.timing == "accrued")
                        flows.cash[...] += held[:, schedule.leg, answered] @ by_year.T
                    if not legs.start:
                        alive = _alive(everyone[:, :live], marks[:-1], outlook.grid, requests.position.state[answered])
                        alive *= contract.is_covered(later[:-1])
                        flows.lives[...] += alive @ _summed(lives[part.rows], alike)[answered]
        return flows

    def by_policy_year(self) -> Floats:
        result = np.zeros((self.contract.legs, self.contract.years + 1, len(self.cohort.policies)))
        for part in self._parts():
            by_twin = np.zeros((*result.shape[:2], part.table.shape[-1]))
            for answered, outlook, schedule in self._work(part, part.at_issue(), self._force):
                paid = np.einsum("bcp,bc->bp", outlook.lives(schedule.condition), self._discounted(schedule, outlook))
                tick = np.arange(len(paid)) - (schedule.timing != "in advance")
                year = np.clip(tick // outlook.grid.per_year, 0, self.contract.years)
                np.add.at(by_twin[schedule.leg], (year[:, None], answered), paid)
            result[..., part.rows] = by_twin[..., part.twin]
        return result

    def occupancy(self) -> tuple[Floats, Floats]:
        contract, states = self.contract, self.process.states
        every = tuple(range(len(states.states)))
        process = Process(states, self.process.clocks, every).metering(
            Meter("time", each) for each in every[: states.live]
        )
        (part,) = parts(contract, process, self.cohort, merged=False)
        ((_, outlook),) = part.outlooks(part.at_issue(), contract.steps, 0 * self._force)
        lives, grid = outlook.lives(Condition(tuple(range(process.columns))))[..., 0], outlook.grid
        anniversaries = np.minimum(np.arange(contract.years + 1) * grid.per_year, grid.ticks)
        return lives[anniversaries, : len(every)], lives[:, len(every) :].sum(0)

    def _parts(self) -> Iterator[Part]:
        for part in parts(self.contract, self.process, self.cohort, merged=not self.with_gradients):
            yield part
            self.known_years[part.rows] = np.minimum(self.known_years[part.rows], part.known_years)

    def _work(self, part: Part, requests: Requests, force: Floats) -> Iterator[tuple[Ints, Outlook, Schedule]]:
        for steps, legs in horizons(self.contract).items():
            for answered, outlook in part.outlooks(requests, steps, force):
                for schedule in self._scheduled(outlook.grid, legs):
                    yield answered, outlook, schedule

    def _scheduled(self, grid: Grid, legs: range) -> list[Schedule]:
        if (grid, legs) not in self._schedules:
            self._schedules[grid, legs] = list(schedules(self.contract, self.process, grid, legs))
        return self._schedules[grid, legs]

    def _discounted(self, schedule: Schedule, outlook: Outlook) -> Floats:
        return schedule.payments * discounts(self.contract, outlook.grid.boundaries / outlook.grid.per_step)[:, None]

    def _distinct_starts(self, part: Part, start: Position) -> tuple[Requests, Ints]:
        """One request for the policies that have the same rates and stand in the same place; and which is each's."""
        every = part.later(np.arange(len(part.twin)), start)
        # Twins were compared at other ages of onset than that of a stay under way.
        unlike = np.isin(every.position.state, list(self.process.by_onset))
        unlike &= every.position.onset_age != self.contract.issue_age
        keys = np.column_stack([part.twin, every.policy * unlike, *every.position])
        _, first, alike = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return part.later(first, start), alike.ravel()


def _summed(by_policy: Floats, group: Ints) -> Floats:
    return np.apply_along_axis(lambda weights: np.bincount(group, weights), -1, by_policy)


def _between(marks: Floats, paid: Floats, grid: Grid, *, accrued: bool) -> Floats:
    """What is `paid` [boundary, policy] from each of `marks` [mark, policy] up to the next. Marks are in ticks."""
    total = np.concatenate([np.zeros_like(paid[:1]), paid.cumsum(0)])
    if accrued:
        before = _interpolated(total[1:], marks, grid)
        before[0] = 0
    else:
        before = np.take_along_axis(total, np.searchsorted(grid.boundaries, marks), 0)
    return np.diff(before, axis=0)


def _alive(lives: Floats, marks: Floats, grid: Grid, state: Ints) -> Floats:
    """`lives` [boundary, live state, policy] as [live state, mark, policy]. The first mark is now."""
    live = range(lives.shape[1])
    alive = np.array([_interpolated(lives[:, each], marks, grid) for each in live])
    alive[:, 0] = np.equal.outer(live, state)
    return alive


def _interpolated(by_boundary: Floats, marks: Floats, grid: Grid) -> Floats:
    place = np.interp(marks, grid.boundaries, np.arange(grid.ticks + 1))
    before, after = (np.take_along_axis(by_boundary, each(place).astype(int), 0) for each in (np.floor, np.ceil))
    return before + (after - before) * (place % 1)
