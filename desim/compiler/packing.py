"""Turn the attributes of an object into words in one step.

Where a value goes mostly follows from its class. That is worked out once for each combination of classes.
"""

import struct
from collections.abc import Callable, Sequence
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from .classes import MISSING
from .intrinsics import Word
from .types import BOOL, FLOAT, INT, MIXED, NONE, WORD, Box, Field, Maybe, Ref, Scalar, Shape, Type

CODES: dict[tuple[Type, type], str] = {
    (FLOAT, float): "d",
    (MIXED, float): "d",
    (INT, int): "q",
    (BOOL, bool): "q",
    (WORD, int): "Q",
    (WORD, Word): "Q",
}
HEADER_WORD, ZERO, ONE = -3, -2, -1  # the places of what a Recipe is given after the attributes


class Recipe(NamedTuple):
    """For the objects of one class whose attributes have certain classes."""

    pick: Callable[[Sequence[Any]], tuple[Any, ...]]
    pack: Callable[..., bytes]
    links: list[tuple[int, int, Shape | Box]]  # the offset, the attribute's place, and what it points to
    others: list[tuple[int, str, Field]]  # the attributes that are left, by place


def target_of(kind: Type, cls: type) -> Shape | Box | None:
    """The node that a pointer of this type leads to for a value of this class, where that is plain."""
    if isinstance(kind, Ref):
        return next((shape for shape in kind.shapes if shape.cls is cls), None)
    return kind.root if isinstance(kind, Box) and kind.kind is cls else None


def code_of(kind: Type, cls: type) -> str:
    """For `struct`, if a value of this class is a plain number of this type; or else empty."""
    return CODES.get((kind, cls), "") if isinstance(kind, Scalar) else ""


def _recipe(shape: Shape, classes: Sequence[type]) -> Recipe:
    words = {0: ("q", HEADER_WORD), 1: ("q", ZERO)}  # by offset, the code and the place of the value
    links, others = [], []
    for place, ((name, field), cls) in enumerate(zip(shape.fields.items(), classes, strict=True)):
        kind, offset = field.type, field.offset
        flags = [offset - 1] if field.late else []
        if isinstance(kind, Maybe) and cls is type(None):
            kind = NONE
        elif isinstance(kind, Maybe):
            flags += [] if kind.by_null else [offset]
            offset += not kind.by_null
            kind = kind.inner
        if code := code_of(kind, cls):
            words[offset] = code, place
        elif target := target_of(kind, cls):
            links.append((offset, place, target))
        elif not (kind is NONE and cls is type(None)):
            others.append((place, name, field))
            continue
        words |= dict.fromkeys(flags, ("q", ONE))
    codes = (words[offset][0] if offset in words else "8x" for offset in range(shape.size))
    pick = itemgetter(*(words[offset][1] for offset in sorted(words)))
    return Recipe(pick, struct.Struct("=" + "".join(codes)).pack, links, others)


class Packer:
    """For one shape, whose layout is final."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        is_plain = all(field.read is getattr and name.isidentifier() for name, field in shape.fields.items())
        self._get_all = attrgetter(*shape.fields) if is_plain and len(shape.fields) > 1 else None
        self._recipes: dict[tuple[type, ...], Recipe] = {}

    def attributes(self, item: Any) -> Sequence[Any]:
        """In the order of the fields, with MISSING for those that it lacks."""
        if self._get_all is not None:
            try:
                return self._get_all(item)  # type: ignore[no-any-return]
            except AttributeError:
                pass
        return [field.read(item, name, MISSING) for name, field in self._shape.fields.items()]

    def pack(self, header: int, attributes: Sequence[Any]) -> tuple[bytes, Recipe]:
        """The object's words, but for those of the recipe's `links` and `others`."""
        classes = tuple(map(type, attributes))
        if classes not in self._recipes:
            self._recipes[classes] = _recipe(self._shape, classes)
        recipe, given = self._recipes[classes], (*attributes, header, 0, 1)
        try:
            return recipe.pack(*recipe.pick(given)), recipe
        except struct.error:  # an int is out of range, so all are left to be looked at one by one
            recipe = _recipe(self._shape, [object] * len(classes))
            return recipe.pack(*recipe.pick(given)), recipe


_packers: WeakKeyDictionary[Any, dict[Shape, Packer]] = WeakKeyDictionary()


def packers_of(unit: Any) -> dict[Shape, Packer]:
    """They last as long as the unit, but are no part of what the cache stores of it."""
    return _packers.setdefault(unit, {})
