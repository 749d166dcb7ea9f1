"""The class that every model derives from."""

from __future__ import annotations

import copy
from collections.abc import Container, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from ..compiler.intrinsics import Shared
from ..errors import ModelError, UnknownName, suggest
from ..inputs.expressions import NEW_VALUES, Expression, Param, as_expression, nodes, params_in, with_values
from ..inputs.foreign import as_law
from ..inputs.law import Law
from ..inputs.running import is_running
from .outputs import Counter, Level, Output, Tally
from .traits import Traits

if TYPE_CHECKING:
    from .simulation import Simulation

FIRST_INPUT = 1 << 30  # inputs are numbered from here, so that none can be mistaken for an event
Kind = TypeVar("Kind", bound=Output)


class Declarations(Shared):
    """What a model has declared. Copies of the model share it."""

    def __init__(self) -> None:
        self.events: dict[str, Law | None] = {}
        self.inputs: dict[str, Law] = {}
        self.outputs: list[Output] = []
        self.reported: dict[str, Expression] = {}  # outputs and metrics, by name
        self.optional: set[str] = set()  # metrics that a steady state leaves out without a warning
        self.direct: set[str] = set()  # inputs that are constants of a formula, which LR differentiates as such
        self.joint = ""  # an input whose score stands for those of all the others
        self.plain_variance: dict[str, Expression] = {}  # of one unit without importance sampling, relative, by output
        self.listed: list[Expression] = []  # Params that are named, whether or not anything uses them
        self.whole: frozenset[str] = frozenset()  # parameters that are whole numbers, and have no derivative
        self.constant: set[int] = set()  # outputs that the model's structure keeps at one value, by index
        self.revised: set[int] = set()  # outputs that the first release worked out otherwise
        self.observed: frozenset[str] = frozenset()  # the outputs and metrics that observers have declared

    def laws(self) -> Iterator[tuple[str, Law]]:
        yield from self.inputs.items()
        yield from ((name, law) for name, law in self.events.items() if law is not None)

    def formulas(self) -> list[Expression]:
        """The arguments of laws, and the metrics: wherever a Param may be."""
        laws = [*filter(None, self.events.values()), *self.inputs.values()]
        formulas = [*self.listed, *(x for law in laws for _, x in law._flat()), *self.reported.values()]
        return [x for x in formulas if isinstance(x, Expression) and not isinstance(x, Output)]

    @cached_property
    def leaves(self) -> list[Param]:
        return [node for formula in self.formulas() for node in nodes(formula) if isinstance(node, Param)]

    @cached_property
    def params(self) -> dict[str, float]:
        return params_in(self.leaves)

    def forget_params(self) -> None:
        for cached in ("leaves", "params"):
            vars(self).pop(cached, None)

    def frozen(self) -> dict[str, float]:
        """The parameters that the model's constructor has taken as plain numbers, and those numbers."""
        return {param.name: param._frozen_at for param in self.leaves if param._frozen_at is not None}

    def check_params(self, names: Any) -> None:
        for name in names:
            if name not in self.params:
                raise UnknownName(f'the model has no parameter "{name}"; {suggest(name, self.params)}')

    def output(self, name: str | Output) -> Output:
        found = self.reported.get(name) if isinstance(name, str) else name
        if not isinstance(found, Output):
            known = [output.label for output in self.outputs]
            raise UnknownName(f'the model has no level, counter or tally "{name}"; {suggest(name, known)}')
        return found

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        if NEW_VALUES not in memo:
            return self
        twin = Declarations()
        twin.outputs, twin.reported = list(self.outputs), copy.deepcopy(self.reported, memo)
        twin.listed, twin.optional = copy.deepcopy(self.listed, memo), self.optional
        twin.direct, twin.joint, twin.plain_variance = set(self.direct), self.joint, self.plain_variance
        twin.constant, twin.revised, twin.observed = self.constant, self.revised, self.observed
        twin.whole = self.whole
        for mine, theirs in ((self.events, twin.events), (self.inputs, twin.inputs)):
            for name, law in mine.items():
                try:
                    theirs[name] = copy.deepcopy(law, memo)  # type: ignore[assignment]
                except ModelError as error:
                    raise ModelError(f'"{name}": {error}') from None
        return twin


