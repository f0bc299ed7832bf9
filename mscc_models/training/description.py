"""What a run is, as `settings.json` records it, and whether a request is for that same run."""

from pathlib import Path
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import asdict

from mscc_data import MsccError
from mscc_data.numerics.fingerprints import changed
from mscc_models.data.provenance import NONE_HELD
from mscc_models.methods.settings import Settings
from mscc_models.weights import RUN_FORMAT_VERSION

_LENGTHS, _FILES = ("epochs", "minutes"), ("init", "backbone", "ms_sensor")
_OF_DATA = {
    "scenes": "other scenes or pixels",
    "camera": "other curves of the camera",
    "ms_sensor": "other curves of the MS sensor",
    "illuminants": "other illuminants",
    "held_lights": "other lights, with others held back",
    "sources": "other lights or surfaces of the catalogue",
    "recipe": "another recipe",
    "misalignment": "another misalignment",
}
_OF_THE_START = {
    "method": "the method's code has changed",
    "init": "the weights of --init have changed",
    "backbone": "the weights of --backbone have changed",
}


class OutdatedRun(MsccError):
    """A run of the same options and data, whose code or first weights have changed since."""

    cause = ""


class Identity(msgspec.Struct, frozen=True):
    """The data that a run learns from. Other cameras and test scenes are no part of it."""

    store: str
    digest: str | None
    recipe: str
    checksum: str
    """Partly of names. It decides only for a run without fingerprints."""
    train: tuple[str, ...]
    val: tuple[str, ...]


class Description(msgspec.Struct, frozen=True):
    """The content of `settings.json`."""

    settings: Settings
    data: Identity
    fingerprints: dict[str, str] = {}
    extended_from: tuple[dict[str, float | None], ...] = ()
    """The `epochs` and `minutes` that the run had before it was made longer."""
    version: int = RUN_FORMAT_VERSION


def continued(folder: Path, earlier: Description, asked: Description) -> Description:
    """The run in a folder, made longer if that is asked. Any other difference is refused."""
    old, new = (
        {key: None if value is UNSET else value for key, value in asdict(run.settings).items()}
        for run in (earlier, asked)
    )
    keys = [key for key in old if old[key] != new[key]]
    longer = [key for key in keys if key in _LENGTHS and 0 < (old[key] or 0) < (new[key] or 0)]
    moved = [
        key
        for key in keys
        if key in _FILES
        and all((old[key], new[key]))
        and (key in earlier.fingerprints or _is_one_file(old[key], new[key]))
    ]
    found = [f"{key} = {old[key]}, not {new[key]}" for key in keys if key not in longer + moved]
    others = changed({"held_lights": NONE_HELD} | earlier.fingerprints, asked.fingerprints)
    if not earlier.fingerprints and earlier.data.checksum != asked.data.checksum:
        others = ["scenes"]
    if not found and (data := [_OF_DATA[key] for key in others if key in _OF_DATA]):
        whose = f", as {earlier.data.store} had them" * bool(earlier.data.store)
        found = [f"it learns from {' and '.join(data)}{whose}"]
    if found:
        raise MsccError(
            f"{folder} exists with other settings: {'; '.join(found)}. Repeat its settings to "
            "resume it, or choose another output."
        )
    if others:
        cause = " and ".join(_OF_THE_START[key] for key in others)
        error = OutdatedRun(f"{folder}: since this run began, {cause}. Choose another output.")
        error.cause = cause
        raise error
    if not longer:
        return earlier
    settings = msgspec.structs.replace(earlier.settings, **{key: new[key] for key in longer})
    history = (*earlier.extended_from, {key: old[key] for key in _LENGTHS})
    return msgspec.structs.replace(earlier, settings=settings, extended_from=history)


def _is_one_file(first: Any, second: Any) -> bool:
    return Path(first).resolve() == Path(second).resolve()


def read_description(path: Path) -> Description:
    """A run's `settings.json`."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=Description)
    except msgspec.MsgspecError as error:
        raise MsccError(
            f"{path} is damaged, or of a newer mscc: {error}. Choose another output."
        ) from error
