"""Parameters of --method published."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PublishedOptions:
    pass
