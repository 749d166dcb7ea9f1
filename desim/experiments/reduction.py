"""The arguments of variance reduction: what to run instead, what to sample from, and what is known."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

from ..errors import ModelError, suggest
from ..inputs.expressions import Expression, is_number
from ..inputs.foreign import as_law
from ..kernel.model import Model, declared
from ..kernel.outputs import Key, Level, PerReplication
from ..observers.totals import keys_in
from .study import Study


def _mapping(name: str, given: Any, wanted: str) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{name} must map {wanted}, not {given!r}")
    return given


def _finite(numbers: Iterable[Any]) -> bool:
    return all(is_number(x) and math.isfinite(x) for x in numbers)


class Reduction:
    """It puts the converted or self-weighting model in `study.model`, and indirect formulas in `study.wanted`."""

    def __init__(self, study: Study) -> None:
        self.study, self.original = study, study.model
        self.changes: Any = study.sample_with
        if isinstance(self.changes, str) and self.changes != "cross_entropy":
            self.changes = study.model._sampling(self.changes)
            if isinstance(self.changes, Model):
                study.model, self.changes = self.changes, None
        if study.discrete_time:
            self._convert()
        if study.antithetic and (study.replications or 0) % 2:
            raise ModelError("antithetic replications come in pairs; give an even number")
        self.known = self._known()
        self.direct = self._indirect()
        self.rare = self._rare()
        self.strata, self.shares = self._strata()

    def _convert(self) -> None:
        study = self.study
        study.model = study.model._in_discrete_time()
        if study.until is not None and not study.steady:
            raise ModelError(
                "discrete-time conversion changes what happens by a fixed time; use it in steady state, or with stop_at"
            )
        if any(key.kind == "sum at most" for key in keys_in(study.wanted.values())):
            raise ModelError("discrete-time conversion keeps the means of totals, not their distributions")

    def _known(self) -> list[tuple[str, Expression, float]]:
        controls = self.study.controls
        given = (
            {}
            if isinstance(controls, bool)
            else _mapping("controls", controls, "outputs and formulas to their known means")
        )
        if not _finite(given.values()):
            raise ModelError(f"each known mean in controls must be a plain number: {controls!r}")
        return [(text, self.study.expression(text), float(mean)) for text, mean in given.items()]

    def _indirect(self) -> dict[str, Expression]:
        study, direct = self.study, {}
        for name, formula in _mapping("indirect", study.indirect or {}, "outputs to formulas that equal them").items():
            if name not in study.wanted:
                raise ModelError(f'indirect names "{name}", which is not an output; {suggest(name, study.wanted)}')
            direct[name], study.wanted[name] = study.wanted[name], study.expression(formula)
        return direct

    def _rare(self) -> tuple[int, float] | None:
        given = self.study.rare_set
        if given is None and self.changes != "cross_entropy":
            return None
        if not (isinstance(given, Mapping) and len(given) == 1 and _finite(given.values()) and self.changes):
            raise ModelError(
                'rare_set names one level and the value at which it is rare, as in {"jobs": 30}; it goes '
                "with sample_with"
            )
        if self.study.controls is True:
            raise ModelError(
                "controls=True needs each input to keep one mean, but the laws change at the rare_set; "
                "leave it out, or give outputs of known mean"
            )
        ((name, bound),) = given.items()
        if not isinstance(level := declared(self.study.model).output(name), Level):
            raise ModelError(f'rare_set needs a level, and "{name}" is not one')
        return level.index, float(bound)

    def _strata(self) -> tuple[tuple[Key, tuple[float, ...]] | None, list[float]]:
        if self.study.strata is None:
            return None, []
        example = 'one total or final value to its known distribution, as in {"demand.total": {10: 0.3, 20: 0.8}}'
        if len(_mapping("strata", self.study.strata, example)) != 1 or self.changes:
            raise ModelError(f"strata must map {example}; it does not go with sample_with")
        ((text, given),) = self.study.strata.items()
        if not _mapping("strata", given, example) or not _finite([*given, *given.values()]):
            raise ModelError(f"strata must map {example}, not {self.study.strata!r}")
        variable, steps = self.study.expression(text), sorted(given.items())
        shares = [b - a for a, b in pairwise([0.0, *(p for _, p in steps), 1.0])]
        if not isinstance(variable, PerReplication) or min(shares) <= 0:
            raise ModelError(f"strata must map {example}, with probabilities that rise between 0 and 1")
        return (variable.key, tuple(bound for bound, _ in steps)), shares

    def keys(self) -> list[Key]:
        extra = [
            *(x for _, x, _ in self.known),
            *self.direct.values(),
            *declared(self.study.model).plain_variance.values(),
        ]
        return keys_in(extra) + ([self.strata[0]] if self.strata else [])

    def sampled(self) -> Model:
        """The model that runs: the study's own, or a copy with the values and laws of `sample_with`."""
        model = self.study.model
        if not self.changes:
            return model
        changes = _mapping("sample_with", self.changes, "parameters to values, or events and inputs to laws")
        sampled, laws = (
            model.with_params(**{name: x for name, x in changes.items() if is_number(x)}),
            dict(declared(model).laws()),
        )
        theirs = declared(sampled)
        for name, law in changes.items():
            if not is_number(law):
                if name not in laws:
                    raise ModelError(f'sample_with: no event or input is named "{name}"; {suggest(name, laws)}')
                (theirs.inputs if name in theirs.inputs else theirs.events)[name] = as_law(
                    law, f'sample_with["{name}"]'
                )
        vars(theirs).pop("params", None)
        return sampled
