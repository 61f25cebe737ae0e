"""A routine in the `subset` of Python, and all that it calls, as a module of LLVM.

A routine that is called is translated once for each combination of argument types. An argument
that is known at translation, such as a module or a number, is built into that copy. Each local
variable is a slot in memory, which LLVM's optimiser then moves to a register. A loop or an `if`
becomes labelled blocks with jumps between them.
"""

import ast
import inspect
import operator
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from quscp_dsl.kernels.native.ir import BOOL, FLOAT, INT, Builder, Value, declared
from quscp_dsl.kernels.native.subset import Intrinsic

_ARITHMETIC: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("add", operator.add),
    ast.Sub: ("sub", operator.sub),
    ast.Mult: ("mul", operator.mul),
    ast.Div: ("fdiv", operator.truediv),
    ast.FloorDiv: ("div", operator.floordiv),
    ast.Mod: ("rem", operator.mod),
    ast.BitAnd: ("and", operator.and_),
    ast.BitOr: ("or", operator.or_),
}
_LONGEST_INLINED = 45  # lines of LLVM: a routine up to this long is always inlined
_LONGEST_UNROLLED = 16  # passes of a fixed loop whose body is one assignment
_NOTHING = Value("void", "")
_TESTS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}


def translate(routine: Callable[..., Any], static: Sequence[Any]) -> str:
    """The module whose function `entry` is `routine`, after its leading `static` arguments.

    A routine that is made at run time carries its text as the attribute `source`.
    """
    kinds = list(routine.__annotations__.values())[len(static) : -1]
    module = _Module()
    module.function(routine, [*static, *(declared(kind, "") for kind in kinds)], "entry")
    return "\n".join(module.shared.values())


@cache
def _definitions(file: str) -> dict[str, ast.FunctionDef]:
    tree = ast.parse(Path(file).read_text(encoding="utf-8"))
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}


class _Module:
    """The functions that have been translated so far; `shared` has the text of each."""

    def __init__(self) -> None:
        self.shared: dict[str, str] = {}
        self._made: dict[tuple[Any, ...], Value] = {}

    def function(self, routine: Any, arguments: Sequence[Any], name: str = "") -> Value:
        """Translate a routine for these arguments, once. Returns its name and its result type."""
        types = (it._replace(text="") if isinstance(it, Value) else repr(it) for it in arguments)
        key = (routine, *types)
        if key not in self._made:
            if source := getattr(routine, "source", None):
                tree: Any = ast.parse(source).body[0]
            else:
                tree = _definitions(inspect.getfile(routine))[routine.__name__]
            given = {
                own.arg: each._replace(text=f"%in.{own.arg}") if isinstance(each, Value) else each
                for own, each in zip(tree.args.args, arguments, strict=True)
            }
            body = _Function(self, routine.__globals__, given)
            body.block(tree.body)
            ending = "ret void" if body.result is _NOTHING else "unreachable"
            linkage, name = "" if name else "internal", name or f"{tree.name}.{len(self._made)}"
            listed = ", ".join(str(it) for it in given.values() if isinstance(it, Value))
            inline = "alwaysinline" * (len(body.lines) <= _LONGEST_INLINED)
            head = f"define {linkage} {body.result.kind} @{name}({listed}) nounwind {inline} {{"
            self.shared[name] = "\n".join([head, *body.slots, *body.lines, ending, "}"])
            self._made[key] = body.result._replace(text=f"@{name}")
        return self._made[key]


