"""The authors' checkpoints: how they are read, and what their keys are called here."""

import re
from pathlib import Path

import torch
from torch import Tensor, nn

from mscc_data.runtime.errors import MsccError
from mscc_models.methods.cmkan.network import CmKanLight
from mscc_models.methods.convmean import ConvMean
from mscc_models.methods.lpienet import LpieNet

# A profiler's counters, the constant Haar kernel, and a layer that is never used.
_UNUSED = re.compile(r"total_(ops|params)$|\.encoder\.(down1|spec_proj2)\.")

# Patterns and their replacements, applied in order.
_RENAMING: dict[type[nn.Module], dict[str, str]] = {
    CmKanLight: {
        r"^layers\.0\.generator\.": "",
        r"\.body\.": ".",
        r"estimator\.conv1": "lighting_mix",
        r"estimator\.depth_conv": "lighting_spread",
        r"estimator\.conv2": "gain",
        r"illu_down1\.1": "guide",
        r"spec_encoder\.conv1": "spectral_encoder.local",
        r"spec_encoder\.down\.0": "spectral_encoder.down",
        r"spec_encoder\.fc": "spectral_encoder.code",
        r"spec_proj1": "spectral_map",
        r"spec_gate": "spectral_gate",
        r"trans1\.norm1": "attention_norm",
        r"trans1\.attn": "attention",
        r"trans1\.norm2": "refine_norm",
        r"trans1\.ffn": "refine",
        r"temperature_a": "query_temperature",
        r"temperature_v": "key_temperature",
        r"q_proj": "query",
        r"k_proj": "key",
        r"v_proj": "value",
        r"a_proj": "anchor",
        r"project_out|pointwise2": "project",
        r"pointwise1": "mix",
        r"depthwise": "spread",
        r"conv_out\.0": "merge_norm",
        r"conv_out\.1": "merge",
        r"^conv_reproj": "head",
        r"^basis": "modulator.basis",
        r"^norm1": "modulator.query_norm",
        r"^q\.": "modulator.query.",
        r"^k\.": "modulator.key.",
        r"^v\.": "modulator.value.",
        r"^norm2": "modulator.norm",
    },
    LpieNet: {
        r"^_(rgb_encoder|spectral_encoder|decoder)s": r"\1",
        r"^_inverse_bock\._conv2": "shortcut",
        r"^_inverse_bock\._conv0": "detail.0",
        r"^_inverse_bock\._dw_conv": "detail.1",
        r"^_inverse_bock\._conv1": "detail.3",
        r"^_attention_tail\._conv0": "gate.0",
        r"^_attention_tail\._conv1": "gate.2",
        r"^_attention_tail\._conv2": "gate.4",
        r"_spatial_attention_conv": "spatial_gate",
        r"_channel_attention_conv0": "channel_gate.0",
        r"_channel_attention_conv1": "channel_gate.2",
        r"_out_conv": "merge",
        r"_conv0": "spatial.0",
        r"_dw_conv": "spatial.1",
        r"_conv1": "spatial.3",
        r"_conv2": "pointwise.0",
        r"_conv3": "pointwise.2",
    },
    ConvMean: {
        r"^conv1": "first",
        r"^convI": "second",
        r"^conv2": "colour",
        r"^nl1": "first_slope",
        r"^nlI": "second_slope",
        r"^poolN\.norm_type": "power",
    },
}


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
    """A state dict of the authors' under this module's keys. One that has those is left alone."""
    if state.keys() == module.state_dict().keys():
        return state

    def renamed(key: str) -> str:
        for pattern, replacement in _RENAMING.get(type(module), {}).items():
            key = re.sub(pattern, replacement, key)
        return key

    return {renamed(key): tensor for key, tensor in state.items() if not _UNUSED.search(key)}
