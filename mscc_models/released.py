"""Checkpoints that others wrote, the paper's authors among them: reading them, and their keys."""

import re
import zipfile
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load
from torch import Tensor, nn

from mscc_data.runtime.errors import MsccError, is_lack_of_memory
from mscc_data.runtime.text import some_of
from mscc_models.weights import tensors_fingerprint


class _Inert:
    """Stands in for each class or function that a checkpoint names, so that none of them runs."""

    def __new__(cls, *arguments: object) -> Any:
        # torch gives items only to a true dict, and a state that is no dict only to another class.
        is_dict = not arguments or "dict" in cls.__name__.lower()
        return OrderedDict() if is_dict else super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        pass


def read_state_dict(path: Path) -> dict[str, Tensor]:
    """The tensors of a safetensors or PyTorch file, with the keys of nested ones joined by dots.

    Nothing else in it is ever unpickled.
    """
    try:
        content = load(path.read_bytes()) if path.suffix == ".safetensors" else _unpickled(path)
        state = dict(_tensors(content, "", set()))
    except OSError:
        raise
    except Exception as error:
        if is_lack_of_memory(error):
            raise
        raise MsccError(
            f"{path} is damaged, or holds more than tensors, which is not safe to load. "
            "Give a plain state dict."
        ) from error
    if not state:
        raise MsccError(
            f"{path} holds no state dict, and anything else is not safe to load. "
            "Save `model.state_dict()`."
        )
    return state


def _unpickled(path: Path) -> object:
    is_zip = zipfile.is_zipfile(path)
    named = torch.serialization.get_unsafe_globals_in_checkpoint(path) if is_zip else []
    with torch.serialization.safe_globals([(type(n, (_Inert,), {}), n) for n in named]):
        return torch.load(path, map_location="cpu", weights_only=True)


def _tensors(content: object, prefix: str, seen: set[int]) -> Iterator[tuple[str, Tensor]]:
    if isinstance(content, dict) and id(content) not in seen:
        seen.add(id(content))
        for key, value in content.items():
            if isinstance(value, Tensor):
                yield f"{prefix}{key}", value
            else:
                yield from _tensors(value, f"{prefix}{key}.", seen)


def state_for(path: Path, state: dict[str, Tensor], module: nn.Module) -> dict[str, Tensor]:
    """The part of a checkpoint that has a module's keys, such as that under `state_dict.model.`."""
    parts: dict[str, dict[str, Tensor]] = {}
    for key, tensor in state.items():
        for end in (0, *(dot.end() for dot in re.finditer(r"\.", key))):
            parts.setdefault(key[:end], {})[key[end:]] = tensor
    own = module.state_dict().keys()
    large = {p: with_our_keys(part, module) for p, part in parts.items() if len(part) >= len(own)}
    fitting = {prefix: part for prefix, part in large.items() if part.keys() == own}
    if len({tensors_fingerprint(part) for part in fitting.values()}) > 1:
        raise MsccError(
            f"{path} holds several sets of such weights, under {some_of(list(fitting))} "
            "Save the one that you mean by itself."
        )
    # Failing that, the likeliest part, so that the message shows what it lacks.
    likeliest = max(parts.values(), key=lambda part: len(part.keys() & own))
    return next(iter(fitting.values()), with_our_keys(likeliest, module))


def with_our_keys(state: dict[str, Tensor], module: nn.Module) -> dict[str, Tensor]:
    """A state dict of the authors' under this module's keys. One that has those is left alone.

    The module's `released_keys` are patterns and their replacements, applied in order. A key that
    comes to nothing is dropped, as are a profiler's counters.
    """
    if state.keys() == module.state_dict().keys():
        return state

    def renamed(key: str) -> str:
        for pattern, replacement in renaming.items():
            key = re.sub(pattern, replacement, key)
        return key

    renaming = {r".*total_(ops|params)$": "", **getattr(module, "released_keys", {})}
    return {ours: tensor for key, tensor in state.items() if (ours := renamed(key))}
