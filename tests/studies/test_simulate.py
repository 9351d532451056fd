import numpy as np
import pyarrow.parquet as pq
import pytest

from fairltc import check, simulate
from fairltc.config.loading import load_config
from fairltc.errors import ConfigError
from fairltc.studies.simulation import draw


def test_the_folder_holds_every_block_and_a_config_that_names_it(request, runtime_name, tmp_path, monkeypatch):
    monkeypatch.setattr("fairltc.studies.simulate._POLICIES_PER_FILE", 100_000 if runtime_name == "spark" else 500)
    spark = request.getfixturevalue("spark") if runtime_name == "spark" else None
    path = simulate(tmp_path / "a [new] folder 100%", 1_001, seed=2, spark=spark)
    config = load_config(path)
    policies, spells = draw(np.arange(1, 1_002), 2)
    assert pq.read_table(config.policies.source.path).equals(policies)
    assert pq.read_table(config.history.source.path).equals(spells)
    assert config.output.path == str(path.parent / "out")
    assert "assumptions" in path.read_text()


@pytest.mark.parametrize(
    ("policies", "seed", "setting"), [(0, 0, "policies"), (2.5, 0, "policies"), (5, -1, "seed"), (5, 2**31, "seed")]
)
def test_a_bad_size_or_seed_is_refused_before_anything_is_written(tmp_path, policies, seed, setting):
    with pytest.raises(ConfigError, match=f"^{setting}:"):
        simulate(tmp_path / "new", policies, seed)
    assert not (tmp_path / "new").exists()


def test_a_policy_file_and_a_claims_file_hold_the_same_histories_to_the_day(tmp_path, monkeypatch):
    monkeypatch.setattr("fairltc.studies.simulate._POLICIES_PER_FILE", 700)
    as_spells, as_claims = (check(simulate(tmp_path / str(claims), 2000, claims=claims)) for claims in (False, True))
    assert (as_claims.counts["policies_accepted"], as_claims.warnings) == (2000, [])
    np.testing.assert_allclose(as_claims.transitions, as_spells.transitions, rtol=0.005)
