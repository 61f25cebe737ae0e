import json
import os
import random
import stat
from pathlib import Path

import numpy as np
import pytest
from support.command import command, solved

from quscp_dsl import FileError, QuscpError, load_result
from quscp_dsl.reporting.summary import summary_text
from quscp_dsl.results import files


@pytest.fixture
def path(tmp_path):
    solved().save(tmp_path / "run.json")
    return tmp_path / "run.json"


def test_a_saved_result_reads_back_whole(path):
    result = load_result(path)
    assert result.data == solved().data
    assert result.outputs["effort"] == pytest.approx(13.5)
    assert result.states["x"] == pytest.approx([0, 46.875, 150, 253.125, 300], abs=1e-4)
    assert result.params == {"d": 300, "T": 2, "most": 10}


def test_a_result_is_known_at_any_time_ends_included(path):
    result = load_result(path)
    share = np.array([[0, 0.1], [0.77, 1]])
    found = result.at(2 * share)
    assert found["x"] == pytest.approx(300 * (3 * share**2 - 2 * share**3), abs=1e-4)
    assert found["speed"] == pytest.approx(3.6 * 9 * share * (1 - share), abs=1e-5)
    assert result.at(2)["a"] == pytest.approx(-4.5)
    assert isinstance(result.at(2)["a"], float)
    with pytest.raises(QuscpError, match="outside"):
        result.at(2.001)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_redirected_by_another_shell_loads(path, encoding):
    path.write_text(path.read_text(), encoding=encoding)
    assert load_result(path).status == "converged"


def test_every_truncation_is_named(path):
    whole = path.read_bytes()
    for length in range(1, len(whole) - 1, 37):
        path.write_bytes(whole[:length])
        with pytest.raises(FileError, match="truncated"):
            load_result(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', f'"format": {files.FORMAT + 1}', "newer .* upgrade"),
        ('"format": 1', '"format": 2', "phases is missing"),
        ('"format": 1', '"format": true', "not a quscp result"),
        ('"status": "converged"', '"status": "great"', "status is not a known status"),
        ('"states"', '"stats"', "states is missing"),
        ('"time": {"values": [', '"time": {"values": [-1, ', "5 values for 6 nodes"),
        ('"time": {"values": [0.0', '"time": {"values": [1.0', "out of order"),
        ('"time": {"values": [0.0', '"time": {"values": [NaN', "NaN"),
        ('"time": {"values": [0.0', '"time": {"values": [-1e999', "time.values is not"),
        ('"qubo": null', '"qubo": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=range(10),
)
def test_a_foreign_or_malformed_file_is_named(path, old, new, cause):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(FileError, match=cause):
        load_result(path)


def test_a_huge_file_is_refused_unread(path):
    os.truncate(path, files.MAX_FILE_BYTES + 1)
    with pytest.raises(FileError, match="limit"):
        load_result(path)


def places(value):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    for key in list(keys)[: 2 if type(value) is list else None]:
        yield value, key
        if key not in ("options", "versions"):
            yield from places(value[key])


def test_a_damaged_result_is_refused_or_usable(path):
    draw, accepted = random.Random(1), 0
    oddities = [None, True, -1, 1e308, "text", [], [None], [[1, 2]], {}, {"value": 1}]
    for _ in range(400):
        data = solved().data
        owner, key = draw.choice(list(places(data)))
        if draw.random() < 0.2:
            del owner[key]
        else:
            owner[key] = draw.choice(oddities)
        path.write_text(json.dumps(data))
        try:
            result = load_result(path)
        except FileError:
            continue
        accepted += 1
        assert result.status in summary_text(result)
        assert command("export", path, "--out", path.with_suffix(".csv")).returncode == 0
        resampled = command("export", path, "--out", path.with_suffix(".npz"), "--samples", "3")
        assert resampled.returncode in (0, 2)
    assert 40 < accepted < 360


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    changed = solved()
    changed.data["message"] = "newer"
    with pytest.raises(FileError, match="No space left"):
        changed.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_saving_keeps_links_permissions_and_pipes(path):
    link, pipe = path.with_name("latest.json"), path.with_name("pipe")
    link.symlink_to(path)
    path.write_text("old")
    path.chmod(0o600)
    solved().save(link)
    assert link.is_symlink()
    assert (load_result(path).status, stat.S_IMODE(path.stat().st_mode)) == ("converged", 0o600)
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    solved().save(pipe)
    assert os.read(reader, 1 << 16) == path.read_bytes()
    os.close(reader)
    assert Path(pipe).is_fifo()
