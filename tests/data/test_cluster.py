"""A real dask scheduler and two workers on loopback."""

import subprocess

import pytest
from click.testing import CliRunner

import mscc_data
from mscc_data.building import execution
from mscc_data.cli import main
from tests.commands import Process, command_line, run, wait_until
from tests.cubes import random_cube, save_cube
from tests.servers import free_port


@pytest.fixture
def cluster(tmp_path):
    port, quiet = free_port(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    lines = [["scheduler", "--port", port, "--dashboard-address", "127.0.0.1:0"]]
    lines += [
        ["worker", address, "--nthreads", 1, "--no-nanny", "--dashboard-address", "127.0.0.1:0"]
    ] * 2
    processes = [
        subprocess.Popen(command_line("dask", *line, *local), cwd=tmp_path, **quiet)
        for line in lines
    ]
    try:
        client = f"Client({address!r}, timeout=300)"
        run("python", "-c", f"from distributed import Client; {client}.wait_for_workers(2)")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_render_survives_the_death_of_a_worker(cluster, tmp_path):
    (address, workers), output = cluster, tmp_path / "store"
    for seed in range(8):
        save_cube(tmp_path / "scenes" / f"{seed}.h5", random_cube(seed, (128, 128)))
    line = ["mscc-data", "render", "scenes", "-o", "store", "--builtin", "--scheduler", address]
    with Process(*line, cwd=tmp_path) as render:
        wait_until(lambda: len(list(output.glob("rgb/*/c/*"))) >= 2 or render.has_ended())
        workers[0].kill()
        assert len(list(output.glob("rgb/*/c/*"))) < 16
        result = render.finish()
    assert result.returncode == 0, result.stderr
    run("mscc-data", "misalign", output, "--scheduler", address)
    mscc_data.render(tmp_path / "scenes", tmp_path / "local", builtin=True)
    assert (
        mscc_data.verify(output, pixels=True).digest
        == mscc_data.misalign(tmp_path / "local").digest
    )


def test_an_absent_scheduler_is_explained(store_copy, monkeypatch):
    monkeypatch.setattr(execution, "_CONNECT_SECONDS", 0.5)
    line = ["verify", str(store_copy), "--scheduler", f"tcp://127.0.0.1:{free_port()}"]
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert (result.exit_code, result.stderr.count("Error: ")) == (1, 1)
    assert "no dask scheduler answers" in result.stderr
