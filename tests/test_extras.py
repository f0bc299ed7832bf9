"""What is said when an extra is not installed."""

import re
import shlex
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.commands import finished, refusal
from tests.dng import write_dng

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
DATA = "from mscc_data.cli import main"
CASES = {
    "torch": ("from mscc_models.cli.train import main", "--method ms-fit --builtin -o run"),
    "onnx": ("from mscc_models.cli.export import main", "run -o a.onnx"),
    "rawpy": ("from mscc_models.cli.predict import main", "a.dng -o out/a.png"),
    "s3fs": (DATA, "info s3://bucket/data.zarr"),
    "distributed": (DATA, "render scenes -o s --builtin --scheduler tcp://127.0.0.1:9"),
}


def assert_installs(package, message):
    *program, wanted = shlex.split(message.partition("Install it with: ")[2])
    assert program == [sys.executable, "-m", "pip", "install"]
    extra = PROJECT["optional-dependencies"][re.fullmatch(r"mscc\[(\w+)\]", wanted)[1]]
    assert any(requirement.startswith(f"{package}>=") for requirement in extra)


@pytest.mark.parametrize("package", CASES)
def test_a_missing_package_is_named_with_the_line_that_installs_it(package, tiny_scenes, tmp_path):
    write_dng(tmp_path / "a.dng", np.ones((3, 64, 64), np.uint16))
    (tmp_path / "scenes").symlink_to(tiny_scenes)
    start, line = CASES[package]
    code = f"import sys; sys.modules[{package!r}] = None; {start}; main({line.split()})"
    assert_installs(package, refusal("python", "-c", code, cwd=tmp_path, cold=True))
    assert not (tmp_path / "out").exists()


def test_the_python_interface_names_it_too():
    code = "import sys; sys.modules['safetensors'] = None; from mscc_models import load"
    result = finished("python", "-c", code, cold=True)
    assert result.returncode == 1
    assert_installs("safetensors", result.stderr)
