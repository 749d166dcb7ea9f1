"""An experiment's arguments, checked."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypedDict

from ..analysis.intervals import check_confidence
from ..analysis.variance import VARIANCES
from ..analysis.warmup import RULES
from ..errors import ModelError, suggest
from ..inputs.expressions import Expression, Param, is_number, nodes
from ..inputs.fitting import Fit, Fitted
from ..inputs.parsing import Names, parse
from ..kernel.admission import check_model
from ..kernel.model import Model, declared
from ..kernel.observer import Observer
from ..kernel.outputs import PerReplication
from ..kernel.simulation import ENGINES, check_choice, check_count, choose_seed
from ..observers import Regeneration
from .choice import GRADIENTS

Precision = float | Mapping[str | tuple[str, str], float] | None


class Common(TypedDict, total=False):
    """The keywords that every experiment takes. docs/reference.md explains them."""

    gradient: bool | str
    hessian: bool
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
    workers: Any
    controls: bool | Mapping[str, float]
    indirect: Mapping[str, str] | None
    discrete_time: bool
    sample_with: Mapping[str, Any] | str | None
    rare_set: Mapping[str, float] | None
    checkpoint: str | os.PathLike[str] | None
    progress: Callable[[float], None] | None


def check_positive(name: str, given: Any) -> None:
    if given is not None and not (is_number(given) and 0 < given < math.inf):
        raise ModelError(f"{name} must be positive and finite, not {given!r}")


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
    workers: Any = None
    controls: bool | Mapping[str, float] = False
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
            ("replications", "seconds", "estimator", "antithetic", "strata")
            if steady
            else ("cycles", "method", "warmup")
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
            self.until = self.model._horizon()
        check_choice("engine", self.engine, ENGINES)
        check_choice("gradient", self.gradient, GRADIENTS)
        check_choice("method", self.method, ("auto", *VARIANCES))
        check_confidence(self.confidence)
        for name in ("until", "seconds", "max_events", "max_seconds"):
            check_positive(name, getattr(self, name))
        for name in ("cycles", "replications"):
            if getattr(self, name) is not None:
                setattr(self, name, check_count(name, getattr(self, name), 1))
        if not (is_number(self.warmup) and 0 <= self.warmup < (self.until or math.inf)):  # type: ignore[operator]
            if not isinstance(self.warmup, str):
                raise ModelError(
                    f'warmup must be "mser", "conway" or a time before the end of the run, not {self.warmup!r}'
                )
            check_choice("warmup", self.warmup, RULES)
        self._check_length()
        self.seed_given, self.seed = self.seed, choose_seed(self.seed)
        self.observers = (self.observers,) if isinstance(self.observers, Observer) else tuple(self.observers)
        self.asked = self.gradient if isinstance(self.gradient, str) else "auto" if self.gradient else None
        self.aligned = 0  # the number of rows, where they must pair up with those of other runs
        self.first_release = False  # whether it resumes a checkpoint of format 1
        self.values = declared(self.model).params
        self.warnings = [warning for fit in self.fits for warning in fit.warnings]
        self._choose_outputs()
        if isinstance(self.params, Mapping):
            raise ModelError("params= lists the names to differentiate in; to set values, use model.with_params()")
        declared(self.model).check_params(_listed(self.params) or ())
        self.wanted_params = (
            list(dict.fromkeys(_listed(self.params) or self.values)) if self.asked or self.hessian else []
        )
        self._check_targets()
        self.check_frozen(self.values)

    def check_frozen(self, values: Mapping[str, float]) -> None:
        self.warnings += [
            f'the model took "{p.name}" as the plain number {p._frozen_at:g} with .value, and what it worked out from '
            "that does not follow the parameter, so derivatives and other values of it may be wrong; put the Param in "
            "a metric, or in self.input(name, ds.Deterministic(value=...)) for sim.sample()"
            for p in declared(self.model).leaves
            if p._frozen_at is not None
            and (p.name in self.wanted_params or values.get(p.name, p._frozen_at) != p._frozen_at)
        ]

    def bare(self) -> Study:
        """The same model and horizon with no options, for a pilot whose length is set by a goal of its own."""
        detectors = [observer for observer in self.observers if isinstance(observer, Regeneration)]
        length: dict[str, Any] = {"until": 1.0} if self.steady else {"until": self.until, "replications": 1}
        return Study(self.model, self.steady, engine=self.engine, observers=detectors, workers=1, **length)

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

    def output_index(self, label: str) -> int:
        return next(output.index for output in declared(self.model).outputs if output.label == label)

    def _choose_outputs(self) -> None:
        names = _listed(self.outputs)
        self.wanted = dict(declared(self.model).reported) if names is None else {n: self.expression(n) for n in names}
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
            self.model._check(self.steady)  # the model may know a better reason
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
                    raise ModelError(f'{keyword}= names a derivative in "{param}", which is not estimated; {remedy}')

    @cached_property
    def fits(self) -> list[Fit]:
        """The data sets that the model's laws were fitted to."""
        found = (node.fit for x in declared(self.model).formulas() for node in nodes(x) if isinstance(node, Fitted))
        return list(dict.fromkeys(found))

    @property
    def fitted(self) -> list[str]:
        return [name for fit in self.fits for name in fit.params if name in self.values]
