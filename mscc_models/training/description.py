"""A run's description, which is saved as `settings.json`, and the rules for continuing a run.

A request to train into an existing run folder must describe the same run. Only the number of
epochs or minutes may grow. Data and code are compared by fingerprints, which are short hashes of
their content.
"""

from pathlib import Path
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import asdict, replace

from mscc_data import MsccError
from mscc_data.numerics.fingerprints import changed_subjects
from mscc_models.data.provenance import NO_HOLD_OUT_FINGERPRINT
from mscc_models.methods.settings import Settings
from mscc_models.methods.user_code import is_same_code
from mscc_models.training.method_values import VALUES_KEY
from mscc_models.weights import RUN_FORMAT_VERSION

_LENGTH_SETTINGS = ("epochs", "minutes")
_FILE_SETTINGS = ("init", "backbone", "ms_sensor")
# How a message words a change of each fingerprint.
_DATA_CHANGES = {
    "scenes": "other scenes or pixels",
    "camera": "other curves of the camera",
    "ms_sensor": "other curves of the MS sensor",
    "illuminants": "other illuminants",
    "held_lights": "another choice of held-out illuminants",
    "sources": "other illuminants or reflectances from the catalogue",
    "recipe": "another recipe",
    "misalignment": "another misalignment",
}
_WEIGHT_CHANGES = {
    "init": "the weights of --init have changed",
    "backbone": "the weights of --backbone have changed",
}


class OutdatedRun(MsccError):
    """A run has the requested options and data, but its code or initial weights have changed.

    Attributes
    ----------
    cause
        What has changed, as a clause for a message.
    """

    cause = ""


class Identity(msgspec.Struct, frozen=True):
    """The data that a run learns from. Other cameras and the test scenes are not part of it."""

    store: str
    """The name of the store's folder. It is empty for a run without a store."""
    digest: str | None
    """The store's checksum of all its pixels, if it has one."""
    recipe: str
    """The name of the store's recipe."""
    checksum: str
    """A checksum of the data, partly of names. It is compared only if a run has no fingerprints."""
    train: tuple[str, ...]
    """The names of the training scenes."""
    val: tuple[str, ...]
    """The names of the validation scenes."""


class Description(msgspec.Struct, frozen=True):
    """The content of a run's `settings.json`."""

    settings: Settings
    data: Identity
    fingerprints: dict[str, str] = {}
    """The fingerprint of each thing that the run depends on, under keys such as `camera`."""
    extended_from: tuple[dict[str, float | None], ...] = ()
    """The `epochs` and `minutes` that the run had before each time that it was made longer."""
    version: int = RUN_FORMAT_VERSION


