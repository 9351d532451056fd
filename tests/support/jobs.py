"""Whole runs on small simulated portfolios, driven as a user would."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import numpy as np
import pandas as pd
import yaml

from fairltc.cli.entry import main
from fairltc.studies.simulation import draw, settings

# For a short life: one thread collects garbage, and Spark's classes load unverified.
QUICK_JVM = "-XX:+UseSerialGC -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
WITHOUT_SPARK = "import sys; sys.modules.update(pyspark=None, delta=None); from fairltc.cli.entry import main; main()"
PRICE_KEYS = ["policy_id", "product", "method"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), dtype={"policy_id": str}, float_precision="round_trip")


def command(*arguments):
    """Run the command line in this process, so that it finds the tests' Spark session."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code
    return Outcome(status, out.getvalue(), err.getvalue())


def simulated(size, seed=0):
    """Policies and spells, with ids that have leading zeros."""
    frames = (table.to_pandas() for table in draw(np.arange(1, size + 1), seed))
    return [frame.assign(policy_id=frame["policy_id"].map("{:06}".format)) for frame in frames]


def write_study(folder, policies, spells, **changes):
    """CSV files and their config.yaml, whose path is returned."""
    policies.to_csv(folder / "policies.csv", index=False)
    spells.to_csv(folder / "spells.csv", index=False)
    config = settings() | changes
    config["policies"]["source"], config["history"]["source"] = "policies.csv", "spells.csv"
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return folder / "config.yaml"


def assert_same_rows(left, right, rtol=1e-10):
    """Equal but for order, run id and rounding."""

    def ordered(table):
        table = table.drop(columns="run_id", errors="ignore")
        keys = [*table.select_dtypes(exclude="float"), *table.select_dtypes("float")]
        return table.sort_values(keys, ignore_index=True)

    assert len(left)
    pd.testing.assert_frame_equal(ordered(left), ordered(right), check_dtype=False, rtol=rtol, atol=rtol / 100)
