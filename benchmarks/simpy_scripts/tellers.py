"""Two tellers and one line."""

import random
import statistics

import simpy

waits = []


def customer(env, name, tellers):
    arrived = env.now
    with tellers.request() as turn:
        yield turn
        waits.append(env.now - arrived)
        yield env.timeout(random.expovariate(1.0))


def door(env, tellers):
    number = 0
    while True:
        yield env.timeout(random.expovariate(1.6))
        number += 1
        env.process(customer(env, f"Customer {number}", tellers))


def main(until):
    random.seed(1)
    waits.clear()
    env = simpy.Environment()
    env.process(door(env, simpy.Resource(env, capacity=2)))
    env.run(until=until)
    print(len(waits), sum(waits) / len(waits), statistics.fmean(waits[-100:]), random.random())
