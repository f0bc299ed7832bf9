"""Atomic saving, by several processes at once and of several files together."""

import pytest

from mscc_data.runtime.saving import save_atomically, save_together
from tests.commands import Process

WRITER = """
import sys
from pathlib import Path
from mscc_data.runtime.saving import save_atomically

path = Path("shared.bin")
for _ in range(200):
    save_atomically(path, sys.argv[3].encode() * 20_000)
    assert path.read_bytes() in (b"a" * 20_000, b"b" * 20_000)
"""


def test_two_processes_can_save_one_file(tmp_path):
    with (
        Process("python", "-c", WRITER, "a", cwd=tmp_path) as first,
        Process("python", "-c", WRITER, "b", cwd=tmp_path) as second,
    ):
        for result in (first.finish(), second.finish()):
            assert result.returncode == 0, result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["shared.bin"]


@pytest.mark.parametrize("blocked_name", ["folder", "file/inside", "n" * 300])
def test_if_one_file_cannot_be_saved_none_is(tmp_path, blocked_name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").write_text("old")
    names = ("new", "file", blocked_name)
    with pytest.raises(OSError, match=blocked_name):
        save_together({tmp_path / name: "new" for name in names})
    assert {path.name for path in tmp_path.iterdir()} == {"folder", "file"}
    assert (tmp_path / "file").read_text() == "old"


def test_a_name_of_the_greatest_length_can_be_saved(tmp_path):
    save_atomically(tmp_path / ("n" * 255), "text")
    assert (tmp_path / ("n" * 255)).read_text() == "text"
