"""Which calls to inline. The event loop becomes one function; what it seldom calls is kept small, to compile fast."""

import re
from collections import Counter
from dataclasses import dataclass, field

SMALL = 150  # lines of LLVM text, below which a call costs about as much as the body
TINY = 45
GROWTH = 5000  # lines that the copies of one function may add
_CALL = re.compile(r"(@f\d+_\w+)\(.*\)$", re.MULTILINE)


@dataclass
class Function:
    symbol: str
    head: str
    body: str
    seldom: bool = False
    eager: bool = False  # inline it into the loop whatever its size
    recursive: bool = False
    callees: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.callees = _CALL.findall(self.body)
        self.lines = self.body.count("\n")


def _hot(functions: dict[str, Function], entries: list[str]) -> list[Function]:
    """What the entries reach without passing through a seldom function, each after all that it calls."""
    seen, order = set[str](), list[Function]()

    def visit(function: Function) -> None:
        if function.symbol not in seen and not function.seldom:
            seen.add(function.symbol)
            for symbol in function.callees:
                visit(functions[symbol])
            order.append(function)

    for symbol in entries:
        visit(functions[symbol])
    return order


def _inlined(hot: list[Function]) -> set[str]:
    sites, sizes = Counter(symbol for function in hot for symbol in function.callees), dict[str, int]()
    for function in hot:
        size = function.lines + sum(sizes.get(symbol, 0) for symbol in function.callees)
        cheap = function.lines < SMALL and size < 4 * SMALL
        if not function.recursive and (
            function.eager or cheap or (sites[function.symbol] - 1) * size < GROWTH >= size / 4
        ):
            sizes[function.symbol] = size
    return set(sizes)


def assemble(functions: dict[str, Function], entries: list[str]) -> list[str]:
    order = _hot(functions, entries)
    hot, inlined, texts = {function.symbol for function in order}, _inlined(order), []
    for function in functions.values():
        busy = function.symbol in hot

        def annotate(call: re.Match[str], busy: bool = busy, eager: bool = function.eager) -> str:
            callee = functions[call[1]]
            small = eager and callee.lines < TINY and not callee.seldom and not callee.recursive
            return call[0] + " alwaysinline" * (callee.symbol in inlined if busy else small)

        traits = " noinline" * function.seldom + " minsize optsize" * (not busy and not function.eager)
        texts.append(f"{function.head} nounwind{traits} {{\n{_CALL.sub(annotate, function.body)}\n}}")
    return texts
