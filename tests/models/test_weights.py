"""Files of weights."""

import pytest
import torch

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
