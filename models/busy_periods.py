"""An observer of your own, attached in mid-run: it measures the busy periods of a queue."""

from single_server import SingleServer

import desim as ds


class BusyPeriods(ds.Observer):
    def __init__(self):
        self.count, self.total, self.longest = 0, 0.0, 0.0
        self.began = None

    def on_set(self, sim, level, old, new):
        if old == 0 and new > 0:
            self.began = sim.now
        elif new == 0 and self.began is not None:
            self.count += 1
            self.total += sim.now - self.began
            self.longest = max(self.longest, sim.now - self.began)


if __name__ == "__main__":
    sim = ds.Simulation(SingleServer(), seed=1)
    sim.run(until=1000)
    watch = sim.attach(BusyPeriods())
    sim.run(until=1e6)
    print(
        f"{watch.count:,} busy periods, {watch.total / watch.count:.2f} on average (exactly 4), the "
        f"longest {watch.longest:.0f}"
    )
