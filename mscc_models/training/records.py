"""The two records that a run keeps of its data.

The *description* is saved as `settings.json`, and decides whether a later request may continue the
run. The *card* is saved with the weights, and says what they expect and what they were trained on.

Both records hold fingerprints, which later releases compute again and compare with the saved ones.
So the values that are hashed here must not depend on the release.
"""

from collections.abc import Iterable
from pathlib import Path

from msgspec.structs import replace

from mscc_data import Sensor, Store
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.sensor import SensorRecord
from mscc_models.data.dataset import scenes_of
from mscc_models.data.provenance import data_fingerprints, encode_illuminants, image_sizes
from mscc_models.data.selection import training_illuminant_rows
from mscc_models.methods.objective import Objective, Sources
from mscc_models.methods.rig import Rig
from mscc_models.training.description import Description, Identity
from mscc_models.training.start import Start
from mscc_models.weights import Card

# The attributes of `Calibration` that a card saves as the camera's profile.
_PROFILE_MATRICES = ("ill_cct", "cct_base", "cct_2500K", "cct_6500K")
# What a run without a store records.
_NO_STORE = Identity(store="", digest=None, recipe="", checksum="", train=(), val=())
_NO_SCENES_FINGERPRINT = "none"


def describe_run(objective: Objective, start: Start) -> Description:
    """Build a run's description, which is the content of its `settings.json`.

    Parameters
    ----------
    objective
        The run's objective, which holds its settings and its store.
    start
        The model that the run starts from.

    Returns
    -------
    Description
        The settings, and the fingerprints of the data, the code and the initial weights.
    """
    store = objective.store
    settings = objective.settings
    if store:
        identity = _identity(store, settings.camera)
        fingerprints = data_fingerprints(
            store, settings.camera, settings.misaligned, identity.train, identity.val
        )
    else:
        identity = _NO_STORE
        fingerprints = {"scenes": _NO_SCENES_FINGERPRINT}
    if sources := objective.sources():
        fingerprints["sources"] = sources.fingerprint
    if rig := start.model.rig:
        # Weights that compute with spectral curves serve any camera and any recipe.
        fingerprints.pop("camera", None)
        fingerprints.pop("recipe", None)
        if rig.ms_fingerprint:
            fingerprints["ms_sensor"] = rig.ms_fingerprint
    return Description(settings, identity, fingerprints | start.fingerprints)


def build_card(objective: Objective, start: Start, description: Description) -> Card:
    """Build the card for a run's weights.

    Parameters
    ----------
    objective
        The run's objective, which holds its store.
    start
        The model that the run starts from.
    description
        The run's description.

    Returns
    -------
    Card
        What the weights expect as input, and all data that trained them. If the run starts from
        trained weights, the data that trained those weights are included.
    """
    card = Card(
        method=description.settings.method,
        arguments=start.arguments,
        fingerprints=description.fingerprints,
    )
    if objective.store:
        card = _add_store(card, objective.store, description)
    if sources := objective.sources():
        card = _add_sources(card, sources)
    if start.model.rig:
        card = _add_rig(card, start.model.rig)
    if start.model.card:
        card = _add_earlier_training(card, start.model.card)
    return card


def _identity(store: Store, camera: str) -> Identity:
    """Identify the data that a run learns from: one camera's training and validation samples."""
    train_scenes = scenes_of(store, "train")
    val_scenes = scenes_of(store, "val")
    scene_checksums = [
        [store.scene_record(scene).content for scene in scenes]
        for scenes in (train_scenes, val_scenes)
    ]
    illuminant_rgb = store.calibration(camera).illuminant_rgb.round(6).tolist()
    # These terms omit the keys that have their defaults, so a later release's new key changes none.
    recipe_terms = store.recipe.fingerprint_terms()
    # Never change this text or its hash: saved runs hold the resulting checksum.
    text = repr((scene_checksums, illuminant_rgb, store.ms_sensor, recipe_terms))
    checksum = hash_to_integer(text) % 2**128
    return Identity(
        store=Path(store.location).name,
        digest=store.digest,
        recipe=store.recipe.name,
        checksum=f"{checksum:032x}",
        train=train_scenes,
        val=val_scenes,
    )


def _add_store(card: Card, store: Store, description: Description) -> Card:
    """Record the store's camera, MS sensor and recipe, and the data that the run reads from it."""
    settings = description.settings
    calibration = store.calibration(settings.camera)
    scenes = (*description.data.train, *description.data.val)
    scene_marks = {mark for scene in scenes for mark in store.marks(scene)}
    spectra = store.illuminant_spectra
    encoded_illuminants = (
        encode_illuminants(spectra.values[training_illuminant_rows(store)]) if spectra else []
    )
    return replace(
        card,
        camera=settings.camera,
        ms_sensor=store.ms_sensor,
        ms_channels=store.ms_shape[0],
        rgb_bits=store.recipe.rgb_bits,
        ms_bits=store.recipe.ms_bits,
        xyz_bits=store.recipe.xyz_bits,
        recipe=store.recipe.name,
        misaligned=settings.misaligned,
        digest=store.digest,
        seen=tuple(sorted(scene_marks)),
        illuminants=store.illuminant_set,
        lights_seen=_ordered_union(encoded_illuminants),
        sizes=image_sizes(store),
        knows_spectra=spectra is not None,
        matrices={name: getattr(calibration, name).tolist() for name in _PROFILE_MATRICES},
        sensor=_sensor_record(store.sensor("ms")),
    )


def _add_sources(card: Card, sources: Sources) -> Card:
    """Record the illuminants and surfaces from which a method draws samples of its own."""
    return replace(
        card,
        illuminants=", ".join(sources.illuminants),
        lights_seen=_ordered_union(card.lights_seen, encode_illuminants(sources.spectra)),
        surfaces=sources.surfaces,
    )


def _add_rig(card: Card, rig: Rig) -> Card:
    """Record that the weights serve the rig's MS sensor with any camera, recipe and image size."""
    return replace(
        card,
        ms_sensor=rig.ms_name,
        ms_channels=rig.ms_channels,
        sensor=_sensor_record(rig.sensor),
        camera="",
        recipe="",
        sizes={},
        matrices={},
        knows_spectra=True,
    )


def _add_earlier_training(card: Card, initial_card: Card) -> Card:
    """Add the data that trained the initial weights, which the new weights have also seen."""
    return replace(
        card,
        seen=tuple(sorted({*card.seen, *initial_card.seen})),
        starts_from_released=initial_card.starts_from_released,
        lights_seen=_ordered_union(card.lights_seen, initial_card.lights_seen),
        surfaces=_ordered_union(card.surfaces, initial_card.surfaces),
    )


def _ordered_union(*groups: Iterable[str]) -> tuple[str, ...]:
    """Return each text of the groups once, in the order of first appearance."""
    return tuple(dict.fromkeys(text for group in groups for text in group))


def _sensor_record(sensor: Sensor | None) -> SensorRecord | None:
    """Convert a sensor to the form in which a card saves it."""
    return SensorRecord.from_sensor(sensor) if sensor else None
