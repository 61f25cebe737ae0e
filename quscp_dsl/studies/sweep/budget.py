"""One budget of paid sampler calls for a whole sweep.

A point's allowance is charged to a ledger on disk before its task leaves, and what the task did
not use is refunded when it reports back. A task that never reports, because its worker or the
sweep itself died, so counts as having used all of it, in this run and in every later one.
"""

from pathlib import Path

from quscp_dsl.core.errors import FileError
from quscp_dsl.core.wording import counted
from quscp_dsl.results.writing import write_atomically
from quscp_dsl.studies.sweep.grid import Point


class Budget:
    """The paid calls that a sweep may still make.

    Args:
        total: The most for the whole sweep, over all its runs.
        per_point: The most for one task.
        ledger: For each point, the file that holds the number of calls charged to it.
    """

    def __init__(self, total: int, per_point: int, ledger: dict[Point, Path]) -> None:
        self.total, self.per_point, self._ledger = total, per_point, ledger
        self._charged = {point: _read(path) for point, path in ledger.items()}
        self.spent = sum(self._charged.values())

    @property
    def next_allowance(self) -> int:
        """What the next task would get."""
        return max(0, min(self.per_point, self.total - self.spent))

    def charge(self, point: Point, calls: int) -> None:
        """Charge `calls` to `point`. A negative number is a refund."""
        charged, path = self._charged[point] + calls, self._ledger[point]
        if charged:
            write_atomically(path, f"{charged}\n".encode())
        else:
            path.unlink(missing_ok=True)
        self._charged[point] = charged
        self.spent += calls

    def notice(self) -> str:
        """What the user is told before the first call."""
        earlier = f" Earlier runs have used {self.spent} of them." if self.spent else ""
        return (
            f"This sweep may use D-Wave's paid solvers: at most {counted(self.total, 'call')} in "
            f"all, retries included, and {self.per_point} for one point.{earlier} --budget and "
            "--max-calls change this, and --local avoids it."
        )


def _read(path: Path) -> int:
    try:
        text = path.read_text(encoding="ascii", errors="replace").strip()
    except FileNotFoundError:
        return 0
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    if not (text.isdecimal() and len(text) < 20):
        raise FileError(
            f"{path} should hold the number of paid calls that this point has used; "
            "write the number there, or delete the file to count none"
        )
    return int(text)
