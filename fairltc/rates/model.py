"""The one seam: every model kind and every fairness method yields a RateModel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json


class Setting(NamedTuple):
    """Levels to impose on every policy, by column, and the weight of doing so."""

    levels: Mapping[str, str]
    weight: float

    def apply(self, policies: pd.DataFrame) -> pd.DataFrame:
        changed = policies.copy(deep=False)
        for name, level in self.levels.items():
            changed[name] = pd.Categorical.from_codes(np.zeros(len(policies), np.int8), [level], validate=False)
        return changed


class StateClocks(NamedTuple):
    """How rates depend on the current stay. Transitions are given by position."""

    bands: tuple[float, ...] = (0.0,)  # lower edges in years, from 0: no rate changes within a band
    by_time: frozenset[int] = frozenset()  # the transitions whose rates depend on time in state
    by_onset: frozenset[int] = frozenset()  # and on the age at onset

    @property
    def is_markov(self) -> bool:
        return not (self.by_time or self.by_onset)

    def joined(self, other: "StateClocks") -> "StateClocks":
        bands = tuple(sorted({*self.bands, *other.bands}))
        return StateClocks(bands, self.by_time | other.by_time, self.by_onset | other.by_onset)


class Mixing(NamedTuple):
    """Rates that are a weighted average, over groups, of another model's."""

    model: "RateModel"
    groups: Sequence[tuple[str, ...]]
    weights: Floats
    reweighted: Callable[[Sequence[float] | Floats], "RateModel"]


class RateModel(ABC):
    """Yearly transition intensities by policy and integer age."""

    kind: ClassVar[str]  # its name in a saved run

    @property
    @abstractmethod
    def columns(self) -> frozenset[str]:
        """The covariates that a policy must have. Clocks and the fixed columns of a batch are not listed."""

    @property
    def inputs(self) -> frozenset[str] | None:
        """All that can tell apart the rates of two policies of one integer issue age. None if anything may."""
        return None

    @abstractmethod
    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        """Rates as [policy, age, transition]. `ages` is [age], or [policy, age] where each policy has its own.

        `duration` and `year` advance with age from issue, unless `policies` has columns of those names, as the
        rows of observed spells do. Unless the model is Markov, `policies` also has the columns TIME_IN_STATE (any
        number of years within the band wanted) and ONSET_AGE, which hold at every age.
        A rate that the model cannot give is NaN.
        Kernels are fastest when the result is a view of memory laid out as [transition, age, policy].
        """

    @property
    def state_clocks(self) -> StateClocks:
        """A model that wraps another passes its clocks on."""
        return StateClocks()

    @property
    def depends_on_issue(self) -> bool:
        """Whether a policy's rates at an age may depend on when it was issued: on duration, year or issue age."""
        return True

    @property
    def given(self) -> "RateModel | None":
        """The GivenTables that these rates are built on, if any. A model that wraps another passes them on."""
        return None

    @property
    def mixing(self) -> Mixing | None:
        """What these rates average over groups, if they do. Bias corrections and the audit start from it."""
        return None

    def average_rates(self, policies: pd.DataFrame, ages: Ints, settings: Sequence[Setting]) -> Floats:
        """The weighted sum of the rates that the policies would have under each setting."""
        first, *others = (setting.weight * self.rates(setting.apply(policies), ages) for setting in settings)
        return sum(others, first)

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        """Why some rate of this one policy is not finite at these ages, and the cure."""
        return "the model gives no finite rate. Check its covariates for extreme values"

    @property
    def covariances(self) -> list[Floats] | None:
        """Per transition, the covariance matrix of its coefficients. None where the model has none."""
        return None

    @property
    def joint_covariance(self) -> Floats | None:
        """The covariance of all blocks of `gradients` side by side. None where the blocks are independent."""
        return None

    def gradients(self, policies: pd.DataFrame, ages: Ints, sensitivity: Floats) -> list[Floats]:
        """Per transition, d value / d coefficient as [policy, coefficient], for a model with covariances.

        `sensitivity` is d value / d rate as [policy, age, transition], and zero at ages that do not count.
        """
        raise NotImplementedError

    @abstractmethod
    def to_json(self) -> Json:
        """Plain data, from which `from_json` builds a model with the very same rates."""

    @classmethod
    @abstractmethod
    def from_json(cls, saved: Json) -> Self: ...


@dataclass(frozen=True)
class TransitionFit:
    """A row of `fits`."""

    transition: str
    engine: str
    events: int
    exposure: float
    log_likelihood: float
    iterations: int
    converged: bool
    policies: int  # how many the fit used: fewer than were accepted where it took a sample
    parameters: float | None = None  # effective, where there is a penalty


@dataclass(frozen=True)
class Coefficient:
    """A row of `coefficients`."""

    transition: str
    term: str
    estimate: float
    std_error: float


@dataclass(frozen=True)
class Contribution:
    """A row of `contributions`."""

    transition: str
    covariate: str
    loglik_gain: float
    degrees_of_freedom: float
    p_value: float


@dataclass(frozen=True)
class TrainingRecord:
    """A row of `training`: one figure from an iterative fit."""

    measure: str
    value: float
    step: int | None = None
    transition: str | None = None  # none where all transitions train together
    alpha: float | None = None


@dataclass(frozen=True)
class AgainstTable:
    """One transition's events beside those that its given table expects."""

    transition: int  # by position
    actual: float
    expected: float
    credibility: float | None  # how many events the table counts as


@dataclass(frozen=True)
class Fit:
    """A model, and the record of how it came about. Notes are sentences for the user."""

    model: RateModel
    transitions: list[TransitionFit] = field(default_factory=list)
    coefficients: list[Coefficient] = field(default_factory=list)
    training: list[TrainingRecord] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alpha: float | None = None  # the one an adversarial method settled on
    contributions: list[Contribution] = field(default_factory=list)
    against_tables: list[AgainstTable] = field(default_factory=list)
