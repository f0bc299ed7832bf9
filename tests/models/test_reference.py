"""The methods and the released protocol against the authors' own output."""

import csv
import os

import numpy as np
import pytest
import torch

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_models.losses import released_loss
from mscc_models.methods.registry import METHODS
from mscc_models.protocols import RELEASED, STANDARD

NETWORKS = ["cmkan-light", "lpienet", "lpienet-small", "convmean", "spectral-convmean"]
CLASSIC = [
    "grey-world",
    "white-patch",
    "shades-of-grey",
    "general-grey-world",
    "grey-edge-1",
    "grey-edge-2",
]


@pytest.fixture(scope="module")
def golden(shared):
    with np.load(shared / "golden" / "networks.npz") as arrays:
        tops = {"rgb": 4095, "ms": 1023, "xyz": 4095}
        return {
            name: torch.tensor(arrays[name] / tops.get(name, 1)).float()[None] for name in arrays
        }


def assert_matches(ours, theirs):
    torch.testing.assert_close(ours.detach().float(), theirs, rtol=0, atol=1e-4)


@pytest.mark.parametrize("method", NETWORKS + CLASSIC)
def test_each_method_gives_the_authors_output(golden, method):
    module = mscc_models.load(method, "released" if method in NETWORKS else None, "canon-r5")
    assert_matches(module(golden["rgb"], golden["ms"]), golden[method])


def test_cmkans_inner_values_are_the_authors(golden):
    module, inputs = (
        mscc_models.load("cmkan-light", "released", "canon-r5"),
        (golden["rgb"], golden["ms"]),
    )
    assert_matches(module.encoder(*inputs), golden["cmkan-light/encoder"])
    assert_matches(
        module.head.project(module.hidden(*inputs))[..., ::8, ::8],
        golden["cmkan-light/kan_parameters"],
    )


def test_the_pipeline_scores_and_loss_are_the_authors(golden, cave_store):
    calibration = mscc_data.open(cave_store).calibration("canon-r5")
    light = torch.tensor(calibration.illuminant_rgb[1:2])
    assert_matches(
        mscc_models.classic_pipeline(golden["rgb"], light, calibration, RELEASED),
        golden["released_pipeline"],
    )
    pair, valid = (golden["lpienet"], golden["xyz"]), torch.ones(1, 64, 96, dtype=bool)
    assert_matches(
        RELEASED.scores(*pair, valid)[0],
        torch.cat([golden["released_delta_e00"], golden["released_reproduction"]]),
    )
    assert_matches(STANDARD.scores(*pair, valid)[:, 0], golden["delta_e00"])
    assert_matches(released_loss(*pair)[None], golden["released_loss"])


def test_the_released_protocol_gives_the_authors_scores(shared, tmp_path):
    mscc_data.render(
        shared / "cave/flowers_ms", tmp_path / "s", cameras=["canon-r5"], illuminant_ids=[17]
    )
    methods = [*NETWORKS, *CLASSIC, "true-illuminant"]
    summary = mscc_models.evaluate(
        tmp_path / "s",
        methods,
        tmp_path / "out",
        weights="released",
        split="all",
        protocol="released",
    )
    with (shared / "golden" / "scores_canon-r5.csv").open() as file:
        rows = {
            r["method"]: r
            for r in csv.DictReader(file)
            if (r["scene"], r["illuminant"]) == ("flowers", "17")
        }
    for ours in summary["results"]:
        for metric in ("delta_e00", "reproduction"):
            expected = float(rows[ours["method"]][f"released_{metric}"])
            assert ours[metric]["mean"] == pytest.approx(
                expected, abs=0.02 if ours["method"] == "grey-world" else 0.01
            )


@pytest.mark.parametrize("camera", ["canon-r5", "google-pixel-3"])
@pytest.mark.parametrize("method", ["cmkan-light", "lpienet", "lpienet-small"])
def test_the_misaligned_weights_differ_in_the_spectral_encoder_alone(shared, method, camera):
    aligned, tuned = (
        mscc_models.load(method, "released", camera, misaligned=flag).state_dict()
        for flag in (False, True)
    )
    changed = [key for key in aligned if not torch.equal(aligned[key], tuned[key])]
    assert changed
    assert all("spectral_encoder" in key for key in changed)


def test_a_checkpoint_is_taken_from_a_path_if_it_fits(shared, golden):
    path = shared / "mirror/pretrained/CanonR5" / f"{METHODS['lpienet'].released}.pth"
    assert_matches(
        mscc_models.load("lpienet", path)(golden["rgb"], golden["ms"]), golden["lpienet"]
    )
    with pytest.raises(MsccError, match="does not fit lpienet-small"):
        mscc_models.load("lpienet-small", path)


def test_a_checkpoint_is_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    torch.save({"weight": Trap()}, tmp_path / "a.pth")
    with pytest.raises(MsccError, match="not safe to load"):
        mscc_models.load("convmean", tmp_path / "a.pth")
    assert not (tmp_path / "sprung").exists()
