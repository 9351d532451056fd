"""Price today's portfolio with the models of an earlier run."""

import json
from dataclasses import dataclass
from typing import Any, Self

from fairltc.arrays import Json
from fairltc.config.loading import as_settings, changed_keys, restored_config
from fairltc.config.settings import Config
from fairltc.errors import ConfigError
from fairltc.ingest.codebook import Codebook
from fairltc.pricing.basis import Basis
from fairltc.rates.tables.model import GivenTables
from fairltc.store.runs import Store

MODEL_TABLES = ("models", "fits", "coefficients", "contributions", "training")


@dataclass(frozen=True)
class Approved:
    run_id: str
    basis: Basis
    tables: dict[str, list[Json]]  # copied to the new run, so that it quotes and reports by itself

    @property
    def given(self) -> GivenTables | None:
        """The tables that the models hold."""
        tables = (model.given for model in self.basis.models.values())
        return next((given for given in tables if isinstance(given, GivenTables)), None)

    @classmethod
    def load(cls, store: Store, run_id: str, config: Config) -> Self:
        """Refuses a configuration under which the saved models would mean something else."""
        earlier = restored_config(store.run(run_id)["config"])
        tables = {name: store.read(name, run_id).read_all().drop_columns("run_id").to_pylist() for name in MODEL_TABLES}
        basis = Basis.from_rows(tables["models"], earlier)
        then, now = (_defining_settings(each, earlier, basis.codebook) for each in (earlier, config))
        if changed := changed_keys(then, now):
            raise ConfigError(
                f"{changed[0]}: run {run_id} was fitted with {json.dumps(then.get(changed[0]))}, but this "
                f"configuration has {json.dumps(now.get(changed[0]))}. Restore the setting, or fit a new model."
            )
        return cls(run_id, basis, tables)


def _defining_settings(config: Config, earlier: Config, codebook: Codebook) -> dict[str, Any]:
    settings = as_settings(config)
    defining = {key: settings[key] for key in ("age_basis", "sensitive", "seed")}
    defining |= {"transitions": config.states.transitions, "methods": config.priced_methods}
    incidental: tuple[str, ...] = ("engine", "contributions", "max_iterations", "sample", "source", "tables")
    defining |= {f"model.{key}": value for key, value in settings["model"].items() if key not in incidental}
    for transition, table in settings["model"]["tables"].items():  # a saved model holds its tables, and reads no file
        defining[f"model.tables.{transition}"] = {key: table[key] for key in table if key not in ("source", "sources")}
    # Today's file may keep its priors in other columns. Tolerances and reference ages only shape the audit.
    incidental = ("tolerance", "reference_ages", "probabilities", "bisg")
    defining |= {f"fairness.{key}": value for key, value in settings["fairness"].items() if key not in incidental}
    defining["the groups of fairness.probabilities"] = sorted(config.fairness.probabilities or ())
    defining["whether fairness.bisg is set"] = config.fairness.bisg is not None
    defining["policies.case_sensitive"] = sorted(config.policies.case_sensitive)
    # A new derived column is welcome, unless it hides one that the earlier run read.
    read = {name.casefold() for name in (*earlier.policies.derive, *codebook.covariates, *codebook.kinds)}
    derived = config.policies.derive.items()
    defining |= {f"policies.derive.{name}": sql for name, sql in derived if name.casefold() in read}
    shared = [name for name in config.policies.derive if name in earlier.policies.derive]
    defining["the order of policies.derive"] = shared
    defining["policies.missing"] = [text for text in earlier.policies.missing if text in config.policies.missing]
    if earlier.fairness.correction != "none":  # a correction belongs to the products it was found for
        defining["products"] = settings["products"]
    return defining
