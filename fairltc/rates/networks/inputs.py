"""What a network reads: scaled covariates for its encoders, and curves of the clocks for its heads."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints, Json
from fairltc.config.formula import Factor, Formula, quoted
from fairltc.config.formula_parser import parse_formula
from fairltc.errors import FitError
from fairltc.portfolio.batch import Batch, Covariate, counts
from fairltc.rates.design.coding import learn_coding
from fairltc.rates.design.matrix import Design
from fairltc.rates.design.quantiles import quantiles
from fairltc.rates.design.variables import Variables

Span = tuple[int, int]  # a clock's first and last well-observed values

WAVES = 4  # in a clock's curve, besides its straight line
_BANDS = parse_formula("C(time_in_state)").factors[0]
_NORMAL_DECILE_RANGE = 2.563
_TAIL_START = 2.0  # in standard deviations; beyond it a scaled input grows like a logarithm


def split_formula(formula: Formula, timing: Collection[str]) -> tuple[Formula, Formula]:
    """A formula's factors as main effects: those free of the `timing` variables, and those made of them alone.

    A factor that mixes the two, such as I(age * bmi), gives its bare variables. s(x) and C(x) give x, except that
    the bands of time in state, which are few and all seen, stay a category.
    """
    mixed = [factor for factor in formula.factors if len({name in timing for name in factor.variables}) == 2]
    factors = [_unmarked(factor) for factor in formula.factors if factor not in mixed]
    timed = {name for factor in factors for name in factor.variables if name in timing}
    factors += [_bare(name) for factor in mixed for name in factor.variables if name not in timed]
    if "time_in_state" in timing and _BANDS in formula.factors:
        factors = [_BANDS if factor.variables == _BANDS.variables else factor for factor in factors]
    terms = [(factor,) for factor in dict.fromkeys(factors)]
    return (
        Formula(tuple(term for term in terms if term[0].variables[0] not in timing)),
        Formula(tuple(term for term in terms if term[0].variables[0] in timing), formula.is_zero),
    )


def _bare(name: str) -> Factor:
    return Factor("plain", name, quoted(name))


def _unmarked(factor: Factor) -> Factor:
    if isinstance(factor.expression, str):
        return _bare(factor.expression)
    return parse_formula(re.sub(r"^s\((.*?)(,k=\d+)?\)$", r"I(\1)", factor.text)).factors[0]


@dataclass(frozen=True)
class Inputs:
    """The columns of a design, held within the range seen, centred, scaled, and with their tails drawn in."""

    design: Design
    scaling: Floats  # [low, high, centre, scale] by input

    @classmethod
    def learn(cls, formulas: Sequence[Formula], covariates: Mapping[str, Covariate], sample: Batch) -> Self:
        """For every factor of these formulas, which are main effects free of clocks."""
        union = sum(formulas, Formula(()))
        design = Design(union, learn_coding([union], covariates, sample))
        values = _defined(design, _columns(design, sample.policies))
        lives, shares = counts(sample.policies), np.array([0.1, 0.5, 0.9])
        lower, centre, upper = np.array([quantiles(own, lives, shares) for own in values]).reshape(-1, 3).T
        low, high = values.min(axis=1), values.max(axis=1)
        # Flags keep a scale of their whole range, so that the penalty holds back a rare level.
        is_flag = ((values == low[:, None]) | (values == high[:, None])).all(axis=1)
        scale = np.where(is_flag | (upper == lower), high - low, (upper - lower) / _NORMAL_DECILE_RANGE)
        centre = np.where(is_flag, values @ lives / lives.sum(), centre)
        return cls(design, np.array([low, high, centre, np.where(scale > 0, scale, 1)]))

    def values(self, policies: pd.DataFrame) -> Floats:
        """As [input, policy]. An unseen level or an undefined number gives NaN."""
        low, high, centre, scale = self.scaling[:, :, None]
        standard = (_columns(self.design, policies).clip(low, high) - centre) / scale
        return _TAIL_START * np.arcsinh(standard / _TAIL_START)

    def defined_values(self, policies: pd.DataFrame) -> Floats:
        """`values` to train on, where NaN is an error."""
        return _defined(self.design, self.values(policies))

    def used_by(self, formula: Formula) -> Bools:
        return np.array([block.term in formula.terms for block in self.design.blocks[1:] for _ in block.names], bool)

    def to_json(self) -> Json:
        return {"design": self.design.to_json(), "scaling": self.scaling.tolist()}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(Design.from_json(saved["design"]), np.array(saved["scaling"], float))


def _columns(design: Design, policies: pd.DataFrame) -> Floats:
    return design.matrix(design.blocks[1:], Variables(policies, np.zeros(1, int)))


def _defined(design: Design, values: Floats) -> Floats:
    if len(undefined := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise FitError(
            f"model.formula: {design.names[1 + undefined[0]]} is not a finite number for some policies. "
            "Change the term, as log(x) to log1p(x), or leave those policies out with policies.where."
        )
    return values


def clock_values(name: str, variables: Variables) -> Floats:
    """Whole numbers. Time in state is the position of its band, so that narrow bands count as much as wide ones."""
    return variables.band.astype(float) if name == "time_in_state" else variables[name]


def clock_position(values: Floats | Ints, span: Span) -> Floats:
    """From -1 at the start of a clock's span to 1 at its end, and flat outside it."""
    low, high = span
    return 2 * (np.clip(values, low, high) - low) / max(high - low, 1) - 1


def clock_waves(position: Floats) -> Floats:
    """Sine waves that vanish at both ends, on a new first axis. Under equal penalties they sum to a random walk."""
    return np.array([np.sin(number * np.pi * (position + 1) / 2) / number for number in range(1, WAVES + 1)])
