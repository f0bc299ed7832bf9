"""Jobs on a dask cluster: a real scheduler and two workers, all on loopback."""

import subprocess

import pytest
from click.testing import CliRunner

import mscc_data
from mscc_data.building import execution
from mscc_data.cli import main
from tests.commands import Process, command_line, run, wait_until
from tests.cubes import random_cube, save_cube
from tests.servers import free_port


def start_dask(folder, *arguments):
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = command_line("dask", *arguments, *loopback)
    return subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def count_rgb_shards(store):
    return len(list(store.glob("rgb/*/c/*")))


@pytest.fixture
def cluster(tmp_path):
    """The address of a running scheduler, and the processes of its two workers."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    scheduler = start_dask(tmp_path, "scheduler", "--port", port)
    workers = [
        start_dask(tmp_path, "worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)
    ]
    try:
        client = f"Client({address!r}, timeout=300)"
        run("python", "-c", f"from distributed import Client; {client}.wait_for_workers(2)")
        yield address, workers
    finally:
        for process in [scheduler, *workers]:
            process.kill()
            process.wait()


def test_a_render_survives_the_death_of_a_worker(cluster, tmp_path):
    address, workers = cluster
    output = tmp_path / "store"
    for seed in range(8):
        save_cube(tmp_path / "scenes" / f"{seed}.h5", random_cube(seed, (128, 128)))
    command = ["mscc-data", "render", "scenes", "-o", "store", "--builtin", "--scheduler", address]
    with Process(*command, cwd=tmp_path) as render:
        wait_until(lambda: count_rgb_shards(output) >= 2 or render.has_ended())
        workers[0].kill()
        assert count_rgb_shards(output) < 8 * 2  # Eight scenes and two cameras: not finished.
        result = render.finish()
    assert result.returncode == 0, result.stderr
    run("mscc-data", "misalign", output, "--scheduler", address)
    mscc_data.render(tmp_path / "scenes", tmp_path / "local", builtin=True)
    local_store = mscc_data.misalign(tmp_path / "local")
    assert mscc_data.verify(output, pixels=True).digest == local_store.digest


def test_an_absent_scheduler_is_explained(store_copy, monkeypatch):
    monkeypatch.setattr(execution, "_CONNECT_SECONDS", 0.5)
    arguments = ["verify", str(store_copy), "--scheduler", f"tcp://127.0.0.1:{free_port()}"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 1
    assert result.stderr.count("Error: ") == 1
    assert "no dask scheduler answers" in result.stderr
