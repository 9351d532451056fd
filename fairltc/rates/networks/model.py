"""A trained network as a rate model, in NumPy alone.

ln rate = ln base rate + a level + for each clock, a trend times its position + a curve in that clock.
The level and the trends are linear in W, the policy's representation; the curves are the same for everyone.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.rates.design.variables import Variables
from fairltc.rates.glm.model import LogLinear, Refinement
from fairltc.rates.networks.inputs import Inputs, Span, clock_position, clock_values, clock_waves

Array = Any  # of NumPy or of JAX: training differentiates the very functions that inference calls

_POLICIES_AT_ONCE = 4096


class Perceptron(NamedTuple):
    """A stack of networks side by side, each with a straight path from its inputs to its outputs."""

    matrices: tuple[Array, ...]  # each [network, output, input]
    biases: tuple[Array, ...]  # of the hidden layers, each [network, output, 1]
    straight: Array  # [network, output, input]

    def __call__(self, inputs: Array) -> Array:
        """From [input, policy] or [network, input, policy] to [network, output, policy]."""
        hidden, sqrt = inputs, inputs.__array_namespace__().sqrt
        for matrix, bias in zip(self.matrices[:-1], self.biases, strict=True):
            hidden = matrix @ hidden + bias
            hidden = (hidden + sqrt(hidden * hidden + 0.1)) / 2  # a rectifier with a round corner
        return self.matrices[-1] @ hidden + self.straight @ inputs


class Weights(NamedTuple):
    """A term is the level, or the trend in one clock."""

    encoders: Perceptron
    readout: Array  # [transition, term, encoder, component of W]
    common: Array  # [transition, term]
    curves: Array  # [transition, clock, wave]

    def terms(self, representation: Array) -> Array:
        """From W as [encoder, component, policy] to [transition, term, policy]."""
        flat = self.readout.reshape(*self.common.shape, -1)
        return flat @ representation.reshape(flat.shape[-1], representation.shape[-1]) + self.common[:, :, None]


@dataclass(frozen=True)
class Network(Refinement):
    """Outside a clock's span the network's part is flat, so rates go on as the base model's do."""

    kind: ClassVar[str] = "network"

    covariates: Inputs
    spans: Mapping[str, Span]  # by clock, in the order of the weights
    weights: Weights

    @property
    def columns(self) -> frozenset[str]:
        return self.base.columns | self.covariates.design.columns

    @property
    def inputs(self) -> frozenset[str]:
        return self.base.inputs.union(self.covariates.design.formula.variables)

    def representation(self, policies: pd.DataFrame) -> Floats:
        """W as [encoder, component, policy]."""
        inputs = self.covariates.values(policies)
        starts = range(0, max(len(policies), 1), _POLICIES_AT_ONCE)
        return np.concatenate([self.weights.encoders(inputs[:, at : at + _POLICIES_AT_ONCE]) for at in starts], axis=2)

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        variables = Variables(policies, ages, self.base.stay)
        terms = self.weights.terms(self.representation(policies))
        rates = np.empty((len(terms), *variables.shape))
        rates[:] = terms[:, :1]
        for clock, (name, (low, high)) in enumerate(self.spans.items()):
            # Clocks are whole numbers, so each curve is computed once per value and looked up.
            values = clock_values(name, variables).clip(low, high)
            position, place = clock_position(values, (low, high)), np.nan_to_num(values - low).astype(int)
            curves = self.weights.curves[:, clock] @ clock_waves(clock_position(np.arange(low, high + 1), (low, high)))
            for own, trend, curve in zip(rates, terms[:, 1 + clock], curves, strict=True):
                own += trend * position
                own += curve[place]
        np.exp(rates, out=rates)
        rates *= self.base.rates(policies, ages).T
        return rates.T

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        return self.covariates.design.explain_gap(Variables(policy, ages)) or self.base.explain_gap(policy, ages)

    def to_json(self) -> Json:
        encoders, *heads = self.weights
        return {
            "base": self.base.to_json(),
            "inputs": self.covariates.to_json(),
            "spans": [[name, *span] for name, span in self.spans.items()],
            "matrices": [_array_to_json(matrix) for matrix in encoders.matrices],
            "biases": [_array_to_json(bias) for bias in encoders.biases],
            "straight": _array_to_json(encoders.straight),
            **{name: _array_to_json(values) for name, values in zip(Weights._fields[1:], heads, strict=True)},
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        matrices, biases = (tuple(map(_array_from_json, saved[name])) for name in ("matrices", "biases"))
        encoders = Perceptron(matrices, biases, _array_from_json(saved["straight"]))
        weights = Weights(encoders, *(_array_from_json(saved[name]) for name in Weights._fields[1:]))
        spans = {name: (low, high) for name, low, high in saved["spans"]}
        return cls(LogLinear.from_json(saved["base"]), Inputs.from_json(saved["inputs"]), spans, weights)


def _array_to_json(values: Floats) -> Json:
    # Nested lists would lose the shape of an empty array, as in a formula without clocks.
    return {"shape": list(values.shape), "values": values.ravel().tolist()}


def _array_from_json(saved: Json) -> Floats:
    return np.array(saved["values"], float).reshape(saved["shape"])
