"""A rare event: the chance that a busy period of an M/M/1 queue reaches 30 jobs is 9.3e-10."""

import desim as ds


class BusyPeriod(ds.Model):
    def __init__(self, room=30):
        self.arrival = self.event("arrival", ds.Exponential(rate=ds.Param("lam", 0.5)))
        self.departure = self.event("departure", ds.Exponential(rate=ds.Param("mu", 1.0)))
        self.jobs = self.level("jobs")
        self.metric("overflow", self.jobs.final / room)
        self.n, self.room = 1, room

    def start(self, sim):
        sim.set(self.jobs, self.n)
        sim.schedule(self.arrival)
        sim.schedule(self.departure)

    def fire(self, sim, event):
        self.n += 1 if event == self.arrival else -1
        sim.set(self.jobs, self.n)
        sim.schedule(event)
        if self.n in (0, self.room):
            sim.stop()


if __name__ == "__main__":
    common = {"replications": 100_000, "outputs": ["overflow"], "seed": 1}
    print(ds.transient(BusyPeriod(), sample_with={"lam": 1.0, "mu": 0.5}, **common))  # theory says: swap the rates
    found = ds.transient(BusyPeriod(), sample_with="cross_entropy", rare_set={"jobs": 30}, **common)
    print(f"\nWith no theory, the cross-entropy method chose {found.details['sampled_with']}: {found['overflow']}")
