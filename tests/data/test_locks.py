"""Writers in other processes, where host names, process ids and `flock` are of no help."""

import os
import signal
import threading
from pathlib import Path

import pytest

import mscc_data
from mscc_data.runtime import saving
from tests.commands import Process, finished, refusal, run, wait_until
from tests.cubes import render, save_cube

pytestmark = pytest.mark.filterwarnings("ignore")

CONTAINER = """
import errno, fcntl, os, socket, tempfile, time
from pathlib import Path
from mscc_data.cli import main
from mscc_data.files.locations import writable_files_at
from mscc_data.runtime import locks
socket.gethostname, os.getpid, tempfile.tempdir = lambda: "app", lambda: 4194303, None
locks._RENEWAL_SECONDS, locks._POLL_SECONDS = 0.05, 0.05
locks._LEASE_SECONDS = float(os.environ.get("LEASE", 300))
def no_flock(*arguments):
    raise OSError(getattr(errno, os.environ["FAULT"]), "no locks")
if "FAULT" in os.environ:
    fcntl.flock = no_flock
"""


def container(tmp_path, name, code, **settings):
    """The arguments that run code under one host name and process id, in a /tmp of its own."""
    (tmp_path / name).mkdir(exist_ok=True)
    return ("python", "-c", CONTAINER + code), settings | {"TMPDIR": tmp_path / name}


def holder(tmp_path, store, **settings):
    code = f"with writable_files_at({str(store)!r}).lock(): Path('held').touch(); time.sleep(999)"
    line, env = container(tmp_path, "first", code, **settings)
    process = Process(*line, env=env, cwd=tmp_path)
    wait_until(lambda: (tmp_path / "held").exists() or process.has_ended())
    return process


def split(runner, tmp_path, name, store, **settings):
    line, env = container(tmp_path, name, f"main(['split', {str(store)!r}])", **settings)
    return runner(*line, env=env)


def test_one_of_two_containers_gets_a_buckets_lease(bucket, tmp_path):
    render(save_cube(tmp_path / "a.h5"), store := f"{bucket[0]}/s")
    with holder(tmp_path, store) as first:
        for name in ("second", "first"):
            assert "another process is writing" in split(refusal, tmp_path, name, store)
        first.finish(signal.SIGKILL)
    assert "Waiting up to" not in split(run, tmp_path, "first", store).stderr


@pytest.mark.parametrize("fault", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_flock_still_has_one_writer(store_copy, tmp_path, fault):
    with holder(tmp_path, store_copy, FAULT=fault) as first:
        for settings in ({"FAULT": fault}, {}):
            assert "another process" in split(refusal, tmp_path, "second", store_copy, **settings)
        first.finish(signal.SIGKILL)
    assert (
        "Waiting up to" in split(run, tmp_path, "second", store_copy, FAULT=fault, LEASE=0.3).stderr
    )
    assert not list(store_copy.glob("*.lease"))


def test_a_writer_that_slept_through_its_lease_writes_no_more(bucket, tmp_path):
    render(save_cube(tmp_path / "a.h5"), store := f"{bucket[0]}/s")
    code = f"""
with (files := writable_files_at({store!r})).lock():
    os.killpg(0, {int(signal.SIGSTOP)})
    files.write("late", [b""])
"""
    line, env = container(tmp_path, "first", code, LEASE=0.3)
    with Process(*line, env=env) as sleeper:
        sleeper.await_pause()
        split(run, tmp_path, "second", store, LEASE=0.3)
        assert "another process is writing" in sleeper.finish(signal.SIGCONT).stderr


def test_a_file_that_is_open_on_windows_is_waited_for_and_never_lost(tmp_path, monkeypatch):
    is_open, replace = threading.Event(), os.replace

    def as_on_windows(source, target):
        if is_open.is_set() and Path(target).exists():
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    render(save_cube(tmp_path / "a.h5"), tmp_path / "s")
    saving.save_atomically(page := tmp_path / "page.html", "old")
    monkeypatch.setattr(os, "replace", as_on_windows)
    is_open.set()
    threading.Timer(0.3, is_open.clear).start()
    assert mscc_data.split(tmp_path / "s").splits
    is_open.set()
    monkeypatch.setattr(saving, "_RETRY_DELAYS_SECONDS", (0.01,))
    with pytest.raises(PermissionError, match=r"Close any program that has it open.*page\.html"):
        saving.save_atomically(page, "new")
    assert page.read_text() == "old"


def test_output_in_a_western_code_page_takes_any_name(tmp_path):
    scene, env = save_cube(tmp_path / "\u8449.h5"), {"PYTHONIOENCODING": "cp1252"}
    result = finished("mscc-data", "inspect", scene, env=env, cold=True)
    assert (result.returncode, "\\u8449" in result.stdout) == (0, True), result.stderr
