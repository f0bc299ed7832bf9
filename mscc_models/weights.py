"""Saving and reading weights as safetensors files.

mscc saves a header of its own, as JSON, in the metadata of each file. The header of trained weights
is their *card*, which records what they expect as input and which data trained them.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeVar

import msgspec
import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from mscc_data import CameraProfile, Sensor
from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import entries
from mscc_data.imaging.fitted_matrices import FittedMatrices
from mscc_data.numerics.fingerprints import Fingerprints, fingerprint, fingerprints_match
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.saving import save_atomically
from mscc_data.runtime.text import format_names
from mscc_data.sensor import SensorRecord

RUN_FORMAT_VERSION = 1

PAPER_RGB_BITS = 12
"""The bit depth of the RGB images in the dataset of Cogo et al."""

# The files in a run's folder.
BEST = "best.safetensors"
"""The weights that had the lowest validation loss."""
LAST = "last.safetensors"
"""The most recent weights."""
CHECKPOINT = "checkpoint.safetensors"
"""The whole training state, from which the run resumes."""
SETTINGS = "settings.json"
"""The description of the run: its settings and its data."""

# A safetensors file starts with the length of its JSON header, as a little-endian integer.
_LENGTH_BYTES = 8
_MAX_HEADER_BYTES = 10**8  # The format's own limit.
# mscc's entries in the file's metadata.
_HEADER_KEY = "mscc"
_VERSION_KEY = "mscc_version"

Header = TypeVar("Header", bound=msgspec.Struct)


class Card(msgspec.Struct, frozen=True, kw_only=True):
    """The record of what weights expect as input, and of the data that trained them.

    The defaults describe the paper's data. The attributes' names are the keys in saved files.

    Attributes
    ----------
    method
        The method's name.
    arguments
        The arguments that the method's network was built with, such as `ms_channels`.
    camera
        The camera's name. It is empty if the weights serve any camera.
    ms_sensor
        The MS sensor's name.
    ms_channels
        The number of the MS sensor's channels.
    rgb_bits, ms_bits, xyz_bits
        The bit depths of the RGB, MS and XYZ training images.
    recipe
        The name of the training store's recipe. It is empty if the weights serve any recipe.
    misaligned
        Whether the weights were trained on misaligned MS images.
    digest
        The training store's checksum of all its pixels, if it has one.
    seen
        The checksums of the training and validation scenes.
    scene_names
        The names of those scenes, for weights without `fingerprints`. The names are not saved with
        the weights: `add_run_details` reads them from the run's folder.
    starts_from_released
        Whether the weights are those that the paper's authors released, or were fine-tuned from
        them. The scenes that trained the released weights are missing from `seen`.
    fingerprints
        A short hash of each thing that the weights depend on, under keys such as `camera`. Older
        weights have none, and are compared with data by names.
    illuminants
        The names of the sets of training illuminants, separated by commas.
    lights_seen
        The spectra of the training illuminants, encoded by `provenance.encode_illuminants`.
    surfaces
        The names of the libraries of reflectances that trained the weights.
    sizes
        The height and width of the training images, under the keys `rgb` and `ms`.
    unfinished
        Whether the run has more training to do. `add_run_details` sets it.
    knows_spectra
        Whether the training data had true illuminant spectra. If not, a spectrum that the method
        estimates has no meaning.
    matrices
        The saved form of `camera_profile`: matrices for row vectors, named as in `Calibration`.
    sensor
        The saved form of `find_ms_sensor`. Older weights have only the name, `ms_sensor`.
    few_steps
        The number of the run's steps, if its time limit allowed only few. Otherwise it is 0.
    """

    method: str
    arguments: dict[str, int | None] = {}
    camera: str = ""
    ms_sensor: str = "spectricity-s1"
    ms_channels: int = 15
    rgb_bits: int = PAPER_RGB_BITS
    ms_bits: int = 10
    xyz_bits: int = 12
    recipe: str = "paper"
    misaligned: bool = False
    digest: str | None = None
    seen: tuple[str, ...] = ()
    scene_names: tuple[str, ...] = ()
    starts_from_released: bool = False
    fingerprints: dict[str, str] = {}
    illuminants: str = ""
    lights_seen: tuple[str, ...] = ()
    surfaces: tuple[str, ...] = ()
    sizes: dict[str, tuple[int, int]] = {}
    unfinished: bool = False
    knows_spectra: bool = False
    matrices: dict[str, list[list[float]]] = {}
    sensor: SensorRecord | None = None
    few_steps: int = 0

    def camera_profile(self) -> CameraProfile | None:
        """Return the profile of the camera that the weights were trained for, if there is one."""
        if not self.matrices:
            return None
        return CameraProfile(self.camera, FittedMatrices.from_saved(self.matrices), "weights")

    def find_ms_sensor(self) -> Sensor | None:
        """Return the MS sensor that the weights were trained for, if it is known.

        Returns
        -------
        Sensor or None
            The saved sensor. For weights that saved only a name, the built-in sensor of that name
            stands in, as it did in the release that trained them.
        """
        if self.sensor:
            return self.sensor.to_sensor()
        entry = entries("ms-sensor").get(self.ms_sensor)
        return find_curves("ms-sensor", entry.name) if entry and entry.model else None

    def suits(self, key: str, name: str, fingerprints: Fingerprints) -> bool:
        """Tell whether the weights suit a given camera, MS sensor or recipe.

        Parameters
        ----------
        key
            What to compare: `camera`, `ms_sensor` or `recipe`.
        name
            The name of the given camera, MS sensor or recipe.
        fingerprints
            The fingerprints of the given data, as far as they are known.

        Returns
        -------
        bool
            Whether the two fingerprints under `key` match. If either is missing, whether the names
            match or the weights serve any camera or recipe.
        """
        is_same_content = fingerprints_match(self.fingerprints.get(key), fingerprints.get(key))
        if is_same_content is not None:
            return is_same_content
        return getattr(self, key) in (name, "")


class _Progress(msgspec.Struct):
    """The only part of a training checkpoint's header that this module needs."""

    finished: bool = False


