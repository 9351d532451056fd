"""What a caller asks of a run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

from fairltc.config.loading import as_settings, changed_keys, restored_config
from fairltc.config.settings import Config
from fairltc.errors import ConfigError, suggest

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame

Stage = Literal["exposure", "fit", "price", "audit"]
STAGES: tuple[str, ...] = get_args(Stage)


@dataclass(frozen=True)
class Request:
    config: Config
    run_id: str | None = None
    model_run_id: str | None = None
    stage: Stage | None = None  # None for the whole job
    policies: DataFrame | pd.DataFrame | None = None  # in place of the configured sources
    history: DataFrame | pd.DataFrame | None = None
    strict: bool = False  # a warning stops the run

    def __post_init__(self) -> None:
        if self.stage is not None and self.stage not in STAGES:
            raise ConfigError(f"There is no stage {self.stage!r}. {suggest(self.stage, STAGES)}")
        if self.model_run_id == "":  # as from an unset variable; to fit afresh would price with an unapproved model
            raise ConfigError("The model's run id is empty. Name the approved run, or leave the option out to fit.")
        if self.stage and not self.run_id:
            raise ConfigError("The stages of a run share its id. Give one, as with --run-id.")

    def differences(self, config: str, model_run_id: str | None) -> list[str]:
        """The sections in which it differs from an earlier request, whose configuration was stored as JSON."""
        earlier = restored_config(config)
        return changed_keys(_compared(earlier, model_run_id), _compared(self.config, self.model_run_id))


def _compared(config: Config, model_run_id: str | None) -> dict[str, object]:
    # Mappings compare equal in any order, but the first state is that at issue, and columns are derived in turn.
    orders = {"order of states": list(config.transitions), "order of derived columns": list(config.policies.derive)}
    return as_settings(config) | orders | {"model run id": model_run_id, "runtime": None}  # either gives the same run
