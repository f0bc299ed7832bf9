"""Jobs in real processes that are killed, interrupted, out of disk space, or run concurrently."""

import os
import shlex
import shutil
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from mscc_data.files.local_files import LocalFiles
from mscc_data.store import manifest_file
from tests.commands import Process, command_line, refusal, run
from tests.cubes import random_cube, save_cube, snapshot

# For each job, a number of files that it is sure to write.
MIN_WRITES = {"render": 130, "misalign": 40, "split": 12, "pull": 140, "import": 70}
JOBS = tuple(MIN_WRITES)
CANNOT_MOUNT = 77  # An exit status that mscc does not use.


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A folder with the jobs' inputs, and each job's expected store under the job's name."""
    folder = tmp_path_factory.mktemp("reference")
    for seed in range(10):
        save_cube(folder / "scenes" / f"{seed}.h5", random_cube(seed, (64, 80)))
    mscc_data.render(folder / "scenes", folder / "render", builtin=True, illuminant_ids=range(30))
    mscc_data.misalign(shutil.copytree(folder / "render", folder / "misalign"))
    mscc_data.split(shutil.copytree(folder / "render", folder / "split"))
    mscc_data.pull(folder / "misalign", folder / "pull")
    mscc_data.export_published(folder / "render", folder / "published", cameras=["nikon-d5100"])
    mscc_data.import_published(folder / "published", folder / "import")
    return folder


def prepare_job(job, reference, output):
    """Put the store that a job changes at `output`, if it needs one, and return its arguments."""
    if job in ("misalign", "split"):
        shutil.copytree(reference / "render", output)
    one_worker = ["--workers", 1]
    curves = ["--builtin", "--illuminant-ids", "0-29"]
    arguments_by_job = {
        "render": [reference / "scenes", "-o", output, *curves, *one_worker],
        "misalign": [output, *one_worker],
        "split": [output],
        "pull": [reference / "misalign", "-o", output, *one_worker],
        "import": [reference / "published", "-o", output, *one_worker],
    }
    return arguments_by_job[job]


@contextmanager
def paused_job(job, arguments, writes):
    """Start a job, and pause its process just before it finishes its file number `writes`."""
    with Process("mscc-data", job, *arguments, pause_at=(writes, "*")) as process:
        process.await_pause()
        yield process


def finished_files(output):
    """Return the snapshot of the shards that the manifest records as written."""
    manifest = manifest_file.load(LocalFiles(output))
    keys = manifest.files() if manifest else ()
    paths = {output / manifest.path(key) for key in keys}
    return {path: stamp for path, stamp in snapshot(output).items() if path in paths}


def assert_is_finished_by_the_same_command(job, arguments, reference, output):
    kept = finished_files(output)
    run("mscc-data", job, *arguments)
    expected = mscc_data.open(reference / job)
    assert mscc_data.verify(output).digest == expected.digest
    assert mscc_data.open(output).splits == expected.splits
    assert kept.items() <= snapshot(output).items()
    assert not (output / ".partial").exists()


@pytest.mark.parametrize("seed", range(20))
def test_a_killed_job_is_finished_by_the_same_command(reference, tmp_path, seed):
    job = JOBS[seed % len(JOBS)]
    output = tmp_path / "store"
    arguments = prepare_job(job, reference, output)
    writes = np.random.default_rng(seed).integers(1, MIN_WRITES[job])
    with paused_job(job, arguments, writes) as process:
        assert process.finish(signal.SIGKILL).returncode == -signal.SIGKILL
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)  # No worker is left.
    assert_is_finished_by_the_same_command(job, arguments, reference, output)


def test_ctrl_c_keeps_what_is_finished_and_a_second_writer_is_refused(reference, tmp_path):
    output = tmp_path / "store"
    arguments = prepare_job("render", reference, output)
    with paused_job("render", arguments, 80) as process:
        assert "another process is writing" in refusal("mscc-data", "split", output)
        result = process.finish(signal.SIGINT)
    assert result.returncode == 130
    assert "Interrupted" in result.stderr
    assert "Traceback" not in result.stderr
    assert "unfinished" in run("mscc-data", "info", output).stdout
    assert len(finished_files(output)) > 20
    assert_is_finished_by_the_same_command("render", arguments, reference, output)


def test_a_shard_that_missed_the_disk_before_a_crash_is_noticed(reference, tmp_path):
    output = tmp_path / "store"
    arguments = prepare_job("render", reference, output)
    with paused_job("render", arguments, 90) as process:
        process.finish(signal.SIGINT)
    lost = next(path for path in finished_files(output) if "rgb" in path.parts)
    lost.write_bytes(bytes(lost.stat().st_size))
    run("mscc-data", "render", *arguments)
    assert mscc_data.verify(output).digest == mscc_data.open(reference / "render").digest


def run_on_small_disk(megabytes, disk, *commands):
    """Run shell commands with a private file system of that size at `disk`, and return stderr."""
    unshare = ["unshare", "--map-root-user", "--mount"]
    has_namespaces = (
        shutil.which("unshare")
        and subprocess.run([*unshare, "true"], capture_output=True).returncode == 0
    )
    if not has_namespaces:
        pytest.skip("needs Linux's user namespaces, to mount a small disk")
    mount = f"mount -t tmpfs -o size={megabytes}m none {shlex.quote(str(disk))}"
    script = "\n".join([f"{mount} || exit {CANNOT_MOUNT}", *commands])
    result = subprocess.run([*unshare, "sh", "-c", script], capture_output=True, text=True)
    if result.returncode == CANNOT_MOUNT:
        pytest.skip("may not mount a small disk")
    return result.stderr


def test_a_disk_that_is_too_small_is_refused_and_one_that_fills_loses_nothing(reference, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    arguments = prepare_job("render", reference, disk / "s")
    render_command = shlex.join(command_line("mscc-data", "render", *arguments))
    assert "needs about" in run_on_small_disk(8, disk, render_command)

    # 16 MB passes the check, but fills up: noise compresses less than the estimate allows for.
    output = tmp_path / "store"
    copy_command = shlex.join(["cp", "-r", str(disk / "s"), str(output)])
    messages = run_on_small_disk(16, disk, render_command, copy_command)
    assert "the disk is full" in messages
    assert "Traceback" not in messages
    assert {damage.fault for damage in mscc_data.verify(output).damaged} == {"missing"}
    with pytest.raises(MsccError, match="unfinished"):
        mscc_data.open(output).require_finished()
    arguments = prepare_job("render", reference, output)
    assert_is_finished_by_the_same_command("render", arguments, reference, output)
