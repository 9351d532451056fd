"""Ten million policies against one million: time, and the memory of every process. Each size is run once."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import pyarrow.dataset as ds

from benchmarks.commands import FAIRLTC
from benchmarks.harness import Comparison, Figure
from fairltc import open_run

SIZES = (1_000_000, 10_000_000)


class Usage(NamedTuple):
    seconds: float
    driver: float  # the peak gigabytes of the Python driver
    total: float  # and of it, the JVM and the Python workers together
    stages: dict[str, float]
    report: float  # megabytes
    stored: float  # gigabytes
    rows: dict[str, int]  # of the large tables


def run() -> Iterator[Comparison | Figure]:
    small, large = (measure(size, "--set", "output.skip=[exposure, cells]") for size in SIZES)
    work = "ten million policies, `exposure` and `cells` skipped"
    stages = ", ".join(f"{stage} {large.stages[stage]:.0f} and {own:.0f}" for stage, own in small.stages.items())
    yield Comparison(work, "one million", large.seconds, small.seconds, at_most=11, remark=stages)
    yield memory_in_all(large, f"against {small.total:.1f}")
    flat = large.driver < 1.2 * small.driver
    yield Figure("its Python driver", f"{large.driver:.2f} GB", "no growth", flat, f"against {small.driver:.2f}")
    yield Figure("its report", f"{large.report:.2f} MB", "5 MB", large.report <= 5, f"against {small.report:.2f}")


def memory_in_all(usage: Usage, remark: str = "") -> Figure:
    return Figure("its memory in all", f"{usage.total:.1f} GB", "8 GB", usage.total <= 8, remark)


def measure(policies: int, *options: str) -> Usage:
    """`fairltc run` on a simulated portfolio, with its own configuration but for the drop-one table."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([FAIRLTC, "simulate", folder, "--policies", str(policies)], check=True, capture_output=True)
        command = [FAIRLTC, "run", Path(folder, "config.yaml"), "--set", "model.contributions=false", *options]
        started, driver, total = time.perf_counter(), 0.0, 0.0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):  # a process may end while it is being read
                sizes = [each.memory_info().rss / 1e9 for each in (process, *process.children(recursive=True))]
                driver, total = max(driver, sizes[0]), max(total, sum(sizes))
            time.sleep(0.5)
        seconds = time.perf_counter() - started
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        out = Path(folder, "out")
        result, rows = open_run(out), _rows(out)
        assert result.counts["policies_accepted"] == policies
        assert rows["prices"] == 3 * result.counts["policies_eligible"]
        report, stored = (out / "report.html").stat().st_size, sum(file.stat().st_size for file in out.rglob("*"))
        return Usage(seconds, driver, total, result.table("runs")["seconds"][0], report / 1e6, stored / 1e9, rows)


def _rows(out: Path) -> dict[str, int]:
    names = (name for name in ("exposure", "cells", "prices") if (out / name).exists())
    return {name: ds.dataset(out / name).count_rows() for name in names}
