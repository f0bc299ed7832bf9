"""Files of weights."""

import shutil

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

import mscc_models
from mscc_data import MsccError
from mscc_models.weights import Card, read_card, read_tensors, save_tensors
from tests.commands import Process, wait_until

KEEP_REPLACING = """
import itertools, os
for name in itertools.cycle("123"):
    os.link(name, "next")
    os.replace("next", "best")
"""


def test_weights_are_read_whole_while_a_run_replaces_them(tmp_path):
    for count in (1, 2, 3):
        card = Card(method="x" * 8 * count, ms_channels=count)
        save_tensors(tmp_path / str(count), {"w": torch.full((100 * count,), count)}, card)
    changes, last = 0, None
    with Process("python", "-c", KEEP_REPLACING, cwd=tmp_path) as writer:
        wait_until((tmp_path / "best").exists)
        while changes < 100:
            tensors, card = read_tensors(tmp_path / "best", Card)
            assert tensors["w"].tolist() == [card.ms_channels] * 100 * card.ms_channels
            assert not writer.has_ended()
            changes, last = changes + (card != last), card


def test_a_card_is_read_without_the_tensors(tmp_path):
    path = tmp_path / "best.safetensors"
    save_tensors(path, {"w": torch.ones(1000)}, card := Card(method="mine", camera="a"))
    path.write_bytes(path.read_bytes()[:-4000])
    assert read_card(path) == card
    with pytest.raises(MsccError, match=r"best\.safetensors is damaged"):
        read_tensors(path, Card)


class Options(dict):
    """As Lightning keeps its hyperparameters."""


def test_plain_files_load_as_weights_without_running_anything(tmp_path, matrix_run):
    class Trap:
        def __reduce__(self):
            return shutil.copy, (__file__, str(tmp_path / "sprung"))

    state = mscc_models.load("ms-matrix", matrix_run).state_dict()
    wrapped = {f"model._orig_mod.{key}": tensor for key, tensor in state.items()}
    others = {"epoch": 3, "hyper_parameters": Options(rate=np.float64(1)), "callbacks": [Trap()]}
    save_file(state, tmp_path / "plain.safetensors")
    torch.save(
        {"state_dict": wrapped | {"loss.scale": torch.ones(1)}, **others}, tmp_path / "a.ckpt"
    )
    for name in ("plain.safetensors", "a.ckpt"):
        loaded = mscc_models.load("ms-matrix", tmp_path / name).state_dict()
        torch.testing.assert_close(loaded, state, rtol=0, atol=0)
    assert not (tmp_path / "sprung").exists()
    torch.save({"net": state, "ema": {k: t + 1 for k, t in state.items()}}, tmp_path / "two.ckpt")
    with pytest.raises(MsccError, match=r"several sets of such weights, under net\., ema\."):
        mscc_models.load("ms-matrix", tmp_path / "two.ckpt")
