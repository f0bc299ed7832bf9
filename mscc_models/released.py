"""Reading checkpoints that mscc did not write, such as those that the paper's authors released.

A PyTorch checkpoint is a pickle, which can run any code that it names. This module takes only the
tensors out of a checkpoint. It then finds the tensors that belong to a network, and renames their
keys to the names that mscc's network uses.
"""

import re
import zipfile
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from mscc_data.runtime.errors import MsccError, is_out_of_memory
from mscc_data.runtime.text import format_names
from mscc_models.weights import tensors_fingerprint

# The keys of the counters that a profiler has left in the authors' checkpoints.
_PROFILER_KEYS = r".*total_(ops|params)$"


class _Placeholder:
    """Replaces each class or function that a checkpoint names, so that none of them runs."""

    def __new__(cls, *arguments: object) -> Any:
        # torch's safe unpickler sets items only on a real dictionary, and sets a state that is not
        # a dictionary only on another class. So whatever may be a dictionary becomes one.
        may_be_dict = not arguments or "dict" in cls.__name__.lower()
        return OrderedDict() if may_be_dict else super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        pass


def read_state_dict(path: Path) -> dict[str, Tensor]:
    """Read the tensors of a safetensors or PyTorch file, without running any code that it names.

    Returns
    -------
    dict
        The tensors. The keys of nested dictionaries are joined by dots.
    """
    try:
        if path.suffix == ".safetensors":
            content: object = safetensors.torch.load(path.read_bytes())
        else:
            content = _unpickle_safely(path)
        state = dict(_flatten_tensors(content, prefix="", visited=set()))
    except OSError:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise
        raise MsccError(
            f"{path} is damaged, or holds objects other than tensors, which are not safe to load. "
            "Give a file that holds a plain state dict."
        ) from error
    if not state:
        raise MsccError(
            f"{path} holds no state dict, and other objects are not safe to load. Save "
            "`model.state_dict()` to a file, and give that file."
        )
    return state


def _unpickle_safely(path: Path) -> object:
    """Load a PyTorch file, with a placeholder for each class or function that is not safe."""
    unsafe_names = []
    if zipfile.is_zipfile(path):  # torch cannot list the names in its older format.
        unsafe_names = torch.serialization.get_unsafe_globals_in_checkpoint(path)
    with torch.serialization.safe_globals(
        [(type(name, (_Placeholder,), {}), name) for name in unsafe_names]
    ):
        return torch.load(path, map_location="cpu", weights_only=True)


def _flatten_tensors(
    content: object, prefix: str, visited: set[int]
) -> Iterator[tuple[str, Tensor]]:
    """Yield each tensor in nested dictionaries with its dotted key, visiting a dictionary once."""
    if not isinstance(content, dict) or id(content) in visited:
        return
    visited.add(id(content))
    for key, value in content.items():
        if isinstance(value, Tensor):
            yield f"{prefix}{key}", value
        else:
            yield from _flatten_tensors(value, f"{prefix}{key}.", visited)


def extract_state(path: Path, state: dict[str, Tensor], module: nn.Module) -> dict[str, Tensor]:
    """Extract a network's weights from a checkpoint, which may have them under a prefix.

    Parameters
    ----------
    path
        The checkpoint's file, for messages.
    state
        The checkpoint's tensors, with keys such as `state_dict.model.conv1.weight`.
    module
        The network that the weights are for.

    Returns
    -------
    dict
        The tensors under the prefix that fits the network, with the network's keys. If no prefix
        fits, the closest set of tensors, so that loading it reports what is missing.

    Raises
    ------
    MsccError
        If several prefixes fit, and their weights differ.
    """
    module_keys = module.state_dict().keys()
    by_prefix = _group_by_prefix(state)
    fitting = {}
    for prefix, tensors in by_prefix.items():
        if len(tensors) >= len(module_keys):
            renamed = _rename_released_keys(tensors, module)
            if renamed.keys() == module_keys:
                fitting[prefix] = renamed
    if len({tensors_fingerprint(tensors) for tensors in fitting.values()}) > 1:
        raise MsccError(
            f"{path} holds several sets of weights that fit the method (under "
            f"{format_names(list(fitting))}). Save the set that you want in a file of its own."
        )
    if fitting:
        return next(iter(fitting.values()))
    closest = max(by_prefix.values(), key=lambda tensors: len(tensors.keys() & module_keys))
    return _rename_released_keys(closest, module)


def _group_by_prefix(state: dict[str, Tensor]) -> dict[str, dict[str, Tensor]]:
    """Group tensors by each prefix of their keys: `a.b` is in the group "", and as `b` in `a.`."""
    by_prefix: dict[str, dict[str, Tensor]] = {}
    for key, tensor in state.items():
        dot_ends = [position + 1 for position, character in enumerate(key) if character == "."]
        for end in (0, *dot_ends):
            by_prefix.setdefault(key[:end], {})[key[end:]] = tensor
    return by_prefix


def _rename_released_keys(state: dict[str, Tensor], module: nn.Module) -> dict[str, Tensor]:
    """Rename the authors' keys to a network's keys, unless the state has those already.

    The network's attribute `released_keys` maps regular expressions to their replacements.

    Returns
    -------
    dict
        The tensors under their new keys. A tensor whose new key is empty is left out.
    """
    if state.keys() == module.state_dict().keys():
        return state
    replacements = {_PROFILER_KEYS: "", **getattr(module, "released_keys", {})}
    renamed = {}
    for key, tensor in state.items():
        if new_key := _apply_replacements(key, replacements):
            renamed[new_key] = tensor
    return renamed


def _apply_replacements(key: str, replacements: Mapping[str, str]) -> str:
    for pattern, replacement in replacements.items():
        key = re.sub(pattern, replacement, key)
    return key
