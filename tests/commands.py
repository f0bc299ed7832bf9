"""Runs the installed commands as real processes.

Importing the libraries takes longer than most commands here, so a process is forked from a server
that has imported them and done nothing else. `cold` starts a new interpreter, for what depends on
how a process starts.
"""

import importlib.metadata
import itertools
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from signal import SIGCONT, SIGINT, SIGSTOP, default_int_handler, signal as on_signal

import click
import psutil

_SECONDS = 600
_SCRIPTS = {s.name: s for s in importlib.metadata.distribution("mscc").entry_points}
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.preloaded"])


class Process:
    """A command at work, in a session of its own. `python -c CODE` is one too.

    With `pause_at`, a count and a pattern, it suspends itself just before it puts that many such
    files in place. So it is caught at the same point however busy the machine is.
    """

    def __init__(self, name, *arguments, env=None, cwd=None, pause_at=None):
        self._line = [name, *map(str, arguments)]
        self._folder = tempfile.TemporaryDirectory()
        given = self._line, _surroundings(env), cwd or Path.cwd(), self._folder.name, pause_at
        self._process = _FORKS.Process(target=_become, args=given)
        self._process.start()
        self.pid = self._process.pid

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.join()
        self._folder.cleanup()

    def has_ended(self):
        return not self._process.is_alive()

    def await_pause(self):
        handle = psutil.Process(self.pid)
        wait_until(lambda: self.has_ended() or handle.status() == psutil.STATUS_STOPPED)
        assert not self.has_ended(), self.finish().stderr

    def finish(self, signal=None):
        """Send a signal, if one is given, and wait for the end."""
        if signal:
            os.kill(self.pid, signal)
            with suppress(ProcessLookupError):
                os.kill(self.pid, SIGCONT)
        self._process.join(_SECONDS)
        assert self.has_ended(), self._line
        printed = (Path(self._folder.name, stream).read_text() for stream in "12")
        return subprocess.CompletedProcess(self._line, self._process.exitcode, *printed)


def _become(line, env, cwd, folder, pause_at):
    os.setsid()
    on_signal(SIGINT, default_int_handler)  # A shell's background job would ignore it.
    multiprocessing.set_start_method(None, force=True)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for stream in (1, 2):
        os.dup2(os.open(Path(folder, str(stream)), os.O_WRONLY | os.O_CREAT), stream)
    if pause_at:
        sys.addaudithook(_pausing(*pause_at))
    sys.argv = line
    if line[:2] == ["python", "-c"]:
        exec(line[2], {"__name__": "__main__"})
    else:
        _SCRIPTS[line[0]].load()(prog_name=line[0])


def _pausing(count, pattern):
    placed = itertools.count(1)

    def hook(event, arguments):
        if event == "os.rename" and Path(arguments[1]).match(pattern) and next(placed) == count:
            time.sleep(0.3)  # A store's writer saves its manifest meanwhile, as in a longer job.
            os.kill(os.getpid(), SIGSTOP)

    return hook


def _surroundings(env):
    return os.environ | {key: str(value) for key, value in (env or {}).items()}


def command_line(name, *arguments):
    return [str(Path(sys.executable).parent / name), *map(str, arguments)]


def run(name, *arguments, **options):
    """Run a command that must succeed."""
    result = finished(name, *arguments, **options)
    assert result.returncode == 0, result.stderr
    return result


def refusal(name, *arguments, **options):
    """Run a command that must fail with one message and no traceback; give the message."""
    result = finished(name, *arguments, **options)
    assert result.returncode > 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    assert result.stderr.count("Error: ") == 1, result.stderr
    return result.stderr[result.stderr.index("Error: ") :]


def finished(name, *arguments, env=None, cwd=None, cold=False):
    if cold:
        line, env = command_line(name, *arguments), _surroundings(env)
        return subprocess.run(
            line, capture_output=True, text=True, env=env, cwd=cwd, timeout=_SECONDS
        )
    with Process(name, *arguments, env=env, cwd=cwd) as process:
        return process.finish()


def wait_until(condition, seconds=_SECONDS):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.001)


def all_commands():
    """Each installed command and subcommand, by the words that start it."""
    found = {}
    for name, script in _SCRIPTS.items():
        found[name] = main = script.load()
        if isinstance(main, click.Group):
            found |= {f"{name} {n}": main.get_command(None, n) for n in main.list_commands(None)}
    return found
