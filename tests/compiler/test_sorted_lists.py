"""SortedList and SortedKeyList in compiled code, against the library itself."""

import bisect
import copy
import operator
import random
from dataclasses import dataclass
from operator import attrgetter, itemgetter

import numpy as np
import pytest
import sortedcontainers
from checks import near
from sortedcontainers import SortedKeyList, SortedList

import desim as ds
from desim.compiler.copying import deep_copy
from desim.compiler.intrinsics import ATTRIBUTES_DIFFER, CONTENTS_DIFFER, SAME, clone, difference
from desim.compiler.program import lowered
from desim.compiler.session import Session
from desim.compiler.types import Unsupported

both = pytest.mark.parametrize("engine", ["compiled", "python"])


@dataclass
class Job:
    due: int
    name: int


def due_of(job):
    return job.due


BY_DUE = attrgetter("due")


def compiled(program, count=1):
    session = Session(type(program).run, program, None, lambda: False)
    session.step(count)
    session.close()


def state(program):
    lists = {name: x for name, x in vars(program).items() if isinstance(x, SortedList)}
    for items in lists.values():
        items._check()
    return vars(program) | {name: (type(items), list(items)) for name, items in lists.items()}


def agree(program, *counts):
    twin = copy.deepcopy(program)
    for count in counts or [1]:
        twin.run(count)
        compiled(program, count)
        assert state(program) == state(twin)


class Script:
    """Each step is a verb, two values and two positions."""

    def __init__(self, line, steps):
        self.line, self.steps, self.done, self.numbers, self.items = line, steps, 0, [], []

    def change(self, verb, x, y, i):
        line = self.line
        if verb < 4:
            line.add(x)
        elif verb == 4:
            line.discard(x)
        elif verb == 5 and x in line:
            line.remove(x)
        elif verb == 6 and line:
            self.items.append(line.pop(0) if i % 2 else line.pop())
        elif verb == 7 and -len(line) <= i < len(line):
            self.items.append(line[i])
            del line[i]
        elif verb == 8:
            line.update([x, y, x])
        elif verb == 9 and i == 0:
            line.clear()

    def ask(self, x, y, i, j):
        line = self.line
        self.numbers += [len(line), line.count(x), line.bisect_left(x), line.bisect_right(x), line.bisect(y)]
        if x in line[i:j]:
            self.numbers += [line.index(x), line.index(x, i, j)]
        self.items.extend(line.irange(x, y, (i > 0, j > 0), reverse=i % 2 == 0))
        self.items.extend(line.islice(i, j, j % 2 == 0))
        self.items.append(next(line.irange(minimum=x), y))
        for item in line.irange(maximum=x, reverse=True):
            self.items.append(item)
            break
        if len(line) < 9:
            self.items += [item for item in reversed(line)] + list(line.copy()) + line[::2]

    def run(self, count):
        for verb, x, y, i, j in self.steps[self.done : self.done + count]:
            self.change(verb, x, y, i)
            self.ask(x, y, i, j)
        self.done += count
        return 0


KINDS = {
    "numbers": (SortedList, lambda a, b: a + b / 2),
    "attrgetter": (lambda: SortedKeyList(key=attrgetter("due")), Job),
    "tuples": (SortedList, lambda a, b: (a, "abc"[b])),
    "lambda": (lambda: SortedList(key=lambda job: (-job.due, job.name > 0)), Job),
    "function": (lambda: SortedKeyList(key=due_of), Job),
    "itemgetter": (lambda: SortedKeyList(key=itemgetter(1)), lambda a, b: (b, a)),
    "built-in": (lambda: SortedKeyList(key=abs), lambda a, b: a * (b - 1)),
}


@pytest.mark.parametrize(
    "kind", [*list(KINDS)[:2], *(pytest.param(k, marks=pytest.mark.slow) for k in list(KINDS)[2:])]
)
def test_random_scripts_agree_with_the_library(kind):
    make, item = KINDS[kind]
    for seed in range(6):
        draw = random.Random(seed)
        values = [item(draw.randrange(8), draw.randrange(3)) for _ in range(60)]
        steps = [
            (draw.randrange(10), *draw.sample(values, 2), draw.randint(-9, 9), draw.randint(-9, 20)) for _ in range(300)
        ]
        line = make()
        line._reset(4)  # so that the library cuts it into many blocks
        line.update(values[: 5 + 10 * seed])
        agree(program := Script(line, steps), 1, 99, 200)
        assert program.line is line and len(program.items) > 300


