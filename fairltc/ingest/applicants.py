"""Applicants for a quote, read as a saved run read its policies. No JVM is started."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Floats
from fairltc.config.settings import Config
from fairltc.config.sources import Source
from fairltc.errors import DataError, listing
from fairltc.ingest.codebook import Codebook
from fairltc.ingest.expressions.program import QUALIFIES, SELECTED, Program
from fairltc.ingest.faults import Faults
from fairltc.ingest.fields import POLICIES, Field, PolicyColumns, Reader, sql_input
from fairltc.ingest.priors import Priors, plan_priors
from fairltc.ingest.timeline.issue import IssueFields
from fairltc.ingest.validation.records import flags
from fairltc.portfolio.batch import ELIGIBLE, ID, ISSUE_AGE, KEY, Covariate
from fairltc.portfolio.hashing import policy_keys
from fairltc.portfolio.levels import look_up, numbered
from fairltc.sources.files.parts import MALFORMED
from fairltc.sources.parsing.values import Spelling, read_ids
from fairltc.sources.reading import read_local


@dataclass(frozen=True)
class Applicants:
    """The arrays have one entry per row: None, or a reason."""

    policies: pd.DataFrame  # every row; a value that cannot be used is missing
    refused: np.ndarray  # why no method can quote it
    faults: Mapping[str, np.ndarray]  # by column: why that value cannot be used
    absent: tuple[str, ...]  # the columns that the source lacks, and that cannot be derived
    notes: list[str]


def read_applicants(
    source: Source | pd.DataFrame, config: Config, codebook: Codebook, columns: Iterable[str]
) -> Applicants:
    """`columns` are the covariates that a quote may need. Nothing else is read, but for ids, issue and conditions."""
    local = read_local(source, "applicants")
    if not len(local.table):
        raise DataError(f"applicants: {local.label} has no rows. Check the file.")
    found = PolicyColumns(local, config, codebook)
    covariates = {name: codebook.covariates[name] for name in columns if name in codebook.covariates}
    fields = {
        name: found.field(name, "number" if covariate.kind == "number" else "text", "applicants")
        for name, covariate in covariates.items()
        if found.has(name)
    }
    with_year = "year" in config.clocks | codebook.clocks
    issue = IssueFields.of(config, found, with_year=with_year, needs_birth=False)
    priors = plan_priors(config, found, optional=True) if set(config.sensitive[:1]) & set(covariates) else None
    named = config.policies.id or (config.history and config.history.id)
    id_field = found.field(named, "text", "policies.id") if named and found.has(named) else None
    conditions = {QUALIFIES: f"not eligible ({config.eligible})"} if config.eligible else {}
    selected = [SELECTED] if config.policies.where and found.can_run(SELECTED) else []
    read = (*fields.values(), *issue.fields, id_field, *(priors.fields if priors else ()))
    steps = [*conditions, *selected, *(field.column for field in read if field)]
    inputs = found.inputs(steps)
    spelling = found.spelling(Spelling(codebook.decimal, codebook.dates))  # a few rows may not show their own
    program = found.program.only(steps)
    sheet = _Sheet(_with_steps(local.table, program, inputs, spelling), spelling, program, inputs)

    policies, refusals = _fixed_columns(sheet, config, issue, id_field, conditions, with_year)
    faults, notes = {}, list(local.notes)
    for name, covariate in covariates.items():
        is_amount = any(name in product.amount_columns for product in config.products.values())
        if priors and name == priors.attribute:
            columns_of_group, faults[name], on_priors = _group(sheet, priors, fields.get(name), covariate)
            notes += on_priors
            policies |= columns_of_group
        else:
            policies[name], faults[name] = _covariate(sheet, name, fields.get(name), covariate, is_amount)
    frame = pd.DataFrame(policies)
    _refuse_repeats(frame, refusals)
    frame[ELIGIBLE] = ~refusals.found
    absent = tuple(name for name in covariates if name not in fields and not (priors and name == priors.attribute))
    return Applicants(frame, refusals.reasons(), faults, absent, notes + _outsiders(sheet, config, frame))


@dataclass(frozen=True)
class _Sheet:
    """The source's columns, and the results of the program."""

    table: pa.Table
    spelling: Spelling
    program: Program
    inputs: Mapping[str, Field]

    def reader(self, columns: Iterable[str]) -> Reader:
        """A reader with faults of its own, which start with what is unreadable behind those columns."""
        reader = Reader(self.table, {POLICIES: self.spelling}, Faults(len(self.table)))
        malformed = self.table[MALFORMED].combine_chunks()
        reader.faults.add(flags(malformed.is_valid()), "the row is broken", malformed)
        for name in self.program.only(columns).inputs:
            if self.inputs[name].kind != "text":
                reader.values(self.inputs[name])
        return reader


