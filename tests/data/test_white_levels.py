"""The real white level is found where highlights clip, and nowhere else."""

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from mscc_data.formats.raw_files import read_raw
from mscc_data.imaging.clipping import find_clipping_level
from tests.dng import BAYER, write_dng

BLACK, STATED = 512, 16383
WHITE = np.array([0.45, 1, 0.65])
SIZE = (96, 120)
Y, X = np.indices(SIZE) / np.array(SIZE)[:, None, None]
SKY = np.s_[:, :24]


def scene(sky):
    """Signals of coloured patches below a sky, on the scale of the stated range."""
    patches = np.random.default_rng(0).uniform(0.05, 0.5, (3, 4, 5)).repeat(24, 1).repeat(24, 2)
    patches[SKY] = sky
    return patches * WHITE[:, None, None]


def to_codes(signals, ceiling=STATED, noise=0, smear=0):
    rng = np.random.default_rng(1)
    codes = BLACK + signals * (STATED - BLACK) + noise * rng.normal(size=signals.shape)
    ceilings = np.reshape(ceiling, (-1, 1, 1)) + smear * rng.normal(size=signals.shape)
    return np.rint(np.minimum(codes, ceilings)).astype(np.uint16)


def read(tmp_path, codes, white_level=None, **tags):
    tags = {"BlackLevel": BLACK, "WhiteLevel": STATED, "AsShotNeutral": WHITE} | tags
    notes = []
    image, _ = read_raw(write_dng(tmp_path / "a.dng", codes, **tags), notes, white_level)
    return image, notes


GRADIENT = 0.6 + 0.7 * X[:24]  # Green clips first.


@pytest.mark.parametrize("tile", [BAYER["GBRG"], None])
@pytest.mark.parametrize("sky", [4, GRADIENT, 3 * GRADIENT], ids=["flat", "green", "all"])
@pytest.mark.parametrize(("noise", "smear"), [(0, 0), (60, 0), (60, 4)])
@pytest.mark.parametrize("ceiling", [15360, 11500, (15000, 15600, 14600)])
def test_a_lower_ceiling_gives_the_image_of_a_file_that_states_it(
    tmp_path, tile, sky, noise, smear, ceiling
):
    codes = to_codes(scene(sky), ceiling, noise, smear)
    image, notes = read(tmp_path, codes, tile=tile)
    assert [note.code for note in notes] == ["white-level-lowered"]
    level = np.broadcast_to(ceiling, 3)[1] if sky is GRADIENT else np.min(ceiling)
    expected, no_notes = read(tmp_path, codes, tile=tile, WhiteLevel=level)
    assert no_notes == []
    assert np.abs(image - expected).mean() < 3e-4
    assert (image[1, 4:20, -20:-4] == 1).all()
    assert smear or str(level) in notes[0].text


def test_hot_pixels_do_not_hide_the_ceiling(tmp_path):
    codes = to_codes(scene(4), 15000, noise=60)
    codes[:, 30::31, 5::23] = STATED
    assert "clips at 15000" in read(tmp_path, codes)[1][0].text


def bars():
    colours = np.indices((2, 2, 2)).reshape(3, 1, 8)
    return 0.75 * colours.repeat(96, 1).repeat(15, 2)


UNCLIPPED = {
    "white wall": to_codes(scene(0.9)),
    "noisy white wall": to_codes(scene(0.9), noise=60),
    "quiet white wall": to_codes(scene(0.9), noise=3),
    "blue sky": to_codes(scene(np.reshape([0.7, 0.8, 1.4], (3, 1, 1))), noise=20),
    "noisy magenta wall": to_codes(scene(0.9 / WHITE[:, None, None]), noise=80),
    "flat everywhere": to_codes(np.full((3, *SIZE), 0.9)),
    "green flat everywhere": to_codes(np.array([X, np.full(SIZE, 0.9), Y])),
    "ramps": to_codes(0.95 * np.array([X, Y, X * Y])),
    "steps": to_codes(np.floor(np.array([X, Y, X]) * 12) / 12),
    "grey ramp": to_codes(0.9 * np.array([X, X, X])),
    "waves": to_codes(0.5 + 0.4 * np.sin(np.array([9 * X, 11 * Y, 7 * (X + Y)]))),
    "colour bars": to_codes(bars()),
    "noise": to_codes(np.random.default_rng(0).uniform(0, 0.9, (3, *SIZE))),
    "clipped at the stated level": to_codes(scene(4)),
}


