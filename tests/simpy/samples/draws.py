"""Every draw that compiled code makes by itself, and some that it leaves to the interpreter."""

import random

import numpy as np
import simpy

NAMES, CHANCES = ["a", "b", "c"], [0.2, 0.5, 0.3]
rng, other, own = np.random.default_rng(1), np.random.Generator(np.random.MT19937(1)), random.Random(1)


def standard(seen):
    deck = list(range(5))
    random.shuffle(deck)
    seen.append([random.random(), random.uniform(1, 2), random.expovariate(2), random.gauss(0, 1), own.gauss(1, 2)])
    seen.append([random.normalvariate(0, 1), random.lognormvariate(0, 1), random.triangular(1, 4, 2)])
    seen.append([random.gammavariate(0.5, 1), random.gammavariate(3, 2), random.betavariate(2, 3)])
    seen.append([random.weibullvariate(1, 2), random.paretovariate(3), random.randint(1, 6), random.randrange(2**40)])
    seen.append([random.choice(NAMES), random.choices(NAMES, CHANCES)[0], random.choices(NAMES, k=2)[1], deck[0]])
    seen.append([random.sample(NAMES, 2)[0], random.randrange(0, 9, 2), round(random.random() * 100, 2)])


def modern(seen, g):
    deck = list(range(7))
    g.shuffle(deck)
    np.random.shuffle(deck)
    seen.append(deck)
    seen.append([g.random(), g.uniform(1, 3), g.exponential(2), g.standard_exponential(), g.normal(1, 2)])
    seen.append([g.standard_normal(), g.lognormal(0, 1), g.gamma(2, 3), g.standard_gamma(0.5), g.beta(2, 3)])
    seen.append([g.triangular(1, 2, 4), g.weibull(2), g.pareto(3), g.poisson(4), g.poisson(40), g.geometric(0.2)])
    seen.append(
        [g.integers(6), g.integers(2, 2**40), g.integers(1, 6, endpoint=True), g.choice(3), g.choice(3, p=CHANCES)]
    )
    seen.append([g.choice(NAMES), g.choice(CHANCES, p=CHANCES), g.exponential(scale=1, size=None)])
    seen.append([g.binomial(9, 0.3), g.normal(size=2)[1], round(g.choice(CHANCES) * 1.005, 3)])


def legacy(seen):
    g = np.random
    seen.append([g.rand(), g.random(), g.uniform(1, 3), g.exponential(2), g.normal(1, 2), g.randn(), g.lognormal(0, 1)])
    seen.append([g.triangular(1, 2, 4), g.randint(6), g.randint(3, 1000), g.choice(NAMES), g.choice(3, p=CHANCES)])
    seen.append([g.gamma(2, 1), g.poisson(3), g.normal()])


def drawer(env, seen):
    while True:
        standard(seen)
        modern(seen, rng)
        modern(seen, other)
        legacy(seen)
        yield env.timeout(1)


def main(until=300):
    random.seed(5)
    np.random.seed(5)
    env, seen = simpy.Environment(), []
    env.process(drawer(env, seen))
    env.run(until=until)
    print(seen, random.getstate(), own.getstate(), np.random.get_state(), rng.bit_generator.state, other.random())
