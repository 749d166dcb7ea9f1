"""A call centre whose callers hang up."""

import itertools
import random

import simpy

AGENTS = 8


class Centre:
    def __init__(self, env):
        self.env = env
        self.agents = simpy.Resource(env, AGENTS)
        self.answered = self.lost = 0
        self.waited = 0

    def call(self, number):
        rang = self.env.now
        with self.agents.request() as agent:
            outcome = yield agent | self.env.timeout(random.uniform(0.5, 3))
            if agent in outcome:
                self.answered += 1
                self.waited += self.env.now - rang
                yield self.env.timeout(random.lognormvariate(1.2, 0.5))
            else:
                self.lost += 1

    def callers(self):
        for number in itertools.count(1):
            yield self.env.timeout(random.expovariate(2))
            self.env.process(self.call(number))


def main(until):
    random.seed(2)
    env = simpy.Environment()
    centre = Centre(env)
    env.process(centre.callers())
    env.run(until)
    print(f"{centre.answered} answered after {centre.waited / centre.answered}, {centre.lost} lost")
