"""The authors' checkpoints: how they are read, and what their keys are called here."""

import re
from pathlib import Path

import torch
from torch import Tensor, nn

from mscc_data.runtime.errors import MsccError


def read_state_dict(path: Path) -> dict[str, Tensor]:
    """The tensors of a `.pth` file. Nothing else in it is ever unpickled."""
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except OSError:
        raise
    except Exception as error:
        raise MsccError(
            f"{path} is damaged, or holds more than tensors, which is not safe to load. "
            "Give a plain state dict."
        ) from error
    if not isinstance(state, dict) or not all(isinstance(t, Tensor) for t in state.values()):
        raise MsccError(f"{path} is not a plain state dict. Save `model.state_dict()` alone.")
    return state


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
