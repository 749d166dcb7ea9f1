"""An SIR epidemic. One clock stands for all infections, and each ill person has a clock for recovery."""

import desim as ds


class Epidemic(ds.Model):
    def __init__(self, people=100, ill=3):
        self.infection = self.event("infection", ds.Exponential(rate=ds.Param("contacts", 0.4)))
        self.recovery = self.event("recovery", ds.Gamma(shape=3, scale=ds.Param("illness", 5.0) / 3))
        self.cases, self.peak, self.ill = self.counter("cases"), self.level("peak"), self.level("ill")
        self.metric("final size", self.cases.total)
        self.metric("highest load", self.peak.final)
        self.metric("days of illness", self.ill.total)
        self.people, self.first = people, ill
        self.susceptible, self.infected, self.most = people, 0, 0

    def start(self, sim):
        for _ in range(self.first):
            self.infect(sim)
        self.update(sim)
        sim.schedule(self.infection)

    def fire(self, sim, event):
        if event == self.infection:
            self.infect(sim)
            sim.schedule(self.infection)
        else:
            self.infected -= 1
        self.update(sim)
        if not self.infected:
            sim.stop()

    def infect(self, sim):
        self.susceptible -= 1
        self.infected += 1
        sim.count(self.cases)
        sim.spawn(self.recovery)

    def update(self, sim):
        self.most = max(self.most, self.infected)
        sim.set_speed(self.infection, self.susceptible * self.infected / self.people)
        sim.set(self.ill, self.infected)
        sim.set(self.peak, self.most)


if __name__ == "__main__":
    outputs = ["final size", "highest load", "days of illness"]
    print(ds.transient(Epidemic(), replications=20_000, outputs=outputs, gradient=True, seed=1))
