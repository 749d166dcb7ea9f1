"""Parts that pass through two buffers, to packers who each take one colour."""

import random
from dataclasses import dataclass

import simpy


@dataclass
class Part:
    colour: str
    made: float


def main(until):
    rng = random.Random(5)
    env = simpy.Environment()
    raw, painted = simpy.Store(env, capacity=5), simpy.FilterStore(env, capacity=8)
    packed = {"red": 0, "blue": 0}
    ages = []

    def press():
        while True:
            yield env.timeout(rng.gammavariate(4, 0.2))
            yield raw.put(Part(rng.choice(["red", "blue"]), env.now))

    def booth():
        while True:
            part = yield raw.get()
            yield env.timeout(rng.uniform(0.8, 2))
            yield painted.put(part)

    def packer(colour):
        while True:
            part = yield painted.get(lambda part: part.colour == colour)
            yield env.timeout(rng.expovariate(0.8))
            packed[colour] += 1
            ages.append(env.now - part.made)

    for process in (press(), booth(), booth(), packer("red"), packer("blue")):
        env.process(process)
    env.run(until=until)
    print(packed, max(ages), raw.items[:1])
