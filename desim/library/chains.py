"""Markov chains in discrete and continuous time, and semi-Markov processes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import ModelError, suggest
from ..inputs.continuous import Deterministic, Exponential
from ..inputs.discrete import Categorical
from ..inputs.expressions import Expression, Param, is_number, params_in, value_of, with_values
from ..inputs.foreign import as_law
from ..inputs.law import Law
from ..kernel.model import FIRST_INPUT, Model, declared, hidden
from ..kernel.outputs import Level
from ..kernel.traits import Traits

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation

ByState = Sequence[Any] | Mapping[Any, Any]


def _entries(given: ByState) -> dict[Any, Any]:
    if not hasattr(given, "__len__") or isinstance(given, str):
        raise ModelError(f"expected a list, or a dict by state, not {given!r}")
    return dict(given) if isinstance(given, Mapping) else dict(enumerate(given))


def _rows(given: Any) -> dict[Any, dict[Any, Any]]:
    rows = _entries(given)
    if not rows:
        raise ModelError("the chain has no states")
    for state, row in rows.items():
        rows[state] = _entries(row)
        if not isinstance(row, Mapping) and len(row) != len(rows):
            raise ModelError(
                f"state {state!r}: the matrix must be square, but row and column are {len(row)} and {len(rows)} long"
            )
    return rows


def _mean_of(law: Law) -> Any:
    """The law's mean, as a formula with the right value and derivatives here."""
    mean = law.moments()[0]
    if not 0 <= mean < float("inf"):
        raise ModelError(f"discrete-time conversion needs the mean of {law!r}, which is unknown or infinite")
    for name, value in params_in(x for _, x in law._flat()).items():
        step = 1e-6 * (abs(value) or 1.0)
        above, below = (with_values(law, {name: value + sign * step}).moments()[0] for sign in (1, -1))
        mean = mean + (above - below) / (2 * step) * (Param(name, value) - value)
    return mean


class ChainTraits(Traits["MarkovChain"]):
    orderly = True

    def check(self, steady: bool, reweighted: bool = False) -> list[str]:
        reached, seen = list(self.model.firsts), set(self.model.firsts)
        for i in reached if steady else ():
            if self.model.stops[i] or not self.model.targets[i]:
                why = "is in stop_at" if self.model.stops[i] else "has no way out"
                raise ModelError(
                    f"state {self.model.states[i]!r} {why}, so the chain has no steady state; use ds.transient"
                )
            reached += [j for j in self.model.targets[i] if j not in seen]
            seen.update(self.model.targets[i])
        return []

    def in_discrete_time(self) -> Model:
        """Holding times are replaced by their means (Hordijk, Iglehart and Schassberger 1976; Fox and Glynn 1986)."""
        if max(self.model.holds) < 0:
            raise ModelError("this chain is in discrete time already")
        twin = self.model.with_params()
        declarations, names = declared(twin), list(declared(self.model).inputs)
        for name in (names[hold - FIRST_INPUT] for hold in self.model.holds if hold >= 0):
            declarations.inputs[name] = Deterministic(value=_mean_of(declarations.inputs[name]))
            declarations.direct.add(name)
        return twin


