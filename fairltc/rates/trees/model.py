"""A GLM's rates, each multiplied by the exponential of a sum of trees."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.config.formula import CLOCKS
from fairltc.errors import require
from fairltc.rates.design.matrix import Design
from fairltc.rates.design.variables import Variables
from fairltc.rates.glm.model import LogLinear, Refinement
from fairltc.rates.trees.inputs import gather, input_values

if TYPE_CHECKING:
    from xgboost import Booster

_CELLS = 250_000  # of the [age, policy] grid, scored at a time


@dataclass(frozen=True)
class Forest:
    """One transition's trees. `document` is XGBoost's own JSON model; its inputs are the design's factors."""

    design: Design
    document: Json

    @property
    def trees(self) -> list[Json]:
        return self.document["learner"]["gradient_booster"]["model"]["trees"]

    def score(self, inputs: Floats) -> Floats:
        """The change in log rate for rows of inputs."""
        return sum((_predict(part, inputs) for part in self._parts), np.zeros(len(inputs)))

    def effect(self, variables: Variables) -> Floats:
        """The change in log rate, which broadcasts to [age, policy].

        Trees that never split on a clock are scored once per policy, and the rest only where a clock passes a split.
        """
        inputs = input_values(self.design, variables)
        still, moving = self._parts
        everyone = np.arange(variables.shape[1])
        effect = _predict(still, gather(inputs, variables.shape, np.zeros_like(everyone), everyone))[None]
        if moving is None:
            return effect
        changes = np.zeros(variables.shape, bool)
        changes[0] = True
        for position, thresholds in self._clock_splits.items():
            if len(values := inputs[position]) > 1:
                sides = np.where(np.isnan(values), -1, thresholds.searchsorted(values, side="right"))
                changes[1:] |= sides[1:] != sides[:-1]
        policies, ages = np.nonzero(changes.T)
        scores = _predict(moving, gather(inputs, variables.shape, ages, policies))
        return effect + scores[np.cumsum(changes.T) - 1].reshape(changes.T.shape).T

    @cached_property
    def _clock_splits(self) -> dict[int, Floats]:
        """By input that uses a clock, the sorted values at which some tree splits it."""
        splits = [split for tree in self.trees for split in _splits(tree)]
        return {
            position: np.unique(np.array([value for used, value in splits if used == position], np.float32))
            for position, factor in enumerate(self.design.formula.factors)
            if CLOCKS.intersection(factor.variables)
        }

    @cached_property
    def _parts(self) -> tuple[str | None, str | None]:
        """The trees that ignore the clocks and those that do not, each as the text of a model, if there are any."""
        still: list[Json] = []
        moving: list[Json] = []
        for tree in self.trees:
            (moving if any(used in self._clock_splits for used, _ in _splits(tree)) else still).append(tree)
        return self._text(still), self._text(moving)

    def _text(self, trees: list[Json]) -> str | None:
        if not trees:
            return None
        learner = self.document["learner"]
        model = learner["gradient_booster"]["model"]
        model = model | {
            "trees": [tree | {"id": number} for number, tree in enumerate(trees)],
            "tree_info": [0] * len(trees),
            "iteration_indptr": list(range(len(trees) + 1)),
            "gbtree_model_param": model["gbtree_model_param"] | {"num_trees": str(len(trees))},
        }
        booster = learner["gradient_booster"] | {"model": model}
        return json.dumps(self.document | {"learner": learner | {"gradient_booster": booster}})


@dataclass(frozen=True)
class BoostedModel(Refinement):
    """Beyond the data the trees are flat, and rates follow the GLM. Where it has no rate, neither has this."""

    kind: ClassVar[str] = "boosted"

    forests: Sequence[Forest | None]  # per transition; none where trees did not help

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        rates = np.array(self.base.rates(policies, ages).T, order="C")
        step = max(1, _CELLS // max(1, ages.shape[-1]))
        for first in range(0, len(policies) if rates.size else 0, step):
            rows = slice(first, first + step)
            some, own_ages = policies.iloc[rows], ages if ages.ndim == 1 else ages[rows]
            for transition, forest in enumerate(self.forests):
                if forest:
                    rates[transition, :, rows] *= np.exp(forest.effect(forest.design.coding.variables(some, own_ages)))
        return rates.T

    def to_json(self) -> Json:
        return {"glm": self.base.to_json(), "forests": [forest.document if forest else None for forest in self.forests]}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        if any(saved["forests"]):
            require("xgboost", "boosted", "A boosted model")
        glm = LogLinear.from_json(saved["glm"])
        parts = zip(glm.designs, saved["forests"], strict=True)
        return cls(glm, [Forest(design, document) if document else None for design, document in parts])


def _splits(tree: Json) -> list[tuple[int, float]]:
    """The input and threshold of each node that is not a leaf."""
    nodes = zip(tree["left_children"], tree["split_indices"], tree["split_conditions"], strict=True)
    return [(used, value) for child, used, value in nodes if child >= 0]


def _predict(text: str | None, inputs: Floats) -> Floats:
    if text is None or not len(inputs):
        return np.zeros(len(inputs))
    return _booster(text).inplace_predict(inputs, predict_type="margin").astype(float)


@lru_cache(maxsize=64)
def _booster(text: str) -> "Booster":
    """Kept here and not on the model, so that a model travels to executors as plain data."""
    require("xgboost", "boosted", "A boosted model")
    import xgboost

    return xgboost.Booster(model_file=bytearray(text, "utf-8"))
