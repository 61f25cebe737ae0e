"""Typed values, and the LLVM instructions that act on them, as text.

`Builder` appends instructions in LLVM's assembly language, each of which names a new value. The
operands of an operation are first widened to one type, in the order bool, integer, float, vector.
A comparison of vectors gives a mask, with a truth value for each lane.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

from quscp_dsl.kernels.native.subset import LANES, VECTOR, Struct

INT, FLOAT, BOOL, MASK = "i64", "double", "i1", f"<{LANES} x i1>"
_WIDENING = (BOOL, INT, FLOAT, VECTOR)
_OF_INTS = {"div": "sdiv", "rem": "srem"}  # the signed forms; other operations are marked `nsw`
_SUFFIX = {FLOAT: "f64", VECTOR: f"v{LANES}f64"}


class Value(NamedTuple):
    """An operand as LLVM writes it: its type, and then a constant or a name such as `%v3`."""

    kind: str  # LLVM's type
    text: str
    target: Any = None  # of a pointer: the type of its elements, or a class of `Struct`

    def __str__(self) -> str:
        return f"{self.kind} {self.text}"


def declared(annotation: Any, text: str) -> Value:
    """A value of the type that an annotation names."""
    if annotation in (int, float):
        return Value(INT if annotation is int else FLOAT, text)
    is_struct = isinstance(annotation, type) and issubclass(annotation, Struct)
    return Value("ptr", text, annotation if is_struct else annotation.__metadata__[0])


class Builder:
    """The body of one function. `shared` collects the module's declarations and constants."""

    def __init__(self, shared: dict[str, str]) -> None:
        self.shared = shared
        self.slots: list[str] = []  # the `alloca` of each local variable, which precede the lines
        self.lines: list[str] = []

    def emit(self, kind: str, instruction: str, target: Any = None) -> Value:
        """Append an instruction, and return its result."""
        value = Value(kind, f"%v{len(self.lines)}", target)
        self.lines.append(instruction if kind == "void" else f"{value.text} = {instruction}")
        return value

    def value(self, thing: Any) -> Value:
        """A Python number or array as a constant."""
        if isinstance(thing, Value):
            return thing
        if isinstance(thing, bool):
            return Value(BOOL, str(thing).lower())
        if isinstance(thing, int):
            return Value(INT, str(thing))
        if isinstance(thing, float):
            return Value(FLOAT, "0x" + struct.pack(">d", thing).hex())
        entries = [self.value(each) for each in np.ravel(thing).tolist()]
        kind, listed = entries[0].kind, ", ".join(map(str, entries))
        name = f"@table{id(thing)}"
        self.shared[name] = f"{name} = private constant [{len(entries)} x {kind}] [{listed}]"
        return Value("ptr", name, kind)

    def converted(self, thing: Any, kind: str) -> Value:
        """The value as the type `kind`, which is at least as wide as its own."""
        value = self.value(thing)
        if value.kind == kind:
            return value
        if (value.kind, kind) in ((FLOAT, VECTOR), (BOOL, MASK)):  # repeat it in every lane
            one = self.emit(kind, f"insertelement {kind} poison, {value}, i32 0")
            return self.emit(
                kind, f"shufflevector {one}, {kind} poison, <{LANES} x i32> zeroinitializer"
            )
        if kind == VECTOR and value.kind != MASK:
            return self.converted(self.converted(value, FLOAT), VECTOR)
        if (value.kind, kind) == (INT, BOOL):
            return self.compare("ne", value, 0)
        casts = {(BOOL, INT): "zext", (INT, FLOAT): "sitofp"}
        casts |= {(BOOL, FLOAT): "uitofp", (MASK, VECTOR): "uitofp"}
        return self.emit(kind, f"{casts[value.kind, kind]} {value} to {kind}")

    def alike(self, *things: Any, least: str = INT) -> list[Value]:
        """These numbers, converted to the widest of their types and `least`."""
        kinds = [self.value(each).kind.replace(MASK, VECTOR) for each in things]
        kind = max(least, *kinds, key=_WIDENING.index)
        return [self.converted(each, kind) for each in things]

    def arithmetic(self, name: str, left: Any, right: Any) -> Value:
        left, right = self.value(left), self.value(right)
        if left.kind == "ptr" and name in ("add", "sub"):
            return self.offset(left, right if name == "add" else self.negative(right))
        if name in ("and", "or"):
            kind = MASK if MASK in (left.kind, right.kind) else BOOL
            left, right = self.converted(left, kind), self.converted(right, kind)
        else:
            left, right = self.alike(left, right, least=FLOAT if name == "fdiv" else INT)
            of_floats = name if name == "fdiv" else f"f{name}"
            name = _OF_INTS.get(name, f"{name} nsw") if left.kind == INT else of_floats
        return self.emit(left.kind, f"{name} {left}, {right.text}")

    def negative(self, value: Value) -> Value:
        if value.kind == INT:
            return self.arithmetic("sub", 0, value)
        return self.emit(value.kind, f"fneg {value}")

    def inverted(self, value: Value) -> Value:
        return self.emit(value.kind, f"xor {value}, {self.converted(True, value.kind).text}")

    def compare(self, name: str, left: Any, right: Any) -> Value:
        left, right = self.alike(left, right)
        if left.kind == INT:
            test = f"icmp {name}" if name in ("eq", "ne") else f"icmp s{name}"
        else:
            test = "fcmp une" if name == "ne" else f"fcmp o{name}"
        return self.emit(MASK if left.kind == VECTOR else BOOL, f"{test} {left}, {right.text}")

    def offset(self, pointer: Any, index: Any) -> Value:
        """The address of element `index` of an array."""
        pointer, index = self.value(pointer), self.converted(index, INT)
        return self.emit(
            "ptr", f"getelementptr {pointer.target}, {pointer}, {index}", pointer.target
        )

    def load(self, pointer: Value) -> Value:
        return self.emit(pointer.target, f"load {pointer.target}, {pointer}, align 8")

    def store(self, pointer: Value, value: Any) -> None:
        self.emit("void", f"store {self.converted(value, pointer.target)}, {pointer}, align 8")

    def field(self, record: Value, name: str) -> Value:
        """Read a field of a `Struct`, in which each field is one 64-bit word."""
        fields = record.target.__annotations__
        word = self.offset(record._replace(target=INT), list(fields).index(name))
        kind, _, target = declared(fields[name], "")
        return self.emit(kind, f"load {kind}, {word}, align 8, !invariant.load !{{}}", target)

    def external(self, name: str, kind: str, *arguments: Value) -> Value:
        """Call a function that the module only declares: an intrinsic, or a C function."""
        self.shared[name] = f"declare {kind} @{name}({', '.join(it.kind for it in arguments)})"
        return self.emit(kind, f"call {kind} @{name}({', '.join(map(str, arguments))})")

    def intrinsic(self, name: str, *arguments: Any) -> Value:
        """Emit an intrinsic of `subset`, by the method `_name`, or else as `llvm.name`."""
        if method := getattr(self, f"_{name}", None):
            return method(*arguments)
        values = self.alike(*arguments, least=FLOAT)
        kind = values[0].kind
        return self.external(f"llvm.{name}.{_SUFFIX[kind]}", kind, *values)

    def _where(self, condition: Value, first: Any, second: Any) -> Value:
        first, second = self.alike(first, second, least=VECTOR if condition.kind == MASK else INT)
        return self.emit(first.kind, f"select {condition}, {first}, {second}")

    def _lanes(self, value: Any) -> Value:
        return self.converted(value, VECTOR)

    def _any_lane(self, mask: Value) -> Value:
        if mask.kind == BOOL:
            return mask
        return self.external(f"llvm.vector.reduce.or.v{LANES}i1", BOOL, mask)

    def _floats(self, pointer: Value) -> Value:
        return pointer._replace(target=FLOAT)

    def _vector_at(self, pointer: Value) -> Value:
        return pointer._replace(target=VECTOR)

    def _lane_sum(self, value: Value) -> Value:
        name = f"llvm.vector.reduce.fadd.{_SUFFIX[VECTOR]}"
        self.shared[name] = f"declare double @{name}(double, {VECTOR})"
        return self.emit(FLOAT, f"call reassoc double @{name}(double -0.0, {value})")

    def _power_of_two(self, exponent: Value) -> Value:
        """2^k for a whole k, by writing k + 1023 into the exponent bits of a double."""
        words = f"<{LANES} x i64>"
        biased = self.arithmetic("add", exponent, 2.0**52 + 1023)  # puts k + 1023 in the low bits
        bits = self.emit(words, f"bitcast {biased} to {words}")
        shifted = self.emit(words, f"shl {bits}, <{', '.join(['i64 52'] * LANES)}>")
        return self.emit(VECTOR, f"bitcast {shifted} to {VECTOR}")

    def _libm(self, name: str, *arguments: Any) -> Value:
        """Call the C library's function once for each lane."""
        values, result = self.alike(*arguments, least=VECTOR), Value(VECTOR, "poison")
        for lane in range(LANES):
            own = [self.emit(FLOAT, f"extractelement {each}, i32 {lane}") for each in values]
            found = self.external(name, FLOAT, *own)
            result = self.emit(VECTOR, f"insertelement {result}, {found}, i32 {lane}")
        return result

    def _struct_at(self, kind: type, address: Value) -> Value:
        return self.emit("ptr", f"inttoptr {address} to ptr", kind)

    def _invoke(self, address: Value, *arguments: Value) -> Value:
        function = self.emit("ptr", f"inttoptr {address} to ptr")
        return self.emit("void", f"call void {function.text}({', '.join(map(str, arguments))})")
