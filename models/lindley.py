"""The waits in an M/M/1 queue, by Lindley's recursion. The derivative follows the arithmetic."""

import desim as ds


class Lindley(ds.Recursion):
    def __init__(self, lam=0.8, mu=1.0, params=()):
        super().__init__(0.0, params)
        self.gap = self.input("gap", ds.Exponential(rate=ds.Param("lam", lam)))
        self.service = self.input("service", ds.Exponential(rate=ds.Param("mu", mu)))
        self.wait = self.level("wait")

    def step(self, sim, wait):
        return max(0.0, wait + sim.sample(self.service) - sim.sample(self.gap))

    def observe(self, sim, wait):
        sim.set(self.wait, wait)

    def restarts(self, wait):
        return wait == 0


if __name__ == "__main__":
    print(ds.steady_state(Lindley(), cycles=200_000, gradient=True, seed=1))
