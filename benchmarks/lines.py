"""The tandem line at load 0.8 in desim, as a user's subclass and as a Network. Each station starts with four jobs."""

import numpy as np

import desim as ds

LAWS = {
    "exponential": lambda rate: ds.Exponential(rate=rate),
    "gamma": lambda rate: ds.Gamma(shape=2.5, scale=1 / (2.5 * rate)),
    "lognormal": lambda rate: ds.LogNormal(mu=-0.125 - np.log(rate), sigma=0.5),
}


def rates(stations, params):
    return [ds.Param(f"mu{k}", 1.0) if k < params else 1.0 for k in range(stations)]


class Tandem(ds.Model):
    """Event 0 is the arrival, and event k ends a service at station k."""

    def __init__(self, stations, law="exponential", params=0):
        self.event("arrival", ds.Exponential(rate=0.8))
        for k, rate in enumerate(rates(stations, params)):
            self.event(f"departure {k}", LAWS[law](rate))
        self.jobs = self.level("jobs")
        self.at, self.last, self.inside = np.full(stations + 1, 4), stations, 4 * stations

    def start(self, sim):
        sim.set(self.jobs, self.inside)
        for event in range(self.last + 1):
            sim.schedule(event)

    def fire(self, sim, event):
        if event == 0:
            sim.schedule(event)
            self.inside += 1
            sim.set(self.jobs, self.inside)
        else:
            self.at[event] -= 1
            if self.at[event] > 0:
                sim.schedule(event)
        if event == self.last:
            self.inside -= 1
            sim.set(self.jobs, self.inside)
        else:
            self.at[event + 1] += 1
            if self.at[event + 1] == 1:
                sim.schedule(event + 1)

    def regenerates(self, sim, event):
        return self.inside == 0


def network(stations, law="exponential", params=0):
    return ds.Network(
        {
            f"s{k}": ds.Station(
                service=LAWS[law](rate),
                initial=4,
                arrivals=ds.Exponential(rate=0.8) if k == 0 else None,
                routing=f"s{k + 1}" if k + 1 < stations else None,
            )
            for k, rate in enumerate(rates(stations, params))
        }
    )
