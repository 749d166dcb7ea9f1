"""Push-out (Rubinstein 1992): a change of variable moves a structural parameter into a law.

In an M/D/1 queue with losses, the constant service time d has no score, and IPA is wrong because the order of
events decides who is lost. But measure time in services: each then takes 1, and jobs come at the rate lam * d.
Now d is in a smooth law, so LR, what_if and the stochastic counterpart all apply to it.

With room for two, the share lost is 1 - 1 / (exp(-lam d) + lam d): 0.1996 here, with derivative 0.3528 in d.
"""

import desim as ds


class PushedOut(ds.Model):
    def __init__(self, lam=1.0, d=0.8, room=2):
        lam, d = ds.Param("lam", lam), ds.Param("d", d)
        self.arrival = self.event("arrival", ds.Exponential(rate=lam * d))
        self.departure = self.event("departure", ds.Deterministic(value=1))
        self.loss, self.served = self.tally("loss"), self.counter("served")
        self.metric("throughput", self.served / d)  # back in the real unit of time
        self.jobs, self.room = 0, room

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            sim.record(self.loss, self.jobs == self.room)
            self.jobs = min(self.jobs + 1, self.room)
        else:
            sim.count(self.served)
            self.jobs -= 1
        if self.jobs and not sim.pending(self.departure):
            sim.schedule(self.departure)

    def regenerates(self, sim, event):
        return self.jobs == 0


if __name__ == "__main__":
    print(ds.steady_state(PushedOut(), until=1e6, gradient=True, seed=1))
