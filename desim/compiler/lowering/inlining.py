"""Which calls to inline. The event loop becomes one function; what it seldom calls is kept small, to compile fast."""

import re
from dataclasses import dataclass, field

SMALL = 150  # lines of LLVM text, below which a call costs about as much as the body
TINY = 45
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


def assemble(functions: dict[str, Function], entries: list[str]) -> list[str]:
    hot, waiting = set[str](), list(entries)
    while waiting:
        function = functions[waiting.pop()]
        if function.symbol not in hot and not function.seldom:
            hot.add(function.symbol)
            waiting += function.callees
    texts = []
    for function in functions.values():
        busy = function.symbol in hot

        def annotate(call: re.Match[str], busy: bool = busy, eager: bool = function.eager) -> str:
            callee = functions[call[1]]
            inline = (callee.eager or callee.lines < SMALL) if busy else eager and callee.lines < TINY
            return call[0] + (" alwaysinline" if inline and not callee.seldom and not callee.recursive else "")

        traits = " noinline" * function.seldom + " minsize optsize" * (not busy and not function.eager)
        texts.append(f"{function.head} nounwind{traits} {{\n{_CALL.sub(annotate, function.body)}\n}}")
    return texts
