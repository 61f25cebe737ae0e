"""Random choices that are identified by name, so that each can be simplified on its own."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TypeVar

T = TypeVar("T")


class Unsuitable(Exception):
    """These numbers give a model whose answer is not known, so others must be drawn."""


class Simplicity(IntEnum):
    AS_DRAWN = 0
    ONE_DIGIT = 1
    SIMPLEST = 2  # the number nearest to 1, the least integer, or the first choice


def fraction(*key: object) -> float:
    """A number in (0, 1) that depends on `key` alone, on every platform and version."""
    digest = hashlib.sha256(repr(key).encode()).digest()
    return (int.from_bytes(digest[:6]) + 0.5) / 2**48


@dataclass(frozen=True)
class Draw:
    """A source of named random values. One name always gives the same value."""

    seed: tuple[int, ...]
    simplified: Mapping[str, Simplicity] = field(default_factory=dict)
    prefix: str = ""
    used: dict[str, object] = field(default_factory=dict)

    def within(self, prefix: str) -> "Draw":
        return replace(self, prefix=f"{self.prefix}{prefix}.")

    def uniform(self, name: str, low: float, high: float) -> float:
        return self._rounded(name, low + (high - low) * self._fraction(name), low, high)

    def decades(self, name: str, low: float, high: float) -> float:
        """A positive number whose logarithm is uniform."""
        return self._rounded(name, low * (high / low) ** self._fraction(name), low, high)

    def integer(self, name: str, low: int, high: int) -> int:
        """From `low` to `high`, both included."""
        return self.choice(name, range(low, high + 1))

    def choice(self, name: str, options: Sequence[T]) -> T:
        """One of `options`, of which the first should be the simplest."""
        index = int(self._fraction(name) * len(options))
        if self._simplicity(name) == Simplicity.SIMPLEST:
            index = 0
        elif self._simplicity(name) == Simplicity.ONE_DIGIT:
            index //= 2
        self.used[self.prefix + name] = index
        return options[index]

    def chance(self, name: str, probability: float = 0.5) -> bool:
        """True with this probability. False is the simpler outcome."""
        value = self._fraction(name) < probability and not self._simplicity(name)
        self.used[self.prefix + name] = value
        return value

    def several(self, name: str, count: int, low: float, high: float) -> list[float]:
        return [self.uniform(f"{name}{index}", low, high) for index in range(count)]

    def partition(self, name: str, pieces: int, total: float, ratio: float = 10) -> list[float]:
        """The edges of `pieces` intervals from 0 to `total`, whose lengths differ up to `ratio`."""
        lengths = [self.decades(f"{name}{index}", 1, ratio) for index in range(pieces)]
        inner = [total * sum(lengths[:index]) / sum(lengths) for index in range(1, pieces)]
        edges = [0.0, *(significant(edge, 4) for edge in inner), total]
        if len(set(edges)) < len(edges):
            raise Unsuitable
        return edges

    def noise(self, name: str, count: int) -> list[float]:
        """Values in (-1, 1), which are never simplified."""
        return [2 * self._fraction(f"{name}{index}") - 1 for index in range(count)]

    def _fraction(self, name: str) -> float:
        return fraction(self.seed, self.prefix + name)

    def _simplicity(self, name: str) -> Simplicity:
        return self.simplified.get(self.prefix + name, Simplicity.AS_DRAWN)

    def _rounded(self, name: str, value: float, low: float, high: float) -> float:
        simplicity = self._simplicity(name)
        if simplicity == Simplicity.SIMPLEST:
            value = 1.0
        value = significant(value, 1 if simplicity else 3)
        self.used[self.prefix + name] = value = float(min(max(value, low), high))
        return value


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else value
