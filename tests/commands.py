"""Runs the installed commands as real processes."""

import importlib.metadata
import os
import subprocess
import sys
import time
from pathlib import Path

import click


def command_line(name, *arguments):
    return [str(Path(sys.executable).parent / name), *map(str, arguments)]


def run(name, *arguments, env=None, cwd=None):
    """Run a command that must succeed."""
    result = _finish(name, arguments, env, cwd)
    assert result.returncode == 0, result.stderr
    return result


def refusal(name, *arguments, env=None, cwd=None):
    """Run a command that must fail with one message and no traceback; give the message."""
    result = _finish(name, arguments, env, cwd)
    assert result.returncode > 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    assert result.stderr.count("Error: ") == 1, result.stderr
    return result.stderr[result.stderr.index("Error: ") :]


def _finish(name, arguments, env, cwd):
    return subprocess.run(
        command_line(name, *arguments),
        capture_output=True,
        text=True,
        env={**os.environ, **{key: str(value) for key, value in (env or {}).items()}},
        cwd=cwd,
        timeout=600,
        check=False,
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.001)


def all_commands():
    """Each installed command and subcommand, by the words that start it."""
    found = {}
    for script in importlib.metadata.distribution("mscc").entry_points:
        found[script.name] = main = script.load()
        if isinstance(main, click.Group):
            found |= {
                f"{script.name} {n}": main.get_command(None, n) for n in main.list_commands(None)
            }
    return found
