"""Poisson boosting from the GLM, with XGBoost."""

import json
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fairltc.arrays import Json
from fairltc.config import limits
from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.errors import listing
from fairltc.portfolio.batch import Batch
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.design.matrix import Design
from fairltc.rates.glm.results import AS_IT_STANDS, LogLinearFit
from fairltc.rates.model import Fit, TrainingRecord, TransitionFit
from fairltc.rates.trees.inputs import RowMaker, Rows, input_types
from fairltc.rates.trees.model import BoostedModel, Forest
from fairltc.threads import thread_count

if TYPE_CHECKING:
    from xgboost import Booster, DMatrix
    from xgboost.callback import EarlyStopping

# Picking the best round flatters the held-out likelihood, so trees must gain this much of it to stay.
_LEAST_GAIN = 2.0
_LEAST_HELD_OUT_EVENTS = 10
# XGBoost caps a leaf at this, and multiplies Poisson Hessians by its exponential.
_LARGEST_STEP = 0.7
_LEAST_PROGRESS = 0.02  # in held-out log-likelihood; less than this does not count as better


class Unavailable(Exception):
    """Distributed training cannot run here. The text completes "because ..."."""


class _Training(NamedTuple):
    boosters: Mapping[int, "Booster | None"]  # by transition
    engine: str
    policies: int
    notes: list[str]


def boost(config: Config, data: Dataset, formulas: Sequence[Formula], start: LogLinearFit) -> Fit:
    """Add trees to `start`, the GLM's fit of the same formulas. Likelihoods are those of the whole portfolio."""
    glm, settings, sample = start.model, config.model.boosted, data.sample(config.model.sample)
    makers = {
        number: RowMaker.learn(glm, config.states, number, sample, settings)
        for number, formula in enumerate(formulas)
        if formula.terms and start.transitions[number].events * settings.validation >= _LEAST_HELD_OUT_EVENTS
    }
    training = _train(config, data, sample, makers)
    grown = {number: _forest(glm.designs[number], booster) for number, booster in training.boosters.items() if booster}
    gains = data.total(partial(_gains, makers, grown)) if grown else {}
    kept = {number: forest for number, forest in grown.items() if gains[number].held_out >= _LEAST_GAIN}
    fits, records = [], []
    for number, fit in enumerate(start.transitions):
        if fit.engine == AS_IT_STANDS:
            fits.append(fit)
            continue
        gain, trees = (gains[number], len(kept[number].trees)) if number in kept else (_Gain(0.0, 0.0), 0)
        fit = replace(fit, engine=training.engine, policies=training.policies, iterations=trees, parameters=None)
        fits.append(replace(fit, log_likelihood=fit.log_likelihood + gain.whole, converged=trees < settings.trees))
        records.append(TrainingRecord("held_out_gain", gain.held_out, trees, fit.transition))
    model = BoostedModel(glm, [kept.get(number) for number in range(len(formulas))])
    return Fit(model, fits, training=records, notes=[*start.notes, *training.notes, *_notes(fits)])


def _notes(fits: Sequence[TransitionFit]) -> list[str]:
    notes = []
    if bare := [fit.transition for fit in fits if not fit.iterations and fit.engine != AS_IT_STANDS]:
        notes.append(f"The data do not support trees for {listing(bare)}, so the GLM's rates stand there.")
    if cut_short := [fit.transition for fit in fits if not fit.converged]:
        notes.append(f"Boosting was still improving for {listing(cut_short)}. Raise model.boosted.trees.")
    return notes


def _train(config: Config, data: Dataset, sample: Batch, makers: Mapping[int, RowMaker]) -> _Training:
    notes = []
    if makers and len(sample) < data.size and (train := data.cluster_engine("xgboost")):
        try:
            return _Training(train(config, data, sample, makers), "xgboost_spark", data.size, [])
        except Unavailable as obstacle:
            notes.append(
                f"Trees were trained on {len(sample):,} of {data.size:,} policies (model.sample), because {obstacle}. "
                "The GLM beneath them used all."
            )
    elif makers:
        sample = data.sample(data.size)  # it is all in this process already
    # One thread per transition: sums then come in one order, whatever the machine.
    with ThreadPoolExecutor(thread_count()) as pool:
        boosters = dict(zip(makers, pool.map(partial(train_on_driver, config, sample), makers.values()), strict=True))
    return _Training(boosters, "xgboost", len(sample) if makers else data.size, notes)


def train_on_driver(config: Config, sample: Batch, maker: RowMaker) -> "Booster | None":
    import xgboost

    rows = maker(sample)
    if rows.held_out.all() or not rows.held_out.any():
        return None
    return xgboost.train(
        parameters(config) | {"nthread": 1},
        _matrix(rows.where(~rows.held_out), maker.design),
        config.model.boosted.trees,
        evals=[(_matrix(rows.where(rows.held_out), maker.design), "held_out")],
        callbacks=[early_stopping(config, int(rows.held_out.sum()))],
        verbose_eval=False,
    )


def parameters(config: Config) -> Json:
    """`model.boosted` in XGBoost's terms, less the inflation of the Hessian. Nothing is random."""
    settings, inflation = config.model.boosted, math.exp(_LARGEST_STEP)
    return {
        "objective": "count:poisson",
        "tree_method": "hist",
        "base_score": 1.0,  # a margin of zero, so that the saved trees hold the change in log rate alone
        "max_delta_step": _LARGEST_STEP,
        "max_depth": settings.depth,
        "learning_rate": settings.learning_rate * inflation,
        "min_child_weight": settings.leaf_events * inflation,
        "reg_lambda": settings.leaf_events * inflation,
        # The GLM has taken the main effects, so the first split towards an interaction gains next to nothing.
        "gamma": 0.0,
        "max_cat_to_onehot": limits.LEVELS + 1,  # one level against the rest: sorting many levels fits noise
    }


def early_stopping(config: Config, held_out_rows: int) -> "EarlyStopping":
    """XGBoost's metric is a mean over rows."""
    from xgboost.callback import EarlyStopping

    return EarlyStopping(rounds=config.model.boosted.patience, min_delta=_LEAST_PROGRESS / max(held_out_rows, 1))


def _matrix(rows: Rows, design: Design) -> "DMatrix":
    import xgboost

    return xgboost.DMatrix(
        rows.inputs,
        rows.events,
        base_margin=np.log(rows.expected),
        feature_types=input_types(design),
        enable_categorical=True,
        nthread=1,
    )


def _forest(design: Design, booster: "Booster") -> Forest:
    """The trees up to the best round."""
    best = booster[: booster.best_iteration + 1]
    best.feature_names = None
    return Forest(design, json.loads(best.save_raw("json")))


class _Gain(NamedTuple):
    """The log-likelihood that trees add to the GLM's."""

    whole: float
    held_out: float


def _gains(makers: Mapping[int, RowMaker], forests: Mapping[int, Forest], batch: Batch) -> dict[int, _Gain]:
    gains = {}
    for number, forest in forests.items():
        rows = makers[number](batch)
        score = forest.score(rows.inputs)
        gain = rows.events * score - rows.expected * np.expm1(score)
        gains[number] = _Gain(float(gain.sum()), float(gain[rows.held_out].sum()))
    return gains