def save_tensors(path: Path, tensors: dict[str, Tensor], header: msgspec.Struct) -> None:
    """Save named tensors and a header, such as a `Card`, in one safetensors file."""
    metadata = {
        _VERSION_KEY: str(RUN_FORMAT_VERSION),
        _HEADER_KEY: msgspec.json.encode(header).decode(),
    }
    # safetensors refuses tensors that share memory, as tied weights do.
    copies = {key: tensor.detach().cpu().contiguous().clone() for key, tensor in tensors.items()}
    save_atomically(path, safetensors.torch.save(copies, metadata))


def read_tensors(path: Path, header_type: type[Header]) -> tuple[dict[str, Tensor], Header]:
    """Read the tensors and the header that `save_tensors` saved, even if a run is replacing them.

    Returns
    -------
    tuple
        The tensors by name, and the header as an instance of `header_type`.

    Raises
    ------
    MsccError
        If the file is damaged, was not written by mscc, or has a newer format.
    """
    # The library's `safe_open` opens the path twice, and so may read parts of two different files.
    with _open_weights(path) as file:
        header = _decode_header(path, file, header_type)
        file.seek(0)
        return safetensors.torch.load(file.read()), header


def has_card(path: Path) -> bool:
    """Tell whether a safetensors file has a header that mscc wrote."""
    with _open_weights(path) as file:
        return _HEADER_KEY in _read_metadata(file)


def read_card(path: Path) -> Card:
    """Read the card of a file of weights, with its run's details, but without the tensors."""
    return add_run_details(path, _read_header(path, Card))


