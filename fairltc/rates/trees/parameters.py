"""The settings of `model.boosted` in XGBoost's terms, for the driver and the cluster alike."""

import math
from typing import TYPE_CHECKING

from fairltc.arrays import Json
from fairltc.config import limits
from fairltc.config.settings import Config

if TYPE_CHECKING:
    from xgboost.callback import EarlyStopping

# XGBoost caps a leaf at this, and multiplies Poisson Hessians by its exponential.
_LARGEST_STEP = 0.7
_LEAST_PROGRESS = 0.02  # in held-out log-likelihood; less than this does not count as better


def parameters(config: Config) -> Json:
    """Undoes the inflation of the Hessian, so that settings are in events and Newton steps. Nothing is random."""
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


class Unavailable(Exception):
    """Distributed training cannot run here. The text completes "because ..."."""
