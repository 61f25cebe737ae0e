"""Build scalar SymPy expressions that stay real, small and within the agreed set of operations.

Left to itself SymPy rewrites as it builds (`sqrt(x**2)` becomes `Abs(x)`, `tan(x + pi/2)` a
cotangent), computes exactly without bound, and takes exponential time over shared parts. So nodes
are made unevaluated, and only constants, like terms and like factors are collected.
"""

import math
from collections.abc import Callable, Mapping
from functools import cmp_to_key

import sympy
from sympy import Expr

from quscp_dsl.language.implicit import Component, Solved
from quscp_dsl.language.limits import MAX_EXPONENT
from quscp_dsl.language.model import Compare, Floor, Largest, Lookup, Norm, Select
from quscp_dsl.language.operations import OrbitCoordinate
from quscp_dsl.language.syntax.text import Fault, Undefined
from quscp_dsl.language.values.numeric import OPERATIONS, Numbers
from quscp_dsl.language.values.size_budget import SizeBudget

ZERO, ONE, HALF, MINUS_ONE = sympy.S.Zero, sympy.S.One, sympy.S.Half, sympy.S.NegativeOne
INFINITIES = frozenset((sympy.oo, -sympy.oo))
_EXACT_BELOW = 2**53
_TOO_LARGE = "this number is too large: the limit is about 1.8e308"
_MISPLACED_INFINITY = "inf can stand only alone, as a bound"


def number(value: float) -> Expr:
    if not math.isfinite(value):
        raise Fault(_TOO_LARGE)
    if value == int(value) and abs(value) < _EXACT_BELOW:
        return sympy.Integer(int(value))
    return sympy.Float(value)


