"""The age split of a million policies, against R's survSplit, or pandas where R is absent."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Comparison, timed
from fairltc.config.loading import load_config
from fairltc.exposure.split import Splitter
from fairltc.ingest.reading import ingest
from fairltc.runtimes.local.runtime import LocalRuntime

POLICIES = 1_000_000
SETTINGS = {
    "history": {"start": "start", "end": "end", "to": "event", "codes": {"0": "alive", "1": "dead"}},
    "transitions": {"alive": ["dead"]},
    "model": {"formula": "age"},
    "products": {"life": {"on_entry": {"dead": 1}, "interest": 0}},
}
# Prints the median seconds of three splits, and writes the totals by age. Cuts span only the ages in the data.
R_SCRIPT = """
library(survival)
files <- commandArgs(trailingOnly = TRUE)
spells <- read.csv(files[1], colClasses = c("integer", "numeric", "numeric", "integer"))
cuts <- floor(min(spells$start)):floor(max(spells$end))
seconds <- numeric(3)
for (i in 1:3) {
  seconds[i] <- system.time(pieces <- survSplit(Surv(start, end, event) ~ id, spells, cut = cuts))[["elapsed"]]
}
totals <- rowsum(cbind(exposure = pieces$end - pieces$start, events = pieces$event), floor(pieces$start))
write.csv(totals, files[2])
cat(median(seconds))
"""


def run(policies: int = POLICIES) -> Iterator[Comparison]:
    spells = draw_spells(policies)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "spells.csv"
        spells.to_csv(file, index=False)
        seconds, totals, rows = in_fairltc(file)
        peer, peer_seconds, peer_totals = in_r(file) if has_survival() else in_pandas(spells)
    np.testing.assert_array_equal(totals.index, peer_totals.index)
    np.testing.assert_allclose(totals, peer_totals, rtol=1e-9)
    remark = f"{rows:,} rows. Both work in memory: fairltc on every core, and the peer on one."
    yield Comparison(f"exposure split, {policies:,} policies", peer, seconds, peer_seconds, at_least=3, remark=remark)


def draw_spells(policies: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    start, watched = rng.uniform(50, 80, policies).round(4), rng.uniform(1, 22, policies)
    lived = 0.001 + rng.exponential(40, policies)
    end = (start + np.minimum(lived, watched)).round(4)
    return pd.DataFrame({"id": np.arange(policies), "start": start, "end": end, "event": (lived < watched).astype(int)})


def in_fairltc(file: Path) -> tuple[float, pd.DataFrame, int]:
    config = load_config({"policies": {"source": str(file), "id": "id", "issue_age": "start"}, **SETTINGS})
    splitter = Splitter(config.states, clocks=())
    with LocalRuntime() as runtime:
        rows = ingest(runtime, config).portfolio.rows(splitter.exposure, splitter.schema)
        seconds, _ = timed(lambda: rows.collect(list))
        pieces = rows.table().select(["age", "exposure", "events"]).to_pandas()
    return seconds, pieces.groupby("age").sum(), len(pieces)


def has_survival() -> bool:
    check = ["Rscript", "-e", "library(survival)"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


def in_r(file: Path) -> tuple[str, float, pd.DataFrame]:
    script, totals = file.with_name("split.R"), file.with_name("totals.csv")
    script.write_text(R_SCRIPT)
    done = subprocess.run(["Rscript", script, file, totals], capture_output=True, text=True, check=True)
    return "R's `survSplit`", float(done.stdout), pd.read_csv(totals, index_col=0)


def in_pandas(spells: pd.DataFrame) -> tuple[str, float, pd.DataFrame]:
    def split() -> pd.DataFrame:
        first, last = np.floor(spells["start"]).astype(int), np.ceil(spells["end"]).astype(int) - 1
        pieces = spells.assign(first=first).loc[spells.index.repeat(last - first + 1)]
        age = pieces["first"] + pieces.groupby(level=0).cumcount()
        exposure = np.minimum(pieces["end"], age + 1) - np.maximum(pieces["start"], age)
        events = pieces["event"] * (pieces["end"] <= age + 1)
        return pd.DataFrame({"id": pieces["id"], "age": age, "exposure": exposure, "events": events})

    seconds, pieces = timed(split)
    return "pandas", seconds, pieces.groupby("age")[["exposure", "events"]].sum()