class MarkovChain(Model):
    """A chain on finitely many states, given by `transitions` (probabilities) or by `rates`.

    Either is a matrix, or a dict of dicts by state, and may hold Params. With `transitions`, each step takes
    one unit of time, or a draw from the state's law in `holding`. `initial` is a state, or probabilities by
    state. Each of `rewards` gives a value by state, and becomes an output; its ".total" and ".final" are outputs
    of `transient` too. A replication ends on entering a state of `stop_at`. It regenerates on entering `home`.
    """

    _traits = ChainTraits

    def __init__(
        self,
        *,
        transitions: ByState | None = None,
        rates: ByState | None = None,
        holding: ByState | None = None,
        initial: Any = None,
        rewards: Mapping[str, ByState],
        stop_at: Sequence[Hashable] = (),
        home: Hashable | None = None,
    ) -> None:
        if (transitions is None) == (rates is None) or (rates is not None and holding is not None):
            raise ModelError("give rates=, or transitions= (with holding=, for a semi-Markov process)")
        rows = _rows(rates if transitions is None else transitions)
        self.states = list(dict.fromkeys([*rows, *(other for row in rows.values() for other in row)]))
        self._index = {state: i for i, state in enumerate(self.states)}
        self.jump = self.event("jump", None if transitions is None or holding is not None else Deterministic(value=1))
        self.targets: list[list[int]] = []
        self.choices: list[int] = []  # for each state, an input, or -1 if there is nothing to choose
        self.holds: list[int] = []
        laws = None if holding is None else _entries(holding)
        for state in self.states:
            try:
                self._add_state(state, rows.get(state, {}), rates is not None, laws)
            except ModelError as error:
                raise ModelError(f"state {state!r}: {error}") from None
        start = (
            _entries(initial)
            if isinstance(initial, Mapping | list)
            else {self.states[0] if initial is None else initial: 1}
        )
        self.firsts = [self._place(state) for state in start]
        try:
            first = Categorical(p=list(start.values()))
        except ModelError as error:
            raise ModelError(f"initial: {error}") from None
        self.first = self.input("initial", first) if len(start) > 1 else -1
        self.state = self.home = self.firsts[0] if home is None else self._place(home)
        stops = {self._place(state) for state in stop_at}
        self.stops = [i in stops for i in range(len(self.states))]
        self.shown: list[list[tuple[Level, float]]] = [[] for _ in self.states]  # the levels that are not 0 there
        for name, values in rewards.items():
            self._add_reward(name, _entries(values))

    def _place(self, state: Hashable) -> int:
        if not isinstance(state, Hashable) or state not in self._index:
            raise ModelError(f"there is no state {state!r}; {suggest(state, map(str, self.states))}")
        return self._index[state]

    def _add_state(self, state: Hashable, row: dict[Any, Any], continuous: bool, laws: dict[Any, Any] | None) -> None:
        row = {to: x for to, x in row.items() if not (is_number(x) and x == 0) and not (continuous and to == state)}
        if any(not (is_number(x) or isinstance(x, Expression)) or not value_of(x) >= 0 for x in row.values()):
            raise ModelError("each rate or probability must be a number or a Param, and not negative")
        total, hold = sum(row.values()), -1
        if row and continuous:
            hold, row = self.input(f"hold {state}", Exponential(rate=total)), {to: x / total for to, x in row.items()}
        elif row and laws is not None:
            hold = self.input(f"hold {state}", as_law(laws.get(state), "its holding time"))
        choice = Categorical(p=list(row.values())) if row else None
        self.targets.append([self._index[to] for to in row])
        self.choices.append(self.input(f"from {state}", choice) if len(row) > 1 else -1)
        self.holds.append(hold)

    def _add_reward(self, name: str, values: dict[Any, Any]) -> None:
        """What depends on Params stays a formula in the shares of time, so that every method can differentiate it."""
        fixed, formulas = self.level(name), dict[str, tuple[Expression, Level]]()
        for state, x in values.items():
            shown = self.shown[self._place(state)]
            if isinstance(x, Expression):
                if repr(x) not in formulas:
                    formulas[repr(x)] = x, hidden(self, f"{name} at {state}")
                shown.append((formulas[repr(x)][1], 1.0))
            elif not isinstance(x, bool) and not is_number(x):
                raise ModelError(
                    f'reward "{name}": the value in state {state!r} must be a number or a Param, not {x!r}'
                )
            elif x:
                shown.append((fixed, float(x)))
        declarations = declared(self)
        if len({dict(shown).get(fixed, 0.0) for shown in self.shown}) == 1:
            declarations.constant.add(fixed.index)
        declarations.reported[name] = sum((x * level for x, level in formulas.values()), fixed)
        for part in ("total", "final"):
            self.metric(
                f"{name}.{part}",
                sum((x * getattr(level, part) for x, level in formulas.values()), getattr(fixed, part)),
            )
            declarations.optional.add(f"{name}.{part}")

    def start(self, sim: Simulation) -> None:
        self.state = self.firsts[0 if self.first < 0 else sim.draw(self.first)]
        self._enter(sim)

    def fire(self, sim: Simulation, event: int) -> None:
        for level, _ in self.shown[self.state]:
            sim.set(level, 0.0)
        choice = self.choices[self.state]
        self.state = self.targets[self.state][0 if choice < 0 else sim.draw(choice)]
        self._enter(sim)

    def _enter(self, sim: Simulation) -> None:
        for level, value in self.shown[self.state]:
            sim.set(level, value)
        if self.stops[self.state]:
            sim.stop()
        elif self.targets[self.state]:
            hold = self.holds[self.state]
            sim.schedule(self.jump, None if hold < 0 else hold)

    def regenerates(self, sim: Simulation, event: int) -> bool:
        return self.state == self.home
