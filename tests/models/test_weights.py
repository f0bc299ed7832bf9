"""Saving, reading and loading files of weights."""

import shutil

import numpy as np
import pytest
import torch
from msgspec.structs import replace
from safetensors.torch import save_file

import mscc_models
from mscc_data import MsccError
from mscc_models.weights import Card, read_card, read_tensors, save_tensors
from tests.commands import Process, wait_until
from tests.models.conftest import CAMERA

# A program that replaces the file `best` by the files `1`, `2` and `3` in turn, without end.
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
    change_count = 0
    previous_card = None
    with Process("python", "-c", KEEP_REPLACING, cwd=tmp_path) as writer:
        wait_until((tmp_path / "best").exists)
        while change_count < 100:
            tensors, card = read_tensors(tmp_path / "best", Card)
            assert tensors["w"].tolist() == [card.ms_channels] * 100 * card.ms_channels
            assert not writer.has_ended()
            if card != previous_card:
                change_count += 1
            previous_card = card


def test_a_card_is_read_without_the_tensors(tmp_path):
    path = tmp_path / "best.safetensors"
    card = Card(method="mine", camera="a")
    save_tensors(path, {"w": torch.ones(1000)}, card)
    path.write_bytes(path.read_bytes()[:-4000])  # Cut off the 1,000 floats.
    assert read_card(path) == card
    with pytest.raises(MsccError, match=r"best\.safetensors is damaged"):
        read_tensors(path, Card)


class Options(dict):
    """A subclass of `dict`, like the one in which Lightning saves its hyperparameters."""


def test_plain_files_load_as_weights_without_running_anything(tmp_path, matrix_run):
    class Trap:
        """An object that creates the file `sprung` if it is unpickled."""

        def __reduce__(self):
            return shutil.copy, (__file__, str(tmp_path / "sprung"))

    state = mscc_models.load("ms-matrix", matrix_run).state_dict()
    wrapped = {f"model._orig_mod.{key}": tensor for key, tensor in state.items()}
    extras = {"epoch": 3, "hyper_parameters": Options(rate=np.float64(1)), "callbacks": [Trap()]}
    save_file(state, tmp_path / "plain.safetensors")
    checkpoint = {"state_dict": wrapped | {"loss.scale": torch.ones(1)}, **extras}
    torch.save(checkpoint, tmp_path / "a.ckpt")
    for name in ("plain.safetensors", "a.ckpt"):
        loaded = mscc_models.load("ms-matrix", tmp_path / name).state_dict()
        torch.testing.assert_close(loaded, state, rtol=0, atol=0)
    assert not (tmp_path / "sprung").exists()

    other_state = {key: tensor + 1 for key, tensor in state.items()}
    torch.save({"net": state, "ema": other_state}, tmp_path / "two.ckpt")
    with pytest.raises(MsccError, match=r"several sets of weights .* \(under net\., ema\.\)"):
        mscc_models.load("ms-matrix", tmp_path / "two.ckpt")


@pytest.mark.parametrize(
    ("recorded", "warns"),
    [
        pytest.param({}, False, id="same code"),
        pytest.param({"method": "files:0123456789abcdef"}, True, id="other code"),
        pytest.param({"method": "0123456789abcdef"}, False, id="fingerprint of the last release"),
        pytest.param({"method": ""}, False, id="no source file"),
    ],
)
def test_a_users_code_is_called_changed_only_if_its_fingerprints_can_be_compared(
    tiny_store, tmp_path, caplog, recorded, warns
):
    method = "tests.models.own_methods:Linear"
    mscc_models.train(tiny_store, method, tmp_path / "run", camera=CAMERA, epochs=1)
    path = tmp_path / "run" / "best.safetensors"
    tensors, card = read_tensors(path, Card)
    save_tensors(path, tensors, replace(card, fingerprints=card.fingerprints | recorded))
    mscc_models.load(method, tmp_path / "run")
    assert ("before the method's code changed" in caplog.text) == warns
