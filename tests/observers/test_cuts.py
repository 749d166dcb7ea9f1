"""Counts of what is at most each bound, by ladders and one by one."""

import numpy as np
import pytest

from desim.observers.cuts import Cuts


@pytest.mark.parametrize("count", [1, 8, 15, 16, 19, 35, 100])
@pytest.mark.parametrize("room", [0, 4])
def test_each_column_counts_its_own_and_no_other_is_touched(count, room):
    cuts = [(7.5, 1), *((float(k), 3 + k) for k in range(count)), (0.5, 3 + count)]
    values = np.arange(-1, count + 1, 0.5)
    found, expected = np.zeros((2, 4 + count + room))
    counter = Cuts(cuts, len(found))
    for value in values:
        counter.count(value, found)
    for bound, column in cuts:
        expected[column] = (values <= bound).sum()
    assert found.tolist() == expected.tolist()
