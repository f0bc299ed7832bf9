"""The camera and the multispectral (MS) sensor, for a method that computes with their curves."""

import math
from dataclasses import dataclass
from pathlib import Path

from mscc_data import MsccError, Sensor, Store
from mscc_data.catalogue.curves import SensorSection, find_curves
from mscc_data.catalogue.entries import default_names, entries
from mscc_data.imaging.formation import band_widths, integrated_sensitivities
from mscc_data.numerics.fingerprints import fingerprints_match
from mscc_data.numerics.types import FloatArray
from mscc_models.methods.settings import Settings


@dataclass(frozen=True, eq=False)
class Rig:
    """A camera and the MS sensor beside it, as the `use` method of a module receives them.

    An attribute that is None, empty or infinite is not known here, and the module should keep the
    value that it has.

    The curves are those that made the pixels: a pixel is the sum, over the 31 bands, of a curve
    times the illuminant times the reflectance. Where the pixels were integrated more finely than
    the bands, each value is therefore the sensitivity's integral over its band.

    Attributes
    ----------
    camera
        The camera's spectral sensitivities at 400, 410, ... 700 nm, shaped (3, 31), at any scale.
    ms_sensor
        The MS sensor's spectral sensitivities on the same wavelengths, shaped (channel, 31).
    rounding_losses
        The quantisation offsets of RGB, MS and XYZ: how much each loses on average when it is
        floored to codes, on the scale from 0 to 1.
    ms_name
        The MS sensor's name.
    ms_fingerprint
        A short hash of the MS sensor's curves.
    ms_pixels
        The number of pixels in an MS image: 1 for an ambient sensor, and infinite if not known.
    is_of_store
        Whether the MS sensor is the one that a store was rendered with.
    ms_code
        The step between two codes of an MS capture, on the scale from 0 to 1. The quantisation
        offset of that capture is at most half of this step. Only `mscc-predict` sets it.
    sensor
        The whole MS sensor that `ms_sensor` was sampled from, if it is known.
    """

    camera: FloatArray | None = None
    ms_sensor: FloatArray | None = None
    rounding_losses: tuple[float, ...] | None = None
    ms_name: str = ""
    ms_fingerprint: str = ""
    ms_pixels: float = math.inf
    is_of_store: bool = False
    ms_code: float = math.inf
    sensor: Sensor | None = None

    @property
    def ms_channels(self) -> int:
        """The number of the MS sensor's channels, or 0 if the sensor is not known."""
        return 0 if self.ms_sensor is None else len(self.ms_sensor)


def rig_with_camera(camera: str | Path) -> Rig:
    """Return a rig that holds only a camera, given by its catalogue name or its file of curves."""
    return Rig(find_curves("camera", camera).on_grid())


def rig_of(store: Store, camera: str, exposure: float = 1.0) -> Rig:
    """Return the rig of a store's samples, which the caller may have multiplied by `exposure`."""
    # Flooring takes half a code off each value on average. Multiplying a value multiplies that too.
    offset_codes = 0.5 * exposure if store.recipe.rounding == "floor" else 0.0
    offsets = tuple(offset_codes / (2 ** store.bits(array) - 1) for array in ("rgb", "ms", "xyz"))
    fingerprints = store.fingerprints(camera)
    ms_fingerprint = fingerprints.get("ms_sensor", "")

    widths = band_widths(store.recipe.integration_step)
    camera_curves: FloatArray
    ms_curves: FloatArray
    if camera_spectra := store.sensitivities(camera):
        camera_curves = camera_spectra.values * widths
    else:
        camera_fingerprint = fingerprints.get("camera", "")
        camera_curves = _imported_curves(store, "camera", camera, camera_fingerprint)
    if ms_spectra := store.ms_sensitivities:
        ms_curves = ms_spectra.values * widths
    else:
        ms_curves = _imported_curves(store, "ms-sensor", store.ms_sensor, ms_fingerprint)

    return Rig(
        camera=camera_curves,
        ms_sensor=ms_curves,
        rounding_losses=offsets,
        ms_name=store.ms_sensor,
        ms_fingerprint=ms_fingerprint,
        ms_pixels=math.prod(store.ms_shape[1:]),
        is_of_store=True,
        sensor=store.sensor("ms"),
    )


def rig_for_training(settings: Settings, store: Store | None) -> Rig:
    """Return the rig to train for. Its MS sensor is the settings', the store's, or the default."""
    store_rig = rig_of(store, settings.camera) if store else Rig()
    if store and not settings.ms_sensor:
        return store_rig
    builtin = settings.builtin is True  # It may also be unset.
    name_or_file = settings.ms_sensor or default_names("ms-sensor", builtin)[0]
    sensor = find_curves("ms-sensor", name_or_file, builtin)
    # Without a store's recipe to follow, the run is for the real sensor, which integrates.
    ms_curves = integrated_sensitivities(sensor.spectra)
    if not ms_curves.any(axis=1).all():
        raise MsccError(
            f"{name_or_file} has a channel that is 0 at every wavelength from 400 to 700 nm. "
            "Remove that channel."
        )
    if fingerprints_match(sensor.fingerprint, store_rig.ms_fingerprint):
        return store_rig
    return Rig(
        camera=store_rig.camera,
        ms_sensor=ms_curves,
        rounding_losses=store_rig.rounding_losses,
        ms_name=sensor.name,
        ms_fingerprint=sensor.fingerprint,
        ms_pixels=1 if sensor.kind == "ambient" else math.inf,
        sensor=sensor,
    )


def _imported_curves(
    store: Store, section: SensorSection, name: str, fingerprint: str
) -> FloatArray:
    """Take from the catalogue the curves of an imported store, which has only their name."""
    if name in entries(section):
        sensor = find_curves(section, name)
        # A user's own curves may have been given the name of a catalogue entry. If the store has no
        # fingerprint to compare, the match is None, and the name is trusted.
        if fingerprints_match(sensor.fingerprint, fingerprint) is not False:
            is_sampled_finely = store.recipe.integration_step == 1
            return (
                integrated_sensitivities(sensor.spectra) if is_sampled_finely else sensor.on_grid()
            )
    raise MsccError(
        f"{store.location} has no spectral curves of {name}, and the catalogue has none that "
        "match. Use a store that was rendered, not imported."
    )
