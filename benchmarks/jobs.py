"""Whole commands in processes of their own: their time, and the memory of every process that they start."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import pyarrow.compute as pc
import pyarrow.dataset as ds

from fairltc import open_run

CHECKOUT = Path(__file__).parents[1]


class Usage(NamedTuple):
    seconds: float
    memory: float  # the peak gigabytes of Python, the JVM and its workers together
    stages: dict[str, float]
    rows: dict[str, int]  # of the large tables
    total_premium: float
    output: Path

    @property
    def remark(self) -> str:
        return ", ".join(
            [*(f"{stage} {seconds:.1f}" for stage, seconds in self.stages.items()), f"{self.memory:.1f} GB"]
        )

    def assert_same_results(self, other: "Usage") -> None:
        assert self.rows == other.rows, (self.rows, other.rows)
        assert abs(self.total_premium / other.total_premium - 1) < 1e-9, (self.total_premium, other.total_premium)


def command(*arguments: str | Path) -> str:
    done = subprocess.run(_fairltc(*arguments), capture_output=True, text=True, cwd=CHECKOUT)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def simulated(policies: int, *options: str) -> Iterator[Path]:
    """The configuration of a simulated portfolio."""
    with tempfile.TemporaryDirectory() as folder:
        command("simulate", folder, "--policies", str(policies), *options)
        yield Path(folder, "config.yaml")


def measure(config: Path, *overrides: str, code: Path = CHECKOUT) -> Usage:
    """`fairltc run`, from the source tree `code`, with three methods and every table but the drop-one table."""
    output = Path(tempfile.mkdtemp(dir=config.parent))
    settings = [word for override in ("model.contributions=false", *overrides) for word in ("--set", override)]
    line, memory, started = _fairltc("run", config, "--output", output, *settings), 0, time.perf_counter()
    process = psutil.Popen(line, stdout=subprocess.DEVNULL, cwd=code)
    while process.poll() is None:
        with suppress(psutil.Error):  # a process may end while it is being read, and waiting may time out
            memory = max(memory, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            process.wait(0.25)
    seconds = time.perf_counter() - started
    tables = {name: ds.dataset(output / name) for name in ("exposure", "cells", "prices")}
    premium = pc.sum(tables["prices"].to_table(["premium"])["premium"]).as_py()
    rows = {name: table.count_rows() for name, table in tables.items()}
    return Usage(seconds, memory / 1e9, open_run(output).table("runs")["seconds"][0], rows, premium, output)


def _fairltc(*arguments: str | Path) -> list[str | Path]:
    return [sys.executable, "-m", "fairltc", *arguments]
