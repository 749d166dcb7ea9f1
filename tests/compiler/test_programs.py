"""A slice of benchmarks/programs.py."""

from collections import Counter

import pytest
from engines import AGREED, DIFFERED, RAISED, compare


@pytest.mark.parametrize(
    "seeds", [range(12), *(pytest.param(range(k, k + 16), marks=pytest.mark.slow) for k in range(100, 148, 16))]
)
def test_random_programs_agree_or_are_refused(seeds):
    verdicts = compare(seeds)
    assert {seed: reason for seed, (verdict, reason) in verdicts.items() if verdict == DIFFERED} == {}
    counts = Counter(verdict for verdict, _ in verdicts.values())
    assert counts[AGREED] + counts[RAISED] >= len(seeds) // 2
