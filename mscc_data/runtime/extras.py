"""The packages that only an extra installs, and how to get them."""

import shlex
import sys

_EXTRAS = {
    **dict.fromkeys(("torch", "safetensors", "matplotlib"), "models"),
    **dict.fromkeys(("onnx", "onnxruntime", "onnxscript"), "onnx"),
    "rawpy": "raw",
    "distributed": "cluster",
    "s3fs": "s3",
}


def install_advice(package: str) -> str:
    """The line that installs a package's extra; empty for a package of no extra."""
    if package not in _EXTRAS:
        return ""
    # Another environment's pip would not find this mscc, and would look for one in the index.
    python = sys.executable if sys.platform == "win32" else shlex.quote(sys.executable)
    return f'Install it with: {python} -m pip install "mscc[{_EXTRAS[package]}]"'
