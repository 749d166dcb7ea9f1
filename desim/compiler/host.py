"""The interpreter's side of the calls that compiled code makes, and of the errors that it raises."""

import ast
import copy
from typing import Any

import numpy as np

from . import context
from .callbacks import guarded, with_place
from .columns import gather
from .holdings import BITS, CODE, INDEX, NO_OBJECT, bits_of
from .image import Image
from .lowering.unit import Site
from .source import mangled
from .thaw import Reader, write_word
from .types import FLOAT, NONE, Held


class Host:
    def __init__(self, image: Image, words: np.ndarray) -> None:
        self._image, self._sites = image, image.unit.sites
        self._words, self._message = words.data, words.ctypes.data + 8 * context.MESSAGE
        self._reader = Reader(image)
        self._outbox = np.zeros(context.OUTBOX_SIZE, np.int64)
        words[context.OUTBOX] = self._outbox.ctypes.data

    def _fresh_reader(self) -> Reader:
        """It gives copies of the objects as they are now."""
        self._reader.known.clear()
        return self._reader

    def flush(self) -> None:
        """Make the calls that were put off, in their order."""
        if count := self._words[context.POSTED]:
            self._words[context.POSTED] = 0
            for function, arguments in self._fresh_reader().columns.calls(self._outbox[:count]):
                function(*arguments)

    def serve(self, request: int, argument: int) -> None:
        self.flush()
        if request == context.SPELL:
            self._spell(argument)
        elif request != context.FLUSH:
            self._call(self._sites[request])

    def _spell(self, slip: int) -> None:
        words = self._image.held.add(self._fresh_reader().node(slip))
        for place, word in zip((0, INDEX, CODE, BITS), (self._image.unit.types.slip().tag, *words), strict=True):
            write_word(slip + 8 * place, word)

    def _call(self, site: Site) -> None:
        reader = self._fresh_reader()
        arguments = reader.values(self._message, site.types)
        if not site.call:
            site.function(*arguments)
            return
        function = reader.columns.function(site)
        answer = guarded(function, arguments, site.guarded, site.place) if site.guarded else function(*arguments)
        if isinstance(site.result, Held):
            self._answer(answer)
        elif site.result is not NONE:
            self._words[context.ANSWER] = bits_of(answer) if site.result is FLOAT else _word(answer)

    def _answer(self, item: Any) -> None:
        words, first = self._words, context.ANSWER
        words[first], words[first + 1], words[first + 2] = (
            (0, NO_OBJECT, 0) if item is None else self._image.held.add(item)
        )

    def catch(self, error: BaseException | None) -> None:
        """Hand a `try` the error that a call has raised, or else the one that compiled code has."""
        if error is not None:
            error.__traceback__ = _from_the_call(error.__traceback__)
        self._answer(error or self.pending_error(self._fresh_reader()))

    def sweep(self, moved: np.ndarray) -> None:
        """After a collection that has found these nodes alive."""
        slips = moved[gather(moved) & 0xFFFFFFFF == self._image.unit.types.slip().tag]
        self._image.held.sweep(gather(slips + 8 * INDEX))

    def pending_error(self, reader: Reader) -> BaseException:
        site, caller = self._sites[self._words[context.SITE]], self._words[context.CALLER]
        error: Any
        if self._words[context.THROWN]:
            error = reader.node(self._words[context.THROWN])
            reader.finish()
            if error.__traceback__:  # it has been caught, and raised again
                return error  # type: ignore[no-any-return]
        else:
            error = site.error() if site.error else _evaluate(site, reader.values(self._message, site.types))
        if isinstance(error, type) and issubclass(error, BaseException):
            error = error()
        if not isinstance(error, BaseException):
            error = TypeError("exceptions must derive from BaseException")
        place = self._sites[caller - 1].place if caller else site.place
        error.add_note(f"raised in compiled code at {place}")
        return with_place(error, place)


def _word(number: Any) -> int:
    if not -(2**63) <= int(number) < 2**63:
        raise OverflowError("an integer outgrew 64 bits; use a float, or engine='python'")
    return int(number)


def _from_the_call(trace: Any) -> Any:
    while trace and trace.tb_next and trace.tb_frame.f_globals.get("__name__", "").startswith("desim.compiler"):
        trace = trace.tb_next
    return trace


def _evaluate(site: Site, values: tuple[Any, ...]) -> Any:
    """The value of the expression after `raise`, from the model's own source."""
    assert site.function is not None and site.expression is not None
    code = site.function.__code__
    cells = {n: cell.cell_contents for n, cell in zip(code.co_freevars, site.function.__closure__ or (), strict=True)}
    names = site.function.__globals__ | cells | dict(zip(site.names, values, strict=True))
    expression = copy.deepcopy(site.expression)
    for node in ast.walk(expression):
        if isinstance(node, ast.Attribute):
            node.attr = mangled(node.attr, code)
    return eval(compile(ast.Expression(expression), code.co_filename, "eval"), names)
