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
class Order:
    config: Config
    run_id: str | None = None
    model_run_id: str | None = None
    stage: Stage | None = None  # None for the whole job
    policies: DataFrame | pd.DataFrame | None = None  # in place of the configured sources
    history: DataFrame | pd.DataFrame | None = None

    def __post_init__(self) -> None:
        if self.stage is not None and self.stage not in STAGES:
            raise ConfigError(f"There is no stage {self.stage!r}. {suggest(self.stage, STAGES)}")
        if self.model_run_id == "":  # as from an unset variable; to fit afresh would price with an unapproved model
            raise ConfigError("The model's run id is empty. Name the approved run, or leave the option out to fit.")
        if self.stage and not self.run_id:
            raise ConfigError("The stages of a run share its id. Give one, as with --run-id.")

    def differences(self, config: str, model_run_id: str | None) -> list[str]:
        """The sections in which it differs from an earlier order, whose configuration was stored as JSON."""
        sections = changed_keys(as_settings(restored_config(config)), as_settings(self.config))
        return sections + ["model run id"] * (model_run_id != self.model_run_id)
