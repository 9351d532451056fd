"""The Databricks bundle, as far as it can be checked without a workspace."""

import tomllib

import pytest
from databricks.bundles.jobs import Job

import fairltc
from fairltc.cli.entry import task as entry_point
from fairltc.errors import ConfigError
from tests.support import bundle

every_target = pytest.mark.parametrize("target", bundle.BUNDLE["targets"])


@pytest.fixture
def calls(monkeypatch):
    """What the entry point asks of the API, with the loaded configuration first."""
    made = []

    def run(config, output, run_id, model_run_id, strict):
        made.append((config, None, run_id, model_run_id))

    def run_stage(config, stage, run_id, output, model_run_id, strict):
        made.append((config, stage, run_id, model_run_id))

    monkeypatch.setitem(vars(fairltc), "run", run)
    monkeypatch.setitem(vars(fairltc), "run_stage", run_stage)
    return made


@every_target
def test_jobs_fit_databricks_own_models(target):
    jobs = {name: Job.from_dict(job) for name, job in bundle.jobs(target).items()}
    assert {name: len(job.tasks) for name, job in jobs.items()} == {"refit": 4, "monthly": 1}
    assert all(job.schedule for job in jobs.values())


@every_target
def test_each_task_follows_the_one_before(target):
    for job in bundle.jobs(target).values():
        keys = [task["task_key"] for task in job["tasks"]]
        awaited = [[earlier["task_key"] for earlier in task.get("depends_on", [])] for task in job["tasks"]]
        assert awaited == [[], *([key] for key in keys[:-1])]


@every_target
def test_each_task_has_one_kind_of_compute_with_the_wheel(target):
    for job in bundle.jobs(target).values():
        environments = {each["environment_key"]: each["spec"] for each in job.get("environments", [])}
        clusters = [each["job_cluster_key"] for each in job.get("job_clusters", [])]
        for task in job["tasks"]:
            if target.endswith("classic"):
                assert task["job_cluster_key"] in clusters and "environment_key" not in task
                assert {"whl": "./dist/*.whl"} in task["libraries"]
            else:
                assert "./dist/*.whl" in environments[task["environment_key"]]["dependencies"]
                assert not {"job_cluster_key", "libraries"} & set(task)


def test_tasks_name_the_entry_point_that_never_exits(request):
    project = tomllib.loads((request.config.rootpath / "pyproject.toml").read_text())["project"]
    wheels = [task["python_wheel_task"] for job in bundle.jobs("prod").values() for task in job["tasks"]]
    named = {(wheel["package_name"], project["scripts"][wheel["entry_point"]]) for wheel in wheels}
    assert named == {(project["name"], f"{entry_point.__module__}:{entry_point.__name__}")}


@pytest.mark.parametrize(("target", "schema"), [("dev", "fairltc_user"), ("prod", "fairltc")])
def test_parameters_ask_for_the_stages_and_for_the_approved_model(calls, target, schema):
    for job in bundle.jobs(target, approved_run_id="refit-7").values():
        for task in job["tasks"]:
            entry_point(bundle.arguments(task))
    stages = [(stage, "refit-123", None) for stage in ("exposure", "fit", "price", "audit")]
    assert [call[1:] for call in calls] == [*stages, (None, "monthly-123", "refit-7")]
    for config, _, run_id, _ in calls:
        assert (config.policies.source.table, config.output.schema_) == ("main.insurance.policies", f"main.{schema}")
        assert config.output.report == f"/Volumes/main/{schema}/reports/{run_id}.html"


def test_the_entry_point_raises_on_failure(tmp_path):
    [task] = bundle.jobs("prod", file_path=tmp_path)["monthly"]["tasks"]
    with pytest.raises(ConfigError, match="cannot read the configuration"):
        entry_point(bundle.arguments(task))
