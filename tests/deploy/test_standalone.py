"""A real cluster, through deploy/standalone.sh and jobs/, that loses a worker in the middle of the job."""

import json
import os
import signal
import subprocess

import pytest

import fairltc
from tests.support.jobs import assert_same_rows


@pytest.mark.spark
@pytest.mark.cluster
def test_a_cluster_that_loses_a_worker_gives_the_local_prices(study, local_prices, environment, tmp_path, request):
    root, events = request.config.rootpath, tmp_path / "events"
    events.mkdir()
    settings = {"enabled": "true", "dir": events, "compress": "false", "rolling.enabled": "false"}
    options = [part for key, value in settings.items() for part in ("--conf", f"spark.eventLog.{key}={value}")]
    options += ["--conf", "spark.eventLog.logBlockUpdates.enabled=true", "--conf", "spark.ui.enabled=false"]
    command = [root / "deploy/standalone.sh", *options, root / "jobs/run.py", study / "pricing.yaml", "--output", "out"]
    environment = environment | {"CLUSTER_DIR": str(tmp_path / "cluster")}

    said, killed = [], False
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as job:
        try:
            for line in job.stdout:
                said.append(line)
                if "A pass over" in line and not killed:
                    os.killpg(process_id(tmp_path, "worker-1"), signal.SIGKILL)
                    killed = True
        except BaseException:
            job.terminate()
            raise
    assert (job.returncode, killed) == (0, True), "".join(said[-60:])

    assert_same_rows(fairltc.open_run(tmp_path / "out").table("prices"), local_prices, rtol=1e-8)
    [executor] = [folder.name for folder in (tmp_path / "cluster/worker-1").glob("app-*/*")]
    before, after = split_at_loss(next(events.iterdir()), executor)
    assert executor in finished_tasks(before) and executor in holders_of_cache(before)
    assert finished_tasks(after) and executor not in finished_tasks(after)
    for name in ("master", "worker-1", "worker-2"):
        with pytest.raises(ProcessLookupError):
            os.kill(process_id(tmp_path, name), 0)


def process_id(folder, name):
    return int((folder / "cluster" / f"{name}.pid").read_text())


def split_at_loss(log, executor):
    """Spark's events before and after it found the executor gone."""
    events = [json.loads(line) for line in log.read_bytes().splitlines()]  # as text, a plan's U+2028 ends a line
    kinds = [(event["Event"], event.get("Executor ID")) for event in events]
    loss = kinds.index(("SparkListenerExecutorRemoved", executor))
    return events[:loss], events[loss:]


def finished_tasks(events):
    """The executor of each task that succeeded."""
    ends = [event for event in events if event["Event"] == "SparkListenerTaskEnd"]
    return [end["Task Info"]["Executor ID"] for end in ends if end["Task End Reason"]["Reason"] == "Success"]


def holders_of_cache(events):
    blocks = [event["Block Updated Info"] for event in events if event["Event"] == "SparkListenerBlockUpdated"]
    return {block["Block Manager ID"]["Executor ID"] for block in blocks if block["Block ID"].startswith("rdd_")}
