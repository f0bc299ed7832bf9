"""What all commands have in common."""

import os
import pty
import subprocess

import click
import pytest

from tests.commands import all_commands, command_line, run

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
