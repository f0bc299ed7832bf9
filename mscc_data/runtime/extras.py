"""Advice on installing optional packages, which come with an extra such as `mscc[models]`."""

import shlex
import sys

_EXTRA_BY_PACKAGE = {
    "torch": "models",
    "safetensors": "models",
    "matplotlib": "models",
    "onnx": "onnx",
    "onnxruntime": "onnx",
    "onnxscript": "onnx",
    "rawpy": "raw",
    "matio": "matlab",
    "distributed": "cluster",
    "s3fs": "s3",
}


def install_advice(package: str) -> str:
    """Return a sentence with the command that installs a package, or "" if no extra has it."""
    if package not in _EXTRA_BY_PACKAGE:
        return ""
    # The command names this interpreter. Another environment's pip would not find this mscc, and
    # would look for a package of that name in the index.
    python = sys.executable if sys.platform == "win32" else shlex.quote(sys.executable)
    return f'Install it with: {python} -m pip install "mscc[{_EXTRA_BY_PACKAGE[package]}]"'
