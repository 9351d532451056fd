"""Spells split at each integer age, with Spark expressions."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import CENSORED, ID
from fairltc.portfolio.frames import PARTS, SPELLS
from fairltc.runtimes.spark.portfolio import Portfolio

_SPELL_PARTS = tuple(PARTS[SPELLS])


def exposure_table(portfolio: Portfolio, config: Config) -> DataFrame:
    """policy_id, transition, age, exposure (years) and events: a row per spell, integer age and way out of the state.

    Where the formulas use `duration` or `year`, rows are split by those too, and have them as columns.
    """
    clocks = sorted(config.clocks - {"age"})
    pieces = by_transition(pieces_by_age(with_spells(portfolio, [ID], clocks)), config.states)
    events = (F.col("_to") == F.col("_target")).cast("long")
    return pieces.select(ID, "transition", "age", *clocks, "exposure", events.alias("events"))


def with_spells(portfolio: Portfolio, fixed: Sequence[str], carried: Sequence[str]) -> DataFrame:
    """A row per policy: its `fixed` fields, and arrays of its spells with the fields that they carry."""
    return portfolio.select([*fixed, *(SPELLS + part for part in (*_SPELL_PARTS, *carried))])


def pieces_by_age(policies: DataFrame) -> DataFrame:
    """From `with_spells`: its fields, `_state`, `_to`, age and exposure, for each spell and integer age.

    Only a spell's last piece has its `_to`, so an event on a birthday belongs to the age just completed.
    """
    fixed = [name for name in policies.columns if not name.startswith(SPELLS)]
    parts = [name.removeprefix(SPELLS) for name in policies.columns if name not in fixed]
    arrays = [F.col(SPELLS + part).alias(f"_{part}" if part in _SPELL_PARTS else part) for part in parts]
    spells = policies.select(*fixed, F.inline(F.arrays_zip(*arrays)))
    start, end, age = F.col("_start"), F.col("_end"), F.col("age")
    ages = F.sequence(F.floor(start).cast("int"), F.ceil(end).cast("int") - 1)
    return spells.withColumn("age", F.explode(ages)).select(
        *fixed,
        *(part for part in parts if part not in _SPELL_PARTS),
        "_state",
        F.when(end <= age + 1, F.col("_to")).otherwise(CENSORED).alias("_to"),
        "age",
        (F.least(end, age + 1) - F.greatest(start, age)).alias("exposure"),
    )


def by_transition(rows: DataFrame, states: StateModel) -> DataFrame:
    """Each row once for every way out of its `_state`, with `transition` and its `_target` state."""

    def way_out(transition: int) -> Column:
        name, (_, target) = states.transitions[transition], states.edges[transition]
        return F.struct(F.lit(name).alias("transition"), F.lit(target).alias("_target"))

    exits = F.array(*(F.array(*map(way_out, states.exits(state))) for state in range(states.live)))
    return rows.select("*", F.inline(exits[F.col("_state").cast("int")]))