def add_run_details(path: Path, card: Card) -> Card:
    """Complete a card from the other files in its run's folder.

    Parameters
    ----------
    path
        The file of weights.
    card
        The card that is saved in that file.

    Returns
    -------
    Card
        The card with `unfinished` filled in. A card without fingerprints also gets `scene_names`
        and `starts_from_released`. The card of a file outside a run's folder is unchanged.
    """
    settings_path = path.with_name(SETTINGS)
    if path.name not in (BEST, LAST) or not settings_path.exists():
        return card
    checkpoint_path = path.with_name(CHECKPOINT)
    if checkpoint_path.exists() and not _read_header(checkpoint_path, _Progress).finished:
        card = msgspec.structs.replace(card, unfinished=True)
    if card.fingerprints:
        return card
    try:
        description = json.loads(settings_path.read_bytes())
        scene_names = (*description["data"]["train"], *description["data"]["val"])
        starts_from_released = description["settings"]["init"] == "released"
    except (ValueError, RecursionError, KeyError, TypeError):
        return card  # The weights are usable even if the description is damaged.
    return msgspec.structs.replace(
        card, scene_names=scene_names, starts_from_released=starts_from_released
    )


def tensors_fingerprint(tensors: Mapping[str, Tensor]) -> str:
    """Hash the names, shapes and values of tensors, whichever device they are on."""
    summaries = {}
    for key, tensor in tensors.items():
        values = tensor.detach().cpu().contiguous().flatten()
        raw_bytes = values.view(torch.uint8).numpy()
        summaries[key] = [*tensor.shape, hashlib.sha256(raw_bytes.data).hexdigest()]
    return fingerprint(summaries)


def load_state(module: nn.Module, state: dict[str, Tensor], path: Path, method: str) -> None:
    """Copy weights into a network, after checking that they fit it exactly.

    Parameters
    ----------
    module
        The network.
    state
        The weights, as a state dict.
    path
        The file that the weights came from, for the error message.
    method
        The method's name, for the error message.

    Raises
    ------
    MsccError
        If a tensor is missing, is surplus, or has the wrong shape.
    """
    expected = module.state_dict()
    missing = [key for key in expected if key not in state]
    surplus = [key for key in state if key not in expected]
    misshapen = [
        key for key in expected if key in state and state[key].shape != expected[key].shape
    ]
    keys_by_fault = {
        "lacks tensors for": missing,
        "has unexpected tensors for": surplus,
        "has the wrong shape for": misshapen,
    }
    faults = [f"{fault} {format_names(keys, 2)}" for fault, keys in keys_by_fault.items() if keys]
    if faults:
        raise MsccError(
            f"{path} does not fit {method}: the file {', and '.join(faults)}. Give weights that "
            "were trained for this method, with the same number of MS channels."
        )
    module.load_state_dict(state)


@contextmanager
def _open_weights(path: Path) -> Iterator[BinaryIO]:
    """Open a file of weights, and report any failure to parse it as damage."""
    try:
        with path.open("rb") as file:
            yield file
    except (
        SafetensorError,
        msgspec.MsgspecError,
        RecursionError,
        KeyError,
        TypeError,
        ValueError,
    ) as error:
        raise MsccError(
            f"{path} is damaged, or was not written by mscc-train. Copy the file again, or give a "
            "file that mscc-train wrote."
        ) from error


def _read_header(path: Path, header_type: type[Header]) -> Header:
    """Read only the header that `save_tensors` saved."""
    with _open_weights(path) as file:
        return _decode_header(path, file, header_type)


def _decode_header(path: Path, file: BinaryIO, header_type: type[Header]) -> Header:
    """Decode mscc's header from a newly opened file, unless the file's format is too new."""
    metadata = _read_metadata(file)
    version = int(metadata[_VERSION_KEY])
    if version > RUN_FORMAT_VERSION:
        raise MsccError(
            f"{path} has format version {version}, and this mscc reads up to version "
            f"{RUN_FORMAT_VERSION}. Upgrade mscc."
        )
    return msgspec.json.decode(metadata[_HEADER_KEY], type=header_type)


def _read_metadata(file: BinaryIO) -> dict[str, str]:
    """Read the metadata of a newly opened safetensors file."""
    stated_length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
    header_bytes = file.read(min(stated_length, _MAX_HEADER_BYTES))
    # For JSON of another type, `dict` raises an error that `_open_weights` reports as damage.
    file_header = dict(json.loads(header_bytes))
    return dict(file_header.get("__metadata__") or {})
