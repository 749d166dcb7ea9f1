"""A walk-in clinic with a generator for each activity, and a record of each step."""

import itertools

import numpy as np
import simpy


class Exponential:
    def __init__(self, mean, seed):
        self.mean, self.rng = mean, np.random.default_rng(seed)

    def sample(self, size=None):
        return self.rng.exponential(self.mean, size=size)


class Lognormal:
    def __init__(self, mu, sigma, seed):
        self.mu, self.sigma, self.rng = mu, sigma, np.random.default_rng(seed)

    def sample(self):
        return self.rng.lognormal(self.mu, self.sigma)


class Clinic:
    def __init__(self):
        self.env = simpy.Environment()
        self.nurses = simpy.Resource(self.env, capacity=2)
        self.doctors = simpy.PriorityResource(self.env, capacity=4)
        self.gap, self.triage = Exponential(1.0, 1), Exponential(1.5, 2)
        self.consultation = Lognormal(1.0, 0.4, 3)
        self.rng = np.random.default_rng(4)
        self.records = []

    def arrivals(self):
        for number in itertools.count(1):
            yield self.env.timeout(self.gap.sample())
            self.env.process(self.visit(number))

    def step(self, request, law):
        came = self.env.now
        with request:
            yield request
            wait = self.env.now - came
            yield self.env.timeout(law.sample())
        return wait

    def visit(self, number):
        came = self.env.now
        first = yield from self.step(self.nurses.request(), self.triage)
        kind = self.rng.choice(["urgent", "routine"], p=[0.2, 0.8])
        second = yield from self.step(self.doctors.request(priority=0 if kind == "urgent" else 1), self.consultation)
        self.records.append(
            {"patient": number, "kind": kind, "triage": first, "doctor": second, "stay": round(self.env.now - came, 2)}
        )


def main(until):
    clinic = Clinic()
    clinic.env.process(clinic.arrivals())
    clinic.env.run(until=until)
    print(len(clinic.records), clinic.records[-1], clinic.rng.random())
