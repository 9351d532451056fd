"""Ingest of a policy file and a claims file, against the same histories as spells and against only reading them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv

from benchmarks.harness import Comparison, Figure, in_turn
from fairltc.config.loading import load_config
from fairltc.config.settings import Config
from fairltc.ingest.reading import ingest
from fairltc.ingest.validation.tally import Total
from fairltc.runtimes.local.runtime import LocalRuntime

POLICIES = 1_000_000
FILES = ("policies.csv", "claims.csv")
HISTORIES = {
    "claims": {"layout": "claims", "start": "start", "end": "end", "exit": "exit", "exit_to": "reason"},
    "spells": {"start": "start", "end": "end", "from": "from", "to": "to"},
}


def run(policies: int = POLICIES) -> Iterator[Comparison | Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder, totals = Path(name), {}
        write_book(folder, policies)

        def read(layout: str) -> None:
            totals[layout] = totals_of(config_for(folder, layout))

        claims, spells, floor = in_turn(
            lambda: read("claims"), lambda: read("spells"), lambda: [csv.read_csv(folder / file) for file in FILES]
        )
    np.testing.assert_allclose(*(list(found.values()) for found in totals.values()), rtol=1e-9)
    work = f"ingest of {policies:,} policies as claims"
    yield Comparison(work, "the same histories as spells", claims, spells, at_most=1.5)
    yield Figure(work, f"{claims / floor:.1f} times as long as Arrow takes to read the two files")


def totals_of(config: Config) -> dict[str, Total]:
    with LocalRuntime() as runtime:
        return ingest(runtime, config).totals


def config_for(folder: Path, layout: str) -> Config:
    return load_config({
        "policies": {"source": str(folder / "policies.csv"), "id": "id", "birth_date": "born", "issue_date": "issued"},
        "history": {"source": str(folder / f"{layout}.csv"), "censored": ["lapse"], **HISTORIES[layout]},
        "transitions": {"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]},
        "study": {"end": "2019-12-31"},
        "model": {"formula": "age + sex + bmi"},
        "products": {"care": {"while_in": {"disabled": 1}, "interest": 0.03}},
    })  # fmt: skip


def write_book(folder: Path, size: int) -> None:
    """A quarter of the policies claim once. Half of those recover, and the rest are on claim to the end."""
    rng = np.random.default_rng(0)
    ids = np.char.add("LT", np.arange(size).astype(str))
    issued = np.datetime64("2000-01-01") + rng.integers(3650, size=size)
    in_force, lasts = rng.random(size) < 0.6, rng.integers(100, 3650, size)
    ended = np.where(in_force, np.datetime64("NaT"), issued + lasts)
    reason = np.where(in_force, "", rng.choice(["dead", "lapse"], size))
    onset, recovery = issued + lasts // 3, issued + lasts // 2
    claims = rng.random(size) < 0.25
    recovers = claims & (rng.random(size) < 0.5)

    def table(rows: np.ndarray, **columns: np.ndarray | str) -> pa.Table:
        return pa.table({name: np.broadcast_to(values, size)[rows] for name, values in ({"id": ids} | columns).items()})

    def spells(rows: np.ndarray, state: str, to: np.ndarray | str, start: np.ndarray, end: np.ndarray) -> pa.Table:
        return table(rows, **{"from": state}, to=to, start=start, end=end)

    everyone, born = np.ones(size, bool), issued - rng.integers(18_000, 29_000, size)
    factors = {"sex": rng.choice(["F", "M"], size), "bmi": rng.normal(27, 4, size).round(1)}
    files = {
        "policies": table(everyone, born=born, issued=issued, exit=ended, reason=reason, **factors),
        "claims": table(claims, start=onset, end=np.where(recovers, recovery, np.datetime64("NaT"))),
        "spells": pa.concat_tables([
            spells(everyone, "healthy", np.where(claims, "disabled", reason), issued, np.where(claims, onset, ended)),
            spells(claims & ~recovers, "disabled", reason, onset, ended),
            spells(recovers, "disabled", "healthy", onset, recovery),
            spells(recovers, "healthy", reason, recovery, ended),
        ]),
    }  # fmt: skip
    for name, rows in files.items():
        csv.write_csv(rows, folder / f"{name}.csv", csv.WriteOptions(quoting_style="none"))
