"""Runs the installed commands as real processes."""

import os
import subprocess
import sys
from pathlib import Path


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
