"""The arguments of variance reduction: what to sample from, and what is known."""

from __future__ import annotations

from collections.abc import Mapping

from ..errors import ModelError, suggest
from ..inputs.expressions import Expression, is_number
from ..inputs.foreign import as_law
from ..kernel.model import Model, declared
from .study import Study


def sampling_model(study: Study) -> Model:
    """The model that runs: the study's own, or a copy with the values and laws of `sample_with`."""
    changes, mine = study.sample_with, declared(study.model)
    if not changes:
        return study.model
    if not isinstance(changes, Mapping):
        raise ModelError(f"sample_with must map parameters to values, or events and inputs to laws, not {changes!r}")
    sampled = study.model.with_params(**{name: x for name, x in changes.items() if is_number(x)})
    theirs = declared(sampled)
    for name, law in changes.items():
        if not is_number(law):
            if name not in dict(mine.laws()):
                raise ModelError(f'sample_with: no event or input is named "{name}"; {suggest(name, dict(mine.laws()))}')
            (theirs.inputs if name in theirs.inputs else theirs.events)[name] = as_law(law, f'sample_with["{name}"]')
    vars(theirs).pop("params", None)
    return sampled


def known_means(study: Study) -> list[tuple[Expression, float]]:
    if isinstance(study.controls, bool):
        return []
    if not isinstance(study.controls, Mapping) or not all(map(is_number, study.controls.values())):
        raise ModelError(f"controls must be True, or map outputs and formulas to their known means, not {study.controls!r}")
    return [(study.expression(text), float(mean)) for text, mean in study.controls.items()]
