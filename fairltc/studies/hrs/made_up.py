"""Made-up files in the RAND and Langa-Weir layouts, to try the case study on. Nobody in them is real.

People and rates are those of the simulated portfolio. The covariates that it lacks are noise, with no effect.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.studies.hrs import layout
from fairltc.studies.hrs.survey import ORIGIN, Dates
from fairltc.studies.population import draw_people
from fairltc.studies.simulation import STATES, true_rates

_HEALTHY, _DISABLED, _DEAD = (STATES.states.index(state) for state in ("healthy", "disabled", "dead"))
_WAVES = np.arange(len(layout.WAVES))
_ENTRY_SHARES = {0: 0.7, 3: 0.15, 6: 0.1, 9: 0.05}  # a new cohort joins every six years
_NOT_YET, _NO_RESPONSE = 0, 4  # codes of layout.STATUS


def simulate_hrs(folder: str | Path, people: int = 4000, seed: int = 0) -> tuple[Path, Path]:
    """Write made-up people in the layout of the survey's files, so that `prepare_hrs` can be tried without them.

    Args:
        folder: where the two Stata files go.
        people: how many people to draw.
        seed: the same seed gives the same people.

    Returns:
        The paths of the RAND file and the Langa-Weir file.

    Raises:
        OSError: if the folder cannot be written to.

    Examples:
        >>> [path.name for path in fairltc.simulate_hrs("made_up", people=300)]
        ['made_up_rand.dta', 'made_up_langa_weir.dta']
    """
    paths = Path(folder, "made_up_rand.dta"), Path(folder, "made_up_langa_weir.dta")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, table in zip(paths, draw_tables(people, seed), strict=True):
        table.rename(columns=str.lower).to_stata(path, write_index=False, version=118, data_label="Made-up people")
    return paths


def draw_tables(people: int, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The RAND table and the Langa-Weir table. About 2% of people are absent from the second."""
    random = np.random.default_rng(seed)
    persons = draw_people(random.integers(2**63, size=people))
    entry = random.choice(list(_ENTRY_SHARES), people, p=list(_ENTRY_SHARES.values()))
    months = np.datetime64("1998-03") + 24 * _WAVES + random.integers(9, size=(people, len(_WAVES)))
    entered = months[np.arange(people), entry]
    born = entered - (12 * persons["issue_age"].to_numpy()).astype(int)
    states = _states(random, persons, entry)
    status = _status(random, states, entry)
    last_alive = months[np.arange(people), (states != _DEAD).sum(axis=1) - 1]
    died = np.where(states[:, -1] == _DEAD, last_alive + random.integers(1, 24, people), np.datetime64("NaT"))
    adls, classes = _limitations(random, states == _DISABLED)

    ids = 1000 * (10_001 + np.arange(people)) + 10
    answers = {**_covariates(random, persons), **adls, layout.MIDPOINT: _days(months), layout.END: _days(months)}
    rand = {layout.ID: ids, **_life_event(layout.BIRTH, born), **_life_event(layout.DEATH, died)}
    rand |= {layout.STATUS.format(wave): status[:, position] for position, wave in enumerate(layout.WAVES)}
    for pattern, values in answers.items():
        rand |= _columns(pattern, values, status == layout.RESPONDED)
    langa_weir = pd.DataFrame(np.where(status == layout.RESPONDED, classes, np.nan), columns=layout.COGNITION)
    langa_weir = langa_weir.assign(HHID=[f"{person // 1000:06d}" for person in ids], PN="010")
    return pd.DataFrame(rand), langa_weir[random.random(people) > 0.02]


def _states(random: np.random.Generator, persons: pd.DataFrame, entry: Ints) -> Ints:
    """Each person's state in each wave, with at most one transition between waves."""
    rates = true_rates(persons, np.arange(120))
    everyone = np.arange(len(persons))
    states = np.tile(np.where(random.random(len(persons)) < 0.1, _DISABLED, _HEALTHY)[:, None], len(_WAVES))
    origins, targets = np.array(STATES.edges).T
    for wave in _WAVES[1:]:
        age = (persons["issue_age"].to_numpy() + 2 * (wave - entry) - 1).astype(int)
        waits = random.exponential(1 / rates[everyone, age])
        waits[origins != states[:, [wave - 1]]] = np.inf
        moves = (waits.min(axis=1) < 2) & (wave > entry)
        states[:, wave] = np.where(moves, targets[waits.argmin(axis=1)], states[:, wave - 1])
    return states


