"""Models that are reached from the run by reweighting: what-if points, and the original under importance sampling.

A reweighted estimate is a smooth function of the parameters, so a central difference over a tiny step
gives its derivatives: (3.13) and (2.12) of Kleijnen and Rubinstein (1995), to eight digits or so.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ...errors import GradientError, ModelError, suggest
from ...inputs.comparing import arguments_of, is_same, why_not_reweighted
from ...inputs.expressions import is_number, params_in, with_values
from ...inputs.foreign import as_law
from ...inputs.law import Law
from ...kernel.model import Model, declared
from ..study import check_mapping

STEP = 1e-4
Values = Mapping[str, float]


def sampled_model(model: Model, changes: Any) -> Model:
    """A copy with the values and laws of `sample_with`."""
    changes = check_mapping("sample_with", changes, "parameters to values, or events and inputs to laws")
    sampled = model.with_params(**{name: x for name, x in changes.items() if is_number(x)})
    theirs, laws = declared(sampled), dict(declared(model).laws())
    for name, law in ((name, x) for name, x in changes.items() if not is_number(x)):
        if name not in laws:
            raise ModelError(f'sample_with: no event or input is named "{name}"; {suggest(name, laws)}')
        (theirs.inputs if name in theirs.inputs else theirs.events)[name] = as_law(law, f'sample_with["{name}"]')
    theirs.forget_params()
    return sampled


class Points:
    """The points of a plan. `sampled` is the model that runs; `model` is the one that is asked about."""

    def __init__(self, model: Model, sampled: Model, everywhere: Iterable[str] = ()) -> None:
        """Every point gets each law that is sampled otherwise, or that depends on a parameter in `everywhere`."""
        self.values = declared(model).params
        self._own = [(name, law, params_in(arguments_of(law))) for name, law in declared(model).laws()]
        self._sampled = [law for _, law in declared(sampled).laws()]
        self._joint = declared(model).joint
        self._always = {
            i
            for i, (_, law, params) in enumerate(self._own)
            if params.keys() & set(everywhere) or (model is not sampled and not is_same(law, self._sampled[i]))
        }
        self.laws: list[dict[int, Law]] = []
        self._known: dict[Any, int | None] = {}
        self._distinct = bool(everywhere)

    def index(self, values: Values) -> int | None:
        """The index of the point with these values, or None if the run itself has its laws."""
        changed = {name: x for name, x in values.items() if x != self.values[name]}
        key = tuple(sorted(changed.items()))
        if key not in self._known or self._distinct:
            laws = self._changed(changed)
            self._known[key] = len(self.laws) if laws else None
            self.laws += [laws] if laws else []
        return self._known[key]

    def _changed(self, changed: Values) -> dict[int, Law]:
        laws = {}
        for i, (name, law, params) in enumerate(self._own):
            moved = [param for param in params if param in changed]
            if (moved or i in self._always) and name != self._joint:
                try:
                    laws[i] = with_values(law, changed) if moved else law
                except ModelError as error:
                    raise ModelError(f'"{name}" at {dict(changed)}: {error}') from None
                if obstacle := why_not_reweighted(self._sampled[i], laws[i]):
                    about = f' in "{moved[0]}"' if moved else ""
                    raise GradientError(f'the run cannot be reweighted{about}: for "{name}", {obstacle}')
        return laws

    def _shifted(self, values: Values, *moves: tuple[str, int]) -> Values:
        shifted = {**self.values, **values}
        for param, sign in moves:
            shifted[param] += sign * self._step(values, param)
        return {name: x for name, x in shifted.items() if x != self.values[name]}

    def _step(self, values: Values, param: str) -> float:
        return STEP * (abs(values.get(param, self.values[param])) or 1.0)

    def stencil(self, values: Values, *params: str) -> list[tuple[float, Values]]:
        """The weights and points of the derivative in none, one or two parameters."""
        terms: list[tuple[float, tuple[tuple[str, int], ...]]] = [(1.0, ())]
        for param in params:
            step = 2 * self._step(values, param)
            terms = [(weight * sign / step, (*moves, (param, sign))) for weight, moves in terms for sign in (1, -1)]
        return [(weight, self._shifted(values, *(() if _cancel(moves) else moves))) for weight, moves in terms]

    def prepare(self, values: Values, *params: str) -> None:
        for _, shifted in self.stencil(values, *params):
            self.index(shifted)


def _cancel(moves: tuple[tuple[str, int], ...]) -> bool:
    return len(moves) == 2 and moves[0] == (moves[1][0], -moves[1][1])
