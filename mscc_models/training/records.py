"""What a run records of its data: in `settings.json`, and on the card of its weights."""

from pathlib import Path

from msgspec.structs import replace

from mscc_data import Sensor, Store
from mscc_data.numerics.seeding import keyed_number
from mscc_data.sensor import SensorRecord
from mscc_models.data.dataset import scenes_of
from mscc_models.data.provenance import data_fingerprints, light_sketches, sizes_of
from mscc_models.data.selection import seen_rows
from mscc_models.methods.objective import Objective
from mscc_models.training.description import Description, Identity
from mscc_models.training.start import Start
from mscc_models.weights import Card

_MATRICES = ("ill_cct", "cct_base", "cct_2500K", "cct_6500K")
_NONE = "none"


def describe(objective: Objective, start: Start) -> Description:
    """The content of `settings.json`."""
    store, settings = objective.store, objective.settings
    identity, marks = Identity("", None, "", "", (), ()), {"scenes": _NONE}
    if store:
        identity = _identity(store, settings.camera)
        splits = identity.train, identity.val
        marks = data_fingerprints(store, settings.camera, settings.misaligned, *splits)
    if sources := objective.sources():
        marks["sources"] = sources.mark
    if rig := start.model.rig:
        marks = {key: mark for key, mark in marks.items() if key not in ("camera", "recipe")}
        marks |= {"ms_sensor": rig.ms_fingerprint} if rig.ms_fingerprint else {}
    return Description(settings, identity, marks | start.fingerprints)


def card_of(objective: Objective, start: Start, run: Description) -> Card:
    """What the run's weights expect, and all that they and any earlier ones have seen."""
    card = Card(
        method=run.settings.method, arguments=start.arguments, fingerprints=run.fingerprints
    )
    if objective.store:
        card = _of_store(card, objective.store, run)
    if sources := objective.sources():
        lights = tuple(dict.fromkeys((*card.lights_seen, *light_sketches(sources.spectra))))
        sets = ", ".join(sources.illuminants)
        card = replace(card, illuminants=sets, lights_seen=lights, surfaces=sources.surfaces)
    if rig := start.model.rig:
        card = replace(card, ms_sensor=rig.ms_name, ms_channels=rig.ms_channels)
        card = replace(card, sensor=_sensor_record(rig.sensor))
        card = replace(card, camera="", recipe="", sizes={}, matrices={}, knows_spectra=True)
    if earlier := start.model.card:
        return replace(
            card,
            seen=tuple(sorted({*card.seen, *earlier.seen})),
            starts_from_released=earlier.starts_from_released,
            lights_seen=tuple(dict.fromkeys((*card.lights_seen, *earlier.lights_seen))),
            surfaces=tuple(dict.fromkeys((*card.surfaces, *earlier.surfaces))),
        )
    return card


def _identity(store: Store, camera: str) -> Identity:
    train, val = scenes_of(store, "train"), scenes_of(store, "val")
    whites = store.calibration(camera).illuminant_rgb.round(6).tolist()
    contents = [[store.scene_record(scene).content for scene in split] for split in (train, val)]
    # Only what differs from the default, so that a later recipe key does not orphan a run.
    described = repr((contents, whites, store.ms_sensor, store.recipe.differences()))
    checksum = f"{keyed_number(described) % 2**128:032x}"
    name = Path(store.location).name
    return Identity(name, store.digest, store.recipe.name, checksum, train, val)


def _of_store(card: Card, store: Store, run: Description) -> Card:
    calibration, spectra = store.calibration(run.settings.camera), store.illuminant_spectra
    seen = {mark for scene in (*run.data.train, *run.data.val) for mark in store.marks(scene)}
    lights = light_sketches(spectra.values[seen_rows(store)]) if spectra else []
    return replace(
        card,
        camera=run.settings.camera,
        ms_sensor=store.ms_sensor,
        ms_channels=store.ms_shape[0],
        rgb_bits=store.recipe.rgb_bits,
        ms_bits=store.recipe.ms_bits,
        xyz_bits=store.recipe.xyz_bits,
        recipe=store.recipe.name,
        misaligned=run.settings.misaligned,
        digest=store.digest,
        seen=tuple(sorted(seen)),
        illuminants=store.illuminant_set,
        lights_seen=tuple(dict.fromkeys(lights)),
        sizes=sizes_of(store),
        knows_spectra=spectra is not None,
        matrices={name: getattr(calibration, name).tolist() for name in _MATRICES},
        sensor=_sensor_record(store.sensor("ms")),
    )


def _sensor_record(sensor: Sensor | None) -> SensorRecord | None:
    return SensorRecord.from_sensor(sensor) if sensor else None
