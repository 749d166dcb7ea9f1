"""Whether runs that are set against each other need random numbers that belong to jobs."""

from collections.abc import Collection

from ..inputs.comparing import numbers_of
from ..kernel.model import Model, declared
from ..kernel.traits import traits


def needs_keys(models: Collection[Model]) -> bool:
    """Whether a job may go another way in one of them than in another."""
    if not all(traits(model).pairs_in_order() for model in models):
        return True
    laws = (declared(model).laws() for model in models)
    chances = [{name: numbers_of(law) for name, law in own if law.discrete and not law.fixed} for own in laws]
    return any(own != chances[0] for own in chances)
