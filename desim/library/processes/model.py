"""The class that a model of processes derives from."""

from __future__ import annotations

from abc import ABCMeta
from inspect import Signature, isfunction, isgeneratorfunction, signature
from types import FunctionType
from typing import TYPE_CHECKING, Any

from ...compiler.authorship import is_users_code, mentions
from ...compiler.generators.building import frame_class
from ...compiler.source import codes_in
from ...compiler.types import Unsupported
from ...errors import ModelError
from ...kernel.model import Model, declared
from ...kernel.seeding import repeated_seeding
from ...kernel.traits import Traits
from .environment import ModelEnvironment
from .keys import Keys
from .meters import Meter, Outputs, declare

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation


def _functions_of(model: Model) -> list[FunctionType]:
    return [item for item in mentions([model]) if isinstance(item, FunctionType) and is_users_code(item)]


def _may_name_resources(model: Model) -> bool:
    """Whether its code has "name" as a keyword or a key. Otherwise it is spared a trial, which may print or draw."""
    codes = (code for function in _functions_of(model) for code in codes_in(function.__code__))
    constants = (constant for code in codes for constant in code.co_consts)
    return any("name" in (constant if isinstance(constant, tuple) else (constant,)) for constant in constants)


class ProcessTraits(Traits["Processes"]):
    def commutes(self) -> str | None:
        for function in filter(isgeneratorfunction, _functions_of(self.model)):
            try:
                frame_class(function)
            except Unsupported as obstacle:
                return f"its processes cannot be copied, as the check of IPA needs, because of {obstacle}"
        return None

    def check(self, steady: bool, reweighted: bool = False) -> list[str]:
        if seeding := repeated_seeding(self.model):
            raise ModelError(seeding)
        return []

    def is_copyable(self) -> bool:
        return self.commutes() is None

    def key_draws(self) -> None:
        self.model._desim_is_keyed = True


class _Completing(ABCMeta):
    """Outputs are declared before a run, and resources are made during one. So a model is started once on trial."""

    def __call__(cls, *args: Any, **keywords: Any) -> Any:
        model = super().__call__(*args, **keywords)
        model._desim_complete()
        return model

    @property
    def __signature__(cls) -> Signature:
        """Or else help() would show that of `__call__`."""
        initialiser = cls.__init__  # type: ignore[misc]
        return Signature([*signature(initialiser).parameters.values()][1:] if isfunction(initialiser) else [])


class Processes(Model, metaclass=_Completing):
    """A model whose parts are processes, as in SimPy. Declare inputs and outputs in `__init__`, and define `start`."""

    # A subclass may use any plain name for its own attributes, so these have the package's in theirs.
    _traits = ProcessTraits
    _desim_holds_processes = True
    _desim_is_keyed: bool | None = None
    _desim_hides_clocks = True
    _desim_inputs = 0
    _desim_found: dict[str, tuple[bool, float]] | None = None  # during the trial: the resources that have names

    def start(self, env: Any) -> None:  # type: ignore[override]
        """Make the resources and start the first processes, at time 0."""
        raise ModelError(f"{type(self).__name__} must define start(self, env), which starts the first processes")

    def event(self, name: str, law: Any = None) -> int:
        raise ModelError(
            f'a model of processes has no events; declare self.input("{name}", law), and wait for a sample'
        )

    def input(self, name: str, law: Any) -> int:
        if "_desim_meters" in vars(self):
            raise ModelError(f'the input "{name}" is declared too late; declare it in __init__')
        return super().input(name, law)

    def _desim_complete(self) -> None:
        inputs = declared(self).inputs
        for name in ["a timeout", *(f"the timeout of {name}" for name in inputs)]:
            Model.event(self, name)
        self._desim_inputs = len(inputs)
        self._desim_meters: dict[str, Outputs] = {}
        if _may_name_resources(self):
            for name, (has_places, capacity) in self._desim_resources().items():
                self._desim_meters[name] = declare(self, name, has_places, capacity)

    def _desim_resources(self) -> dict[str, tuple[bool, float]]:
        from ...kernel.simulation import Simulation

        trial = Simulation(self, seed=0, engine="python")
        found = trial.model._desim_found = {}
        trial.run(events=0)
        return found

    def _desim_meter(self, env: ModelEnvironment, name: str, has_places: bool, capacity: Any) -> Meter | None:
        if name in self._desim_named:
            raise ModelError(f'two resources are named "{name}"; give each its own name')
        self._desim_named.append(name)
        if self._desim_found is not None:
            self._desim_found[name] = (has_places, capacity)
            return None
        if name not in self._desim_meters:
            raise ModelError(
                f'the resource "{name}" was not found when the model was made; make it in start(), with name= '
                "written out in the call"
            )
        return Meter(env, self._desim_meters[name])

    def _desim_start(self, sim: Simulation) -> None:
        self._desim_named: list[str] = []
        env = self._desim_env = ModelEnvironment(
            self, None if self._desim_is_keyed is None else Keys(self._desim_inputs)
        )
        env.enter(sim)
        self.start(env)
        if self._desim_found is None:
            env.work_off(None)

    def fire(self, sim: Simulation, event: int) -> None:
        self._desim_env.ring(sim)

    def _desim_renumber(self, old_numbers: list[int], first: int) -> None:
        self._desim_env.renumber(old_numbers, first)
