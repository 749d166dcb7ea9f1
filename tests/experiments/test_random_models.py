"""A slice of benchmarks/models_at_random.py: with default keywords, a run is right or warns, and seldom warns."""

import numpy as np
import pytest
from random_models import FAMILIES, judged


def check(seeds, **lengths):
    runs = [judged(seed, **lengths) for seed in seeds]
    verdicts = [verdict for _, result, found in runs if not result.warnings for verdict in found]
    assert sum(bool(result.warnings) for _, result, _ in runs) <= max(len(runs) // 5, 1)
    assert max(abs(verdict.errors) for verdict in verdicts) < 5
    assert np.mean([verdict.covers for verdict in verdicts]) >= 0.95 - 3 * (0.05 / len(verdicts)) ** 0.5


def rounds(families, count):
    return [family + len(FAMILIES) * k for k in range(count) for family in families]


@pytest.mark.slow
def test_delayed_effects():
    check(rounds([10, 11], 4))


@pytest.mark.slow
def test_a_network_with_every_markovian_feature():
    check(rounds([4], 2))


@pytest.mark.slow
def test_a_quarter_of_the_families():
    """The others, above all those whose truths must be simulated, take minutes; the benchmark has them all."""
    check([*range(0, 15, 4), 20, 21], reference=0.1)
