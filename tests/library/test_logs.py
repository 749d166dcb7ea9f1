"""Real logs: rates by hour and weekday, rows by another column, and patience that is censored."""

import csv
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import stats

import desim as ds

MONDAY = datetime(2026, 3, 2)


def write(path, header, rows):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])
    return path


def moments(days=28):
    """Each weekday has 6 calls at 8 and 12 at 9; Fridays have twice that."""
    for day in (day for day in range(days) if day % 7 < 5):
        for hour, calls in ((8, 6), (9, 12)):
            count = calls * (1 + (day % 7 == 4))
            yield from (MONDAY + timedelta(days=day, hours=hour + (k + 0.5) / count) for k in range(count))


def log(tmp_path):
    rows = [(f"{x:%d/%m/%Y}", f"{x:%H:%M:%S}", "sales" if i % 2 else "Support") for i, x in enumerate(moments(140))]
    return write(tmp_path / "calls.csv", "date time type", np.random.default_rng(1).permutation(rows))


def test_rates_by_hour_and_weekday_from_two_columns_out_of_order(tmp_path):
    keywords = {"column": ["date", "time"], "unit": "hours"}
    week = ds.read_rates(log(tmp_path), by="weekday", **keywords)
    assert (len(week.rates), week.every, week.rates[8:10], week.rates[4 * 24 + 9]) == (168, 1, [6, 12], 24)
    assert sum(week.rates) == pytest.approx(6 * 18)
    with pytest.warns(ds.DesimWarning, match="its days differ by about 25%"):
        assert ds.read_rates(log(tmp_path), **keywords).rates[8:10] == pytest.approx([7.2, 14.4])
    friday = ds.read_rates(log(tmp_path), days="fri", start="08:00", where={"type": "support"}, every=0.5, **keywords)
    assert friday.rates[:5] == pytest.approx([6, 6, 12, 12, 0])


def test_the_hour_is_that_on_the_wall(tmp_path):
    path = write(tmp_path / "calls.csv", "came", [(f"{x.isoformat(timespec='seconds')}+02:00",) for x in moments(140)])
    assert ds.read_rates(path, "came", unit="minutes", days="monday").rates[9] == pytest.approx(0.2)


def test_a_short_log_and_missing_days_are_told_of(tmp_path):
    path = write(tmp_path / "calls.csv", "came", [(f"{x:%Y-%m-%d %H:%M}",) for x in moments(11) if x.day != 10])
    with pytest.warns(ds.DesimWarning) as caught:
        ds.read_rates(path, "came", unit="hours", by="weekday")
    assert "no rows on 1 days" in str(caught[0].message) and "only 24 arrivals" in str(caught[1].message)


def network(tmp_path, keys, top=""):
    (tmp_path / "net.toml").write_text(f'time_unit = "minutes"\n{top}\n[stations.s]\nservers = 9\n{keys}')
    return ds.load(tmp_path / "net.toml")


SERVICE = 'service = { dist = "exponential", mean = 1 }\n'


def test_a_table_of_rates(tmp_path):
    write(tmp_path / "rates.csv", "from calls", [("08:00", 60), ("08:30", 120), ("10:00", 0)])
    arrivals = 'arrivals = { file = "rates.csv", rates = "calls", per = "hour", starts = "from", scale = "growth" }\n'
    net = network(tmp_path, arrivals + SERVICE, "horizon = 240\n[parameters]\ngrowth = 1.0")
    rates = net.with_params(growth=2).plan.stations["s"].arrivals
    assert rates.starts == [0, 30, 120] and [ds.inputs.expressions.value_of(x) for x in rates.rates] == [2, 4, 0]


def test_laws_for_each_class_between_two_columns(tmp_path):
    random, rows = np.random.default_rng(1), []
    for i in range(600):
        began = MONDAY + timedelta(hours=23, minutes=i % 59)
        ended = began + timedelta(minutes=random.exponential(3 if i % 2 else 9))
        rows.append((f"{began:%H:%M:%S}", f"{ended:%H:%M:%S}", "Quick" if i % 2 else "slow"))
    path = write(tmp_path / "calls.csv", "began ended type", rows)
    service = 'service = { dist = "exponential", file = "calls.csv", column = "ended", since = "began", by = "type" }\n'
    net = network(tmp_path, service + "initial = { quick = 1, slow = 1 }", "[classes.quick]\n[classes.slow]")
    for name, mean in (("quick", 3), ("slow", 9)):
        own = ds.read_column(path, "ended", since="began", unit="minutes", where={"type": name})
        assert len(own) == 300 and own.mean() == pytest.approx(mean, rel=0.15)
        assert 1 / net.parameters()[f"s.service.{name}.rate"] == pytest.approx(own.mean(), rel=0.01)
    with pytest.raises(ds.ModelError, match='no row has "slwo" in the column "type"; did you mean "slow"'):
        ds.read_column(path, "ended", since="began", unit="minutes", where={"type": "slwo"})


def waits(patience, size=4000, seed=1):
    random = np.random.default_rng(seed)
    own, offered = patience.rvs(size, random), random.exponential(60, size) * (random.random(size) < 0.7)
    return np.minimum(own, offered), offered < own


def test_patience_is_far_longer_than_the_waits_of_those_who_hung_up(tmp_path):
    waited, answered = waits(stats.expon(scale=587))
    write(
        tmp_path / "calls.csv",
        "waited outcome",
        zip(waited.round(), np.where(answered, "agent", "hung up"), strict=True),
    )
    keys = SERVICE + 'initial = 1\npatience = { dist = "exponential", file = "calls.csv", column = "waited", '
    net = network(tmp_path, keys + 'censored = { outcome = "agent" } }')
    assert waited[~answered].mean() < 60 and not net.plan.notes
    assert 1 / net.parameters()["s.patience.rate"] == pytest.approx(waited.sum() / (~answered).sum(), rel=0.005)
    assert (
        "far shorter than the patience" in network(tmp_path, keys + 'where = { outcome = "hung up" } }').plan.notes[0]
    )


def test_a_censored_fit_against_scipy_and_the_truth():
    waited, answered = waits(stats.weibull_min(0.7, scale=300))
    found = ds.fit(None, waited, "patience", censored=answered)
    data = stats.CensoredData(waited[~answered], right=waited[answered & (waited > 0)])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    weibull = ds.fit(ds.Weibull, waited, "patience", censored=answered)
    assert list(weibull.params.values()) == pytest.approx([shape, scale], rel=1e-3) and not found.warnings
    misses = np.subtract([shape, scale], [0.7, 300])
    assert misses @ np.linalg.solve(weibull.covariance, misses) < 12 and weibull.covariance[0, 0] < 0.04**2
    assert "fits the data" in ds.fit(ds.Exponential, waited, "patience", censored=answered).warnings[0]


def test_a_stray_spelling_is_not_taken_for_another_outcome(tmp_path):
    (path := tmp_path / "log.csv").write_text("outcome,wait\nanswered,1\nunanswered,2\nAnswered.,3\n")
    with pytest.raises(ds.ModelError, match=r'line 4: "Answered\." is nearly "answered"'):
        ds.read_column(path, "wait", where={"outcome": "answered"})
    assert list(ds.read_column(path, "wait", where={"outcome": ["answered", "answered."]})) == [1, 3]
