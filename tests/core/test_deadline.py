"""The deadline ends the work that it was given to, and nothing else."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from quscp_dsl.core import deadline
from quscp_dsl.core.deadline import (
    NEVER,
    Deadline,
    TimeLimitReached,
    current_deadline,
    run_until,
    shielded,
)


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(deadline, "PATIENCE_SECONDS", 0.005)


def spin(seconds):
    """A loop that knows nothing of deadlines, and catches ordinary errors."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        try:  # noqa: SIM105
            sum(range(50))
        except Exception:
            pass
    return "finished"


def outcome(limit, seconds):
    try:
        return run_until(Deadline.after(limit), lambda: spin(seconds))
    except TimeLimitReached:
        return "ended"


def test_each_thread_is_ended_by_its_own_deadline_alone():
    with ThreadPoolExecutor(3) as pool:
        outcomes = pool.map(outcome, [0.01, None, 600], [60, 0.4, 0.4])
    assert list(outcomes) == ["ended", "finished", "finished"]


def test_nothing_is_raised_after_the_action_has_returned():
    """The action ends at about the moment when the watchdog wakes."""
    for step in range(60):
        outcome(0, 0.0002 * step)
        assert spin(0.012) == "finished"
        assert current_deadline() is NEVER


def test_a_shielded_block_and_an_import_are_finished_first(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text(
        "import time\nend = time.monotonic() + 0.2\nwhile time.monotonic() < end: pass\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    done = []

    def action():
        with shielded():
            done.append(spin(0.2))
        spin(60)

    def importing():
        __import__("slow_to_import")
        spin(60)

    for each in (action, importing):
        with pytest.raises(TimeLimitReached):
            run_until(Deadline.after(0.05), each)
    assert done == ["finished"]
    assert sys.modules.pop("slow_to_import")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_the_deadline_is_not_lost_in_a_finaliser():
    class Slow:
        def __del__(self):
            spin(60)

    def action():
        Slow()
        spin(60)

    with pytest.raises(TimeLimitReached):
        run_until(Deadline.after(0.01), action)
