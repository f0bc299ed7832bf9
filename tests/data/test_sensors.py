"""A store carries its whole sensors, and gives each camera's profile."""

import json

import msgspec
import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from mscc_data.catalogue.curves import find_curves
from mscc_data.numerics.colour_science import import_colour
from mscc_data.sensor import SensorRecord
from mscc_data.spectra import GRID
from tests.cubes import render, save_cube, save_recipe
from tests.data.older_stores import forget_whole_sensors

PEAKS = np.array([420.0, 480.0, 560.0, 650.0])
NAMES = ("F1 violet", "F2 blue", "F3 green", "F4 red")
D65_XY = [0.3127, 0.3290]


def gaussians(wavelengths):
    return np.exp(-(((wavelengths - PEAKS[:, None]) / 30) ** 2))


def save_sensor(path, step=2.0):
    wavelengths = np.arange(350.0, 1000.0 + step / 2, step)
    table = np.c_[wavelengths, gaussians(wavelengths).T]
    np.savetxt(path, table, delimiter=",", header=",".join(("nm", *NAMES)), comments="")
    return path


def render_with(sensor, folder, name="store", **options):
    return render(save_cube(folder / "a.h5"), folder / name, ms_sensor=sensor, **options)


def test_a_store_gives_back_the_curves_of_the_file_over_their_whole_range(tmp_path):
    render_with(save_sensor(tmp_path / "unit.csv"), tmp_path)
    sensor = mscc_data.open(tmp_path / "store").sensor("ms")
    np.testing.assert_array_equal(sensor.spectra.wavelengths, np.arange(350, 1001, 2))
    np.testing.assert_allclose(sensor.spectra.values, gaussians(sensor.spectra.wavelengths))
    np.testing.assert_array_equal(sensor.peak_wavelengths, PEAKS)
    assert (sensor.name, sensor.spectra.names) == ("unit", NAMES)
    assert sensor.channel_labels == ("F1", "F2", "F3", "F4")


def test_a_file_named_like_a_catalogue_sensor_is_not_taken_for_that_sensor(tmp_path):
    from_file = render_with(save_sensor(tmp_path / "as7341.csv"), tmp_path, "file").sensor("ms")
    catalogued = render_with("as7341", tmp_path, "catalogued").sensor("ms")
    assert from_file.name == catalogued.name
    assert (from_file.kind, from_file.is_model) == ("imaging", False)
    assert len(from_file.channel_labels) == 4
    assert (catalogued.kind, catalogued.is_model) == ("ambient", True)
    assert from_file.fingerprint != catalogued.fingerprint


@pytest.mark.parametrize("step", [2.0, 0.25])
def test_a_store_renders_at_a_finer_step_without_its_sensors_file(tmp_path, step):
    file = save_sensor(tmp_path / "unit.csv", step)
    fine = save_recipe(tmp_path / "fine.toml", integration_step=1)
    direct = render_with(file, tmp_path, "direct", recipe=fine)
    coarse = render_with(file, tmp_path, "coarse", compact=True)
    file.unlink()
    derived = mscc_data.render(coarse.location, tmp_path / "derived", recipe=fine)
    assert derived.digest == direct.digest
    assert np.diff(coarse.sensor("ms").spectra.wavelengths).min() >= 1


def test_the_whole_sensors_are_no_part_of_a_stores_identity(store_copy):
    before = mscc_data.open(store_copy)
    forget_whole_sensors(store_copy)
    after = mscc_data.open(store_copy)
    camera = before.cameras[0]
    assert before.sensor("rgb", camera).fingerprint == after.fingerprints(camera)["camera"]
    assert after.sensor("rgb", camera) is after.sensor("ms") is None
    assert after.digest == before.digest
    assert after.fingerprints(camera) == before.fingerprints(camera)
    with pytest.raises(MsccError, match='Give "rgb" or "ms"'):
        after.sensor("xyz")


@pytest.mark.parametrize(
    "damage",
    [
        {"names": ["one"]},
        {"wavelengths": []},
        {"wavelengths": list(range(700, 399, -1))},
        {"values": [[1.0], [1.0, 2.0]]},
        {"channel_labels": ["F1"]},
        {"kind": "thermal"},
    ],
)
def test_an_inconsistent_saved_sensor_is_refused(damage):
    saved = msgspec.to_builtins(SensorRecord.from_sensor(find_curves("ms-sensor", "as7341")))
    assert msgspec.json.decode(json.dumps(saved), type=SensorRecord).kind == "ambient"
    with pytest.raises(msgspec.ValidationError):
        msgspec.json.decode(json.dumps(saved | damage), type=SensorRecord)


@pytest.mark.parametrize("kelvin", [2856, 4000, 6500])
def test_a_profile_finds_a_black_body_and_takes_its_white_to_d65(tiny_store, kelvin):
    colour = import_colour()
    profile = mscc_data.open(tiny_store).profile("nikon-d5100")
    white = profile.curves @ colour.sd_blackbody(kelvin)[GRID]
    illuminant_xy = colour.XYZ_to_xy(profile.illuminant_xyz(white))
    assert colour.xy_to_CCT(illuminant_xy, "McCamy 1992") == pytest.approx(kelvin, rel=0.02)
    corrected = profile.matrix_to_xyz(white) @ (white / white.max())
    np.testing.assert_allclose(colour.XYZ_to_xy(corrected), D65_XY, atol=0.005)
    assert corrected[2] == pytest.approx(1, abs=0.05)
