"""A silo that lorries draw on, and a barge that fills it."""

import numpy as np
import simpy

SIZE = 400
loaded = 0


def lorry(env, chutes, silo):
    global loaded
    with chutes.request() as chute:
        yield chute
        tonnes = np.random.randint(5, 25)
        yield silo.get(tonnes)
        yield env.timeout(tonnes / 20)
    loaded += tonnes


def barge(env, silo):
    yield env.timeout(np.random.normal(4, 0.5))
    yield silo.put(silo.capacity - silo.level)


def watch(env, silo):
    while True:
        if silo.level < SIZE / 3:
            yield env.process(barge(env, silo))
        yield env.timeout(1)


def road(env, chutes, silo):
    while True:
        yield env.timeout(np.random.exponential(0.7))
        env.process(lorry(env, chutes, silo))


def main(until):
    global loaded
    loaded = 0
    np.random.seed(4)
    env = simpy.Environment()
    silo = simpy.Container(env, SIZE, init=SIZE)
    env.process(watch(env, silo))
    env.process(road(env, simpy.Resource(env, 2), silo))
    env.run(until=until)
    print(loaded, silo.level, np.random.rand())
