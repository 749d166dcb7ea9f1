"""A GI/G/1 queue, written as a subclass: `python models/single_server.py`, or `desim run models/single_server.py`."""

from collections import deque

import desim as ds


class SingleServer(ds.Model):
    def __init__(self, gaps=None, service=None):
        shape, mean = ds.Param("shape", 2), ds.Param("mean", 0.8)
        self.arrival = self.event("arrival", gaps or ds.Exponential(rate=ds.Param("lam", 1.0)))
        self.departure = self.event("departure", service or ds.Gamma(shape=shape, scale=mean / shape))
        self.jobs = self.level("jobs")
        self.sojourn = self.tally("sojourn")
        self.line = deque()  # when each job came

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            self.line.append(sim.stamp())
        else:
            sim.record_since(self.sojourn, self.line.popleft())
        if self.line and not sim.pending(self.departure):
            sim.schedule(self.departure)
        sim.set(self.jobs, len(self.line))

    def regenerates(self, sim, event):
        return event == self.arrival and len(self.line) == 1


if __name__ == "__main__":
    print(ds.steady_state(SingleServer(), until=1e6, gradient=True, seed=1))
