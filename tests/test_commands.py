"""What all commands have in common."""

import os
import pty
import subprocess
from pathlib import Path

import click
import pytest

import mscc_data
import mscc_models
from tests.commands import all_commands, command_line, refusal, run

COMMANDS = all_commands()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_explains_every_option_shows_an_example_and_stays_light(name):
    result = run(*name.split(), "--help", env={"PYTHONPROFILEIMPORTTIME": 1}, cold=True)
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()
    }
    assert "click" in imported
    assert not imported & {"torch", "colour", "dask", "numpy"}
    assert name in result.stdout.partition("Examples:")[2]
    assert all(option.help for option in COMMANDS[name].params if isinstance(option, click.Option))


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(tiny_store):
    assert "Checking: 84 of 84 shards" in run("mscc-data", "verify", tiny_store).stderr
    screen, terminal = pty.openpty()
    line = command_line("mscc-data", "verify", tiny_store)
    subprocess.run(
        line,
        stderr=terminal,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
        check=True,
    )
    shown = os.read(screen, 2**16).decode(errors="replace")
    os.close(screen)
    os.close(terminal)
    assert "━" in shown


def test_the_commands_work_from_a_cold_start(tiny_scenes, tmp_path):
    """The others are forked with their libraries imported, which could hide a missing import.

    `mscc-train` starts cold under torchrun.
    """
    options = ["--builtin", "--camera", "nikon-d5100", "--illuminant-ids", 0]
    result = run("mscc-data", "render", tiny_scenes, "-o", tmp_path / "s", *options, cold=True)
    assert "6 of 48x64" in result.stdout


def test_a_lone_string_stands_for_a_list_of_one(tiny_scenes, tiny_store, tmp_path):
    camera, places = "nikon-d5100", (tmp_path / str(number) for number in range(9))
    rendered = mscc_data.render(
        tiny_scenes, next(places), builtin=True, cameras=camera, illuminant_ids="17"
    )
    assert rendered.illuminants == (17,)
    pulled = mscc_data.pull(tiny_store, next(places), cameras=camera, splits="test")
    mscc_data.export_published(tiny_store, published := next(places), cameras=camera)
    imported = mscc_data.import_published(
        published, next(places), cameras=camera, illuminant_ids=17
    )
    assert rendered.cameras == pulled.cameras == imported.cameras == (camera,)
    assert "rgb" in mscc_models.StoreDataset(pulled, arrays="rgb")[0]
    summary = mscc_models.run_experiment(
        "aligned", tiny_store, next(places), cameras=camera, methods="grey-world"
    )
    assert [(row["method"], row["cameras"]) for row in summary["rows"]] == [
        ("grey-world", [camera])
    ]


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("convmean", ["--seed", 10**30], "`seed`"),
        ("convmean", ["--epochs", 10**400], "`epochs`"),
        ("convmean", ["--device", "meta"], 'the device "meta" cannot be used'),
        (
            "tests.models.own_methods:Greedy",
            [],
            "memory ran out. Free some memory, or lower --batch-size",
        ),
    ],
)
def test_what_the_machine_cannot_do_is_one_message(tiny_store, tmp_path, method, options, cause):
    line = [tiny_store, "--method", method, "--camera", "nikon-d5100", "-o", tmp_path, *options]
    assert cause in refusal("mscc-train", *line, cwd=Path(__file__).parents[1])


def test_a_huge_seed_is_kept_by_a_store(store_copy):
    for command in (["split"], ["misalign", "--replace"]):
        run("mscc-data", *command, store_copy, "--seed", 10**40)
    assert str(10**40) in run("mscc-data", "info", store_copy).stdout
