"""The shape of a semi-Markov process: which states are followed, which keep a clock, and what flows between them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

from fairltc.config.states import StateModel
from fairltc.rates.model import StateClocks


class Meter(NamedTuple):
    """What a continuous payment is in proportion to. A meter fills as a state would, but takes no lives."""

    counts: Literal["time", "time after elimination", "entries"]
    state: int


class Channel(NamedTuple):
    """A flow out of a state. `intensity` is a position among its exits, or ALWAYS, or AFTER_ELIMINATION."""

    origin: int
    column: int
    intensity: int


ALWAYS, AFTER_ELIMINATION = -2, -1


@dataclass(frozen=True)
class Process:
    """*Columns* are the `followed` states, live ones first, and then the meters. States go by their column here."""

    states: StateModel
    clocks: StateClocks
    followed: tuple[int, ...]
    meters: tuple[Meter, ...] = ()
    elimination: float = 0  # years, where time is continuous: it is then one more edge between bands

    def metering(self, meters: Iterable[Meter], elimination: float = 0) -> Self:
        return replace(self, meters=tuple(meters), elimination=elimination)

    @property
    def columns(self) -> int:
        return len(self.followed) + len(self.meters)

    @cached_property
    def bands(self) -> tuple[float, ...]:
        return tuple(sorted({0.0, self.elimination, *(self.clocks.bands if self.clocks.by_time else ())}))

    @cached_property
    def exits(self) -> list[list[int]]:
        return [self.states.exits(state) for state in self.followed]

    @cached_property
    def eliminating(self) -> frozenset[int]:
        return frozenset(meter.state for meter in self.meters if meter.counts == "time after elimination")

    @cached_property
    def by_time(self) -> frozenset[int]:
        return self._origins(self.clocks.by_time) | self.eliminating

    @cached_property
    def by_onset(self) -> frozenset[int]:
        return self._origins(self.clocks.by_onset)

    @cached_property
    def clocked(self) -> frozenset[int]:
        return self.by_time | self.by_onset

    @cached_property
    def pooled(self) -> tuple[int, ...]:
        """The states whose lives the recursion holds. One with a clock but no way in has only its current stay."""
        entered = {channel.column for channels in self.channels for channel in channels}
        return tuple(state for state in range(len(self.followed)) if state in entered or state not in self.clocked)

    @cached_property
    def channels(self) -> list[list[Channel]]:
        """By state."""
        return [list(self._channels(state)) for state in range(len(self.followed))]

    @cached_property
    def reachable(self) -> list[set[int]]:
        """By column, those that one or more moves can lead to."""
        reached = [{channel.column for channel in channels} for channels in self.channels]
        reached += [set() for _ in self.meters]
        for through in range(len(self.followed)):
            for columns in reached:
                if through in columns:
                    columns |= reached[through]
        return reached

    def _channels(self, state: int) -> Iterable[Channel]:
        first_meter = len(self.followed)
        for position, transition in enumerate(self.exits[state]):
            if (target := self.states.edges[transition][1]) in self.followed:
                column = self.followed.index(target)
                yield Channel(state, column, position)
                if (meter := Meter("entries", column)) in self.meters:
                    yield Channel(state, first_meter + self.meters.index(meter), position)
        for column, meter in enumerate(self.meters, first_meter):
            if meter.state == state and meter.counts != "entries":
                yield Channel(state, column, ALWAYS if meter.counts == "time" else AFTER_ELIMINATION)

    def _origins(self, transitions: frozenset[int]) -> frozenset[int]:
        return frozenset(self.states.edges[transition][0] for transition in transitions)
