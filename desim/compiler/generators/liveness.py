"""Which variables of a simplified generator may be read after each `yield`, by data flow over a graph of its steps.

The graph has more edges than the code has paths, so a variable may be kept for nothing, but is never lost.
"""

import ast
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .trees import FUNCTIONS, YIELDS, bound_by, own_nodes

# They use up a generator expression before they return.
CONSUMERS = frozenset(
    "sum any all min max list tuple set dict sorted next join extend all_of any_of AllOf AnyOf".split()
)


@dataclass(eq=False)
class Step:
    reads: set[str] = field(default_factory=set)
    writes: set[str] = field(default_factory=set)  # surely
    touches: set[str] = field(default_factory=set)  # perhaps writes
    following: list["Step"] = field(default_factory=list)
    waits: ast.stmt | None = None
    live: set[str] = field(default_factory=set)  # before it
    held: set[str] = field(default_factory=set)  # which may have a value before it


class Exits(NamedTuple):
    raised: Step
    returned: Step
    broke: Step
    continued: Step


class Variables(NamedTuple):
    lasting: set[str]  # those that the frame holds
    dropped: dict[ast.stmt, list[str]]  # for each `yield`, those among them that it is the first not to need


def is_wait(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr | ast.Assign) and isinstance(node.value, YIELDS)


def _names(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def captured(body: list[ast.stmt]) -> set[str]:
    """The names in code that may run at any later time."""
    nodes = [node for step in body for node in own_nodes(step)]
    calls = [node for node in nodes if isinstance(node, ast.Call) and node.args]
    consumed = {call.args[0] for call in calls if ast.unparse(call.func).rpartition(".")[2] in CONSUMERS}
    later = (n for n in nodes if isinstance(n, FUNCTIONS) or (isinstance(n, ast.GeneratorExp) and n not in consumed))
    return set().union(*map(_names, later))


def _sure_targets(node: ast.AST) -> list[ast.Name]:
    if isinstance(node, ast.Tuple | ast.List):
        return [name for item in node.elts for name in _sure_targets(item)]
    return [node] if isinstance(node, ast.Name) else []


@dataclass
class Graph:
    steps: list[Step] = field(default_factory=list)

    def step(self, *following: Step, code: Any = None) -> Step:
        made = Step(following=list(following))
        self.steps.append(made)
        sure = [name for target in getattr(code, "targets", ()) for name in _sure_targets(target)]
        sure = sure if isinstance(code, ast.Assign) else []
        made.writes = {name.id for name in sure}
        for node in ast.walk(code) if code else ():
            if isinstance(node, ast.Name):
                made.reads |= set() if node in sure else {node.id}
            made.touches.update(bound_by(node))
        return made

    def _risky(self, code: ast.AST, exits: Exits, *following: Step) -> Step:
        """A step that may raise before it has written anything, or after."""
        return self.step(self.step(*following, exits.raised, code=code), exits.raised)

    def block(self, body: list[ast.stmt], after: Step, exits: Exits) -> Step:
        for statement in reversed(body):
            after = self._statement(statement, after, exits)
        return after

    def _statement(self, node: Any, after: Step, exits: Exits) -> Step:
        if is_wait(node):
            received = self.step(after)
            received.writes = received.touches = {target.id for target in getattr(node, "targets", ())}
            wait = self.step(received, exits.raised)
            wait.waits = node
            return self._risky(node.value, exits, wait)
        if isinstance(node, ast.If):
            return self._risky(node.test, exits, *(self.block(arm, after, exits) for arm in (node.body, node.orelse)))
        if isinstance(node, ast.While | ast.For):
            return self._loop(node, after, exits)
        if isinstance(node, ast.Try):
            return self._try(node, after, exits)
        jumps = {ast.Return: exits.returned, ast.Break: exits.broke, ast.Continue: exits.continued}
        if type(node) in jumps or isinstance(node, ast.Raise):
            return self._risky(node, exits, jumps.get(type(node), exits.raised))
        inside = {jumps[type(part)] for part in own_nodes(node) if type(part) in jumps}  # type: ignore[index]
        return self._risky(node, exits, after, *inside)

    def _loop(self, node: ast.While | ast.For, after: Step, exits: Exits) -> Step:
        head = self.step()
        body = self.block(node.body, head, exits._replace(broke=after, continued=head))
        orelse = self.block(node.orelse, after, exits)
        if isinstance(node, ast.For):
            head.following = [self._risky(ast.Assign([node.target], ast.Constant(None)), exits, body), orelse]
            return self._risky(node.iter, exits, head)
        is_endless = isinstance(node.test, ast.Constant) and node.test.value
        head.following = [self._risky(node.test, exits, body, *([] if is_endless else [orelse]))]
        return head

    def _try(self, node: ast.Try, after: Step, exits: Exits) -> Step:
        if node.finalbody:  # each way out has a copy of the block
            after = self.block(node.finalbody, after, exits)
            exits = Exits(*(self.block(node.finalbody, way, exits) for way in exits))
        catching = self.step(exits.raised)
        for handler in node.handlers:
            caught = self.step(self.block(handler.body, after, exits))
            caught.writes = caught.touches = {handler.name} if handler.name else set()
            catching.following.append(self.step(caught, code=handler.type))
        return self.block(node.body, self.block(node.orelse, after, exits), exits._replace(raised=catching))


def _settle_live(steps: list[Step]) -> None:
    changed = True
    while changed:
        changed = False
        for step in steps:
            live = step.reads | (set().union(*(other.live for other in step.following)) - step.writes)
            changed |= live != step.live
            step.live = live


def _settle_held(first: Step, given: set[str]) -> None:
    first.held, waiting, seen = set(given), [first], {first}
    while waiting:
        step = waiting.pop()
        held = step.held & step.live if step.waits else step.held | step.touches
        for other in step.following:
            if other not in seen or not held <= other.held:
                seen.add(other)
                other.held |= held
                waiting.append(other)


def variables(body: list[ast.stmt], given: set[str], own: set[str], pinned: set[str]) -> Variables:
    """Of the function's `own` variables, of which some are `given` as arguments and some are always to be kept."""
    graph = Graph()
    end = graph.step()
    first = graph.block(body, end, Exits(end, end, end, end))
    _settle_live(graph.steps)
    _settle_held(first, given)
    waits = [step for step in graph.steps if step.waits]
    lasting = (pinned.union(given, *(step.live for step in waits))) & own
    return Variables(lasting, {s.waits: sorted((s.held - s.live - pinned) & lasting) for s in waits if s.waits})