def declared(model: Model) -> Declarations:
    # Made on first use, so that a subclass need not call Model.__init__.
    return vars(model).get("_declared") or vars(model).setdefault("_declared", Declarations())


def check_new_name(name: str, *taken: Container[str]) -> None:
    if is_running():
        raise ModelError(f'"{name}" is declared during a run; declare it in __init__')
    if not isinstance(name, str) or not name:
        raise ModelError(f"a declaration needs a name first, not {name!r}")
    for names in taken:
        if name in names:
            raise ModelError(f'"{name}" is declared twice; give each its own name')


def _declaring(model: Model, name: str, is_output: bool) -> Declarations:
    """Outputs and metrics share one set of names, and events and inputs another."""
    declarations = declared(model)
    if is_output:
        check_new_name(name, declarations.reported)
    else:
        check_new_name(name, declarations.events, declarations.inputs)
    declarations.forget_params()
    return declarations


def hidden(model: Model, name: str, kind: Any = Level) -> Any:
    """Declare an output that only metrics are made from."""
    output = _output(model, name, kind)
    del declared(model).reported[name]
    return output


def _output(model: Model, name: str, kind: type[Kind]) -> Kind:
    declarations = _declaring(model, name, is_output=True)
    output = declarations.reported[name] = kind(name, len(declarations.outputs))
    declarations.outputs.append(output)
    return output


class Model:
    """A system to simulate. Declare events, inputs and outputs in `__init__`; define `start` and `fire`."""

    _traits: ClassVar[type[Traits[Any]]] = Traits
    _desim_hides_clocks = False  # whether the numbers of its spawned clocks mean nothing, and it can take others

    def event(self, name: str, law: Any = None) -> int:
        """Declare a clock, with the law of its lifetimes. Events are numbered 0, 1, 2... as they are declared."""
        events = _declaring(self, name, is_output=False).events
        checked = None if law is None else as_law(law, f'event "{name}"')
        if checked is not None and checked.lowest() < 0:
            raise ModelError(f'event "{name}": {checked!r} can be negative, and a lifetime cannot')
        events[name] = checked
        return len(events) - 1

    def input(self, name: str, law: Any) -> int:
        """Declare other randomness, for `sim.draw` and `sim.sample`, or another law for a clock."""
        inputs = _declaring(self, name, is_output=False).inputs
        inputs[name] = as_law(law, f'input "{name}"')
        return FIRST_INPUT + len(inputs) - 1

    def level(self, name: str) -> Level:
        """Declare an output that `sim.set` changes. It starts at 0."""
        return _output(self, name, Level)

    def counter(self, name: str) -> Counter:
        """Declare an output that `sim.count` adds to."""
        return _output(self, name, Counter)

    def tally(self, name: str) -> Tally:
        """Declare an output that `sim.record` and `sim.record_since` give observations to."""
        return _output(self, name, Tally)

    def metric(self, name: str, expression: Any) -> Expression:
        """Declare an output that is a smooth function of other outputs and of Params."""
        reported = _declaring(self, name, is_output=True).reported
        try:
            reported[name] = as_expression(expression)
        except ModelError as error:
            raise ModelError(f'metric "{name}": {error}') from None
        return reported[name]

    def parameters(self) -> dict[str, float]:
        """The value of each Param in the model's laws and metrics."""
        return dict(declared(self).params)

    def with_params(self, /, **values: float) -> Self:
        """A copy of the model at other values of its parameters."""
        declared(self).check_params(values)
        return with_values(self, values)

    def start(self, sim: Simulation) -> None:
        """Set the first clocks and levels, at time 0."""
        raise ModelError(f"{type(self).__name__} must define start(self, sim), which schedules the first events")

    def _desim_start(self, sim: Simulation) -> None:
        """What the kernel calls, so that a kind of model can give its users' `start` another argument."""
        self.start(sim)

    def fire(self, sim: Simulation, event: int) -> None:
        """Change the state, because this event's clock has run down."""
        raise ModelError(f"{type(self).__name__} must define fire(self, sim, event)")

    def regenerates(self, sim: Simulation, event: int) -> bool:
        """Whether the system starts afresh after this event. Optional."""
        return False
