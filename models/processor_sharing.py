"""Processor sharing through speeds: each job has a clock of its own, which runs at 1 / n."""

import desim as ds


class ProcessorSharing(ds.Model):
    def __init__(self):
        mean = ds.Param("mean", 1.0)
        self.arrival = self.event("arrival", ds.Exponential(rate=ds.Param("lam", 0.7)))
        self.departure = self.event("departure", ds.Uniform(low=0, high=2 * mean))
        self.jobs = self.level("jobs")
        self.clocks = []

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            self.clocks.append(sim.spawn(self.departure))
        else:
            self.clocks.remove(sim.clock)
        for clock in self.clocks:
            sim.set_speed(clock, 1 / len(self.clocks))
        sim.set(self.jobs, len(self.clocks))

    def regenerates(self, sim, event):
        return not self.clocks


if __name__ == "__main__":
    print(ds.steady_state(ProcessorSharing(), until=1e6, gradient=True, seed=1))
