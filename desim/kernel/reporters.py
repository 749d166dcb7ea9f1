"""Observers that declare outputs, or whose copies can merge. An experiment runs copies of them, as of the model."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..compiler.copying import deep_copy
from ..compiler.intrinsics import SAME, Opaque, difference
from ..errors import ModelError
from ..inputs.expressions import Expression, Operation, nodes, with_values
from .model import Declarations, Model, declared
from .observer import FIRST_OWN, Observer
from .outputs import Output, Quantile, Share, Sum

MEMORY = "_between_experiments"  # the attribute that holds a merging observer as it was made, and as it was left


def can_merge(observer: Observer) -> bool:
    return type(observer).on_merge is not Observer.on_merge


def is_copied(observer: Observer) -> bool:
    return bool(observer._desim_outputs) or can_merge(observer)


def copy_of(observer: Observer) -> Observer:
    """With outputs of its own too, since those are numbered anew for each model."""
    memo: dict[int, Any] = {
        id(x): copy.copy(x) for x in (observer._desim_outputs or {}).values() if isinstance(x, Output)
    }
    try:
        twin: Observer = deep_copy(observer, memo)
    except TypeError as error:
        raise ModelError(f"each run needs its own copy of {type(observer).__name__}, but: {error}") from None
    return twin


def _renumbered(formula: Expression, outputs: list[Output]) -> Expression:
    """In terms of the model's outputs, which stand for the observer's in their order."""
    own = {output.label: output for output in outputs}
    new: dict[Expression, Expression] = {}
    for node in nodes(formula):
        if isinstance(node, Output | Quantile):
            output = node if isinstance(node, Output) else node.tally
            output = own.get(output.label, output)
            new[node] = output if isinstance(node, Output) else Quantile(output, node.p)  # type: ignore[arg-type]
        elif isinstance(node, Sum) and node.key.output >= FIRST_OWN:
            new[node] = type(node)(node.key._replace(output=outputs[node.key.output - FIRST_OWN].index), node.label)
        elif isinstance(node, Operation):
            arguments: Any = [new[argument] for argument in node._args]
            new[node] = Share(*arguments) if isinstance(node, Share) else Operation(node.name, *arguments)
        else:
            new[node] = node
    return new[formula]


def bind(observer: Observer, declarations: Declarations) -> list[Output]:
    """Declare the observer's outputs beside the model's, unless an earlier copy has; and give it their numbers."""
    own, outputs = observer._desim_outputs or {}, list[Output]()
    for name, formula in own.items():
        if name in declarations.reported and name not in declarations.observed:
            raise ModelError(f'{type(observer).__name__} declares "{name}", and so does the model; rename one')
        if isinstance(formula, Output) and formula.label == name:
            if name not in declarations.observed:
                declarations.reported[name] = type(formula)(name, len(declarations.outputs))
                declarations.outputs.append(declarations.output(name))
            outputs.append(declarations.output(name))
            vars(formula).update(vars(outputs[-1]))
    for name, formula in own.items():
        if name not in declarations.reported:
            declarations.reported[name] = with_values(_renumbered(formula, outputs), declarations.params)
    declarations.observed = declarations.observed | own.keys()
    declarations.forget_params()
    return outputs


def declared_with(observer: Observer, declarations: Declarations, attached: list[Observer]) -> Declarations:
    """A simulation's declarations, once this observer is attached."""
    if not observer._desim_outputs or (
        observer._desim_outputs.keys() <= declarations.observed and _is_bound(observer, declarations)
    ):
        return declarations
    if sized := next((type(x) for x in attached if type(x).__module__.startswith("desim.")), None):
        raise ModelError(f"attach {type(observer).__name__} before {sized.__name__}, which must know of its outputs")
    extended: Declarations = with_values(declarations, {})
    bind(observer, extended)
    return extended


def _is_bound(observer: Observer, declarations: Declarations) -> bool:
    outputs = (x for name, x in (observer._desim_outputs or {}).items() if isinstance(x, Output) and x.label == name)
    return all(x.index == declarations.output(x.label).index for x in outputs)


def with_reporters(model: Model, observers: list[Observer]) -> tuple[Model, list[tuple[Observer, list[Output]]]]:
    """A copy of the model that has their outputs too, and for each observer a copy to start runs from."""
    names = [name for observer in observers for name in observer._desim_outputs or ()]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ModelError(f'two observers declare "{twice}"; give each its own name')
    model = model.with_params() if names else model
    copies = [copy_of(_blank(observer)) for observer in observers]
    return model, [(twin, bind(twin, declared(model))) for twin in copies]


def names_of(observer: Observer) -> list[str]:
    return list(getattr(observer, "_desim_outputs", None) or ())


def _state(observer: Observer) -> dict[str, Any]:
    return {name: x for name, x in vars(observer).items() if name != MEMORY}


def _holds_data(observer: Observer) -> bool:
    before, merged = copy_of(observer), copy_of(observer)
    try:
        with np.errstate(all="ignore"):
            merged.on_merge(before)
    except (AttributeError, ArithmeticError, TypeError, ValueError):  # as for a mean of nothing
        return False
    has_nan = difference(_state(merged), _state(copy_of(merged))) != SAME
    return not has_nan and difference(_state(merged), _state(observer)) != SAME


def _blank(observer: Observer) -> Observer:
    """As it was before its first experiment, or every copy would bring what it holds once more."""
    if MEMORY not in vars(observer):
        if can_merge(observer) and _holds_data(observer):
            raise ModelError(
                f"this {type(observer).__name__} already holds data, which on_merge would count once for each of "
                "its copies; make a new one"
            )
        return observer
    blank, left = vars(observer)[MEMORY].item
    if difference(_state(observer), left) != SAME:
        raise ModelError(f"this {type(observer).__name__} has been changed since its last experiment; make a new one")
    return blank  # type: ignore[no-any-return]


def hand_back(observer: Observer, collected: Observer) -> None:
    """Give the user's own observer what its copies have collected."""
    is_new, blank = MEMORY not in vars(observer), copy_of(_blank(observer))
    if is_new:
        vars(observer).update(_state(collected))
    else:
        observer.on_merge(collected)
    vars(observer)[MEMORY] = Opaque((blank, deep_copy(_state(observer), {})))
