"""Weights as safetensors files, which carry what they were trained for."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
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
from mscc_data.numerics.fingerprints import Fingerprints, fingerprint, same
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.saving import save_whole
from mscc_data.runtime.text import some_of
from mscc_data.sensor import SensorRecord

RUN_FORMAT_VERSION = 1
BEST, LAST, CHECKPOINT = "best.safetensors", "last.safetensors", "checkpoint.safetensors"
SETTINGS = "settings.json"
_MOST_HEADER_BYTES = 10**8  # The format's own limit.

Header = TypeVar("Header", bound=msgspec.Struct)


class Card(msgspec.Struct, frozen=True, kw_only=True):
    """What weights expect of their input, and what they have seen. The defaults are the paper's."""

    method: str
    arguments: dict[str, int | None] = {}
    """Those that the method's module was built with."""
    camera: str = ""
    """Empty, as `recipe` may be too, if they serve any."""
    ms_sensor: str = "spectricity-s1"
    ms_channels: int = 15
    rgb_bits: int = 12
    ms_bits: int = 10
    xyz_bits: int = 12
    recipe: str = "paper"
    misaligned: bool = False
    digest: str | None = None
    """That of the store that they were trained on."""
    seen: tuple[str, ...] = ()
    """Checksums of the scenes that trained them, or chose them."""
    scene_names: tuple[str, ...] = ()
    """Their names, from the run around weights that have no fingerprints."""
    starts_from_released: bool = False
    """Whether they are the authors', or go on from those, whose scenes have no checksums."""
    fingerprints: dict[str, str] = {}
    """Of all that they depend on. Weights without them are compared by names."""
    illuminants: str = ""
    lights_seen: tuple[str, ...] = ()
    """Sketches of the spectra that trained them."""
    surfaces: tuple[str, ...] = ()
    """The libraries of reflectances that trained them."""
    sizes: dict[str, tuple[int, int]] = {}
    """Of the `rgb` and `ms` images that they were trained on."""
    unfinished: bool = False
    knows_spectra: bool = False
    matrices: dict[str, list[list[float]]] = {}
    """The saved form of `camera_profile`: matrices for row vectors, named as in `Calibration`."""
    sensor: SensorRecord | None = None
    """The saved form of `whole_ms_sensor`. Older weights have only the name, `ms_sensor`."""

    def camera_profile(self) -> CameraProfile | None:
        """Return the profile of the camera that the weights were trained for, if there is one."""
        if not self.matrices:
            return None
        return CameraProfile(self.camera, FittedMatrices.from_saved(self.matrices), "weights")

    def whole_ms_sensor(self) -> Sensor | None:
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

    def is_of(self, key: str, name: str, fingerprints: Fingerprints) -> bool:
        """Whether this is their `camera`, `ms_sensor` or `recipe`: by content, or else by name."""
        is_same = same(self.fingerprints.get(key), fingerprints.get(key))
        return getattr(self, key) in (name, "") if is_same is None else is_same


class _Progress(msgspec.Struct):
    finished: bool = False


def save_tensors(path: Path, tensors: dict[str, Tensor], header: msgspec.Struct) -> None:
    """Save tensors together with a header."""
    metadata = {
        "mscc_version": str(RUN_FORMAT_VERSION),
        "mscc": msgspec.json.encode(header).decode(),
    }
    # Copied, since safetensors refuses tensors that share memory, as tied weights do.
    plain = {key: tensor.detach().cpu().contiguous().clone() for key, tensor in tensors.items()}
    save_whole(path, safetensors.torch.save(plain, metadata))


def has_card(path: Path) -> bool:
    """Whether mscc wrote a safetensors file."""
    with _opened(path) as file:
        return "mscc" in _metadata(file)


def read_card(path: Path) -> Card:
    """The card of a file of weights, and what its run says of it. Its tensors are not read."""
    return with_its_run(path, read_header(path, Card))


def with_its_run(path: Path, card: Card) -> Card:
    """A card with what the run around its file adds, such as that it is still to finish."""
    settings, checkpoint = path.with_name(SETTINGS), path.with_name(CHECKPOINT)
    if path.name not in (BEST, LAST) or not settings.exists():
        return card
    if checkpoint.exists() and not read_header(checkpoint, _Progress).finished:
        card = msgspec.structs.replace(card, unfinished=True)
    if not card.fingerprints:
        with suppress(ValueError, KeyError, TypeError):
            run = json.loads(settings.read_bytes())
            names, init = (*run["data"]["train"], *run["data"]["val"]), run["settings"]["init"]
            return msgspec.structs.replace(
                card, scene_names=names, starts_from_released=init == "released"
            )
    return card


def read_header(path: Path, kind: type[Header]) -> Header:
    """The header that `save_tensors` saved."""
    with _opened(path) as file:
        return _header(path, file, kind)


def tensors_fingerprint(tensors: Mapping[str, Tensor]) -> str:
    """Of weights' names, shapes and values, wherever they lie."""
    checksums = {}
    for key, tensor in tensors.items():
        values = tensor.detach().cpu().contiguous().flatten().view(torch.uint8).numpy()
        checksums[key] = [*tensor.shape, hashlib.sha256(values.data).hexdigest()]
    return fingerprint(checksums)


def read_tensors(path: Path, kind: type[Header]) -> tuple[dict[str, Tensor], Header]:
    """What `save_tensors` saved, even while a run replaces the file."""
    # Through one handle: `safe_open` opens the path twice, and may get two files.
    with _opened(path) as file:
        header = _header(path, file, kind)
        file.seek(0)
        return safetensors.torch.load(file.read()), header


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except (SafetensorError, msgspec.MsgspecError, KeyError, TypeError, ValueError) as error:
        raise MsccError(
            f"{path} is damaged, or was not written by mscc-train. Copy it again."
        ) from error


def _metadata(file: BinaryIO) -> dict[str, str]:
    length = min(int.from_bytes(file.read(8), "little"), _MOST_HEADER_BYTES)
    return dict(dict(json.loads(file.read(length))).get("__metadata__") or {})


def _header(path: Path, file: BinaryIO, kind: type[Header]) -> Header:
    metadata = _metadata(file)
    if (version := int(metadata["mscc_version"])) > RUN_FORMAT_VERSION:
        raise MsccError(
            f"{path} has format version {version}, and this mscc reads up to version "
            f"{RUN_FORMAT_VERSION}. Upgrade mscc."
        )
    return msgspec.json.decode(metadata["mscc"], type=kind)


def load_state(module: nn.Module, state: dict[str, Tensor], path: Path, method: str) -> None:
    """Put weights into a module. Any missing, surplus or misshapen one is an error."""
    own = module.state_dict()
    faults = {
        "lacks": [key for key in own if key not in state],
        "has no use for": [key for key in state if key not in own],
        "has another shape for": [k for k in own if k in state and state[k].shape != own[k].shape],
    }
    if found := [f"{fault} {some_of(keys, 2)}" for fault, keys in faults.items() if keys]:
        raise MsccError(
            f"{path} does not fit {method}: it {', and '.join(found)}. Give weights of that "
            "method, for an MS sensor with as many channels."
        )
    module.load_state_dict(state)
