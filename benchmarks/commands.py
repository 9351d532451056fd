"""Whole commands, each in a fresh process, against the least that any such command could take."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Comparison, in_turn
from fairltc import open_run
from fairltc.studies.simulation import draw

FAIRLTC = Path(sys.executable).with_name("fairltc")
# The session is fairltc's own, so the peer has every setting that speeds up the demo.
ONE_DELTA_ROW = """
import sys, tempfile
from fairltc.cli.sizing import expect_brief_job
from fairltc.runtimes.spark.session.launch import start_spark
expect_brief_job()
start_spark(delta=True).range(1).write.format("delta").save(tempfile.mkdtemp(dir=sys.argv[1]))
"""


def run() -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        output, applicant = Path(folder, "demo"), Path(folder, "applicant.csv")
        seconds = in_turn(
            lambda: _output(FAIRLTC, "demo", "--output", output),
            lambda: _output(sys.executable, "-c", ONE_DELTA_ROW, folder),
        )
        yield Comparison("`fairltc demo`", "starting Spark and writing one Delta row", *seconds, at_most=5)

        draw(np.array([1]))[0].to_pandas().to_csv(applicant, index=False)
        quoted = [float(line.rpartition(",")[2]) for line in _output(FAIRLTC, "quote", output, applicant).split()[1:]]
        batch = open_run(output).table("prices").query("policy_id == '1'")["premium"]
        np.testing.assert_allclose(quoted, batch, rtol=1e-10)
        seconds = in_turn(
            lambda: _output(FAIRLTC, "quote", output, applicant),
            lambda: _output(sys.executable, "-c", "import pandas"),
            runs=9,
        )
        yield Comparison("`fairltc quote`, one applicant", "`python -c 'import pandas'`", *seconds, at_most=3)


def _output(*command: str | Path) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout
