import subprocess
import sys

import pytest
from support.language import all_expressions

from quscp_dsl.core.errors import FileError, ModelError
from quscp_dsl.language.load import load, parse
from quscp_dsl.language.syntax.source import read_source

TEXT = """# Réentrée
param µ = 2 [m/s²]
time t [s] from 0 to 1
state v [m/s]
control a [°] in -5 .. 5
v’ = µ × cos(a)"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_files_as_people_save_them(tmp_path, encoding, newline):
    path = tmp_path / "m.ocp"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_source(path) == TEXT
    assert load(path).params[0].value == (2,)


def test_pasted_characters_mean_their_plain_forms():
    pasted = (
        "\ufeffparam\xa0g = −9.8×10⁻¹\u2009[m·s⁻²]\r\ntime\tt [s] from 0 to 1\u200b\r"
        "state v [m/s]\u2028v′ = g · cos(30°) – g\nrequire –1 ≤ v ≤ ∞\x1a"
    )
    plain = (
        "param g = -9.8*(10^-1) [m/s^2]\ntime t [s] from 0 to 1\nstate v [m/s]\n"
        "v' = g * cos(30 [deg]) - g\nrequire -1 <= v"
    )
    assert all_expressions(parse(pasted)) == all_expressions(parse(plain))
    assert parse(pasted).text == pasted


def test_lines_are_counted_whatever_ends_them():
    with pytest.raises(ModelError) as caught:
        parse("time t from 0 to 1\r\nstate x\rx′ = − y")
    assert (caught.value.location.line, caught.value.location.column) == (3, 8)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"PK\x03\x04\x00\x00" + bytes(range(256)), "not plain text"),
        (b"{\\rtf1\\ansi", "not plain text"),
        ("state x".encode("utf-16")[:-1], "not plain text"),
        (b" " * 1_000_001, "limited to 1,000,000 bytes"),
    ],
    ids=["binary", "rich text", "truncated", "large"],
)
def test_files_that_are_not_models(tmp_path, content, words):
    (tmp_path / "m.ocp").write_bytes(content)
    with pytest.raises(FileError, match=words):
        read_source(tmp_path / "m.ocp")


def test_a_missing_file_names_the_near_miss(tmp_path):
    (tmp_path / "glider.ocp").write_text("")
    with pytest.raises(FileError, match=r"did you mean 'glider\.ocp'"):
        read_source(tmp_path / "glider")
    with pytest.raises(FileError, match="cannot read"):
        read_source(tmp_path)


def test_a_cached_run_needs_no_heavy_library():
    script = (
        "import sys\n"
        "from quscp_dsl.core import unit\n"
        "from quscp_dsl.language import setting\n"
        "from quscp_dsl.language.syntax import source\n"
        "print(setting.parse_setting('r', '(1, -2e0)', unit.Unit('km', 1e3, 'm'), 2))\n"
        "print({'sympy', 'lark', 'pint'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == ["(1000.0, -2000.0)", "set()"]


def test_a_stray_byte_in_utf8_is_located(tmp_path):
    (tmp_path / "m.ocp").write_bytes("state θ\n".encode() + b"# 20\xb0\n")
    with pytest.raises(ModelError, match=r"m\.ocp:2:5: the byte 0xB0"):
        load(tmp_path / "m.ocp")
