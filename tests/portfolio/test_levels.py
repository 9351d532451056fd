from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from fairltc.portfolio.levels import find_level, look_up, merge_spellings


def test_a_code_kept_as_a_decimal_is_the_same_level():
    assert merge_spellings("race", Counter({"1": 3, "1.0": 2, "1.10": 1}))[0] == {"1": "1", "1.0": "1", "1.10": "1.10"}


@pytest.mark.parametrize(("keep_case", "other_case"), [(False, 0), (True, np.nan)])
def test_another_case_matches_unless_case_is_kept(keep_case, other_case):
    found = look_up(pa.array(["A b", "A  b", "a B", None]), {"A b": 0}, keep_case)
    np.testing.assert_array_equal(found, [0, 0, other_case, np.nan])


@pytest.mark.parametrize(("named", "position"), [("ab", 0), ("AB ", 1), ("Ab", None), ("c", 2), ("d", None)])
def test_a_named_level_may_be_in_another_case_if_only_one_fits(named, position):
    assert find_level(named, ["ab", "AB", "C"]) == position
