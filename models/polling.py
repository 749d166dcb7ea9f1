"""A polling system: one server goes round several queues, and empties each before it walks to the next."""

from collections import deque
from dataclasses import dataclass, field

import desim as ds


@dataclass
class Customer:
    arrived: float


@dataclass
class Queue:
    arrival: int
    wait: object
    line: deque = field(default_factory=deque)


class Polling(ds.Model):
    def __init__(self, rates=(0.3, 0.2, 0.1)):
        self.queues = [
            Queue(self.event(f"arrival{i}", ds.Exponential(rate=ds.Param(f"lam{i}", rate))), self.tally(f"wait{i}"))
            for i, rate in enumerate(rates)
        ]
        self.service = self.event("service", ds.Exponential(rate=ds.Param("mu", 1.0)))
        self.walk = self.event("walk", ds.Gamma(shape=2, scale=ds.Param("walk", 0.25) / 2))
        self.waiting, self.wait = self.level("waiting"), self.tally("wait")
        self.at = 0

    def start(self, sim):
        for queue in self.queues:
            sim.schedule(queue.arrival)
        sim.schedule(self.walk)

    def fire(self, sim, event):
        if event == self.walk:
            self.at = (self.at + 1) % len(self.queues)
            self.serve_or_walk(sim)
        elif event == self.service:
            self.serve_or_walk(sim)
        else:
            self.queues[event].line.append(Customer(sim.stamp()))  # the arrivals were declared first
            sim.schedule(event)
        sim.set(self.waiting, sum(len(queue.line) for queue in self.queues))

    def serve_or_walk(self, sim):
        queue = self.queues[self.at]
        if queue.line:
            customer = queue.line.popleft()
            sim.record_since(queue.wait, customer.arrived)
            sim.record_since(self.wait, customer.arrived)
            sim.schedule(self.service)
        else:
            sim.schedule(self.walk)

    def regenerates(self, sim, event):
        return event == self.walk and self.at == 0 and sim.pending(self.walk) and not any(q.line for q in self.queues)


if __name__ == "__main__":
    print(ds.steady_state(Polling(), until=1e6, outputs=["wait", "waiting"], gradient=True, seed=1))
