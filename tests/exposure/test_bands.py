import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from fairltc.exposure.bands import cut_spells
from fairltc.portfolio.batch import CELL_EXPOSURE, CENSORED, ENTERED, ONSET_AGE, TIME_IN_STATE

BANDS = (0.0, 0.25, 1.0)


def spells(*rows):
    return pd.DataFrame(rows, columns=[ENTERED, "_start", "_end"], dtype=float).assign(_to=2, _state=1)


def test_a_stay_that_began_before_its_spell_starts_in_a_later_band():
    cut = cut_spells(spells((69.75, 70.25, 73.0)), BANDS)
    assert cut[["_start", "_end", TIME_IN_STATE, ONSET_AGE, "_to"]].to_numpy().tolist() == [
        [70.25, 70.75, 0.25, 69, CENSORED],
        [70.75, 73.0, 1.0, 69, 2],
    ]


def test_an_event_on_an_edge_belongs_to_the_band_just_completed_whatever_the_rounding():
    entered = np.arange(6000, 7000) / 100
    ending = cut_spells(spells(*zip(entered, entered, np.arange(6030, 7030) / 100, strict=True)), (0.0, 0.3))
    starting = cut_spells(spells(*zip(entered, np.arange(6030, 7030) / 100, entered + 1, strict=True)), (0.0, 0.3))
    assert ending[TIME_IN_STATE].tolist() == [0] * 1000
    assert starting[TIME_IN_STATE].tolist() == [0.3] * 1000


def test_the_day_given_to_an_event_of_no_length_stays_in_its_band():
    cut = cut_spells(spells((70, 70.249, 70.249 + 1 / 365.25), (70, 70.249, 70.249 + 1 / 365)), BANDS)
    assert cut[[TIME_IN_STATE, "_to"]].to_numpy().tolist() == [[0, 2], [0, CENSORED], [0.25, 2]]


def test_an_edge_on_a_birthday_leaves_no_sliver():
    assert cut_spells(spells((60.7 + 1e-13, 60.8, 62)), (0.0, 0.3))["_end"].tolist() == [61, 62]


def test_cells_are_lowered_to_their_band_and_not_cut():
    cells = spells((0, 70, 71), (0, 70, 71)).assign(**{CELL_EXPOSURE: 3.0, TIME_IN_STATE: [0.1, 0.5]})
    assert cut_spells(cells, BANDS)[TIME_IN_STATE].tolist() == [0, 0.25]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sets(st.integers(1, 30), max_size=5))
def test_cutting_keeps_time_and_events_and_cutting_again_changes_nothing(seed, tenths):
    bands = (0.0, *(edge / 10 for edge in sorted(tenths)))
    times = 60 + np.cumsum(np.random.default_rng(seed).integers([0, 0, 1], 30, (20, 3)), axis=1) / 10
    whole = spells(*times).assign(spell=range(20))
    cut = cut_spells(whole, bands)
    length = cut["_end"] - cut["_start"]
    assert (length > 0.09).all() and (cut["_to"] == 2).sum() == 20
    np.testing.assert_allclose(length.groupby(cut["spell"]).sum(), whole["_end"] - whole["_start"])
    middle = (cut["_start"] + cut["_end"]) / 2 - cut[ENTERED]
    assert cut[TIME_IN_STATE].tolist() == [max(edge for edge in bands if edge < time) for time in middle]
    pd.testing.assert_frame_equal(cut_spells(cut, bands), cut)
