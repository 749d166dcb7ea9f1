"""A stock with deliveries. Each sale orders one more, and a customer who finds the shelf empty waits for the van."""

import desim as ds
from desim import simpy


class Stock(ds.Processes):
    def __init__(self, target=8):
        self.target = target
        self.gap = self.input("gap", ds.Exponential(rate=ds.Param("demand", 2.0)))
        self.lead = self.input("lead", ds.LogNormal(mean=ds.Param("lead_days", 3.0), sd=1.0))
        on_shelf, waiting = self.level("shelf.level"), self.level("shelf.queue")  # the shelf reports to these
        self.metric("cost", on_shelf + 9 * waiting)

    def start(self, env):
        self.shelf = simpy.Container(env, init=self.target, name="shelf")
        env.process(self.customers(env))

    def customers(self, env):
        while True:
            yield env.timeout(env.sample(self.gap))
            self.shelf.get(1)
            env.process(self.delivery(env))

    def delivery(self, env):
        yield env.timeout(env.sample(self.lead))
        yield self.shelf.put(1)


if __name__ == "__main__":
    print(ds.steady_state(Stock(), until=1e5, gradient=True, seed=1))
