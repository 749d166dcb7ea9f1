"""Walks over the compiled heap: growing, copying, collecting, comparing and searching.

These run compiled only, on raw addresses, guided by the table of layouts that image.py builds.
A walk keeps the nodes it has met in a work list and in their mark words, and clears the marks after.
"""

from .context import (
    ANSWER,
    LAYOUTS,
    LIMIT,
    MORE_BLOCK,
    MORE_HEAP,
    MORE_WORK,
    OLD_HIGH,
    OLD_LOW,
    PINNED_HIGH,
    PINNED_LOW,
    TOP,
    WORK,
    WORK_SIZE,
)
from .intrinsics import ATTRIBUTES_DIFFER, CONTENTS_DIFFER, SAME, trusted
from .primitives import ask_host, copy_bytes, hashed, here, peek, peek_byte, poke, poll
from .types import CAPACITY, DATA, GONE, HEAD, HEADER, KEY, LENGTH, LINK, MARK

SMALLEST_BLOCK = 1 << 13  # words
OBJECT, SEQUENCE, ARRAY = 0, 1, 2
# A layout: its kind; words in an object, words in an item, or dimensions; bytes in an array's element, or
# a sequence's form; whether copies share it; then a flag for each word, set where that word is a pointer.
KIND, WIDTH, ELEMENT, SHARING, POINTERS = 0, 1, 2, 3, 4
PLAIN, ENTRIES, UNORDERED = 0, 1, 2  # the last is a set of values; one of objects is compared in order
COPIED, CONSTANT, SHARED = 0, 1, 2


@trusted
def _layout(node: int) -> int:
    table: int = peek(here(), LAYOUTS)
    return table + 8 * int(peek(table, peek(node, 0) & 0xFFFFFFFF))


@trusted
def _allocate(words: int) -> int:
    if peek(here(), TOP) + 8 * words > peek(here(), LIMIT):
        ask_host(MORE_HEAP, 8 * words)
    block: int = peek(here(), TOP)
    poke(here(), TOP, block + 8 * words)
    return block


@trusted
def _push(count: int, word: int) -> int:
    if count == peek(here(), WORK_SIZE):
        ask_host(MORE_WORK, 0)
    poke(peek(here(), WORK), count, word)
    return count + 1


@trusted
def _work(i: int) -> int:
    return int(peek(peek(here(), WORK), i))


@trusted
def _items(node: int, layout: int) -> int:
    """How many stretches of WIDTH words the node holds."""
    kind = peek(layout, KIND)
    return 1 if kind == OBJECT else int(peek(node, LENGTH)) if kind == SEQUENCE else 0


@trusted
def _item(node: int, layout: int, i: int) -> int:
    if peek(layout, KIND) == OBJECT:
        return node + 8 * HEADER
    return int(peek(node, DATA) + 8 * peek(layout, WIDTH) * ((peek(node, HEAD) + i) & (peek(node, CAPACITY) - 1)))


@trusted
def _array_bytes(node: int, layout: int) -> int:
    size: int = peek(layout, ELEMENT)
    for axis in range(peek(layout, WIDTH)):
        size *= peek(node, DATA + 1 + axis)
    return size


@trusted
def _has_pointers(layout: int) -> bool:
    found = 0
    for k in range(peek(layout, WIDTH)):
        found |= peek(layout, POINTERS + k)
    return found != 0


@trusted
def _is_block(layout: int, capacity: int) -> bool:
    """A long list of numbers, such as a run's results, has memory of its own, which collections do not copy."""
    return capacity * peek(layout, WIDTH) >= SMALLEST_BLOCK and not _has_pointers(layout)


@trusted
def _keep_items(source: int, target: int) -> None:
    """For a collection."""
    if not _is_block(_layout(source), peek(source, CAPACITY)):
        _move_items(source, target, peek(source, CAPACITY))
    elif not _is_pinned(peek(source, DATA)):
        poke(peek(source, DATA), -1, 1)  # the word before a block tells the host that it is in use


