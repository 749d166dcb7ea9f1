"""Machines that break down in the midst of a part, and one fitter, who leaves his other work to mend them."""

import desim as ds
from desim import simpy


class Shop(ds.Processes):
    def __init__(self, machines=4):
        self.machines = machines
        self.part = self.input("part", ds.Gamma(shape=9, scale=ds.Param("part_minutes", 10.0) / 9))
        self.life = self.input("life", ds.Exponential(mean=ds.Param("life_minutes", 200.0)))
        self.repair = self.input("repair", ds.Exponential(mean=ds.Param("repair_minutes", 25.0)))
        self.chore = self.input("chore", ds.Exponential(mean=30.0))
        self.parts, self.chores = self.counter("parts"), self.counter("chores")
        self.down = self.level("down")

    def start(self, env):
        self.fitter = simpy.PreemptiveResource(env)
        self.broken = 0
        for _ in range(self.machines):
            env.process(self.machine(env))
        env.process(self.other_work(env))

    def machine(self, env):
        env.process(self.wear(env, env.active_process))
        left = env.sample(self.part)
        while True:
            began = env.stamp()
            try:
                yield env.timeout(left)
                env.count(self.parts)
                left = env.sample(self.part)
            except simpy.Interrupt:
                left = max(left - (env.stamp() - began), 0)
                yield from self.mending(env)
                env.process(self.wear(env, env.active_process))

    def wear(self, env, machine):
        yield env.timeout(env.sample(self.life))
        machine.interrupt()

    def mending(self, env):
        self.broken += 1
        env.set(self.down, self.broken)
        with self.fitter.request(priority=0) as visit:
            yield visit
            yield env.timeout(env.sample(self.repair))
        self.broken -= 1
        env.set(self.down, self.broken)

    def other_work(self, env):
        while True:
            with self.fitter.request(priority=1) as turn:
                try:
                    yield turn
                    yield env.timeout(env.sample(self.chore))
                    env.count(self.chores)
                except simpy.Interrupt:
                    continue


if __name__ == "__main__":
    print(ds.steady_state(Shop(), until=1e7, gradient=True, seed=1))
