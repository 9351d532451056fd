"""Small commands on the local runtime against Spark, and a quote against the least that it could take."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Comparison, in_turn
from benchmarks.jobs import command, simulated
from fairltc import open_run
from fairltc.studies.simulation import draw

TUTORIAL_POLICIES = 20_000


def run() -> Iterator[Comparison]:
    with simulated(TUTORIAL_POLICIES, "--claims") as config:
        yield _against_spark("`fairltc check` on the tutorial's files", 6, "check", config)
    with tempfile.TemporaryDirectory() as folder:
        output, applicant = Path(folder, "demo"), Path(folder, "applicant.csv")
        yield _against_spark("`fairltc demo`", 5, "demo", "--output", output)

        draw(np.array([1]))[0].to_pandas().to_csv(applicant, index=False)
        quoted = [float(line.rpartition(",")[2]) for line in command("quote", output, applicant).split()[1:]]
        batch = open_run(output).table("prices").query("policy_id == '1'")["premium"]
        np.testing.assert_allclose(quoted, batch, rtol=1e-10)
        import_pandas = partial(subprocess.run, [sys.executable, "-c", "import pandas"], check=True)
        seconds = in_turn(partial(command, "quote", output, applicant), import_pandas, runs=9)
        yield Comparison("`fairltc quote`, one applicant", "`python -c 'import pandas'`", *seconds, at_most=3)


def _against_spark(work: str, target: float, *arguments: str | Path) -> Comparison:
    seconds = in_turn(*(partial(command, *arguments, "--set", f"runtime={name}") for name in ("local", "spark")))
    return Comparison(work, "`runtime: spark`", *seconds, at_least=target)
