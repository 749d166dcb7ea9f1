"""What a model of events may do during a run besides arithmetic: catch, print, and call libraries."""

import math
import random
import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import special

import desim as ds

total = 0


class Short(Exception):
    pass


class Door:
    def __init__(self):
        self.steps = []

    def __enter__(self):
        self.steps.append("in")
        return self

    def __exit__(self, kind, error, trace):
        self.steps.append("out" if error is None else str(error))
        return isinstance(error, Short)


def tidy(n, steps):
    for i in range(3):
        try:
            if i == n % 3:
                continue
            if i + n == 4:
                return i
            steps.append(1 // (n - 2))
        except ZeroDivisionError:
            break
        finally:
            steps.append("finally")
    return -1


class Varied(ds.Model):
    def __init__(self):
        self.tick = self.event("tick", ds.Exponential(rate=1.0))
        self.settings = {"rate": 2.5, "rule": "gated", "limits": (1, 2)}
        self.door, self.steps, self.curve = Door(), [], [0.5, 1.5]
        self.table = pd.Series([10.0, 20.0], index=["gated", "open"])

    def start(self, sim):
        sim.schedule(self.tick)

    def fire(self, sim, event):
        global total
        sim.schedule(self.tick)
        total += 1
        self.steps.append(tidy(sim.events, self.steps))
        with self.door:
            if sim.events % 2:
                raise Short(f"short by {sim.events}")
        shifted = [lambda x: x + self.settings["rate"], math.sqrt][sim.events % 2]
        self.curve.append(shifted(float(special.gammainc(2, sim.now))) + float(np.interp(sim.now, [0, 9], [0, 1])))
        print(f"{sim.now:.3f} {self.table[self.settings['rule']]} {statistics.median(self.curve):.4f}")


def test_the_rest_stays_compiled_and_means_the_same(capsys):
    outcomes = []
    for engine in ("python", "compiled"):
        before = total
        sim = ds.Simulation(Varied(), seed=1, engine=engine)
        sim.run(events=6)
        outcomes.append(
            (sim.model.steps, sim.model.door.steps, sim.model.curve, total - before, capsys.readouterr().out)
        )
    assert outcomes[0] == outcomes[1] and "short by 3" in outcomes[0][1] and outcomes[0][4].count("\n") == 6


class Logging(ds.Model):
    def __init__(self):
        self.tick, self.rows = self.event("tick", ds.Exponential(rate=1.0)), self.counter("rows")
        self.frame = pd.DataFrame(columns=["time"])

    def start(self, sim):
        sim.schedule(self.tick)

    def fire(self, sim, event):
        self.frame.loc[len(self.frame)] = [sim.now]
        sim.count(self.rows, len(self.frame))


def test_replications_do_not_share_a_data_frame():
    with pytest.raises(ds.ModelError, match="the run copies the model, which holds an object of a library"):
        ds.transient(Logging(), replications=3, engine="compiled")


class Outside(ds.Model):
    def __init__(self):
        self.drawn = self.tally("drawn")

    def start(self, sim):
        sim.record(self.drawn, random.random() + np.random.rand())


class Reseeded(Outside):
    def start(self, sim):
        np.random.seed(1)
        super().start(sim)


def test_randomness_from_outside_is_not_repeated_across_replications():
    random.seed(1)
    np.random.seed(1)
    result = ds.transient(Outside(), replications=20_000, engine="compiled", workers=2)["drawn"]
    after = random.random()
    random.seed(1)
    np.random.seed(1)
    draws = np.array([random.random() + np.random.rand() for _ in range(20_000)])
    assert result.value == pytest.approx(draws.mean(), rel=1e-12) and after == random.random()


def test_seeding_during_a_run_is_warned_of():
    result = ds.transient(Reseeded(), replications=50, engine="python", workers=1)
    assert any("seeds a generator during the run" in warning for warning in result.warnings)
