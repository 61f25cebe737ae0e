"""The cache of machine code, and what happens where there can be none."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support.solving import model_path

from quscp_dsl.kernels.native import machine, translator
from quscp_dsl.kernels.native.subset import Floats


def total(numbers: Floats, count: int) -> float:
    found = 0.0
    for i in range(count - 1, -1, -1):
        if numbers[i] < 0.0:
            break
        found += numbers[i] * i
    return found


def unsupported(numbers: Floats) -> None:
    numbers[0] = [each for each in numbers]  # noqa: C416


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QUSCP_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compilations(monkeypatch):
    made, compile_now = [], machine._object_code
    monkeypatch.setattr(machine, "_object_code", lambda *it: made.append(1) or compile_now(*it))
    return made


def answer():
    return machine.load(total)(np.array([7.0, -1.0, 2.0, 3.0]), 4)


def test_it_is_compiled_once(folder, compilations):
    assert (answer(), answer(), len(compilations)) == (13, 13, 1)


@pytest.mark.parametrize("part", range(4), ids=["system", "processor", "features", "LLVM"])
def test_another_machines_code_is_not_taken(folder, compilations, monkeypatch, part):
    answer()
    *tools, processor = machine._toolchain()
    other = (*processor[:part], "other", *processor[part + 1 :])
    monkeypatch.setattr(machine, "_toolchain", lambda: (*tools, other))
    assert (answer(), len(compilations), len(list(folder.iterdir()))) == (13, 2, 2)


def test_an_edit_of_the_source_is_seen(folder, compilations, monkeypatch):
    answer()
    monkeypatch.setattr(machine, "source_digest", lambda _: b"edited")
    assert (answer(), len(compilations)) == (13, 2)


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b[:99] + b"?" + b[100:]])
def test_damaged_code_is_never_run(folder, compilations, damage):
    answer()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert (answer(), answer(), len(compilations)) == (13, 13, 2)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_code_that_others_may_write_is_never_run(folder, compilations):
    answer()
    (entry,) = folder.iterdir()
    entry.chmod(0o666)
    assert (answer(), len(compilations)) == (13, 2)


def test_a_cache_that_cannot_be_written_is_no_obstacle(folder):
    folder.write_text("a file where the folder should be")
    assert answer() == 13


def test_what_is_outside_the_subset_is_named():
    with pytest.raises(SyntaxError, match="each for each in numbers"):
        translator.translate(unsupported, [])


def test_an_array_with_gaps_is_refused(folder):
    with pytest.raises(TypeError):
        machine.load(total)(np.ones(8)[::2], 4)


# Free single pages above 4 GB of untouched memory. A linker that maps code and constants separately
# finds room for the small one among those pages, and for the large one only below the array.
SCATTERED_PAGES = """
import mmap, numpy, llvmlite.binding, scipy.sparse
pages = [mmap.mmap(-1, mmap.PAGESIZE) for _ in range(3000)]
data = numpy.zeros(2**29)
for page in pages[::2]:
    page.close()
"""
NO_NEW_CODE = """
import ctypes, clarabel, piqp, qdldl  # old builds of these need an executable stack to load
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE: writable memory never becomes code
    sys.exit(77)
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory maps")


def solved_after(mishap, monkeypatch):
    """What a new Python writes on standard error, if it then solves a model rightly."""
    monkeypatch.delenv("QUSCP_DEBUG", raising=False)
    script = (
        f"import sys\n{mishap}\nimport quscp_dsl as quscp; from quscp_dsl.api import compile_file;"
        "print(quscp.solve(compile_file(sys.argv[1]), segments=20).objective)"
    )
    command = [sys.executable, "-c", script, str(model_path("orbit_raising"))]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("this system cannot deny executable memory")
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1.5252, abs=2e-4)
    return done.stderr


@pytest.mark.parametrize(
    "mishap",
    [
        pytest.param("sys.modules['llvmlite'] = None", id="no llvmlite"),
        pytest.param(
            "from quscp_dsl.kernels.native import machine; machine.read_entry = lambda _: b'none'",
            id="no linking",
        ),
        pytest.param(NO_NEW_CODE, id="no executable memory", marks=on_linux),
    ],
)
def test_numpy_takes_over_and_says_so_in_one_line(mishap, monkeypatch):
    (line,) = solved_after(mishap, monkeypatch).splitlines()
    assert "NumPy does the work instead" in line


@on_linux
def test_code_is_linked_beside_a_large_array(monkeypatch):
    assert solved_after(SCATTERED_PAGES, monkeypatch) == ""