@pytest.mark.parametrize("name", UNCLIPPED)
@pytest.mark.parametrize("tile", [BAYER["RGGB"], None])
def test_the_stated_level_holds_without_clipping_below_it(tmp_path, name, tile):
    white = (1, 1, 1) if name == "colour bars" else WHITE
    assert read(tmp_path, UNCLIPPED[name], tile=tile, AsShotNeutral=white)[1] == []


def test_a_flat_patch_with_the_lights_own_colour_is_a_surface(tmp_path):
    balanced = scene(0.9) / WHITE[:, None, None]
    for white in ((1, 1, 1), None):
        assert read(tmp_path, to_codes(balanced), AsShotNeutral=white)[1] == []


def test_a_very_low_ceiling_is_reported_and_can_be_given(tmp_path):
    codes = to_codes(scene(16) / 4, 4095)
    image, (note,) = read(tmp_path, codes)
    assert (note.code, note.level) == ("white-level-doubtful", "warning")
    assert "--rgb-white 4095" in note.text
    assert image[:, :20].max() < 0.25
    image, notes = read(tmp_path, codes, white_level=4095)
    np.testing.assert_array_equal(image, read(tmp_path, codes, WhiteLevel=4095)[0])
    assert notes == []


def test_a_given_level_is_kept_and_checked(tmp_path):
    codes = to_codes(scene(4), 15000)
    image, notes = read(tmp_path, codes, white_level=STATED)
    assert (notes, image[1, 10, 10]) == ([], pytest.approx((15000 - BLACK) / (STATED - BLACK)))
    assert read(tmp_path, codes, white_level=600)[1][0].code == "white-level-implausible"
    for level in (0.9, BLACK, 70000, np.nan):
        with pytest.raises(MsccError, match=r"--rgb-white .* does not suit .*a\.dng"):
            read(tmp_path, codes, white_level=level)


def assert_no_early_clipping(store):
    for name in store.scenes:
        for illuminant in store.illuminants:
            rgb = store.sample(name, "nikon-d5100", illuminant).rgb
            assert find_clipping_level(rgb.reshape(3, -1) / 4095, None) in (None, 1)


def test_rendered_images_show_no_clipping_below_their_top_code(tiny_store):
    assert_no_early_clipping(mscc_data.open(tiny_store))


def test_the_glints_of_real_scenes_are_no_clipping(shared, tmp_path):
    scenes = [shared / "cave" / f"{name}_ms" for name in ("glass_tiles", "jelly_beans")]
    options = {"cameras": "nikon-d5100", "illuminant_ids": [0, 17, 64]}
    assert_no_early_clipping(mscc_data.render(scenes, tmp_path / "store", **options))


def test_a_channel_that_clips_just_below_the_others_changes_nothing(tmp_path):
    assert read(tmp_path, to_codes(scene(4), (STATED, STATED, 16110)))[1] == []
    assert "clips at 16110" in read(tmp_path, to_codes(scene(4), 16110))[1][0].text


def test_real_files_keep_their_white_level(shared):
    photos = sorted((shared / "photos").rglob("*.dng"))[::20]
    for path in (*(shared / "raws").glob("*.dng"), *photos):
        notes = []
        read_raw(path, notes)
        assert not any(note.code.startswith("white-level") for note in notes), path