@trusted
def _move_items(source: int, target: int, capacity: int) -> None:
    layout = _layout(source)
    width = peek(layout, WIDTH)
    if _is_block(layout, capacity):
        ask_host(MORE_BLOCK, capacity * width)
        data = peek(here(), ANSWER)
    else:
        data = _allocate(capacity * width)
    for i in range(peek(source, LENGTH)):
        poll()
        item = _item(source, layout, i)
        for k in range(width):
            poke(data, i * width + k, peek(item, k))
    poke(target, DATA, data)
    poke(target, CAPACITY, capacity)
    poke(target, HEAD, 0)


def grow(sequence: int, length: int) -> int:
    capacity = peek(sequence, CAPACITY)
    while capacity < length:
        capacity *= 2
    _move_items(sequence, sequence, capacity)
    return 0


def wipe(data: int, size: int) -> int:
    for i in range(size >> 3):
        poke(data, i, 0)
    return 0


@trusted
def _duplicate(node: int, layout: int, collecting: bool) -> int:
    kind, width = peek(layout, KIND), peek(layout, WIDTH)
    words = HEADER + width if kind == OBJECT else HEAD + 1 if kind == SEQUENCE else DATA + 1 + width
    twin = _allocate(words)
    for k in range(words):
        poke(twin, k, peek(node, k))
    if kind == SEQUENCE and collecting:
        _keep_items(node, twin)
    elif kind == SEQUENCE:
        _move_items(node, twin, peek(node, CAPACITY))
    elif kind == ARRAY:
        size = _array_bytes(node, layout)
        poke(twin, DATA, _allocate((size + 7) >> 3))
        copy_bytes(peek(twin, DATA), peek(node, DATA), size)
    return twin


@trusted
def _is_pinned(address: int) -> bool:
    is_old = peek(here(), OLD_LOW) <= address < peek(here(), OLD_HIGH)
    return bool(is_old or peek(here(), PINNED_LOW) <= address <= peek(here(), PINNED_HIGH))


@trusted
def _forward(holder: int, count: int, collecting: bool) -> int:
    """Point the holder at copies of what it points to, and put new copies on the work list."""
    layout = _layout(holder)
    for i in range(_items(holder, layout) if _has_pointers(layout) else 0):
        poll()
        item = _item(holder, layout, i)
        for k in range(peek(layout, WIDTH)):
            node = peek(item, k)
            if not peek(layout, POINTERS + k) or node == 0:
                continue
            if _is_pinned(node) if collecting else peek(_layout(node), SHARING) != COPIED:
                continue
            if not peek(node, MARK):
                poke(node, MARK, _duplicate(node, _layout(node), collecting))
                count = _push(count, node)
            poke(item, k, peek(node, MARK))
    return count


@trusted
def _forward_all(count: int, collecting: bool) -> int:
    done = 0
    while done < count:
        count = _forward(peek(_work(done), MARK), count, collecting)
        done += 1
    for i in range(count):
        twin = peek(_work(i), MARK)
        poke(_work(i), MARK, 0)
        poke(peek(here(), WORK), i, twin)
    return count


def copy_graph(root: int) -> int:
    twin = _duplicate(root, _layout(root), False)
    poke(root, MARK, twin)
    _forward_all(_push(0, root), False)
    return twin


def collect(pinned: int, nodes: int) -> int:
    """Move what the pinned nodes lead to into the current chunk, so that older chunks can go (Cheney 1970).

    The work list is left with the new address of each node that was moved, and their number is returned.
    """
    count = 0
    for i in range(nodes):
        node = peek(pinned, i)
        if peek(_layout(node), KIND) == SEQUENCE and not _is_pinned(peek(node, DATA)):
            _keep_items(node, node)
        count = _forward(node, count, True)
    return _forward_all(count, True)


