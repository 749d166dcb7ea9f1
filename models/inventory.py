"""An (s, S) inventory policy with backorders: the stock is reviewed each week, and topped up to S if below s."""

import desim as ds


class Inventory(ds.Model):
    def __init__(self, s=10, S=30):
        self.demand = self.event("demand", ds.Exponential(rate=ds.Param("demand", 5.0)))
        self.review = self.event("review", ds.Deterministic(value=1.0))
        lead = ds.Param("lead", 0.5)
        self.delivery = self.event("delivery", ds.Gamma(shape=4, scale=lead / 4))
        self.size = self.input("size", ds.Categorical(p=[0.5, 0.3, 0.2], values=[1, 2, 3]))
        self.stock, self.backlog = self.level("stock"), self.level("backlog")
        self.orders = self.counter("orders")
        self.metric("cost", self.stock + 9 * self.backlog + (32 + 4 / lead) * self.orders)  # haste costs money
        self.s, self.S = s, S
        self.net, self.on_order = S, 0

    def start(self, sim):
        sim.set(self.stock, self.net)
        sim.schedule(self.demand)
        sim.schedule(self.review)

    def fire(self, sim, event):
        if event == self.demand:
            self.net -= sim.draw(self.size)
            sim.schedule(self.demand)
        elif event == self.review:
            if self.net < self.s and not self.on_order:
                self.on_order = self.S - self.net
                sim.count(self.orders)
                sim.schedule(self.delivery)
            sim.schedule(self.review)
        else:
            self.net += self.on_order
            self.on_order = 0
        sim.set(self.stock, max(self.net, 0))
        sim.set(self.backlog, max(-self.net, 0))


if __name__ == "__main__":
    print(ds.steady_state(Inventory(), until=1e5, gradient=True, seed=1))
    print(
        ds.optimize(Inventory, "cost", bounds={"lead": (0.1, 2)}, choices={"s": [5, 10, 15], "S": [25, 35, 45]}, seed=1)
    )
