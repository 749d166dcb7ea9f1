"""The numbers do not depend on who carries out the pieces of a run."""

import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from checks import near
from zoo import mm1

import desim as ds


def steady(workers, **keywords):
    return ds.steady_state(
        mm1(), until=1.2e7, gradient=True, outputs="jobs", seed=1, workers=workers, **keywords
    ).to_json()


@pytest.fixture(scope="module")
def alone():
    return steady(1)


@pytest.mark.slow
def test_cycles_are_the_same_on_any_workers(alone):
    assert steady(2) == steady(3) == alone
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        assert steady(threads) == steady(processes) == alone


def test_replications_are_the_same_on_any_workers():
    one, three = (ds.transient(mm1(), until=10, replications=600_000, seed=1, workers=n) for n in (1, 3))
    assert one.to_json() == three.to_json() and one.details["replications"] == 600_000


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_numbers(alone):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(share):
            if victims and 0.2 < share < 0.6:  # past the head, with pieces still out
                os.kill(victims.pop(), 9)

        assert steady(client, progress=kill) == alone and not victims


SCRIPT = """
import desim as ds

class Ticks(ds.Model):
    def __init__(self):
        self.tick, self.ticks = self.event("tick", ds.Exponential(rate=1)), self.counter("ticks")
    def start(self, sim):
        sim.schedule(self.tick)
    def fire(self, sim, event):
        sim.count(self.ticks)
        sim.schedule(self.tick)

from loky import get_reusable_executor
pool = get_reusable_executor(1)
a, b = (ds.transient(Ticks(), until=100, replications=100_000, seed=1, workers=w) for w in (1, pool))
print(a.to_json() == b.to_json())
"""


def test_a_model_with_no_file_reaches_the_workers():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=200)
    assert done.stdout == "True\n", done.stderr


@pytest.mark.parametrize("estimator", ["unbiased", "completed", "truncated"])
def test_a_budget_of_seconds(estimator):
    result = ds.transient(mm1(room=0), until=10, seconds=0.4, estimator=estimator, outputs="loss", seed=1, workers=2)
    assert result.details["replications"] > 10 and result["loss"].value == pytest.approx(1)


def test_a_budget_of_seconds_estimates_the_mean():
    result = ds.transient(mm1(lam=1, room=1), until=1, seconds=0.5, outputs="jobs", seed=1, workers=2)
    # The clock picks the sample, so no seed fixes it.
    assert abs(result["jobs"].value - 0.283834) < 6 * result["jobs"].stderr
    near(ds.transient(mm1(lam=1, room=1), until=1, replications=50_000, outputs="jobs", seed=1)["jobs"], 0.283834, 0.01)
