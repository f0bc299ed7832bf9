"""Real processes that are killed, interrupted, starved of disk, or in each other's way."""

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

JOBS = ("render", "misalign", "split", "pull", "import")


@pytest.fixture(scope="module")
def material(tmp_path_factory):
    """Scenes, and a store at each step of its life."""
    folder = tmp_path_factory.mktemp("material")
    for seed in range(10):
        save_cube(folder / "scenes" / f"{seed}.h5", random_cube(seed, (64, 80)))
    mscc_data.render(folder / "scenes", folder / "render", builtin=True, illuminant_ids=range(30))
    mscc_data.misalign(shutil.copytree(folder / "render", folder / "misalign"))
    mscc_data.split(shutil.copytree(folder / "render", folder / "split"))
    mscc_data.pull(folder / "misalign", folder / "pull")
    mscc_data.export_published(folder / "render", folder / "published", cameras=["nikon-d5100"])
    mscc_data.import_published(folder / "published", folder / "import")
    return folder


def prepare(job, material, output):
    if job in ("misalign", "split"):
        shutil.copytree(material / "render", output)
    return {
        "render": [
            material / "scenes",
            "-o",
            output,
            "--builtin",
            "--illuminant-ids",
            "0-29",
            "--workers",
            1,
        ],
        "misalign": [output, "--workers", 1],
        "split": [output],
        "pull": [material / "misalign", "-o", output, "--workers", 1],
        "import": [material / "published", "-o", output, "--workers", 1],
    }[job]


@contextmanager
def caught_at_work(job, arguments, writes):
    """The command, suspended as it is about to finish its file of that number."""
    with Process("mscc-data", job, *arguments, pause_at=(writes, "*")) as process:
        process.await_pause()
        yield process


def finished_files(output):
    manifest = manifest_file.load(LocalFiles(output))
    keys = manifest.files() if manifest else ()
    paths = {output / manifest.path(key) for key in keys}
    return {path: mark for path, mark in snapshot(output).items() if path in paths}


def assert_is_finished_by_the_same_command(job, arguments, material, output):
    kept = finished_files(output)
    run("mscc-data", job, *arguments)
    expected = mscc_data.open(material / job)
    assert mscc_data.verify(output).digest == expected.digest
    assert mscc_data.open(output).splits == expected.splits
    assert kept.items() <= snapshot(output).items()
    assert not (output / ".partial").exists()


@pytest.mark.parametrize("seed", range(20))
def test_a_killed_job_is_finished_by_the_same_command(material, tmp_path, seed):
    job, output = JOBS[seed % 5], tmp_path / "store"
    arguments = prepare(job, material, output)
    most = {"render": 130, "misalign": 40, "split": 12, "pull": 140, "import": 70}[job]
    writes = np.random.default_rng(seed).integers(1, most)
    with caught_at_work(job, arguments, writes) as process:
        assert process.finish(signal.SIGKILL).returncode == -signal.SIGKILL
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)  # No worker is left.
    assert_is_finished_by_the_same_command(job, arguments, material, output)


def test_ctrl_c_keeps_what_is_finished_and_a_second_writer_is_refused(material, tmp_path):
    arguments = prepare("render", material, output := tmp_path / "store")
    with caught_at_work("render", arguments, 80) as process:
        assert "another process is writing" in refusal("mscc-data", "split", output)
        result = process.finish(signal.SIGINT)
    assert result.returncode == 130
    assert "Interrupted" in result.stderr
    assert "Traceback" not in result.stderr
    assert "unfinished" in run("mscc-data", "info", output).stdout
    assert len(finished_files(output)) > 20
    assert_is_finished_by_the_same_command("render", arguments, material, output)


def test_a_shard_that_missed_the_disk_before_a_crash_is_noticed(material, tmp_path):
    arguments = prepare("render", material, output := tmp_path / "store")
    with caught_at_work("render", arguments, 90) as process:
        process.finish(signal.SIGINT)
    lost = next(path for path in finished_files(output) if "rgb" in path.parts)
    lost.write_bytes(bytes(lost.stat().st_size))
    run("mscc-data", "render", *arguments)
    assert mscc_data.verify(output).digest == mscc_data.open(material / "render").digest


def on_a_small_disk(megabytes, disk, *commands):
    """Run shell commands where `disk` is a file system of that size, which only they see."""
    script = f"mount -t tmpfs -o size={megabytes}m none {shlex.quote(str(disk))} || exit 77\n"
    unshare = ["unshare", "--map-root-user", "--mount"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*unshare, "true"], capture_output=True).returncode
    ):
        pytest.skip("needs Linux's user namespaces, to mount a small disk")
    result = subprocess.run(
        [*unshare, "sh", "-c", script + "\n".join(commands)], capture_output=True, text=True
    )
    if result.returncode == 77:
        pytest.skip("may not mount a small disk")
    return result.stderr


def test_a_disk_that_is_too_small_is_refused_and_one_that_fills_loses_nothing(material, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    line = shlex.join(command_line("mscc-data", "render", *prepare("render", material, disk / "s")))
    assert "needs about" in on_a_small_disk(8, disk, line)
    # Noise compresses less than the estimate allows for.
    keep = shlex.join(["cp", "-r", str(disk / "s"), str(output := tmp_path / "store")])
    messages = on_a_small_disk(16, disk, line, keep)
    assert "the disk is full" in messages
    assert "Traceback" not in messages
    assert {damage.fault for damage in mscc_data.verify(output).damaged} == {"missing"}
    with pytest.raises(MsccError, match="unfinished"):
        mscc_data.open(output).require_finished()
    assert_is_finished_by_the_same_command(
        "render", prepare("render", material, output), material, output
    )