class Algebra(SizeBudget):
    """The scalar operations of one model."""

    def __init__(self) -> None:
        super().__init__()
        self.constant_value = Numbers()

    def add(self, *operands: Expr) -> Expr:
        terms = [term for operand in operands for term in sympy.Add.make_args(operand)]
        self.spend(len(terms))
        if any(term in INFINITIES for term in terms):
            raise Fault(_MISPLACED_INFINITY)
        alike: dict[Expr, list[Expr]] = {}
        for term in terms:
            alike.setdefault(term.as_coeff_Mul()[1], []).append(term)
        constant = _rounded(sum(alike.pop(ONE, []), ZERO))
        collected = [
            group[0]
            if len(group) == 1
            else self.multiply(sum(t.as_coeff_Mul()[0] for t in group), rest)
            for rest, group in alike.items()
        ]
        return self._joined(sympy.Add, constant, [term for term in collected if term != ZERO])

    def multiply(self, *operands: Expr) -> Expr:
        factors = [factor for operand in operands for factor in sympy.Mul.make_args(operand)]
        self.spend(len(factors))
        coefficient = math.prod((factor for factor in factors if factor.is_Number), start=ONE)
        if any(factor in INFINITIES for factor in factors):
            if any(self.symbols(factor) or factor == ZERO for factor in factors):
                raise Fault(_MISPLACED_INFINITY)
            return coefficient * math.prod(
                self.constant_value(f) for f in factors if not f.is_Number
            )
        coefficient = _rounded(coefficient)
        if coefficient == ZERO:
            return ZERO
        exponents: dict[Expr, list[Expr]] = {}
        for base, exponent in (_split_power(factor) for factor in factors if not factor.is_Number):
            exponents.setdefault(base, []).append(exponent)
        kept = [
            self._raised(base, own[0]) if len(own) == 1 else self.power(base, sum(own))
            for base, own in exponents.items()
        ]
        if any(factor.is_Number or factor.is_Mul for factor in kept):
            return self.multiply(coefficient, *kept)
        if len(kept) == 1 and kept[0].is_Add and coefficient == MINUS_ONE:
            return self.add(*map(self.negate, kept[0].args))
        return self._joined(sympy.Mul, coefficient, kept)

    def _joined(self, operation: type[sympy.Add], constant: Expr, parts: list[Expr]) -> Expr:
        """A sum or product, with its parts in SymPy's own order."""
        parts = sorted(parts, key=cmp_to_key(sympy.Basic.compare))
        leading = [] if constant == operation.identity else [constant]
        return self._checked(operation(*leading, *parts, evaluate=False))

    def negate(self, operand: Expr) -> Expr:
        return self.multiply(MINUS_ONE, operand)

    def power(self, base: Expr, exponent: Expr) -> Expr:
        self.spend(1)
        if base in INFINITIES or exponent in INFINITIES:
            raise Fault(_MISPLACED_INFINITY)
        if self.symbols(exponent):
            if not self.symbols(base) and self.constant_value(base) <= 0:
                raise Fault("a base of zero or less has no real power with a varying exponent")
            return self._raised(base, exponent)
        value = self.constant_value(exponent)
        if abs(value) > MAX_EXPONENT:
            raise Fault(f"an exponent is limited to {MAX_EXPONENT:,}, and this one is {value:g}")
        if 2 * value == int(2 * value):
            exponent = sympy.Rational(int(2 * value), 2)
        elif not (exponent.is_Rational and exponent.q < 1000):
            exponent = sympy.Float(value)
        if not self.symbols(base):
            return self._constant_power(base, exponent)
        if exponent.is_Integer and base.is_Mul:
            return self.multiply(*(self.power(factor, exponent) for factor in base.args))
        if exponent.is_Integer and base.is_Pow and base.exp.is_Number:
            return self.power(base.base, base.exp * exponent)
        if exponent.is_Rational and exponent.q == 2 and (roots := self._square_roots(base)):
            return self._raised(self.norm(*roots), 2 * exponent)
        return self._raised(base, exponent)

    def _raised(self, base: Expr, exponent: Expr) -> Expr:
        if exponent in (ZERO, ONE):
            return base if exponent == ONE else ONE
        return self._checked(sympy.Pow(base, exponent, evaluate=False))

    def _constant_power(self, base: Expr, exponent: Expr) -> Expr:
        value = self.constant_value(base)
        if value == 0 and exponent < 0:
            raise Undefined("division by zero")
        if value < 0 and not exponent.is_Integer:
            raise Undefined(f"a root or fractional power of {value:g} is not a real number")
        try:
            result = number(math.pow(value, float(exponent)))
        except OverflowError:
            raise Fault(_TOO_LARGE) from None
        if base.is_Rational and exponent.is_Integer and abs(exponent) <= 64:
            return _rounded(base**exponent)
        return result

    def _square_roots(self, total: Expr) -> list[Expr]:
        """The terms whose squares add up to `total`, or none if it is not a sum of squares."""
        roots = []
        for term in sympy.Add.make_args(total):
            coefficient, rest = term.as_coeff_Mul()
            factors = [] if rest == ONE else list(map(_split_power, sympy.Mul.make_args(rest)))
            if coefficient < 0 or not all(n.is_Integer and n % 2 == 0 for _, n in factors):
                return []
            halves = [self._raised(base, n // 2) for base, n in factors]
            roots.append(self.multiply(number(math.sqrt(coefficient)), *halves))
        return roots

    def norm(self, *parts: Expr) -> Expr:
        kept = [part for part in parts if part != ZERO]
        return self._applied(Norm, *kept) if kept else ZERO

    def largest(self, *parts: Expr) -> Expr:
        if sympy.oo in parts:
            return sympy.oo
        kept = [part for part in dict.fromkeys(parts) if part != -sympy.oo] or [-sympy.oo]
        return kept[0] if len(kept) == 1 else self._applied(Largest, *kept)

    def function(self, name: str, *arguments: Expr) -> Expr:
        """One of the elementary functions."""
        function, first = getattr(sympy, name), arguments[0]
        half_turns, rest = first.as_coeff_Mul()
        if name in ("sin", "cos", "tan") and rest is sympy.pi and (2 * half_turns).is_Integer:
            if name == "tan" and not half_turns.is_Integer:
                raise Undefined("tan has no value at an odd multiple of pi/2")
            return function(first)  # cos(pi/2) is exactly 0
        return self._applied(function, *arguments)

    def compare(self, first: Expr, second: Expr) -> Expr:
        return ZERO if first == second else self._applied(Compare, first, second)

    def floor(self, argument: Expr) -> Expr:
        return self._applied(Floor, argument)

    def select(self, test: Expr, first: Expr, second: Expr) -> Expr:
        if not self.symbols(test):
            return first if self.constant_value(test) > 0 else second
        return first if first == second else self._applied(Select, test, first, second)

    def lookup(self, table: type[Lookup], *arguments: Expr) -> Expr:
        """It stays a lookup even at constant arguments, so that their range can be checked."""
        self.spend(len(arguments))
        if any(argument in INFINITIES for argument in arguments):
            raise Fault(_MISPLACED_INFINITY)
        return self._checked(table(*arguments, evaluate=False))

    def _applied(self, function: type, *arguments: Expr) -> Expr:
        self.spend(len(arguments))
        if any(argument in INFINITIES for argument in arguments):
            raise Fault(_MISPLACED_INFINITY)
        if any(map(self.symbols, arguments)):
            return self._checked(function(*arguments, evaluate=False))
        values = [self.constant_value(argument) for argument in arguments]
        try:
            return number(OPERATIONS[function](*values))
        except OverflowError:
            raise Fault(_TOO_LARGE) from None
        except ValueError:
            raise Undefined(f"{function.__name__}({values[0]:g}) is not a real number") from None

    def substitute(self, expression: Expr, replacements: Mapping[sympy.Symbol, Expr]) -> Expr:
        changed = {symbol for symbol in self.symbols(expression) if symbol in replacements}
        done: dict[Expr, Expr] = {symbol: replacements[symbol] for symbol in changed}

        def visit(part: Expr) -> Expr:
            if part not in done:
                if self.symbols(part).isdisjoint(changed):
                    done[part] = part
                elif isinstance(part, Select) and not self.symbols(test := visit(part.args[0])):
                    done[part] = visit(self.select(test, *part.args[1:]))
                else:
                    done[part] = self.rebuilt(part, list(map(visit, part.args)))
            return done[part]

        return visit(expression)

    def rebuilt(self, like: Expr, arguments: list[Expr]) -> Expr:
        """The same operation on other arguments."""
        if like.is_Add or like.is_Mul:
            return self.add(*arguments) if like.is_Add else self.multiply(*arguments)
        if like.is_Pow:
            return self.power(*arguments)
        if isinstance(like, Lookup):
            return self.lookup(like.func, *arguments)
        if isinstance(like, Solved | Component | OrbitCoordinate):
            self.spend(len(arguments))
            return self.recorded(like.func(*arguments, evaluate=False))
        own: dict[type, Callable[..., Expr]] = {
            Norm: self.norm,
            Largest: self.largest,
            Compare: self.compare,
            Floor: self.floor,
            Select: self.select,
        }
        if like.func in own:
            return own[like.func](*arguments)
        return self.function(like.func.__name__, *arguments)

    def _checked(self, expression: Expr) -> Expr:
        is_computed = expression.args and not self.symbols(expression)
        if is_computed and not math.isfinite(self.constant_value(expression)):
            raise Fault(_TOO_LARGE)
        return self.recorded(expression)


def _split_power(factor: Expr) -> tuple[Expr, Expr]:
    return factor.args if factor.is_Pow and factor.exp.is_Number else (factor, ONE)


def _rounded(value: Expr) -> Expr:
    """Small fractions stay exact; anything else becomes a double."""
    if value.is_Rational and max(abs(value.p), value.q) < _EXACT_BELOW:
        return value
    return number(float(value))
