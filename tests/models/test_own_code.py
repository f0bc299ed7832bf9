"""A run of a user's method is continued only while the method is what it was."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mscc_models
from mscc_data import MsccError
from mscc_models.methods.user_code import code_fingerprint, is_same_code
from tests.commands import refusal, run
from tests.cubes import snapshot
from tests.models.conftest import CAMERA

MINE = """
import torch
from gains import START


class Gain(torch.nn.Module):
    inputs = "rgb"

    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.ones(()))

    def forward(self, rgb, ms):
        return rgb * self.gain * START
"""
UNSEEDED = "import random; self.noise = torch.tensor(random.random())"


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """The name of a user's method, which is in two files in the working folder."""
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "gains.py").write_text("START = 0.9\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    importlib.invalidate_caches()
    yield "mine:Gain"
    for name in ("mine", "gains"):
        sys.modules.pop(name, None)


def write_files(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    importlib.invalidate_caches()


def add_to_constructor(line):
    Path("mine.py").write_text(MINE.replace("__init__()\n", f"__init__()\n        {line}\n"))


def train_command(store, epochs=1):
    options = ["--method", "mine:Gain", "--camera", CAMERA, "--epochs", epochs, "--json"]
    return ["mscc-train", store, *options, "-o", "run"]


def training_code(store, method, **options):
    options = {"camera": CAMERA, "epochs": 1} | options
    return f"import mscc_models\nmscc_models.train({str(store)!r}, {method!r}, 'run', **{options})"


def run_experiment(store, output, method):
    options = {"cameras": [CAMERA], "methods": [method], "epochs": 1}
    return mscc_models.run_experiment("aligned", store, output, **options)


@pytest.mark.parametrize(
    ("edit", "matters"),
    [
        ("Gain.inputs = ('rgb', 'ms')", True),
        ("if True:\n    START = 2", True),
        ("from gains import *", True),
        ("import gains\nGain.extra = gains.OTHER", True),
        ("globals()['START'] = 2", True),
        ("def helper():\n    return START", True),
        ("import os", True),
        ("if __name__ == '__main__':\n    START = 2", True),
        ("\n\n# A comment.", False),
        ('"""A docstring."""', False),
    ],
)
def test_the_fingerprint_covers_all_of_a_file_but_its_comments(mine, edit, matters):
    before = code_fingerprint(mine)
    Path("mine.py").write_text(f"{MINE}\n{edit}\n")
    assert (code_fingerprint(mine) != before) == matters
    assert "mine" not in sys.modules


@pytest.mark.parametrize(
    ("code", "edited", "matters"),
    [
        ("def f():\n    import gains", "gains.py", True),
        ("from . import layers", "kit/nets/layers.py", True),
        ("from ..tables import TABLE", "kit/tables.py", True),
        ("import kit.nets.layers", "kit/nets/layers.py", True),
        ("import mine", "gains.py", True),
        ("OBJECTIVE = 'kit.tables:Loss'", "kit/tables.py", True),
        ("", "kit/__init__.py", True),
        ("from importlib import import_module", "kit/tables.py", True),
        ("import loader", "gains.py", True),
        ("from . import layers", "kit/tables.py", False),
        ("import numpy, json, missing", "gains.py", False),
    ],
)
def test_the_fingerprint_covers_the_files_that_a_method_can_import(mine, code, edited, matters):
    empty = ("kit/__init__.py", "kit/tables.py", "kit/nets/__init__.py", "kit/nets/layers.py")
    write_files({name: f"NAME = {name!r}" for name in empty})
    write_files({"kit/nets/net.py": code, "loader.py": "__import__(input())", "bad.py": "def ("})
    before = code_fingerprint("kit.nets.net:Net")
    Path(edited).write_text("CHANGED = 1")
    assert (code_fingerprint("kit.nets.net:Net") != before) == matters
    assert "kit" not in sys.modules


def test_an_experiment_trains_an_edited_method_again(mine, tiny_store):
    Path("mine.py").write_text(MINE.replace('"rgb"', '("rgb",)'))
    first = run_experiment(tiny_store, "out", mine)
    runs = snapshot(Path("out/runs"), "[!.]*")
    with Path("mine.py").open("a") as file:
        file.write("\n# A remark.\n")
    assert run_experiment(tiny_store, "out", mine) == first
    assert snapshot(Path("out/runs"), "[!.]*") == runs
    Path("gains.py").write_text("START = 0.5\n")
    second = run_experiment(tiny_store, "out", mine)["rows"]
    assert second != first["rows"]
    assert second == run_experiment(tiny_store, "fresh", mine)["rows"]
    earlier = Path("out/runs", CAMERA, "mine-gain.outdated-1")
    warnings = mscc_models.evaluate(tiny_store, mine, "scores", weights=earlier)["warnings"]
    assert "before the method's code changed" in " ".join(warnings)
    with pytest.raises(MsccError, match="the method's code has changed"):
        mscc_models.train(tiny_store, mine, earlier, camera=CAMERA, epochs=1)


def test_a_run_goes_on_in_another_folder_with_other_comments_and_line_endings(mine, tiny_store):
    add_to_constructor(f"self.file = __file__; {UNSEEDED}")
    run(*train_command(tiny_store))
    Path("moved").mkdir()
    for name in ("mine.py", "gains.py", "run"):
        shutil.move(name, "moved")
    edited = Path("moved/mine.py").read_text().replace("(())", "( () )") + "# A remark.\n"
    Path("moved/mine.py").write_text(edited, newline="\r\n")
    result = run(*train_command(tiny_store, epochs=2), cwd="moved")
    assert "Resuming at epoch 2" in result.stderr
    assert "Warning" not in result.stderr


def test_a_harmless_edit_can_be_accepted_and_later_edits_are_noticed(mine, tiny_store):
    run(*train_command(tiny_store))
    Path("mine.py").write_text(MINE + "def unused(): pass\n")
    assert "--assume-same-code" in refusal(*train_command(tiny_store, epochs=2))
    run("python", "-c", training_code(tiny_store, mine, epochs=2, assume_same_code=True))
    assert "Resuming at epoch 3" in run(*train_command(tiny_store, epochs=3)).stderr
    Path("gains.py").write_text("START = 0.25\n")
    assert "the method's code has changed" in refusal(*train_command(tiny_store, epochs=3))


@pytest.mark.parametrize(
    ("line", "holder"),
    [
        ("START = float(numpy.load('table.npy')[0])", "the module gains"),
        ("START = 1\nclass Tables: all = {'a': [numpy.load('table.npy')]}", "the module gains"),
        ("self.table = numpy.load('table.npy')", "the untrained network"),
        ("self.mix = torch.nn.Dropout(numpy.load('table.npy')[0])", "the untrained network"),
        ("self.a = torch.nn.Parameter(torch.tensor(numpy.load('table.npy')))", "the untrained"),
    ],
)
def test_a_changed_data_file_is_noticed(mine, tiny_store, line, holder):
    if line.startswith("self."):
        add_to_constructor(f"import numpy; {line}")
    else:
        Path("gains.py").write_text(f"import numpy\n{line}")
    np.save("table.npy", [0.5])
    run(*train_command(tiny_store))
    assert "has finished already" in run(*train_command(tiny_store)).stderr
    np.save("table.npy", [0.75])
    assert f"the numbers in {holder}" in refusal(*train_command(tiny_store))


def test_a_class_without_a_source_file_is_known_by_its_compiled_code(mine, tiny_store):
    def run_notebook(*cells):
        root = str(Path(mscc_models.__file__).parents[1])
        line = [sys.executable, "-c", "\n".join(cells)]
        environment = os.environ | {"PYTHONPATH": root}
        return subprocess.run(line, capture_output=True, text=True, env=environment).stderr

    def train(epochs):
        return training_code(tiny_store, "__main__:Gain", epochs=epochs)

    edit = "Gain.forward = lambda self, rgb, ms: 2 * rgb"
    assert "Traceback" not in run_notebook(MINE, train(1))
    messages = run_notebook("# A new first line.", MINE, train(2), MINE, train(3), edit, train(4))
    assert "the method's code has changed" in messages
    assert json.loads(Path("run/settings.json").read_text())["settings"]["epochs"] == 3


def test_a_run_of_an_earlier_release_goes_on_without_being_called_changed(mine, tiny_store):
    run(*train_command(tiny_store))
    saved = json.loads(Path("run/settings.json").read_text())
    earlier = {key: value for key, value in saved["fingerprints"].items() if "method" not in key}
    earlier["method"] = "0123456789abcdef"  # The form of that release's fingerprint.
    Path("run/settings.json").write_text(json.dumps(saved | {"fingerprints": earlier}))
    assert is_same_code(earlier["method"], code_fingerprint(mine)) is None
    messages = run(*train_command(tiny_store, epochs=2)).stderr
    assert "Resuming at epoch 2" in messages
    assert "was not compared" in messages
    assert "Warning" not in run(*train_command(tiny_store, epochs=2)).stderr
    Path("gains.py").write_text("START = 0.25\n")
    assert "the method's code has changed" in refusal(*train_command(tiny_store, epochs=2))
