import pytest
from zoo import mm1

import desim as ds
from desim.experiments.driver import Driver

RUN = {"seed": 1, "workers": 1, "outputs": ["jobs"]}


@pytest.mark.parametrize("aim", [{"precision": 1e-4}, {"minimize": "jobs", "indifference": 1e-5}])
def test_every_stage_counts_against_the_budget(aim, monkeypatch):
    events, find = [], Driver.find

    def counted(driver):
        finding = find(driver)
        events.append(finding.outcome.events)
        return finding

    monkeypatch.setattr(Driver, "find", counted)
    comparison = ds.compare({mu: mm1(0.5, mu) for mu in (1, 1.1)}, max_events=1e6, **aim, **RUN)
    assert len(events) > 2 and 5e5 < sum(events) <= 1e6
    assert comparison.warnings == ["the budget ran out before the differences were precise enough; raise max_events="]


def test_seconds_are_a_budget():
    comparison = ds.compare({mu: mm1(0.5, mu) for mu in (1, 1.1)}, precision=1e-4, max_seconds=1e-3, **RUN)
    assert comparison.warnings[-1].endswith("raise max_seconds=")


def test_runs_that_never_parted_are_said():
    comparison = ds.compare({room: mm1(0.5, 1, room) for room in (40, 50)}, until=2e5, **RUN)
    assert comparison.difference("jobs", 40, 50).stderr == 0 and "40 and 50 never parted" in comparison.warnings[0]


def test_runs_that_seldom_parted_are_said():
    comparison = ds.compare({room: mm1(0.5, 1, room) for room in (8, 50)}, until=10, replications=2000, **RUN)
    assert not comparison[8].warnings and not comparison[50].warnings
    assert 'the intervals of the differences in "jobs"' in comparison.warnings[0]
