"""Looms that jam, and a fitter who leaves routine work for them."""

import random

import simpy


class Loom:
    def __init__(self, env, fitter):
        self.env, self.fitter = env, fitter
        self.bolts = 0
        self.jammed = False
        self.weaving = env.process(self.weave())
        env.process(self.wear())

    def weave(self):
        while True:
            left = random.triangular(4, 12, 7)
            while left > 0:
                began = self.env.now
                try:
                    yield self.env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= self.env.now - began
                    self.jammed = True
                    with self.fitter.request(priority=0) as visit:
                        yield visit
                        yield self.env.timeout(2)
                    self.jammed = False
            self.bolts += 1

    def wear(self):
        while True:
            yield self.env.timeout(random.expovariate(1 / 25))
            if not self.jammed:
                self.weaving.interrupt("jam")


def oiling(env, fitter, done):
    while True:
        with fitter.request(priority=1) as slot:
            try:
                yield slot
                yield env.timeout(3)
                done["oiled"] += 1
            except simpy.Interrupt as call:
                done["left after"] += env.now - call.cause.usage_since


def main(until):
    random.seed(3)
    env = simpy.Environment()
    fitter = simpy.PreemptiveResource(env)
    looms = [Loom(env, fitter) for _ in range(8)]
    done = {"oiled": 0, "left after": 0}
    env.process(oiling(env, fitter, done))
    env.run(until=2 * until)
    print([loom.bolts for loom in looms], done)
