"""A first configuration: what is guessed, that it runs, and that it harms nothing."""

import numpy as np
import pandas as pd
import pytest

from fairltc.config.loading import load_config
from fairltc.errors import ConfigError, DataError
from fairltc.ingest.reading import ingest
from fairltc.notes import cautions
from fairltc.starter import write_config
from tests.support.jobs import command, simulated

SIZE = 600


@pytest.fixture(scope="module")
def book():
    """Policies with dates. A third die, a sixth lapse, and a fifth have had a claim."""
    chance = np.random.default_rng(1)

    def days(low, high):
        return pd.to_timedelta(chance.integers(low, high, SIZE), "D")

    issued = pd.Timestamp("2005-01-01") + days(0, 1_000)
    ending = chance.choice(["Death", "Lapse", ""], SIZE, p=[1 / 3, 1 / 6, 1 / 2])
    policies = pd.DataFrame(
        {
            "Policy No": np.arange(1, SIZE + 1),
            "Gender": chance.choice(["F", "M"], SIZE),
            "smoker": chance.choice(["yes", "no"], SIZE),
            "DOB": issued - days(20_000, 27_000),
            "Effective Date": issued,
            "Closed": (issued + days(1_500, 4_000)).where(ending != ""),
            "Why": ending,
        }
    )
    start = issued + days(100, 700)
    claims = pd.DataFrame(
        {"claim_id": 0, "pol": policies["Policy No"], "incurred": start, "paid_thru": start + days(9, 700)}
    )
    return policies, claims[::5].assign(claim_id=lambda rows: np.arange(1, len(rows) + 1))


def drafted(folder, *frames, **how):
    files = [folder / f"file {number}.csv" for number in range(len(frames))]
    for frame, file in zip(frames, files, strict=True):
        frame.to_csv(file, index=False, **how)
    return write_config(files, folder / "config.yaml")


def events(draft, local):
    """By transition, from a run of the draft as it stands, in which no policy is rejected."""
    ingested = ingest(local, load_config(draft.path))
    assert not ingested.reasons
    return {name: total.events for name, total in ingested.totals.items()}


@pytest.mark.parametrize("how", [{}, {"date_format": "%Y%m%d"}, {"date_format": "%d.%m.%Y", "sep": ";"}])
def test_a_policy_file_and_a_claims_file(tmp_path, book, local, how):
    policies, claims = book
    draft = drafted(tmp_path, claims, policies, **how)  # in the wrong order, too
    config, found = load_config(draft.path), events(draft, local)
    assert (config.policies.id, config.history.id, config.history.end_included) == ("Policy No", "pol", True)
    assert found["healthy->disabled"] == found["disabled->healthy"] == len(claims)
    assert found["healthy->dead"] == (policies["Why"] == "Death").sum()


@pytest.mark.parametrize(("zero", "setting"), [("1899-12-30", None), ("1960-01-01", "sas")])
def test_day_numbers(tmp_path, book, local, zero, setting):
    days = {name: (dates - pd.Timestamp(zero)).dt.days for name, dates in book[0].select_dtypes("datetime").items()}
    draft = drafted(tmp_path, book[0].assign(**days)[:100])
    assert load_config(draft.path).policies.source.dates == setting
    assert events(draft, local) == {"alive->dead": (book[0]["Why"][:100] == "Death").sum()}


def test_it_reaches_a_report_and_leaves_the_sensitive_attribute_to_the_user(tmp_path, book):
    draft = drafted(tmp_path, book[0])
    config = load_config(draft.path)
    assert (config.sensitive, config.model.formula) == ((), "age + smoker")
    assert "The formula leaves out Gender" in draft.text and f"{draft.text.count('# guess')} guesses" in str(draft)
    draft.path.write_text(draft.text.replace("# sensitive: COLUMN", "sensitive: Gender"))
    assert command("run", draft.path, "--strict").status == 0
    assert (tmp_path / "out" / "report.html").exists()


def test_columns_for_the_dates_of_onset_death_and_lapse(tmp_path, book, local):
    policies, claims = book
    ends = {f"{why} date": policies["Closed"].where(policies["Why"] == why) for why in ("Death", "Lapse")}
    people = policies.drop(columns=["Closed", "Why"]).assign(onset=claims["incurred"], **ends)
    found = events(drafted(tmp_path, people), local)
    assert found["healthy->disabled"] == len(claims)
    assert found["healthy->dead"] + found["disabled->dead"] == (policies["Why"] == "Death").sum()


def test_an_age_beside_dates_gives_an_estimated_birth(tmp_path, book, local):
    policies = book[0].drop(columns="DOB").assign(issue_age=60)
    draft = drafted(tmp_path, policies)
    in_study = policies["Closed"] > pd.Timestamp(load_config(draft.path).study.start)  # no one dies in the first years
    assert events(draft, local) == {"alive->dead": (policies["Why"][in_study] == "Death").sum()}
    assert "estimated_birth" in draft.text


def test_the_study_leaves_out_years_in_which_few_deaths_were_recorded(tmp_path):
    deaths = {1995: 3, 2002: 200, 2003: 200, 2004: 200, 2005: 50}
    died = [f"{year}-12-31" for year, count in deaths.items() for _ in range(count)]
    policies = pd.DataFrame({"born": "1930-01-01", "issued": "1990-01-01", "died": died})
    study = load_config(drafted(tmp_path, policies).path).study
    assert (str(study.start), str(study.end)) == ("2002-01-01", "2004-12-31")


def test_spells_in_a_file_of_their_own(tmp_path, local):
    policies, spells = simulated(400)
    origin, target = (spells.filter(regex=pattern).iloc[:, 0] for pattern in ("^from", "^to"))
    moves = (origin + "->" + target)[origin != target].value_counts().to_dict()
    assert events(drafted(tmp_path, policies, spells), local) == moves