@trusted
def _same_elements(a: int, b: int, layout: int) -> bool:
    size = _array_bytes(a, layout)
    if size != _array_bytes(b, layout):
        return False
    x, y, differ = peek(a, DATA), peek(b, DATA), 0
    for i in range(size >> 3):
        differ |= peek(x, i) ^ peek(y, i)
    for i in range(size & ~7, size):
        differ |= peek_byte(x + i) ^ peek_byte(y + i)
    return differ == 0


@trusted
def _form(layout: int) -> int:
    return int(peek(layout, ELEMENT)) if peek(layout, KIND) == SEQUENCE else PLAIN


@trusted
def _length(node: int, layout: int) -> int:
    return int(peek(peek(node, DATA), LINK)) if _form(layout) else _items(node, layout)


@trusted
def _following(node: int, layout: int, i: int) -> int:
    """The next item's place. In a dict or a set, that passes over the first entry and those that were removed."""
    i += 1
    while _form(layout) and (i == 0 or peek(_item(node, layout, i), LINK) == GONE):
        i += 1
    return i


@trusted
def _digest(node: int, layout: int) -> int:
    """Of a set's keys, whatever their order."""
    i, total = -1, 0
    for _ in range(_length(node, layout)):
        i, word = _following(node, layout, i), 1
        for k in range(KEY, peek(layout, WIDTH)):
            word = hashed((word, peek(_item(node, layout, i), k)))
        total ^= word
    return total


def compare_graphs(first: int, second: int) -> int:
    """As intrinsics.difference. The work list holds triples: two nodes, and the grade of a mismatch."""
    worst, done = SAME, 0
    count = _push(_push(_push(0, first), second), ATTRIBUTES_DIFFER)
    while done < count:
        a, b, grade = _work(done), _work(done + 1), _work(done + 2)
        done += 3
        if peek(a, MARK) == b:
            continue
        layout = _layout(a)
        if peek(a, MARK) or layout != _layout(b) or peek(layout, SHARING) == SHARED:
            worst = max(worst, grade)
            continue
        if _length(a, layout) != _length(b, layout):
            worst = max(worst, grade)
            continue
        poke(a, MARK, b)
        if peek(layout, KIND) != OBJECT:
            grade = CONTENTS_DIFFER
        if peek(layout, KIND) == ARRAY and not _same_elements(a, b, layout):
            worst = max(worst, grade)
        if _form(layout) == UNORDERED:
            worst = max(worst, SAME if _digest(a, layout) == _digest(b, layout) else grade)
            continue
        i = j = -1
        for _ in range(_length(a, layout)):
            i, j = _following(a, layout, i), _following(b, layout, j)
            for k in range(KEY if _form(layout) else 0, peek(layout, WIDTH)):
                x, y = peek(_item(a, layout, i), k), peek(_item(b, layout, j), k)
                if x != y and peek(layout, POINTERS + k) and x != 0 and y != 0:
                    count = _push(_push(_push(count, x), y), grade)
                elif x != y:
                    worst = max(worst, grade)
    for i in range(0, count, 3):
        poke(_work(i), MARK, 0)
    return worst


def find_instances(root: int, tag: int, found: int) -> int:
    poke(root, MARK, 1)
    count, done = _push(0, root), 0
    while done < count:
        holder = _work(done)
        layout = _layout(holder)
        done += 1
        if peek(holder, 0) & 0xFFFFFFFF == tag:
            length = peek(found, LENGTH)
            if length == peek(found, CAPACITY):
                grow(found, length + 1)
            poke(peek(found, DATA), length, holder)
            poke(found, LENGTH, length + 1)
        for k in range(peek(layout, WIDTH) if peek(layout, SHARING) != SHARED else 0):
            for i in range(_items(holder, layout) if peek(layout, POINTERS + k) else 0):
                node = peek(_item(holder, layout, i), k)
                if node != 0 and not peek(node, MARK):
                    poke(node, MARK, 1)
                    count = _push(count, node)
    for i in range(count):
        poke(_work(i), MARK, 0)
    return 0
