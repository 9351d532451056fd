import os

import pytest

from fairltc.cli.sizing import expect_job
from fairltc.runtimes.spark.session.jvm import local_options
from tests.support.portfolios import care_config


@pytest.mark.parametrize(
    ("name", "megabytes", "brief"), [("a.csv", 10, True), ("a.csv", 30, False), ("a.gz", 10, False), ("*", None, False)]
)
def test_only_a_job_known_to_be_small_goes_without_the_optimising_compiler(
    tmp_path, monkeypatch, name, megabytes, brief
):
    monkeypatch.setattr(os, "environ", {})
    if megabytes:
        with (tmp_path / name).open("wb") as file:
            file.truncate(megabytes * 10**6)
    expect_job(care_config(policies={"source": str(tmp_path / name), "issue_age": "issue_age"}))
    assert ("-XX:TieredStopAtLevel=1" in local_options({})) == brief
