"""The camera and the MS sensor, for a method that computes with their curves."""

import math
from dataclasses import dataclass
from pathlib import Path

from mscc_data import MsccError, Store
from mscc_data.catalogue.curves import CurveSection, find_curves
from mscc_data.catalogue.entries import defaults, entries
from mscc_data.numerics.fingerprints import curves_fingerprint, same
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID
from mscc_models.methods.settings import Settings


@dataclass(frozen=True, eq=False)
class Rig:
    """What a module's `use` takes. Curves are (channel, 31), and what is None stays as it is."""

    camera: FloatArray | None = None
    ms_sensor: FloatArray | None = None
    rounding_losses: tuple[float, ...] | None = None
    """What flooring takes from `rgb`, `ms` and `xyz` on average, on their scale of 0..1."""
    ms_name: str = ""
    ms_fingerprint: str = ""
    ms_pixels: float = math.inf
    is_of_store: bool = False
    ms_code: float = math.inf
    """The step between a capture's MS codes. Flooring takes no more than half of it."""

    @property
    def ms_channels(self) -> int:
        """0 if the sensor is not known."""
        return 0 if self.ms_sensor is None else len(self.ms_sensor)


def named_rig(camera: str | Path) -> Rig:
    """Of a camera of the catalogue, or a file of curves."""
    return Rig(find_curves("camera", camera).spectra.at(GRID).values)


def rig_of(store: Store, camera: str, exposure: float = 1.0) -> Rig:
    """Of a store's samples, once they are multiplied by `exposure`."""
    half = 0.5 * exposure * (store.recipe.rounding == "floor")
    own, ms = store.sensitivities(camera), store.ms_sensitivities
    return Rig(
        own.values if own else _catalogued(store, "camera", camera),
        ms.values if ms else _catalogued(store, "ms-sensor", store.ms_sensor),
        tuple(half / (2 ** store.bits(array) - 1) for array in ("rgb", "ms", "xyz")),
        store.ms_sensor,
        store.fingerprints().get("ms_sensor", ""),
        math.prod(store.ms_shape[1:]),
        is_of_store=True,
    )


def trained_rig(settings: Settings, store: Store | None) -> Rig:
    """Of a run: the store's, unless `--ms-sensor` names another sensor or there is no store."""
    rig, builtin = rig_of(store, settings.camera) if store else Rig(), settings.builtin is True
    if store and not settings.ms_sensor:
        return rig
    name = settings.ms_sensor or defaults("ms-sensor", builtin)[0]
    curves = find_curves("ms-sensor", name, builtin)
    values = curves.spectra.at(GRID).values
    if not values.any(axis=1).all():
        raise MsccError(f"{name} has a channel that is 0 from 400 to 700 nm. Leave that one out.")
    if same(mark := curves_fingerprint(values, 1, together=True), rig.ms_fingerprint):
        return rig
    pixels = 1 if curves.credit.kind == "ambient" else math.inf
    return Rig(rig.camera, values, rig.rounding_losses, curves.credit.name, mark, pixels)


def _catalogued(store: Store, section: CurveSection, name: str) -> FloatArray:
    if name not in entries(section):
        raise MsccError(
            f"{store.location} has no curves of {name}, and nor has the catalogue. Use a store "
            "that was rendered, not imported."
        )
    return find_curves(section, name).spectra.at(GRID).values