def test_a_panel_keeps_its_own_names_for_states(tmp_path, local):
    policies = pd.DataFrame({"id": [7, 8, 9], "entry_age": [60.5, 61, 70], "exam_date": "2001-01-01"})
    visits = [(7, 60.5, "A"), (7, 62, "D"), (7, 64, "died"), (8, 61, "A"), (8, 63, "D"), (8, 65, "A"), (9, 70, "A")]
    draft = drafted(tmp_path, policies, pd.DataFrame(visits, columns=["id", "at", "status"]))
    assert events(draft, local) == {"A->D": 2, "D->A": 1, "D->dead": 1}
    assert load_config(draft.path).history.exact == ("dead",)


def test_times_since_issue_and_a_status_at_the_end(tmp_path, local):
    policies = pd.DataFrame({"id": [1, 2, 3], "entry": [60, 61, 62]})
    stays = pd.DataFrame({"id": [1, 2, 3], "start": 0, "end": [4.5, 6, 7], "status": ["A", "D", "A"]})
    draft = drafted(tmp_path, policies, stays)
    assert ingest(local, load_config(draft.path)).totals == {"A->dead": (1, 17.5)}
    assert "the files show 1 to dead" in draft.text


def test_an_exit_age_need_not_be_called_an_age(tmp_path, local):
    policies = pd.DataFrame({"id": [1, 2, 3], "entry": 60, "exit": [61, 62, 64], "status": ["D", "A", "A"]})
    assert ingest(local, load_config(drafted(tmp_path, policies).path)).totals == {"alive->dead": (1, 7)}


def test_grouped_experience(tmp_path):
    cells = pd.DataFrame({"transition": ["alive->dead"], "age": [60], "exposure": [100.0], "events": [3]})
    config = load_config(drafted(tmp_path, pd.DataFrame({"id": [1], "issue_age": [60]}), cells).path)
    assert (config.history.layout, config.transitions) == ("cells", {"alive": ("dead",)})


def test_what_the_files_do_not_show_is_left_to_fill_in(tmp_path):
    draft = drafted(tmp_path, pd.DataFrame({"name": ["a", "b"], "sum": [1e5, 2e5]}))
    assert "issue_age: FILL_IN" in draft.text and "Replace FILL_IN in 2 of its lines" in str(draft)


def test_names_and_zip_codes_are_offered_for_inferring_race_and_are_no_rating_factors(tmp_path, book):
    personal = {"Last Name": ["Olson", "Banks"], "FirstName": ["Pat", "Lee"], "ZIP": ["02067", "60619"]}
    draft = drafted(tmp_path, book[0].assign(**{name: pair * (SIZE // 2) for name, pair in personal.items()}))
    assert load_config(draft.path).model.formula == "age + smoker"
    draft.path.write_text(
        draft.text.replace("# sensitive: COLUMN", "sensitive: race").replace("# fairness", "fairness")
    )
    bisg = load_config(draft.path).fairness.bisg
    assert (bisg.surname, bisg.zip) == ("Last Name", "ZIP")


def test_claims_that_were_denied_are_left_out(tmp_path, book, local):
    policies, claims = book
    decided = claims.assign(**{"Claim Status": np.where(claims["claim_id"] <= 7, "Denied", "Closed")})
    draft = drafted(tmp_path, policies, decided)
    assert load_config(draft.path).history.unpaid == ("Denied",)
    counted = events(draft, local)
    (tmp_path / "config.yaml").unlink()
    assert counted == events(drafted(tmp_path, policies, decided[decided["claim_id"] > 7]), local)


def test_names_and_codes_stay_text(tmp_path, book, local):
    names = {"DOB": "born: *x #1", "Why": "status\nseed: 5", "smoker": "{a}, 'b'", "Gender": "sex\nseed: 6"}
    policies = book[0].replace({"Lapse": '"], !!x \u2028y'}).rename(columns=names)
    draft = drafted(tmp_path, policies)
    config = load_config(draft.path)
    assert (config.seed, config.policies.birth_date, config.history.exit_to) == (0, names["DOB"], names["Why"])
    assert config.history.censored == ('"], !!x \u2028y',) and names["smoker"] in config.uses
    assert events(draft, local)


def test_paths_are_written_as_seen_from_the_configuration(tmp_path, book, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book[0].to_csv("p.csv", index=False)
    assert "fairltc check study/first.yaml" in command("init", "p.csv", "--output", "study/first.yaml").out
    assert "source: ../p.csv" in (tmp_path / "study" / "first.yaml").read_text()


def test_it_never_overwrites_and_names_what_it_cannot_use(tmp_path, book):
    draft = drafted(tmp_path, book[0])
    with pytest.raises(ConfigError, match="never overwritten"):
        drafted(tmp_path, *book)
    assert draft.path.read_text() == draft.text
    with pytest.raises(ConfigError, match="at most one history"):
        write_config(["a", "b", "c"], tmp_path / "other.yaml")
    with pytest.raises(DataError, match="no such file"):
        write_config([tmp_path / "absent.csv"], tmp_path / "other.yaml")


@pytest.mark.parametrize(
    "files", [("cases/claims_file/policies.csv", "cases/claims_file/claims.csv"), ("data/nhanes/persons.csv",)]
)
def test_real_files_need_no_change(tmp_path, shared, local, files):
    draft = write_config([shared / file for file in files], tmp_path / "config.yaml")
    ingested = ingest(local, load_config(draft.path))
    assert sum(ingested.reasons.values()) < 0.02 * ingested.counts.policies_accepted
    assert min(total.events for total in ingested.totals.values()) > 50 and not cautions(ingested.notes)
