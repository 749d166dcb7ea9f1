"""A day ward. A patient keeps a bed for the whole stay, and has a nurse as well while being settled and discharged."""

import desim as ds
from desim import simpy


class DayWard(ds.Processes):
    def __init__(self, beds=8, nurses=2):
        self.bed_count, self.nurse_count = beds, nurses
        self.gap = self.input("gap", ds.Exponential(rate=ds.Param("patients_per_hour", 1.5)))
        self.care = self.input("care", ds.Exponential(mean=ds.Param("care_hours", 0.4)))
        self.rest = self.input("rest", ds.Exponential(mean=ds.Param("rest_hours", 3.0)))
        self.stay = self.tally("stay")

    def start(self, env):
        self.beds = simpy.Resource(env, self.bed_count, name="beds")
        self.nurses = simpy.Resource(env, self.nurse_count, name="nurses")
        env.process(self.door(env))

    def door(self, env):
        while True:
            yield env.timeout(env.sample(self.gap))
            env.process(self.patient(env))

    def patient(self, env):
        came = env.stamp()
        with self.beds.request() as bed:
            yield bed
            yield from self.nursing(env)
            yield env.timeout(env.sample(self.rest))
            yield from self.nursing(env)
        env.record_since(self.stay, came)

    def nursing(self, env):
        with self.nurses.request() as nurse:
            yield nurse
            yield env.timeout(env.sample(self.care))


if __name__ == "__main__":
    print(ds.steady_state(DayWard(), until=2e5, gradient=True, seed=1))