class Making:
    def __init__(self):
        self.jobs = [Job(k * 7 % 5, k) for k in range(12)]
        self.again = SortedKeyList(key=lambda job: -job.due)
        self.numbers = []

    def run(self, count):
        self.again = SortedKeyList(self.jobs, key=lambda job: -job.due)
        self.plain = sortedcontainers.SortedList(job.due * 0.5 for job in self.jobs)
        self.keyed = SortedList(self.jobs, BY_DUE)
        self.pairs = SortedKeyList([(job.name, job.due) for job in self.jobs], key=operator.itemgetter(1, 0))
        self.long = SortedKeyList(range(2500, 0, -1))
        self.empty = SortedList()
        self.numbers += [self.keyed.bisect_key_left(2), self.keyed.bisect_key(2), bisect.bisect(self.plain, 1.0)]
        self.numbers += [job.name for job in self.keyed.irange_key(1, 3, inclusive=(False, True))]
        self.numbers += [i * job.name for i, job in enumerate(self.keyed.islice(2))]
        self.numbers += [sum(self.long), max(self.again, key=attrgetter("name")).due, len(self.empty)]
        self.numbers += [isinstance(self.keyed, SortedList), isinstance(self.plain, list), bool(self.empty)]
        return 0


@pytest.mark.slow
def test_lists_made_during_a_run_come_back_as_the_librarys_own():
    agree(program := Making(), 1, 1)
    program.again.add(late := Job(4, 99))
    assert program.again.index(late) == 2 and program.keyed[0] is program.jobs[0] and program.long[2000] == 2001


class Comparing:
    def __init__(self):
        self.holder = Script(SortedKeyList([Job(1, 1), Job(2, 2)], key=attrgetter("due")), [])
        self.found = []

    def run(self, count):
        twin = clone(self.holder)
        self.found.append(difference(twin, self.holder))
        job = twin.line.pop(0)
        self.found.append(difference(twin, self.holder))
        twin.line.add(Job(3, job.name))
        self.found.append(difference(twin, self.holder))
        twin.line.pop()
        twin.line.add(job)
        self.found.append(difference(twin, self.holder))
        return 0


def test_copies_are_separate_and_are_compared_by_what_they_hold():
    program = Comparing()
    program.run(1)
    compiled(program)
    assert program.found == [SAME, ATTRIBUTES_DIFFER, CONTENTS_DIFFER, SAME] * 2 and len(program.holder.line) == 2


def test_a_list_is_copied_whose_items_lead_back_to_it():
    line, job = SortedKeyList(key=due_of), Job(1, 1)
    job.line = line
    line.add(job)
    twin = deep_copy(job)
    assert twin.line is not line and twin.line[0] is twin


class Acting:
    def __init__(self, act, line=None):
        self.act, self.line = act, SortedList([1, 2, 3]) if line is None else line

    def run(self, count):
        self.act(self.line)
        return 0


@pytest.mark.parametrize(
    ("act", "error"),
    [
        (lambda line: line[3], IndexError),
        (lambda line: line.pop(-4), IndexError),
        (lambda line: line.remove(5), ValueError),
        (lambda line: line.index(1, 1), ValueError),
        (lambda line: line.bisect_key(1), AttributeError),
    ],
)
def test_mistakes_raise_as_in_the_library(act, error):
    with pytest.raises(error):
        Acting(act).run(1)
    with pytest.raises(error):
        compiled(Acting(act))


def test_a_loop_does_not_go_on_over_a_list_that_has_changed_size():
    with pytest.raises(RuntimeError, match="changed size"):
        compiled(Acting(lambda line: [line.discard(x) for x in line]))


class Own(SortedList):
    pass


def labelled():
    line = SortedList()
    line.label = 1
    return line


def put(line):
    line[0] = 7


