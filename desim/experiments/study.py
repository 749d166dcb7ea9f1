"""An experiment's arguments, checked."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from operator import or_
from typing import TYPE_CHECKING, Any, TypedDict

from ..analysis.intervals import check_confidence
from ..analysis.variance import VARIANCES
from ..analysis.warmup import RULES
from ..compiler import ENGINES
from ..errors import ModelError, check_choice, suggest
from ..inputs.comparing import doubts_of
from ..inputs.expressions import Expression, Param, is_number, nodes
from ..inputs.fitting import Fit, Fitted, doubts_about
from ..inputs.parsing import Names, parse
from ..kernel.admission import check_model
from ..kernel.model import Model, declared
from ..kernel.observer import Observer
from ..kernel.outputs import TIME, Key, PerReplication
from ..kernel.reporters import can_merge, copy_of, hand_back, is_copied, names_of, with_reporters
from ..kernel.simulation import check_count, choose_seed
from ..kernel.traits import EVERYWHERE, Reach, traits
from ..observers import Regeneration
from ..observers.accumulator import Link, links_of

if TYPE_CHECKING:
    from .running.checkpoints import Checkpoint

GRADIENTS = (False, True, "auto", "ipa", "lr", "fd", "ipa-unchecked")
Precision = float | Mapping[str | tuple[str, str], float] | None


class Common(TypedDict, total=False):
    """The keywords that every experiment takes. docs/reference.md explains them."""

    gradient: bool | str
    hessian: bool
    quasi: bool
    outputs: Sequence[str] | None
    params: Sequence[str] | None
    precision: Precision
    tolerance: Precision
    max_events: float | None
    max_seconds: float | None
    seed: int | None
    confidence: float
    engine: str
    observers: Sequence[Observer]
    methods: Sequence[Any]
    workers: Any
    controls: bool | Mapping[str, float] | None
    indirect: Mapping[str, str] | None
    discrete_time: bool
    sample_with: Mapping[str, Any] | str | None
    rare_set: Mapping[str, float] | None
    checkpoint: str | os.PathLike[str] | None
    progress: Callable[[float], None] | None


def check_positive(name: str, given: Any) -> None:
    if given is not None and not (is_number(given) and 0 < given < math.inf):
        raise ModelError(f"{name} must be positive and finite, not {given!r}")


def check_mapping(name: str, given: Any, wanted: str) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{name} must map {wanted}, not {given!r}")
    return given


def are_finite(numbers: Iterable[Any]) -> bool:
    return all(is_number(x) and math.isfinite(x) for x in numbers)


def _listed(names: Sequence[str] | None) -> Sequence[str] | None:
    return [names] if isinstance(names, str) else names


@dataclass
class Study:
    model: Model
    steady: bool
    until: float | None = None
    cycles: int | None = None
    method: str = "auto"
    warmup: float | str = "mser"
    replications: int | None = None
    seconds: float | None = None
    estimator: str = "unbiased"
    antithetic: bool = False
    each: bool = False
    quasi: bool = False
    strata: Mapping[str, Mapping[float, float]] | None = None
    gradient: bool | str = False
    hessian: bool = False
    outputs: Sequence[str] | None = None
    params: Sequence[str] | None = None
    precision: Precision = None
    tolerance: Precision = None
    max_events: float | None = None
    max_seconds: float | None = None
    seed: Any = None
    confidence: float = 0.95
    engine: str = "auto"
    observers: Sequence[Observer] = ()
    methods: Sequence[Any] = ()
    workers: Any = None
    controls: bool | Mapping[str, float] | None = None
    indirect: Mapping[str, str] | None = None
    discrete_time: bool = False
    sample_with: Mapping[str, Any] | str | None = None
    rare_set: Mapping[str, float] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: Callable[[float], None] | None = None

    @classmethod
    def of(cls, model: Model, steady: bool | None, keywords: Mapping[str, Any]) -> Study:
        """If `steady` is None, the study is transient where `replications` is given."""
        steady = keywords.get("replications") is None and keywords.get("seconds") is None if steady is None else steady
        barred = (
            ("replications", "seconds", "estimator", "antithetic", "each", "quasi", "strata")
            if steady
            else ("cycles", "method")
        )
        known = [f.name for f in fields(cls)[2:] if f.name not in barred]
        for name in keywords:
            if name in barred and keywords[name] is not None:
                raise ModelError(
                    f"{name}= is for {'transient' if steady else 'steady-state'} experiments, and this is not one"
                )
            if name not in known and name not in barred:
                is_param = isinstance(model, Model) and name in declared(model).params
                remedy = f"run model.with_params({name}=...)" if is_param else suggest(name, known)
                raise ModelError(f"there is no keyword {name}=; {remedy}")
        return cls(model, steady, **{name: x for name, x in keywords.items() if name in known})

    def __post_init__(self) -> None:
        check_model(self.model)
        if not self.steady and self.until is None:
            self.until = traits(self.model).horizon()
        check_choice("engine", self.engine, ENGINES)
        self._check_methods()
        check_choice("method", self.method, ("auto", *VARIANCES))
        check_confidence(self.confidence)
        for name in ("until", "seconds", "max_events", "max_seconds"):
            check_positive(name, getattr(self, name))
        for name in ("cycles", "replications"):
            if getattr(self, name) is not None:
                setattr(self, name, check_count(name, getattr(self, name), 1))
        if not self.steady and self.warmup in ("mser", None):
            self.warmup = traits(self.model).warmup()
        elif not self.steady and isinstance(self.warmup, str):
            raise ModelError(f"the warmup of a replication must be a time, not {self.warmup!r}")
        if not (is_number(self.warmup) and 0 <= self.warmup < (self.until or math.inf)):  # type: ignore[operator]
            if not isinstance(self.warmup, str):
                raise ModelError(
                    f'warmup must be "mser", "conway" or a time before the end of the run, not {self.warmup!r}'
                )
            check_choice("warmup", self.warmup, RULES)
        self._check_length()
        self.seed_given, self.seed = self.seed, choose_seed(self.seed)
        self._sort_observers()
        self.asked = self.gradient if isinstance(self.gradient, str) else "auto" if self.gradient else None
        self.aligned = 0  # the number of rows, where they must pair up with those of other runs
        self.keys_by_job: bool | None = None  # unless None, it is to be set against other runs; see Keys
        self.foreseen: float | None = None  # the events to tune the methods for, if many runs are to share that
        self.mixes = True  # whether a derivative may be a mean of two methods', which only a Result can hold
        self.headlines: Sequence[str] | None = None  # the only outputs to differentiate, for a summary
        self.first_release = False  # whether it resumes a checkpoint of format 1
        self.points: Sequence[Mapping[str, float]] | None = None  # of what_if
        self.is_tilted = False  # whether other laws than the model's are sampled
        self.sampled: Model | None = None  # the model with those laws
        self.values = declared(self.model).params
        self.warnings = list(doubts_about(declared(self.model).leaves)) + doubts_of(declared(self.model).laws())
        self._choose_outputs()
        if isinstance(self.params, Mapping):
            raise ModelError("params= lists the names to differentiate in; to set values, use model.with_params()")
        declared(self.model).check_params(_listed(self.params) or ())
        wanted = list(dict.fromkeys(_listed(self.params) or self.values)) if self.asked or self.hessian else []
        self.wanted_params = [param for param in wanted if param not in declared(self.model).whole]
        self.wanted_counts = [param for param in wanted if param in declared(self.model).whole and self.asked]
        self._check_targets()
        self._check_frozen(self.values)

    def _check_methods(self) -> None:
        self.methods = (self.methods,) if hasattr(self.methods, "prepare") else tuple(self.methods)
        for method in self.methods:
            if isinstance(method, type) or not (hasattr(method, "prepare") and method.name):
                raise ModelError(f"methods= takes instances of ds.methods.Method, each with a name, not {method!r}")
        check_choice("gradient", self.gradient, (*GRADIENTS, *(method.name for method in self.methods)))

    def _sort_observers(self) -> None:
        self.observers = (self.observers,) if isinstance(self.observers, Observer) else tuple(self.observers)
        for observer in self.observers:
            if not isinstance(observer, Observer):
                raise ModelError(f"expected an instance of ds.Observer, not {observer!r}")
        self.detector = next((o for o in self.observers if isinstance(o, Regeneration)), None)
        self.watchers = tuple(o for o in self.observers if o is not self.detector and not is_copied(o))
        self.model, self.reported = with_reporters(self.model, list(filter(is_copied, self.observers)))
        reporter = next(filter(names_of, self.observers), None)
        if reporter and (self.discrete_time or traits(self.model).self_weighted):
            what = "discrete_time=True" if self.discrete_time else type(self.model).__name__
            raise ModelError(
                f"{what} runs a path that stands in for the system's only in the model's own outputs, so those of "
                f"{type(reporter).__name__} would be wrong"
            )
        if self.checkpoint and (merging := next(filter(can_merge, self.observers), None)):
            raise ModelError(f"a checkpoint keeps outputs, and not what {type(merging).__name__} merges; leave one out")

    def hand_back(self, merged: Sequence[Observer]) -> None:
        for observer, collected in zip(filter(can_merge, self.observers), merged, strict=True):
            hand_back(observer, collected)

    def begin(self, points: Sequence[Mapping[str, float]] | None, checkpoint: Checkpoint | None) -> None:
        self.points = points
        for name in declared(self.model).whole:
            if any(point.get(name, self.values[name]) != self.values[name] for point in points or ()):
                raise ModelError(f'"{name}" is a whole number, which reweighting cannot change; use compare or sweep')
        if points is not None or self.sample_with:
            self.wanted_counts = []
        if checkpoint:
            self.seed = checkpoint.seed(self.seed_given, self.seed)
            self.first_release = checkpoint.is_of_first_release

    def _check_frozen(self, values: Mapping[str, float]) -> None:
        self.warnings += [
            f'the model took "{name}" as the plain number {number:g} with .value, and what it worked out from '
            "that does not follow the parameter, so derivatives and other values of it may be wrong; put the Param in "
            "a metric, or in self.input(name, ds.Deterministic(value=...)) for sim.sample()"
            for name, number in declared(self.model).frozen().items()
            if name in self.wanted_params or values.get(name, number) != number
        ]

    def check(self) -> None:
        """Have the model refuse, or warn of, what it knows to be wrong at any of the points."""
        for values in self.points or [{}]:
            self._check_frozen(values)
            model = self.model.with_params(**values) if values else self.model
            self.warnings += traits(model).check(self.steady, self.is_reweighted or self.hessian)

    def differentiates(self, name: str) -> bool:
        return self.headlines is None or name in self.headlines

    def allows(self, *methods: str) -> bool:
        """Whether derivatives may come from a method of one of these names."""
        return self.asked in (None, "auto", *methods)

    @property
    def is_reweighted(self) -> bool:
        return self.points is not None or self.is_tilted

    @property
    def can_tune(self) -> bool:
        """A run that is tuned begins again, which an observer that is not copied must not see half of."""
        return not (self.first_release or self.seconds or (self.watchers and self.sequential))

    @property
    def weighs(self) -> bool:
        return self.is_reweighted or self.hessian or traits(self.model).self_weighted

    @cached_property
    def links(self) -> dict[str, tuple[Link, ...]]:
        return links_of(declared(self.model))

    @cached_property
    def reach(self) -> Reach:
        return Reach() if self.first_release or self.weighs else traits(self.model).reach()

    def upstream(self, keys: Iterable[Key]) -> int:
        """The parts of the model that can affect these sums. Without a horizon, all decide when a replication ends."""
        if not self.steady and self.until is None:
            return EVERYWHERE
        return reduce(or_, (self.reach.of_output(key.output) for key in keys if key != TIME), 0)

    @cached_property
    def params_followed(self) -> list[str]:
        """Those wanted; and the fitted ones, where IPA makes that cheap or where no further run can be made."""
        known = traits(self.model)
        free = (
            self.fitted
            and self.headlines is None
            and (self.is_reweighted or known.self_weighted or known.commutes() is True)
        )
        fitted = self.fitted if free or self.first_release else []
        return list(dict.fromkeys([*(self.wanted_params if self.asked else ()), *fitted]))

    def bare(self) -> Study:
        """The same model, outputs and horizon with no options, for a pilot whose length is set by a goal of its own."""
        observers = [*filter(None, [self.detector]), *(copy_of(x) for x, outputs in self.reported if names_of(x))]
        length: dict[str, Any] = {"until": 1.0} if self.steady else {"until": self.until, "replications": 1}
        length |= {} if self.steady else {"warmup": self.warmup}
        return Study(
            self.model, self.steady, engine=self.engine, observers=observers, workers=1, controls=False, **length
        )

    @property
    def sequential(self) -> bool:
        return self.precision is not None or self.tolerance is not None

    def _check_length(self) -> None:
        names = ("until", "cycles") if self.steady else ("replications", "seconds")
        given = [name for name in names if getattr(self, name) is not None] + ["precision"] * self.sequential
        if len(given) != 1:
            found = f"not {' and '.join(f'{name}=' for name in given)}" if given else "to say how long to run"
            raise ModelError(f"give one of {names[0]}=, {names[1]}= and precision=, {found}")
        if (self.max_events or self.max_seconds) and not self.sequential:
            raise ModelError(
                "max_events= and max_seconds= are the budget of a run to a precision=, and this is not one"
            )
        if self.cycles and self.method not in ("auto", "regenerative"):
            raise ModelError(f'cycles= is for the regenerative method, not "{self.method}"; give until=')

    @cached_property
    def _names(self) -> Names:
        return Names({name: Param(name, x) for name, x in self.values.items()} | declared(self.model).reported)

    def expression(self, text: str) -> Expression:
        """An output by name, or a formula in outputs and parameters."""
        if not isinstance(text, str):
            raise ModelError(f"an output is named by a string, not {text!r}")
        reported = declared(self.model).reported
        return reported[text] if text in reported else parse(text, self._names)

    def _choose_outputs(self) -> None:
        names = _listed(self.outputs)
        declarations = declared(self.model)
        absent = declarations.observed - {name for observer in self.observers for name in names_of(observer)}
        own = (name for name in declarations.reported if name not in absent)
        self.wanted = {name: self.expression(name) for name in (own if names is None else names)}
        for name, expression in list(self.wanted.items()) if self.steady else ():
            if any(isinstance(node, PerReplication) for node in nodes(expression)):
                if names is not None:
                    raise ModelError(f'"{name}" uses .total or .final, which belong to a replication; use ds.transient')
                if name not in declared(self.model).optional:
                    self.warnings.append(
                        f'"{name}" is left out: .total and .final belong to a replication, not to a steady state'
                    )
                del self.wanted[name]
        if not self.wanted:
            traits(self.model).check(self.steady)  # the model may know a better reason
            raise ModelError(
                f"{type(self.model).__name__} has no output to estimate; declare a level, a counter or a tally"
            )

    def _check_targets(self) -> None:
        for keyword, targets in (("precision", self.precision), ("tolerance", self.tolerance)):
            for target, width in targets.items() if isinstance(targets, Mapping) else [(None, targets)]:
                check_positive(keyword, width)
                name, param = target if isinstance(target, tuple) and len(target) == 2 else (target, None)
                if name is not None and name not in self.wanted:
                    raise ModelError(f'{keyword}= names "{name}", which is not an output; {suggest(name, self.wanted)}')
                if param is not None and not (self.asked and param in self.wanted_params):
                    remedy = suggest(param, self.wanted_params) if self.asked else "add gradient=True"
                    remedy = "it is a whole number" if param in self.wanted_counts else remedy
                    raise ModelError(f'{keyword}= names a derivative in "{param}", which is not estimated; {remedy}')

    @cached_property
    def fits(self) -> list[Fit]:
        """The data sets that the model's laws were fitted to."""
        found = (node.fit for x in declared(self.model).formulas() for node in nodes(x) if isinstance(node, Fitted))
        return list(dict.fromkeys(found))

    @property
    def fitted(self) -> list[str]:
        return [name for fit in self.fits for name in fit.params if name in self.values]
