"""What every continuous back end shares."""

from typing import Any


class ContinuousBackend:
    """The parts of `Backend` that are trivial without a sampler."""

    exact = True
    calls = 0

    def report(self) -> dict[str, Any] | None:
        return None

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """There is no state to restore."""

    def close(self) -> None:
        """There is nothing to release."""
