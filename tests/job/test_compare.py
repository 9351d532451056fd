"""What changed between two runs."""

import numpy as np
import pytest

import fairltc
from fairltc.studies.simulation import settings
from tests.support.jobs import command, simulated


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A fitted run, then its model on a book in which six policies' cover has changed and two have gone."""
    out, (policies, spells) = tmp_path_factory.mktemp("out"), simulated(800)
    policies = policies.assign(cover=100.0)
    config = settings() | {
        "model": {"formula": "age + sex"},
        "sensitive": "education",
        "methods": ["blind"],
        "eligible": None,
    }
    config["products"] = {"ltc": {"while_in": {"disabled": "cover"}, "interest": 0.03}}
    fairltc.run(config, out, policies=policies, history=spells, run_id="then")
    policies.loc[:5, "cover"] = [70, 90, 99.5, 103, 103, 105]
    later = config | {"eligible": "policy_id not in ('000799', '000800')"}
    later["policies"] = later["policies"] | {"types": {"policy_id": "text"}}
    fairltc.run(later, out, policies=policies, history=spells, run_id="now", model_run_id="then")
    fairltc.run(config | {"model": {"formula": "age"}}, out, policies=policies, history=spells, run_id="refit")
    return out


def test_policies_are_counted_by_their_move(out):
    found = fairltc.compare(out, "then", "now")
    assert dict(found.moves[["move", "policies"]].values) == {
        "only in the earlier": 2,
        "down by 20% or more": 1,
        "down by 10% to 20%": 1,
        "down by under 1%": 1,
        "unchanged": 792,
        "up by 1% to 5%": 2,
        "up by 5% to 10%": 1,
    }
    assert set(found.settings.index) == {"eligible", "model_run_id", "policies.types.policy_id"}
    assert found.counts["change"].to_dict() == dict.fromkeys(found.counts.index, 0) | {"policies_eligible": -2}
    means = [fairltc.open_run(out, run).table("prices")["premium"].mean() for run in ("then", "now")]
    np.testing.assert_allclose(found.premiums.loc["ltc", "blind", "(all)"], [*means, means[1] / means[0] - 1])
    assert "The coefficients are the same" in str(found)


def test_the_command_shows_terms_that_have_gone(out):
    done = command("compare", out, "then", "refit")
    assert done.status == 0 and '"age + sex"' in done.out
    assert [line.split()[-2:] for line in done.out.splitlines() if "sex[" in line] == [["-", "-"]] * 4
    assert "Did you mean 'refit'" in command("compare", out, "then", "refitt").err


def test_a_change_of_rates_is_shown_apart_from_a_change_of_book(out):
    then, now = (
        fairltc.open_run(out, run).table("prices").set_index("policy_id")["premium"] for run in ("then", "now")
    )
    [line] = [line for line in str(fairltc.compare(out, "then", "now")).splitlines() if "those in both" in line]
    assert line.endswith(f"{now.sum() / then[now.index].sum() - 1:+.2%}")
