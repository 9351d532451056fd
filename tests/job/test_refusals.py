"""What the commands refuse before they read any data."""

import sys

import pytest

import fairltc
from fairltc.cli.entry import task
from tests.support.jobs import command, simulated, write_study


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fairltc.runtimes.spark.session.choice", None)  # Spark must not start
    return write_study(tmp_path, *simulated(5), model={"formula": "age"})


@pytest.mark.parametrize(
    ("package", "setting", "extra"),
    [
        ("xgboost", "model.kind=boosted", "boosted"),
        ("jax", "model.kind=neural", "neural"),
        ("optax", "methods=[adversarial]", "neural"),
        ("jax", "audit.alternatives=true", "neural"),
        ("statsmodels", "model.engine=statsmodels", "statsmodels"),
        ("pyspark", "runtime=spark", "spark"),
    ],
)
def test_a_missing_extra_gives_its_install_command(config, monkeypatch, package, setting, extra):
    monkeypatch.setitem(sys.modules, package, None)
    refusal = command("run", config, "--output", config.parent / "out", "--set", setting)
    assert refusal.status == 2 and f"pip install 'fairltc[{extra}]'" in refusal.err
    assert not (config.parent / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Pass --output DIR"),
        (["--output", "out", "--stage", "fit"], "--run-id"),
        (["--output", "out", "--model-run-id", "approved"], "holds no complete run"),
        (["--output", "out", "--set", "history=null"], "Add history"),
        (["--output", "out", "--set", "audit={alternatives: true, holdout: 0}"], "audit.holdout"),
        (["--output", "policies.csv"], "is a file"),
    ],
)
def test_an_order_that_cannot_be_carried_out(config, monkeypatch, arguments, message):
    monkeypatch.chdir(config.parent)
    refusal = command("run", config, *arguments)
    assert refusal.status == 2 and message in refusal.err


def test_a_scheduled_task_returns_or_raises(capsys):
    assert task(["--version"]) is None and capsys.readouterr().out == f"fairltc {fairltc.__version__}\n"
    with pytest.raises(fairltc.FairltcError, match=r"absent\.yaml"):
        task(["run", "absent.yaml"])


def test_every_public_name_is_documented():
    for name in set(fairltc.__all__) - {"__version__"}:
        assert getattr(fairltc, name).__doc__, name


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["--set", "policies.issue_age=entry", "--set", "model.formula=entry", "--set", "methods=[transport]"],
            "write issue_age",
        ),
        (["--set", "model.formula=duration", "--set", "audit.attributes=duration"], "duration is a clock"),
        (["--model-run-id", ""], "run id is empty"),
    ],
)
def test_settings_that_would_give_wrong_prices(config, arguments, message):
    refusal = command("run", config, "--output", config.parent / "out", *arguments)
    assert refusal.status == 2 and message in refusal.err


def test_a_place_that_is_not_one():
    assert command("export", "schema:", "prices").status == 2