def read_description(path: Path) -> Description:
    """Read a run's `settings.json`."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=Description)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise MsccError(
            f"{path} is damaged, or was written by a newer version of mscc: {error}. Upgrade "
            "mscc, or choose another output."
        ) from error


def continue_description(
    folder: Path, saved: Description, requested: Description, assume_same_code: bool
) -> Description:
    """Check that a request continues a saved run, and describe the run from here on.

    Parameters
    ----------
    folder
        The run's folder, for messages.
    saved
        The description in that folder.
    requested
        The description of the run that the user asks for.
    assume_same_code
        Whether to accept a user's method whose code or values differ from the saved ones.

    Returns
    -------
    Description
        The saved description, with the requested length if that is longer. For a user's method
        that was not compared, it has the requested fingerprints, so that later edits are noticed.

    Raises
    ------
    OutdatedRun
        If only the method's code or the initial weights differ.
    MsccError
        If a setting or the data differ.
    """
    differences = _list_setting_changes(saved, requested) or _list_data_changes(saved, requested)
    if differences:
        raise MsccError(
            f"{folder} holds a run with other settings: {'; '.join(differences)}. Repeat that "
            "run's settings to resume it, or choose another output."
        )
    is_user_method = VALUES_KEY in requested.fingerprints
    # Earlier releases recorded no values, and a fingerprint of the code that cannot be compared.
    compares_code = is_user_method and VALUES_KEY in saved.fingerprints and not assume_same_code
    code_changes = _list_code_changes(saved, requested) if compares_code else []
    changed_keys = changed_subjects(saved.fingerprints, requested.fingerprints)
    weight_changes = [_WEIGHT_CHANGES[key] for key in changed_keys if key in _WEIGHT_CHANGES]
    if code_changes or weight_changes:
        raise _outdated_error(folder, code_changes, weight_changes)
    if is_user_method and not compares_code:
        saved = replace(saved, fingerprints=requested.fingerprints)
    return _extend(saved, requested.settings)


def _list_setting_changes(saved: Description, requested: Description) -> list[str]:
    """Describe each setting that differs, except for a longer run and a file that has moved."""
    new_values = _setting_values(requested.settings)
    changes = []
    for key, old in _setting_values(saved.settings).items():
        new = new_values[key]
        if old == new or (key in _LENGTH_SETTINGS and _is_longer(old, new)):
            continue
        # A file that has a fingerprint is compared by its content, so its path may change.
        names_files = key in _FILE_SETTINGS and old and new
        if names_files and (
            key in saved.fingerprints or Path(old).resolve() == Path(new).resolve()
        ):
            continue
        changes.append(f"{key} was {old}, and is now {new}")
    return changes


def _list_data_changes(saved: Description, requested: Description) -> list[str]:
    """Describe in one clause how the data differ, or return an empty list if they do not."""
    if not saved.fingerprints and saved.data.checksum != requested.data.checksum:
        changed_keys = ["scenes"]
    else:
        # A run that records nothing about held-out illuminants had none.
        saved_fingerprints = {"held_lights": NO_HOLD_OUT_FINGERPRINT} | saved.fingerprints
        changed_keys = changed_subjects(saved_fingerprints, requested.fingerprints)
    changes = [_DATA_CHANGES[key] for key in changed_keys if key in _DATA_CHANGES]
    if not changes:
        return []
    origin = f" (the run began on {saved.data.store})" if saved.data.store else ""
    return [f"the run was trained with {' and '.join(changes)}{origin}"]


def _list_code_changes(saved: Description, requested: Description) -> list[str]:
    """Describe how a user's method differs, or may differ, from the method of the saved run."""
    is_same = is_same_code(saved.fingerprints.get("method"), requested.fingerprints.get("method"))
    if not is_same:
        return ["the method's code has changed"]
    changes = []
    for key in changed_subjects(saved.fingerprints, requested.fingerprints):
        kind, _, module = key.partition(":")
        if kind == VALUES_KEY:
            holder = f"the module {module}" if module else "the untrained network"
            changes.append(f"the numbers in {holder} have changed")
    return changes


def _outdated_error(
    folder: Path, code_changes: list[str], weight_changes: list[str]
) -> OutdatedRun:
    """Build the error for a run whose code or initial weights have changed."""
    cause = " and ".join(code_changes + weight_changes)
    remedy = "Choose another output"
    if not weight_changes:
        remedy += (
            ". If the method still computes the same results, add --assume-same-code (in Python, "
            "assume_same_code=True)"
        )
    error = OutdatedRun(f"{folder}: since this run began, {cause}. {remedy}.")
    error.cause = cause
    return error


def _extend(saved: Description, requested: Settings) -> Description:
    """Return the description with the requested epochs or minutes, if they make the run longer."""
    old_lengths = {key: getattr(saved.settings, key) for key in _LENGTH_SETTINGS}
    longer = {
        key: getattr(requested, key)
        for key, old in old_lengths.items()
        if _is_longer(old, getattr(requested, key))
    }
    if not longer:
        return saved
    history = (*saved.extended_from, old_lengths)
    return replace(saved, settings=replace(saved.settings, **longer), extended_from=history)


def _is_longer(old: float | None, new: float | None) -> bool:
    return old is not None and new is not None and new > old


def _setting_values(settings: Settings) -> dict[str, Any]:
    """Return the settings as a dictionary, with None for a setting that was not given."""
    return {key: None if value is UNSET else value for key, value in asdict(settings).items()}
