"""Texts, nested functions and imports: what an expression or a statement makes besides numbers and containers."""

import ast
import sys
from types import CodeType

from ..source import codes_in, definition
from ..standins import cell_class
from ..types import Unsupported, Value, members_of
from .builder import Dead
from .loops import Loops

CONVERSIONS = {ord("s"): ("!s", ["__str__", "__repr__"]), ord("r"): ("!r", ["__repr__"]), ord("a"): ("!a", [])}


class Nested(Loops):
    def _JoinedStr(self, node: ast.JoinedStr) -> Value:
        values: list[Value] = []
        template = self._template(node, values)
        if not values:
            return self.constant(template.format())
        return self.text(f"{template!r}.format({', '.join(f'a{i}' for i in range(len(values)))})", values)

    def _template(self, node: ast.expr, values: list[Value]) -> str:
        """For str.format. The values are added to the list."""
        if isinstance(node, ast.JoinedStr):
            return "".join([self._template(part, values) for part in node.values])
        if isinstance(node, ast.Constant):
            return str(node.value).replace("{", "{{").replace("}", "}}")
        assert isinstance(node, ast.FormattedValue)
        value, number = self.evaluate(node.value), len(values)
        mark, hooks = CONVERSIONS.get(node.conversion, ("", ["__str__", "__repr__"]))
        has_format = any(self.may_define(Value(kind), "__format__") for kind in members_of(value.type))
        shown = self.shown(value, hooks) if mark or not (node.format_spec or has_format) else value
        if mark == "!r" and shown is not value:  # the text that __repr__ has made must not be put in quotes
            shown, mark = self.split(value, lambda one: self.invoke(repr, [one])), ""
        values.append(shown)
        return f"{{{number}{mark}{':' + self._template(node.format_spec, values) if node.format_spec else ''}}}"

    def _code_of(self, node: ast.Lambda | ast.FunctionDef) -> CodeType:
        for code in codes_in(self.function.__code__):
            if code is not self.function.__code__ and code.co_name == getattr(node, "name", "<lambda>"):
                tree = definition(code, code.co_filename)
                if (tree.lineno, tree.col_offset) == (node.lineno, node.col_offset):
                    return code
        raise Unsupported("this function cannot be compiled", "define it outside")

    def _cell(self, code: CodeType, name: str) -> Value:
        if name in self.renamed or name == "__class__":
            raise Unsupported(f"a nested function uses '{name}' from around it", f"give it the parameter {name}={name}")
        if name in self.function.__code__.co_freevars:
            return self.cell_of(self.function, self.closure, name)
        if name in self.cells:
            return self.cells[name]
        if name not in self.fixed:
            self.variant.in_cells.add(name)
            self.widened = True
            raise Dead
        if self.fixed[name].parts == (self.this,):
            self.expose()
        return self.new_filled(cell_class(code, name), {"cell_contents": self.fixed[name]})

    def _Lambda(self, node: ast.Lambda | ast.FunctionDef) -> Value:
        code, given = self._code_of(node), node.args
        values = {name: self._cell(code, name) for name in code.co_freevars}
        pairs = zip(given.kwonlyargs, given.kw_defaults, strict=True)
        named = {arg.arg: self.evaluate(default) for arg, default in pairs if default}
        if given.defaults:
            values["__defaults__"] = self.pack([self.evaluate(default) for default in given.defaults])
        if named:
            values["__kwdefaults__"] = self.invoke(dict, [], named)
        position = [id(part) for part in codes_in(self.function.__code__)].index(id(code))
        cls = self.unit.assume(self.function, " ".join(["<closure", str(position), str(len(given.defaults)), *named]))
        return self.new_filled(cls, values)

    def _FunctionDef(self, node: ast.FunctionDef) -> None:
        decorators = [self.evaluate(decorator) for decorator in node.decorator_list]
        function = self._Lambda(node)
        for decorator in reversed(decorators):
            function = self.call(decorator, [function])
        self.set_name(node.name, function)

    def _module(self, name: str | None, level: int = 0) -> Value:
        if level or name not in sys.modules:
            raise Unsupported("`import` inside a function cannot be compiled", "move it to the top of the file")
        return self.constant(self.unit.assume(sys.modules, name))

    def _Import(self, node: ast.Import) -> None:
        for alias in node.names:
            module, package = self._module(alias.name), alias.name.partition(".")[0]
            self.set_name(alias.asname or package, module if alias.asname else self._module(package))

    def _ImportFrom(self, node: ast.ImportFrom) -> None:
        for alias in node.names:
            self.set_name(alias.asname or alias.name, self.attribute(self._module(node.module, node.level), alias.name))

    def _Global(self, node: ast.Global | ast.Nonlocal) -> None:
        """The code object knows whose each name is."""

    _Nonlocal = _Global
