"""The subset of Python in which native routines are written.

A routine is a plain function that is never run by Python: `translator` turns its source into LLVM.
It may use arithmetic, comparisons, `& | ~`, indexing of pointers, `pointer + offset`, `if`,
`while`, `for` over a `range`, other routines and the intrinsics below. A local keeps the type of
its first value. Module constants are fixed when it is compiled. Nothing checks an index.

A value of type `Lanes` is eight numbers, one for each of eight segments, and a scalar beside it
is repeated. `a + b * c`, written so, may be rounded once instead of twice.
"""

import ctypes
import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from quscp_dsl.core.arrays import Array

LANES = 8
VECTOR = f"<{LANES} x double>"

_Buffer = ctypes.c_char * 0

Lanes = Any
Static = Any  # an argument that is fixed at translation: a module, a function or a number
# Pointers. From Python, each is a C-contiguous array of float64 or int64.
Floats = Annotated[Any, "double"]
Ints = Annotated[Any, "i64"]
Vectors = Annotated[Any, VECTOR]


@dataclass(frozen=True)
class Intrinsic:
    """An operation that `ir.Builder` emits."""

    name: str

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.name} exists in native routines only")


sqrt, floor, ceil, fabs = map(Intrinsic, ("sqrt", "floor", "ceil", "fabs"))
fmin, fmax = Intrinsic("minnum"), Intrinsic("maxnum")  # these ignore a NaN
where = Intrinsic("where")  # (condition, a, b); both are evaluated
lanes = Intrinsic("lanes")  # a scalar in every lane
any_lane = Intrinsic("any_lane")  # whether a condition holds in some lane
floats = Intrinsic("floats")  # casts a pointer to vectors to a pointer to their numbers
vector_at = Intrinsic("vector_at")  # casts a pointer to numbers to a pointer to a vector of them
lane_sum = Intrinsic("lane_sum")  # the sum of the lanes, added in any order
power_of_two = Intrinsic("power_of_two")  # 2^k, for whole k from -1022 to 1023
libm = Intrinsic("libm")  # (name, *arguments): the C library's function, lane by lane
struct_at = Intrinsic("struct_at")  # (class, address): the `Struct` that lies there
invoke = Intrinsic("invoke")  # (address, *pointers): calls the compiled routine at that address


def address_of(array: Any) -> int:
    """The address of a writable, C-contiguous array. Any other array is a `TypeError`."""
    return ctypes.addressof(_Buffer.from_buffer(array))


class Struct:
    """Named integers, floats, arrays and other structs, which a routine reads as attributes.

    A subclass declares the fields by annotations. In memory each is one 64-bit word: the number, or
    the address of the array or struct. The words must not change while a routine runs.
    """

    def __init__(self, **fields: Any) -> None:
        words = []
        for name, kind in type(self).__annotations__.items():
            value = fields[name]
            if kind is float:
                words.append(int(np.float64(value).view(np.int64)))
            elif kind is int or value is None:
                words.append(value := int(value or 0))
            elif isinstance(value, Struct):
                words.append(value.address)
            else:
                value = np.array(value, np.int64 if kind is Ints else np.float64, order="C")
                words.append(address_of(value))
            setattr(self, name, value)  # which also keeps an array alive
        self.words = np.array(words, dtype=np.int64)
        self.address: int = address_of(self.words)


def vectors(*shape: int) -> Array:
    """(*shape, LANES) uninitialised, and aligned so that no vector straddles two cache lines."""
    size = LANES * math.prod(shape)
    memory = np.empty(size + LANES)
    first = -address_of(memory) // 8 % LANES
    return memory[first : first + size].reshape(*shape, LANES)
