"""Ingest of small tables, on the local runtime."""

import io
from functools import cached_property

import pandas as pd
import pytest

from fairltc.config.loading import load_config
from fairltc.errors import DataError
from fairltc.ingest.reading import ingest
from fairltc.notes import cautions
from fairltc.portfolio.batch import ID, Batch
from fairltc.runtimes.local.runtime import LocalRuntime

DAY = 1 / 365.25
POLICY = "id,issue_age,bmi\na,60,20"
BORN = "id,born,issued\na,1950-01-01,2010-01-01"
CARE = {"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]}
SPELLS = {"start": "start", "end": "end", "from": "from", "to": "to"}
PANEL = {"layout": "panel", "time": "time", "state": "state", "exact": ["dead"]}
DATED = {"issue_age": None, "birth_date": "born", "issue_date": "issued"}


def rows(text):
    """Comma-separated lines, as text."""
    return pd.read_csv(io.StringIO(text.strip()), dtype=str, keep_default_na=False, skipinitialspace=True)


def config_of(formula="age", policies=None, history=SPELLS, **settings):
    return load_config({
        "policies": {"id": "id", "issue_age": "issue_age", **(policies or {})},
        "history": history,
        "transitions": CARE,
        "model": {"formula": formula},
        "products": {"care": {"while_in": {"disabled": 1}, "interest": 0.03}},
        **settings,
    })  # fmt: skip


def history(*records, header="from,to,start,end"):
    """Records of the policy `a`."""
    return "\n".join([f"id,{header}", *(f"a,{record}" for record in records)])


class Validated:
    """What ingest found, with the policies in the order of their ids."""

    def __init__(self, found):
        self.counts, self.kinds, self.totals, self.codebook = found.counts, found.reasons, found.totals, found.codebook
        self.notes, self.cautions, self.priced = found.notes, cautions(found.notes), found.priced
        self.rejects = found.rejects.table().to_pandas()
        self.batch = _in_order(found.portfolio)
        self.cells = found.portfolio.cells and _in_order(found.portfolio.cells)
        self.ids = list(self.batch.policies[ID])

    @cached_property
    def reasons(self):
        """By id, the reason of its faulty record."""
        faulty = self.rejects[~self.rejects["reason"].str.startswith("another record")]
        return {None if pd.isna(id_) else id_: reason for id_, reason in zip(faulty[ID], faulty["reason"], strict=True)}

    def spells(self, *more):
        return [tuple(row) for row in self.batch.spells[["_state", "_to", "_start", "_end", *more]].round(9).values]


def _in_order(portfolio):
    batch = portfolio.sample(portfolio.size)
    order = batch.policies[ID].argsort().to_numpy()

    def moved(part):
        part = part.assign(_policy=order.argsort()[part["_policy"]])
        return part.sort_values("_policy", kind="stable", ignore_index=True)

    return Batch(batch.policies.iloc[order].reset_index(drop=True), moved(batch.spells), moved(batch.stays))


def validate(config, policies, history=None, **options):
    """However many policies are rejected, provided that one is not."""
    config = config.model_copy(update={"policies": config.policies.model_copy(update={"max_rejected": 1})})
    policies, history = (rows(given) if isinstance(given, str) else given for given in (policies, history))
    with LocalRuntime() as runtime:
        return Validated(ingest(runtime, config, policies=policies, history=history, **options))


def fault(config, policies, history=None):
    """Why the one policy is rejected."""
    with pytest.raises(DataError, match="1 of 1 policies are rejected") as refusal:
        validate(config, policies, history)
    return str(refusal.value).splitlines()[1].removeprefix("  1: ").partition(" (such as")[0]