def _status(random: np.random.Generator, states: Ints, entry: Ints) -> Ints:
    dead = states == _DEAD
    codes = {
        _NOT_YET: entry[:, None] > _WAVES,
        layout.DIED[1]: dead.cumsum(axis=1) > 1,
        layout.DIED[0]: dead,
        _NO_RESPONSE: random.random(states.shape) < 0.015,
    }
    return np.select(list(codes.values()), list(codes), layout.RESPONDED)


def _limitations(random: np.random.Generator, disabled: Bools) -> tuple[dict[str, Floats], Ints]:
    """ADLs and Langa-Weir classes that agree with the states, but for a few unanswered questions."""
    impaired = disabled & (random.random(disabled.shape) < 0.5)
    count = np.where(disabled & ~impaired, random.integers(2, 7, disabled.shape), random.random(disabled.shape) < 0.1)
    adls = {
        pattern: np.where(random.random(count.shape) < 0.002, np.nan, count > position)
        for position, pattern in enumerate(layout.ADLS)
    }
    return adls, np.where(impaired, random.choice([layout.IMPAIRED, layout.DEMENTIA], count.shape), layout.NORMAL)


def _covariates(random: np.random.Generator, persons: pd.DataFrame) -> dict[str, Floats]:
    """Each covariate's codes by person, under the name of its variable."""

    def noise(shares: list[float], first: int = 0) -> Ints:
        return first + random.choice(len(shares), len(persons), p=shares)

    def recode(column: str, codes: dict[str, list[int]]) -> Ints:
        choices = [random.choice(options, len(persons)) for options in codes.values()]
        return np.select([persons[column] == level for level in codes], choices)

    schooling = {"No diploma": [3, 6, 8, 10], "High school": [12, 12, 14], "College": [16, 17]}
    covariates = {
        "gender": recode("sex", {"Male": [1], "Female": [2]}),
        "race": recode("race", {"White": [1], "Black": [2], "Other": [3], "Hispanic": [1, 3]}),
        "hispanic": persons["race"] == "Hispanic",
        "education": recode("education", schooling),
        "region": noise([0.17, 0.24, 0.39, 0.198, 0.002], 1),
        "marital_status": noise([0.55, 0.01, 0.07, 0.02, 0.11, 0.01, 0.16, 0.07], 1),
        "labor_force": noise([0.3, 0.08, 0.06, 0.08, 0.32, 0.06, 0.1], 1),
        "household_size": noise([0.2, 0.5, 0.15, 0.1, 0.05], 1),
        "health": recode("health", {"Excellent": [1], "Good": [2, 3], "Fair": [4], "Poor": [5]}),
        "diabetes": noise([0.86, 0.14]),
        "lung_disease": noise([0.93, 0.07]),
        "heart_problems": noise([0.83, 0.17]),
        "stroke": noise([0.94, 0.06]),
        "bmi": persons["bmi"].where(random.random(len(persons)) > 0.02),
        "drinks": noise([0.45, 0.55]),
        "ever_smoked": persons["smoking"] != "Never",
        "wealth": persons["wealth"],
        "income": persons["income"],
    }
    return {layout.COVARIATES[name].variable: np.asarray(values, float) for name, values in covariates.items()}


def _columns(pattern: str, values: Floats, responded: Bools) -> dict[str, Floats]:
    """A variable's columns, from values by person or by [person, wave]."""
    if "{}" not in pattern:
        return {pattern: values}
    by_wave = np.where(responded, values.reshape(len(values), -1), np.nan)
    return {pattern.format(wave): by_wave[:, position] for position, wave in enumerate(layout.WAVES)}


def _life_event(variables: tuple[str, str, str], months: Dates) -> dict[str, Floats]:
    year, month = np.divmod((months - np.datetime64("1970-01")) / np.timedelta64(1, "M"), 12)
    return dict(zip(variables, (_days(months), 1970 + year, 1 + month), strict=True))


def _days(months: Dates) -> Floats:
    """The 15th of each month, in days since 1960."""
    return (months.astype("datetime64[D]") + 14 - ORIGIN) / np.timedelta64(1, "D")
