"""Machines that fail and wait for one repairer, in the textbook form of a GSMP. The state is the number down."""

import desim as ds


class MachineRepair(ds.GSMP):
    def __init__(self, machines=5):
        self.failure = self.event("failure", ds.Exponential(rate=ds.Param("failure", 0.5)))
        self.repair = self.event("repair", ds.Exponential(rate=ds.Param("repair", 1.5)))
        self.down = self.level("down")
        self.machines, self.state = machines, 0

    def active(self, state):
        return [self.failure] * (state < self.machines) + [self.repair] * (state > 0)

    def speed(self, state, event):
        return self.machines - state if event == self.failure else 1  # one clock stands for all that are up

    def transition(self, sim, state, event):
        return state + 1 if event == self.failure else state - 1

    def observe(self, sim, state):
        sim.set(self.down, state)

    def regenerates(self, sim, event):
        return self.state == 2


if __name__ == "__main__":
    print(ds.transient(MachineRepair(), until=8, replications=100_000, outputs=["down.total"], gradient=True, seed=1))