@pytest.mark.parametrize(
    ("act", "line", "words"),
    [
        (put, None, "use add"),
        (lambda line: line.append(1), None, "'append'"),
        (lambda line: line.irange(1, 2), None, "loop over it at once"),
        (lambda line: bisect.insort(line, 1), None, "used as a list"),
        (lambda line: SortedKeyList(key=lambda x: x - line[0]), None, "local variable"),
        (lambda line: SortedKeyList(key=abs) if line else SortedKeyList(), None, "different keys"),
        (len, SortedKeyList(key=Acting(len).run), "key is a method"),
        (len, Own(), "Own"),
        (len, labelled(), "attributes of its own"),
    ],
)
def test_the_rest_is_refused(act, line, words):
    with pytest.raises(Unsupported, match=words):
        lowered(Acting.run, Acting((lambda items: items.add(1)) if act is len else act, line))


@dataclass(eq=False)
class Order:
    due: float
    came: object
    urgent: bool


class DueDates(ds.Model):
    """One machine, which takes the order that is due first. An ordinary order is due `slack` after an urgent one."""

    def __init__(self, slack, stamped=False):
        self.arrival = self.event("arrival", ds.Exponential(rate=ds.Param("lam", 0.7)))
        self.finish = self.event("finish", ds.Exponential(rate=ds.Param("mu", 1.0)))
        self.kind = self.input("kind", ds.Bernoulli(p=0.4))
        self.waits = [self.tally("ordinary"), self.tally("urgent")]
        self.line, self.slack, self.stamped = SortedKeyList(key=lambda order: order.due), slack, stamped

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            urgent, came = sim.draw(self.kind) == 1, sim.stamp()
            self.line.add(Order((came if self.stamped else 0.0) + (0.0 if urgent else self.slack), came, urgent))
        if self.line and not sim.pending(self.finish):
            order = self.line.pop(0)
            sim.record_since(self.waits[order.urgent], order.came)
            sim.schedule(self.finish)


def test_a_line_by_due_date_takes_one_path_on_both_engines():
    found = []
    for engine in ("python", "compiled"):
        sim = ds.Simulation(DueDates(3.0, stamped=True), seed=2, engine=engine)
        totals = sim.attach(ds.observers.Totals())
        for until in range(50, 1000, 50):
            sim.run(until=until)
            found.append((totals["urgent"], totals["ordinary"], [float(order.due) for order in sim.model.line]))
    assert found[:19] == found[19:] and max(len(dues) for _, _, dues in found) > 2


def test_a_line_by_due_date_has_cobhams_waits():
    """With so much slack it is a priority queue, whose waits are W / (1 - 0.28) and that over (1 - 0.7), W = 0.7."""
    result = ds.steady_state(DueDates(1e9, stamped=True), until=2e6, seed=1, engine="compiled", workers=1)
    near(result["urgent"], 0.7 / 0.72, 0.01)
    near(result["ordinary"], 0.7 / 0.72 / 0.3, 0.02)


@pytest.mark.slow
@both
def test_ordering_by_stamps_is_a_comparison(engine):
    for stamped in (False, True):
        sim = ds.Simulation(DueDates(3.0, stamped), seed=1, engine=engine)
        paths = sim.attach(ds.observers.Perturbation(sim.attach(ds.observers.Totals())))
        for until in range(20, 300, 20):
            sim.run(until=until)
        assert paths.tape.leaked == stamped


@pytest.mark.slow
def test_the_commuting_test_sees_that_the_line_overtakes():
    with pytest.raises(ds.GradientError, match="do not commute"):
        ds.steady_state(DueDates(1.0), until=1e4, seed=1, gradient="ipa", engine="compiled")


@pytest.mark.slow
def test_replications_start_from_the_same_line_on_any_worker():
    from loky import ProcessPoolExecutor

    model = DueDates(1.0)
    model.line.update(Order(float(k % 2), 0.0, k % 2 == 0) for k in range(6))
    asked = {"until": 10, "replications": 400, "seed": 3}
    expected = ds.transient(model, engine="python", workers=1, **asked)
    with ProcessPoolExecutor(2) as pool:
        for workers in (1, pool):
            result = ds.transient(model, engine="compiled", workers=workers, **asked)
            assert result["urgent"].value == pytest.approx(expected["urgent"].value, rel=1e-12)
    assert len(model.line) == 6


class Asking:
    def __init__(self):
        self.line = SortedList([3, 1, 2])

    def run(self, count):
        self.found = (bool(self.line == [1, 2, 3]), int((self.line + self.line)[1]), int(np.array(self.line).sum()))
        return 0


def test_other_questions_are_put_to_a_copy_in_the_interpreter():
    compiled(program := Asking())
    assert program.found == (True, 1, 6)
