"""What follows for the heap from a program's types: which nodes change, which are copied, and how they are laid out."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from . import heap
from .classes import MISSING, copying_hook, is_copied_plainly, is_own_copy, is_plain_exception
from .inference import Inference
from .intrinsics import Shared
from .lowering.unit import Unit
from .types import BOOL, KEYED, OBJECT, Box, Ref, Shape, Type, Unsupported, types_in

Node = Shape | Box


def _nodes_in(kind: Type) -> Iterator[Node]:
    for part in types_in(kind):
        if isinstance(part, Ref):
            yield from part.shapes
        elif isinstance(part, Box):
            yield part.root


def _contents(node: Node) -> list[Type]:
    if isinstance(node, Box):
        return [node.root.item]
    return [kind for field in node.fields.values() for kind in (*[BOOL] * field.late, field.type)]


def _named_contents(node: Node) -> list[tuple[str, Type]]:
    return [("", node.item)] if isinstance(node, Box) else [(name, field.type) for name, field in node.fields.items()]


def _is_shared(node: Node) -> bool:
    return isinstance(node, Shape) and issubclass(node.cls, Shared)


def _is_never_copied(node: Node) -> bool:
    return isinstance(node, Shape) and (_is_shared(node) or is_own_copy(node.cls))


def _changes(node: Node) -> bool:
    return any(field.changes for field in node.fields.values()) if isinstance(node, Shape) else node.written


def reached(kinds: Iterable[Type], stop: Callable[[Node], bool] = _is_shared) -> list[Node]:
    """The kinds of node that values of these types may lead to."""
    found, waiting = set[Node](), list(kinds)
    while waiting:
        for node in _nodes_in(waiting.pop()):
            if node not in found and not stop(node):
                found.add(node)
                waiting += _contents(node)
    return sorted(found, key=lambda node: node.tag)


def _copied(nodes: list[Node]) -> set[Node]:
    """The kinds of node that compiled code may change, or that lead to such a node. Copies can share the rest."""
    nodes = [node for node in nodes if not _is_never_copied(node)]
    found = set(filter(_changes, nodes))
    while True:
        more = {n for n in nodes if any(inner in found for kind in _contents(n) for inner in _nodes_in(kind))} - found
        if not more:
            return found
        found |= more


def may_lead_on(node: Node) -> bool:
    """Whether such a node may come to point to one that is younger."""
    if isinstance(node, Box):
        return node.root.written
    return any(field.changes and "ptr" in field.type.parts for field in node.fields.values())


def writes_outside(unit: Unit) -> bool:
    """Whether the program may change what other runs see too: a global, or an object that copies share."""
    shared = [Ref((shape,)) for shape in unit.types.shapes.values() if is_own_copy(shape.cls)]
    if unit.changes_held or unit.draws_outside:
        return True
    return any(map(_changes, reached([*shared, *(kind for _, kind in unit.roots)])))


def check_lifetimes(unit: Unit) -> None:
    """Refuse a program that would copy an object, or let go of one, without calling the method that Python would."""
    for node in reached(unit.cloned, _is_never_copied):
        held = [kind for name, kind in _named_contents(node) if OBJECT in types_in(kind) and name != "_error"]
        if held and unit.changes_held:
            raise Unsupported(
                f"the run copies the model, which holds an object of a library that {unit.changes_held} may change",
                "collect numbers in a list, and make the object after the run",
            )
        if isinstance(node, Shape) and not is_copied_plainly(node.cls) and not is_plain_exception(node.cls):
            hook = getattr(copying_hook(node.cls), "__name__", "copying")
            raise Unsupported(
                f"the run copies the model, and {node.cls.__name__}'s {hook} cannot be compiled",
                "remove it; a __deepcopy__ that only returns self does compile",
            )
    shapes = unit.types.shapes.values()
    replaced = [field.type for shape in shapes for field in shape.fields.values() if field.changes]
    replaced += [node.item for node in unit.types.nodes if isinstance(node, Box) and node.written]
    for node in reached([*replaced, *(Ref((shape,)) for shape in shapes if shape.built)], _is_never_copied):
        if isinstance(node, Shape) and unit.assume(node.cls, "__del__") is not MISSING:
            raise Unsupported(f"{node.cls.__name__}.__del__ cannot be compiled", "call a method where the object ends")


def layout_table(types: Inference) -> np.ndarray:
    """For each tag the place of its layout, then the layouts, as heap.py reads them."""
    copied, table = _copied(types.nodes), [0] * len(types.nodes)
    for node in types.nodes:
        table[node.tag] = len(table)
        pointers = [int(part == "ptr") for kind in _contents(node) for part in kind.parts]
        sharing = heap.SHARED if _is_shared(node) else heap.COPIED if node in copied else heap.CONSTANT
        if isinstance(node, Shape):
            table += [heap.OBJECT, len(pointers), 0, sharing, *pointers]
        elif node.ndim:
            table += [heap.ARRAY, node.ndim, node.dtype.itemsize, sharing, *[0] * node.ndim]
        else:
            form = heap.ENTRIES if node.kind in KEYED else heap.PLAIN
            form = heap.UNORDERED if node.kind is set and not any(pointers) else form
            table += [heap.SEQUENCE, len(pointers), form, sharing, *pointers]
    return np.array(table, np.int64)
