"""Rate models to and from JSON. A saved run names a kind from this list, never a module or a class."""

import importlib

from fairltc.arrays import Json
from fairltc.errors import StoreError
from fairltc.rates.model import RateModel

# Imported on use, so that a quote loads only the kind it needs.
_KINDS = {
    "log_linear": ("fairltc.rates.glm.model", "LogLinear"),
    "table": ("fairltc.rates.tables.model", "RateTable"),
    "boosted": ("fairltc.rates.trees.model", "BoostedModel"),
    "network": ("fairltc.rates.networks.model", "Network"),
    "mixture": ("fairltc.fairness.postprocessing.mixture", "Mixture"),
    "transported": ("fairltc.fairness.preprocessing.model", "Transported"),
}


def save_model(model: RateModel) -> Json:
    return {"kind": model.kind, **model.to_json()}


def load_model(saved: Json) -> RateModel:
    if saved["kind"] not in _KINDS:
        raise StoreError(f"the saved model is of kind {saved['kind']!r}, which this release lacks. Upgrade fairltc.")
    module, name = _KINDS[saved["kind"]]
    return getattr(importlib.import_module(module), name).from_json(saved)
