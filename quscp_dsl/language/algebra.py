"""Build scalar SymPy expressions that stay real, small and within the agreed set of operations.

SymPy rewrites as it builds (`sqrt(x**2)` becomes `Abs(x)`, `tan(x + pi/2)` a cotangent) and
computes exactly without bound. Every operation of a model goes through here instead.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import sympy
from sympy import Expr

from quscp_dsl.language.limits import MAX_DEPTH, MAX_EXPANDED_SIZE, MAX_EXPONENT, MAX_OPERATIONS
from quscp_dsl.language.model import Largest, Norm
from quscp_dsl.language.numeric import OPERATIONS, Numbers
from quscp_dsl.language.text import Fault

ZERO, HALF, MINUS_ONE = sympy.S.Zero, sympy.S.Half, sympy.S.NegativeOne
INFINITIES = (sympy.oo, -sympy.oo)
_EXACT_BELOW = 2**53
_TOO_LARGE = "this number is too large: the limit is about 1.8e308"
_MISPLACED_INFINITY = "inf can stand only alone, as a bound"


class Facts(NamedTuple):
    size: int  # as a tree, with shared parts counted each time
    depth: int
    symbols: frozenset[sympy.Symbol]


def number(value: float) -> Expr:
    if not math.isfinite(value):
        raise Fault(_TOO_LARGE)
    if value == int(value) and abs(value) < _EXACT_BELOW:
        return sympy.Integer(int(value))
    return sympy.Float(value)


class Algebra:
    """The operations of one model, which share a budget of work and what is known of each part."""

    def __init__(self) -> None:
        self._facts: dict[Expr, Facts] = {}
        self._operations = 0
        self.constant_value = Numbers()

    def spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MAX_OPERATIONS:
            raise Fault(f"a model is limited to {MAX_OPERATIONS:,} scalar operations")

    def symbols(self, expression: Expr) -> frozenset[sympy.Symbol]:
        return self._facts[self._checked(expression)].symbols

    def add(self, *terms: Expr) -> Expr:
        self.spend(sum(len(term.args) if term.is_Add else 1 for term in terms))
        if any(term in INFINITIES for term in terms):
            raise Fault(_MISPLACED_INFINITY)
        return self._checked(sympy.Add(*terms))

    def multiply(self, *factors: Expr) -> Expr:
        self.spend(sum(len(factor.args) or 1 for factor in factors))
        infinite = any(factor in INFINITIES for factor in factors)
        if infinite and any(self.symbols(factor) or factor == ZERO for factor in factors):
            raise Fault(_MISPLACED_INFINITY)
        return self._checked(sympy.Mul(*factors))

    def negate(self, operand: Expr) -> Expr:
        return self.multiply(MINUS_ONE, operand)

    def power(self, base: Expr, exponent: Expr) -> Expr:
        self.spend(len(base.args) or 1)
        if base in INFINITIES or exponent in INFINITIES:
            raise Fault(_MISPLACED_INFINITY)
        if self.symbols(exponent):
            if not self.symbols(base) and self.constant_value(base) <= 0:
                raise Fault("a base of zero or less has no real power with a varying exponent")
            return self._checked(sympy.Pow(base, exponent))
        value = self.constant_value(exponent)
        if abs(value) > MAX_EXPONENT:
            raise Fault(f"an exponent is limited to {MAX_EXPONENT:,}, and this one is {value:g}")
        if 2 * value == int(2 * value):
            exponent = sympy.Rational(int(2 * value), 2)
        elif not (exponent.is_Rational and exponent.q < 1000):
            exponent = sympy.Float(value)
        if not self.symbols(base):
            return self._constant_power(base, exponent)
        if exponent.is_Rational and exponent.q == 2 and (roots := self._square_roots(base)):
            return self._checked(sympy.Pow(self.norm(*roots), exponent.p))
        coefficient, rest = base.as_coeff_Mul()
        if not exponent.is_Integer and coefficient.is_Rational and abs(coefficient) != 1:
            base = sympy.Float(coefficient) * rest  # SymPy would factorise it, to take exact roots
        return self._checked(sympy.Pow(base, exponent))

    def _constant_power(self, base: Expr, exponent: Expr) -> Expr:
        value = self.constant_value(base)
        if value == 0 and exponent < 0:
            raise Fault("division by zero")
        if value < 0 and not exponent.is_Integer:
            raise Fault(f"a root or fractional power of {value:g} is not a real number")
        try:
            result = number(math.pow(value, float(exponent)))
        except OverflowError:
            raise Fault(_TOO_LARGE) from None
        if base.is_Rational and exponent.is_Integer and abs(exponent) <= 64:
            return self._checked(base**exponent)
        return result

    def _square_roots(self, total: Expr) -> list[Expr]:
        """The terms whose squares add up to `total`, or none if it is not a sum of squares."""
        roots = []
        for term in sympy.Add.make_args(total):
            coefficient, rest = term.as_coeff_Mul()
            factors = (
                [] if rest == 1 else [part.as_base_exp() for part in sympy.Mul.make_args(rest)]
            )
            if coefficient < 0 or not all(n.is_Integer and n % 2 == 0 for _, n in factors):
                return []
            halves = [sympy.Pow(base, n // 2) for base, n in factors]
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
        """One of the elementary functions, or atan2."""
        function, first = getattr(sympy, name), arguments[0]
        if name in ("sin", "cos", "tan"):
            turns = first.as_coefficient(sympy.pi) if not self.symbols(first) else None
            if turns is not None and turns.is_Rational and turns.q <= 2:
                if name == "tan" and turns.q == 2:
                    raise Fault("tan has no value at an odd multiple of pi/2")
                return self._checked(function(first))  # cos(pi/2) is exactly 0
        if name == "tan" and first.is_Add and any(map(self._is_quarter_turn, first.args)):
            # Left as it is, any later substitution would turn it into a cotangent.
            cosine = self.function("cos", first)
            return self.multiply(self.function("sin", first), self.power(cosine, MINUS_ONE))
        return self._applied(function, *arguments)

    def _is_quarter_turn(self, term: Expr) -> bool:
        return term.is_Mul and term.args[1:] == (sympy.pi,) and term.args[0].is_Rational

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
            raise Fault(f"{function.__name__}({values[0]:g}) is not a real number") from None

    def substitute(self, expression: Expr, replacements: Mapping[sympy.Symbol, Expr]) -> Expr:
        done: dict[Expr, Expr] = dict(replacements.items())

        def visit(part: Expr) -> Expr:
            if part not in done:
                untouched = self.symbols(part).isdisjoint(replacements)
                done[part] = part if untouched else self._rebuilt(part, list(map(visit, part.args)))
            return done[part]

        return visit(expression)

    def _rebuilt(self, like: Expr, arguments: list[Expr]) -> Expr:
        if like.is_Add or like.is_Mul:
            return self.add(*arguments) if like.is_Add else self.multiply(*arguments)
        if like.is_Pow:
            return self.power(*arguments)
        if isinstance(like, Norm | Largest):
            return self.norm(*arguments) if isinstance(like, Norm) else self.largest(*arguments)
        return self.function(like.func.__name__, *arguments)

    def _checked(self, expression: Expr) -> Expr:
        """The expression with SymPy's own rewriting mended, and its facts recorded."""
        if expression in self._facts:
            return expression
        if not expression.args:
            atom = _checked_atom(expression)
            self._facts[atom] = Facts(1, 1, frozenset([atom] if atom.is_Symbol else []))
            return atom
        arguments = list(map(self._checked, expression.args))
        if isinstance(expression, sympy.Abs):
            return self.norm(*arguments)
        if expression.func not in OPERATIONS:
            raise Fault("this expression has no real value")
        if any(new != old for new, old in zip(arguments, expression.args, strict=True)):
            return self._rebuilt(expression, arguments)
        parts = [self._facts[argument] for argument in arguments]
        facts = Facts(
            1 + sum(part.size for part in parts),
            1 + max(part.depth for part in parts),
            self._united([part.symbols for part in parts]),
        )
        self._check_limits(expression, facts)
        self._facts[expression] = facts
        return expression

    def _united(self, groups: list[frozenset[sympy.Symbol]]) -> frozenset[sympy.Symbol]:
        largest = max(groups, key=len)
        if all(group is largest or group <= largest for group in groups):
            return largest
        self.spend(len(largest) // 20)  # each new set is kept, so this bounds the memory
        return largest.union(*groups)

    def _check_limits(self, expression: Expr, facts: Facts) -> None:
        written_out = "with its 'let' names written out, an expression is limited to"
        if facts.size > MAX_EXPANDED_SIZE:
            raise Fault(f"{written_out} {MAX_EXPANDED_SIZE:,} terms")
        if facts.depth > MAX_DEPTH:
            raise Fault(f"{written_out} {MAX_DEPTH} levels")
        if expression.is_Pow and expression.exp.is_Number and abs(expression.exp) > MAX_EXPONENT:
            raise Fault(f"an exponent is limited to {MAX_EXPONENT:,}, and these add up to more")
        if not facts.symbols and not math.isfinite(self.constant_value(expression)):
            raise Fault("this expression has no finite real value")


def _checked_atom(atom: Expr) -> Expr:
    if atom.is_Symbol or atom is sympy.pi or atom in INFINITIES:
        return atom
    if atom is sympy.E:
        return sympy.Float(math.e)
    if not (atom.is_Rational or atom.is_Float):
        raise Fault("this expression has no real value")
    if atom.is_Rational and max(abs(atom.p), atom.q) < _EXACT_BELOW:
        return atom
    value = float(atom)
    return atom if atom.is_Float and 0 < abs(value) < math.inf else number(value)