def _outsiders(sheet: _Sheet, config: Config, policies: pd.DataFrame) -> list[str]:
    """`where` chooses the data to fit, such as past years' business, and refuses no applicant."""
    if SELECTED not in sheet.table.column_names:
        return []
    outside = policies[ID][~flags(sheet.table[SELECTED]) & policies[ELIGIBLE]]
    note = f"The models were fitted where {config.policies.where}, which does not hold for {listing(outside)}."
    return [f"{note} They are still quoted: `eligible` says who is not."] if len(outside) else []


def _with_steps(table: pa.Table, program: Program, inputs: Mapping[str, Field], spelling: Spelling) -> pa.Table:
    if not program.steps:
        return table
    from fairltc.ingest.expressions.on_duckdb import run_steps  # DuckDB is slow to import

    parsed = {name: sql_input(table[field.column], program.inputs[name], spelling) for name, field in inputs.items()}
    for name, column in run_steps(program, parsed, len(table)).items():
        table = table.append_column(name, column)
    return table


def _fixed_columns(
    sheet: _Sheet,
    config: Config,
    fields: IssueFields,
    id_field: Field | None,
    conditions: Mapping[str, str],
    with_year: bool,
) -> tuple[dict[str, object], Faults]:
    """Ids, keys and issue ages, and why an applicant cannot be quoted at all."""
    reader = sheet.reader([*conditions, *(field.column for field in fields.fields)])
    ids = pa.array(np.arange(1, len(sheet.table) + 1)).cast(pa.string())
    if id_field:
        ids = pc.coalesce(read_ids(reader.raw(id_field)), pc.binary_join_element_wise("row ", ids, ""))
    issue = fields.read(reader)
    sound = ~reader.faults.found
    columns: dict[str, object] = {ID: pd.arrays.ArrowStringArray(ids), KEY: policy_keys(ids, config.seed)}
    for name, values in issue.take(sound).columns(config.age_shift, with_year=with_year).items():
        filled = np.full(len(sound), np.nan if name == ISSUE_AGE else 0, values.dtype)
        filled[sound] = values
        columns[name] = filled
    for step, reason in conditions.items():
        reader.faults.add(flags(sheet.table[step].is_null()), f"{reason}, for want of a value")
        reader.faults.add(~flags(sheet.table[step]), reason)
    return columns, reader.faults


def _covariate(
    sheet: _Sheet, name: str, field: Field | None, covariate: Covariate, is_amount: bool
) -> tuple[Floats | pd.Categorical, np.ndarray]:
    """A covariate's values, and the reason for each that is missing."""
    reader = sheet.reader([field.column] if field else [])
    if field is None:
        numbers = np.full(len(sheet.table), np.nan)
    elif covariate.kind == "number":
        numbers = reader.values(field)
        reader.faults.add((numbers < 0) & is_amount, f"the amount {name} is negative", reader.raw(field))
    else:
        numbers = _levels(reader, name, reader.text(field), covariate)
    reader.faults.add(np.isnan(numbers), f"{name} has no value" if field else f"there is no column {name}")
    numbers = np.where(reader.faults.found, np.nan, numbers)
    return numbers if covariate.kind == "number" else _category(numbers, covariate), reader.faults.reasons()


def _group(
    sheet: _Sheet, priors: Priors, field: Field | None, covariate: Covariate
) -> tuple[dict[str, object], np.ndarray, list[str]]:
    """An attribute that need not be stated, with its priors; the reason why neither can be used; and notes."""
    reader = sheet.reader([own.column for own in (field, *priors.fields) if own])
    numbers = np.full(len(sheet.table), np.nan)
    if field:
        numbers = _levels(reader, priors.attribute, priors.pooled(reader.text(field)), covariate)
    chances, doubts = priors.read(reader, np.isnan(numbers))
    notes = priors.applicant_notes(doubts, np.isnan(numbers) & ~reader.faults.found)
    return {priors.attribute: _category(numbers, covariate), **chances}, reader.faults.reasons(), notes


def _levels(reader: Reader, name: str, texts: pa.Array, covariate: Covariate) -> Floats:
    numbers = look_up(texts, numbered(covariate.levels), covariate.keeps_case)
    reader.faults.add(
        np.isnan(numbers) & flags(texts.is_valid()), f"{name} has a level that the model has not seen", texts
    )
    return numbers


def _category(numbers: Floats, covariate: Covariate) -> pd.Categorical:
    return pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(np.int64), covariate.levels)


def _refuse_repeats(policies: pd.DataFrame, refusals: Faults) -> None:
    """Rows with one id are one applicant: quoted once if they agree, and not at all if they do not."""
    if policies[ID].is_unique:
        return
    repeats = policies.assign(_refused=refusals.code).duplicated().to_numpy()
    distinct = policies[ID][~repeats]
    disputed = policies[ID].isin(distinct[distinct.duplicated()]).to_numpy()
    refusals.add(disputed, "the id is repeated, with other values")
    refusals.add(repeats, "the id is repeated, and its first row is quoted")