class _Function(Builder):
    """Translates one body. `names` are its globals, and `result` gets the type that it returns."""

    def __init__(self, module: _Module, names: dict[str, Any], arguments: dict[str, Any]) -> None:
        super().__init__(module.shared)
        self._module, self._names, self._arguments = module, names, arguments
        self._locals: dict[str, Value] = {}  # the type of each local, and the name of its slot
        self._exits: list[str] = []  # the label after each open loop, for `break`
        self._labels = 0
        self.result = _NOTHING

    def block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(parts)):
                for target, value in zip(targets, [self._of(it) for it in parts], strict=True):
                    self._assign(target, value)
            case ast.Assign([target], value):
                self._assign(target, self._of(value))
            case ast.AugAssign(target, operation, value):
                self._assign(target, self._of(ast.BinOp(target, operation, value)))
            case ast.Expr(value):
                self._of(value)
            case ast.Return(value):
                result = value and self.value(self._of(value))
                self.result = result._replace(text="") if result else _NOTHING
                self._leave(f"ret {result or 'void'}", self._label())
            case ast.Pass():
                pass
            case ast.Break():
                self._leave(f"br label %{self._exits[-1]}", self._label())
            case ast.If(test, body, otherwise):
                other, end = self._label(), self._label()
                self._unless(self._of(test), other)
                self.block(body)
                self._leave(f"br label %{end}", other)
                self.block(otherwise)
                self._leave(f"br label %{end}", end)
            case ast.While(test, body, []):
                self._loop(lambda: self._of(test), body, lambda: None)
            case ast.For(ast.Name() as counter, ast.Call(ast.Name("range"), limits), body, []):
                self._count(counter, [self._of(each) for each in limits], body)
            case _:
                raise SyntaxError(f"not in the native subset: {ast.unparse(node)}")

    def _label(self) -> str:
        self._labels += 1
        return f"block{self._labels}"

    def _leave(self, jump: str, following: str) -> None:
        """End the current block with `jump`, and begin the block labelled `following`."""
        self.lines += [jump, f"{following}:"]

    def _unless(self, condition: Any, elsewhere: str) -> None:
        """Jump to the label `elsewhere` if the condition is false, and otherwise go on."""
        here = self._label()
        self._leave(
            f"br {self.converted(condition, BOOL)}, label %{here}, label %{elsewhere}", here
        )

    def _loop(
        self, test: Callable[[], Any], body: Sequence[ast.stmt], advance: Callable[[], None]
    ) -> None:
        """`while test(): body; advance()`, where both callables emit instructions."""
        top, end = self._label(), self._label()
        self._leave(f"br label %{top}", top)
        self._unless(test(), end)
        self._exits.append(end)
        self.block(body)
        advance()
        self._leave(f"br label %{top}", self._exits.pop())

    def _count(self, counter: ast.Name, limits: list[Any], body: Sequence[ast.stmt]) -> None:
        """A `for` over `range(*limits)`. It counts down only if its step is a negative constant."""
        first, stop, step = [0, *limits, 1] if len(limits) == 1 else [*limits, 1][:3]
        is_known = all(isinstance(each, int) for each in limits)
        is_plain = len(body) == 1 and isinstance(body[0], ast.Assign | ast.AugAssign)
        if is_known and is_plain and len(range(*limits)) <= _LONGEST_UNROLLED:
            for number in range(*limits):
                self._assign(counter, number)
                self.block(body)
            return
        is_falling = isinstance(step, int) and step < 0
        self._assign(counter, self.converted(first, INT))
        self._loop(
            lambda: self.compare("gt" if is_falling else "lt", self._of(counter), stop),
            body,
            lambda: self._assign(counter, self.arithmetic("add", self._of(counter), step)),
        )

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Subscript):
            self.store(self.offset(self._of(target.value), self._of(target.slice)), value)
            return
        if not isinstance(target, ast.Name) or target.id in self._arguments:
            raise SyntaxError(f"cannot be assigned in a native routine: {ast.unparse(target)}")
        value = self.value(value)
        if target.id not in self._locals:
            self._locals[target.id] = value._replace(text=f"%local.{target.id}")
            self.slots.append(f"%local.{target.id} = alloca {value.kind}")
        kind, slot, pointee = self._locals[target.id]
        if pointee != value.target:
            raise TypeError(f"'{target.id}' changes its type")
        self.store(Value("ptr", slot, kind), value)

    def _of(self, node: ast.expr) -> Any:
        """An expression's `Value`, or the Python object if it is known at translation."""
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name) if name in self._locals:
                kind, slot, pointee = self._locals[name]
                return self.load(Value("ptr", slot, kind))._replace(target=pointee)
            case ast.Name(name):
                return self._arguments[name] if name in self._arguments else self._names[name]
            case ast.Attribute(inner, name):
                owner = self._of(inner)
                return self.field(owner, name) if isinstance(owner, Value) else getattr(owner, name)
            case ast.Subscript(pointer, index):
                return self.load(self.offset(self._of(pointer), self._of(index)))
            case ast.UnaryOp(ast.USub(), inner):
                value = self._of(inner)
                return self.negative(value) if isinstance(value, Value) else -value
            case ast.UnaryOp(ast.Not() | ast.Invert(), inner):
                return self.inverted(self._of(inner))
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, ast.BinOp(a, ast.Mult(), b)):
                return self._with_product(type(sign), self._of(left), self._of(a), self._of(b))
            case ast.BinOp(left, operation, right):
                return self._binary(type(operation), self._of(left), self._of(right))
            case ast.Compare(left, [test], [right]):
                return self.compare(_TESTS[type(test)], self._of(left), self._of(right))
            case ast.Call(function, arguments, []):
                return self._call(self._of(function), [self._of(each) for each in arguments])
        raise SyntaxError(f"not in the native subset: {ast.unparse(node)}")

    def _binary(self, operation: type, left: Any, right: Any) -> Any:
        name, folded = _ARITHMETIC[operation]
        if isinstance(left, int | float) and isinstance(right, int | float):
            return folded(left, right)
        return self.arithmetic(name, left, right)

    def _with_product(self, sign: type, term: Any, first: Any, second: Any) -> Any:
        """`term ± first * second`, for floats as one fused multiply-add."""
        if self.value(term).kind in ("ptr", INT):
            return self._binary(sign, term, self._binary(ast.Mult, first, second))
        first, second = self.alike(first, second, least=FLOAT)
        first = self.negative(first) if sign is ast.Sub else first
        return self.intrinsic("fmuladd", first, second, term)

    def _call(self, function: Any, arguments: list[Any]) -> Value:
        if isinstance(function, Intrinsic):
            return self.intrinsic(function.name, *arguments)
        arguments = [self.value(it) if hasattr(it, "dtype") else it for it in arguments]
        callee = self._module.function(function, arguments)
        listed = ", ".join(str(each) for each in arguments if isinstance(each, Value))
        return self.emit(callee.kind, f"call {callee}({listed})", callee.target)
