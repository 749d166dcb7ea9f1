"""What people write in SimPy scripts."""

import csv
import enum
import functools
import io
import itertools
import logging
import random
import statistics
import sys
from collections import defaultdict
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import simpy
from scipy import stats

log = logging.getLogger("ward")
OPENS = datetime(2024, 1, 1, 8)
TRACE = True
served = 0


class Settings:
    beds = 2
    stay = 3.5
    admitted = 0


class Grade(enum.Enum):
    MILD = "mild"
    GRAVE = "grave"


@dataclass
class Chart:
    number: int
    grade: Grade


class Refused(Exception):
    def __init__(self, patient):
        super().__init__(f"no bed for {patient}")
        self.patient = patient


class Patient:
    numbers = itertools.count(1)
    grade = "none"

    def __init__(self, **traits):
        self.number = next(Patient.numbers)
        self.traits = traits
        self.wait = None

    def __str__(self):
        return f"patient {self.number:03d}"


class Counted(simpy.Resource):
    def __init__(self, *args, **keywords):
        super().__init__(*args, **keywords)
        self.seen = []

    def request(self, *args, **keywords):
        self.seen.append((self._env.now, len(self.queue)))
        return super().request(*args, **keywords)


def trace(*words, **options):
    if TRACE:
        print(*words, **options)


def note(rows, kind, event):
    rows.append({"kind": kind, "at": event.env.now, "ok": event.ok, "value": event.value})


class Unit:
    def __init__(self, env):
        self.env, self.beds = env, Counted(env, capacity=Settings.beds)

    def treat(self, patient):
        yield self.env.timeout(2)
        return patient.number % 3


class Ward(Unit):
    def __init__(self, env):
        super().__init__(env)
        self.frame = pd.DataFrame({"wait": [0.0]}, index=[0])
        self.visits = pd.DataFrame(columns=["who", "when"])
        self.rows, self.by_name, self.__waits = [], defaultdict(list), []
        self.stats = {"served": 0, "waits": []}
        self.law = stats.gamma(2.0)
        self.rng = np.random.default_rng(3)
        self.sheet = io.StringIO()
        self.writer = csv.writer(self.sheet)

    def treat(self, patient):
        extra = yield from super().treat(patient)
        yield self.env.timeout(self.law.rvs(random_state=self.rng) if extra else Settings.stay)

    def admit(self, patient):
        if len(self.beds.queue) > 1:
            raise Refused(patient)
        Settings.admitted += 1

    def stay(self, patient, *tags):
        global served
        env, came = self.env, self.env.now
        try:
            self.admit(patient)
        except Refused as refusal:
            refusal.patient.traits["sent"] = "home"
            log.warning("%s at %.2f", refusal, env.now)
            return
        with self.beds.request() as bed:
            bed.callbacks.append(functools.partial(note, self.rows, "bed"))
            outcome = yield bed | env.timeout(50)
            assert outcome == {bed: None}
            patient.wait = env.now - came
            self.__waits.append(patient.wait)
            trace(patient, "waited", patient.wait, tags, sep=" | ")
            yield env.process(self.treat(patient))
        served += 1
        if patient.number % 2:
            patient.left, patient.grade = env.now, "odd"
        else:
            patient.paid, patient.left = True, env.now
        self.stats["served"] += 1
        self.stats["waits"] += [patient.wait]
        self.rows.append(asdict(Chart(patient.number, Grade.MILD)))
        print(
            np.mean([wait for wait in self.stats["waits"] if wait > 9]),
            np.float64(served) / (served % 2),
            patient.grade,
        )
        self.by_name[f"{tags[0]} {patient.number % 2}"].append(round(patient.wait, 3))
        self.frame.at[0, "wait"] = patient.wait
        self.visits.loc[len(self.visits)] = [str(patient), env.now]
        self.writer.writerow([patient.number, patient.traits["age"], round(env.now, 1)])
        clock = (OPENS + timedelta(minutes=env.now)).strftime("%H:%M")
        log.info(f"{clock} {patient!s:>12} leaves; mean wait {statistics.mean(self.__waits):.3f}")
        print("%7.3f %s" % (env.now, Chart(patient.number, random.choice(list(Grade)))), "{} {}".format(*tags))  # noqa: UP031
        print(f"{patient.wait=} {np.std(self.__waits):.4f} {[self.rng.integers(5), np.exp(1.0)]} {self.__waits[-2:]}")


def main(until=60):
    global served
    served = Settings.admitted = 0
    Patient.numbers = itertools.count(1)
    random.seed(1)
    log.handlers[:] = [logging.StreamHandler(sys.stdout)]
    log.handlers[0].setFormatter(logging.Formatter("%(levelname)s %(funcName)s:%(lineno)d %(message)s"))
    log.setLevel(logging.INFO)
    log.propagate = False
    env = simpy.Environment()
    ward, patients, ticks = Ward(env), [], 0

    def door():
        for shift in itertools.cycle(["early", "late"]):
            patients.append(Patient(age=random.randint(1, 99), town="Leeds"))
            env.process(ward.stay(patients[-1], shift, len(patients)))
            yield env.timeout(random.choice([1, 2, 2.0]))

    def clock():
        nonlocal ticks
        while True:
            try:
                ticks += {"a": 1}["a" if ticks % 2 else "b"]
            except KeyError as error:
                ticks += 1
                print(env.now, repr(error), hasattr(patients[0], "sent"), 2**ticks % 1000, ticks**-1)
            yield env.timeout(7)

    env.process(door())
    env.process(clock())
    env.run(until=until)
    print(served, ticks, Settings.admitted, next(Patient.numbers), ward.beds.seen, ward.rows, dict(ward.by_name))
    print(ward.frame.to_dict(), ward.visits.to_dict(), ward.sheet.getvalue(), [vars(one) for one in patients])
    print(random.random(), ward.rng.random())
