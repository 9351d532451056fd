"""Exposure against published figures. Whole runs are compared with further cases in tests/job."""

import pandas as pd

from fairltc.config.loading import load_config
from fairltc.exposure.split import exposure_table
from fairltc.ingest.reading import ingest
from fairltc.runtimes.spark.cache import Cache


def assert_agrees(table, expected_file):
    expected = pd.read_csv(expected_file, dtype={"policy_id": str}).drop(columns="rows", errors="ignore")
    keys = [name for name in expected if name not in ("exposure", "events")]
    found = table.groupBy(*keys).sum("exposure", "events").toDF(*keys, "exposure", "events").toPandas()
    found, expected = (frame.set_index(keys).sort_index()[["exposure", "events"]] for frame in (found, expected))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_index_type=False, rtol=1e-9)


def test_the_papers_worked_example(spark, shared):
    case = shared / "cases/worked_example"
    config = load_config(case / "config.yaml")
    with Cache() as cache:
        assert_agrees(exposure_table(ingest(spark, config, cache).portfolio, config), case / "expected/exposure.csv")
