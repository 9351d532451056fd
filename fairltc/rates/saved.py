"""Rate models to and from JSON. A saved run names a kind that is registered here, never a module or a class."""

import pkgutil

from fairltc.arrays import Json
from fairltc.config.kinds import KINDS
from fairltc.errors import StoreError
from fairltc.rates.model import RateModel

# Besides the models of KINDS. Each is imported on use, so that a quote loads only the kind it needs.
_MODELS = {
    "log_linear": "fairltc.rates.glm.model:LogLinear",
    "table": "fairltc.rates.tables.model:GivenTables",
    "mixture": "fairltc.fairness.postprocessing.mixture:Mixture",
    "transported": "fairltc.fairness.preprocessing.model:Transported",
    "by_membership": "fairltc.fairness.unknown.rates:ByMembership",
    "correlated": "fairltc.fairness.unknown.rates:Correlated",
}


def save_model(model: RateModel) -> Json:
    return {"kind": model.kind, **model.to_json()}


def load_model(saved: Json) -> RateModel:
    models = _MODELS | {kind.saved_as or name: kind.model for name, kind in KINDS.items() if kind.model}
    if saved["kind"] not in models:
        raise StoreError(f"the saved model is of kind {saved['kind']!r}, which this release lacks. Upgrade fairltc.")
    return pkgutil.resolve_name(models[saved["kind"]]).from_json(saved)
