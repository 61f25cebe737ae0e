"""The cache of compiled models saves time and changes nothing else."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.solving import model_path

import quscp_dsl as quscp
from quscp_dsl.api import compile_text

TEXT = "param k = 2\ntime t from 0 to 1\nstate x\nx' = k\ninitial x = 0\nmaximize final(x)\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QUSCP_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def answer(text=TEXT):
    return quscp.solve(compile_text(text), segments=2).objective


def test_a_repeat_run_needs_neither_sympy_nor_pint_even_with_set():
    script = (
        "import sys; from quscp_dsl.cli.main import main; code = main(sys.argv[1:]);"
        "print(code, sorted({'sympy', 'pint', 'lark'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, "solve", str(model_path("earth_mars"))]
    first, second = (
        subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
        for words in (command, [*command, "--set", "tof=260"])
    )
    assert (first, second) == ("0 ['lark', 'pint', 'sympy']", "0 []")


def test_an_edit_is_seen():
    assert (answer(), answer(TEXT.replace("= 2", "= 3"))) == pytest.approx((2, 3))


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"?" + b[100:]]
)
def test_a_damaged_entry_is_replaced(folder, damage):
    answer()
    (entry,) = folder.glob("*.model")
    broken = damage(entry.read_bytes())
    entry.write_bytes(broken)
    assert answer() == pytest.approx(2)
    assert entry.read_bytes() != broken


def test_another_models_entry_is_not_taken(folder):
    answer()
    (first,) = folder.glob("*.model")
    answer(TEXT.replace("= 2", "= 3"))
    (second,) = set(folder.glob("*.model")) - {first}
    first.write_bytes(second.read_bytes())
    assert answer() == pytest.approx(2)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_an_entry_that_others_may_write_is_not_trusted(folder):
    answer()
    (entry,) = folder.glob("*.model")
    entry.chmod(0o666)
    answer()
    assert entry.stat().st_mode & 0o077 == 0


def test_a_cache_that_cannot_be_written_is_no_obstacle(folder):
    folder.write_text("a file where the folder should be")
    assert answer() == pytest.approx(2)


def test_writers_at_the_same_time(folder):
    model = quscp.parse(TEXT)
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda _: compile_text(TEXT, parsed=model), range(6)))
    assert [quscp.solve(each, segments=2).objective for each in found] == pytest.approx([2] * 6)
    assert len(list(folder.glob("*.model"))) == 1


def test_generated_code_holds_none_of_the_users_words():
    model = compile_text(TEXT.replace("k", "__import__"))
    kernels = model.exact.rates, model.exact.ends, model.param_values, model.scalars
    assert not any("__import__" in kernel.source for kernel in kernels)
