"""A folder of captures, whose RGB and MS files are paired by name."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from mscc_data import MsccError
from mscc_data.formats import counts, picture_files
from mscc_data.formats.images import JPEG_SUFFIXES
from mscc_data.formats.raw_files import SUFFIXES as RAW_SUFFIXES
from mscc_data.formats.scene_files import format_by_suffix
from mscc_data.runtime.text import composed

_ROLE = re.compile(
    r"(?i)(?:(?P<before>rgb|raw|ms)[-_. ])?(?P<name>.+?)(?:[-_. ](?P<after>rgb|raw|ms))?"
)


@dataclass(frozen=True)
class Pair:
    """The files of one name that could be each image of a capture."""

    name: str
    rgb: list[Path]
    ms: list[Path]

    def files(self, needs_ms: bool) -> tuple[Path, Path | None]:
        """The one of each."""
        if not self.rgb:
            raise MsccError(f"{self.ms[0]} has no RGB image of its name. Add or rename one.")
        for role, own in (("RGB", self.rgb), ("MS", self.ms if needs_ms else [])):
            if len(own) > 1:
                raise MsccError(
                    f"{own[0]} and {own[1].name} could each be the {role} image. Move one away, or "
                    "end their names with _rgb and _ms."
                )
        if needs_ms and not self.ms:
            raise MsccError(
                f"{self.rgb[0]} has no MS file of its name, such as {self.name}_ms.h5. Add one."
            )
        return self.rgb[0], self.ms[0] if needs_ms else None


def is_folder(path: Path) -> bool:
    """Whether it is one of captures. A Zarr array is one image."""
    return path.is_dir() and format_by_suffix(path) is None


def pairs_in(rgb: Path, ms: Path | None, needs_ms: bool, others: list[Path]) -> list[Pair]:
    """The captures of a folder, whose MS files lie in `ms` or beside them. `others` are no part."""
    is_apart = ms is not None and not ms.samefile(rgb)
    ms_files = _by_name(ms, others) if ms and is_apart else {}
    found = []
    rgb_files = _by_name(rgb, others)
    for key in rgb_files | ms_files:
        images, beside = _roles(rgb_files.get(key, []))
        spectral = [f for f in ms_files.get(key, []) if _role(f) != "rgb"] if is_apart else beside
        # A table without a picture is as likely a note as a reading.
        if images or (needs_ms and any(f.suffix.lower() not in counts.SUFFIXES for f in spectral)):
            found.append(Pair(_name([*images, *spectral][0]), images, spectral))
    if not found:
        raise MsccError(f"{rgb} holds no raw files or images. Give the folder that they lie in.")
    return sorted(found, key=lambda pair: pair.name)


def _by_name(folder: Path, others: list[Path]) -> dict[str, list[Path]]:
    groups, known = defaultdict(list), (*RAW_SUFFIXES, *picture_files.SUFFIXES, *counts.SUFFIXES)
    passed = {path.resolve() for path in others}
    for path in sorted(folder.iterdir()):
        is_known = path.suffix.lower() in known or format_by_suffix(path)
        if is_known and not path.name.startswith(".") and path.resolve() not in passed:
            groups[composed(_name(path)).casefold()].append(path)
    # Cameras save a JPEG beside each raw file.
    return {
        key: [path for path in own if path.suffix.lower() not in JPEG_SUFFIXES] or own
        for key, own in groups.items()
    }


def _roles(files: list[Path]) -> tuple[list[Path], list[Path]]:
    """Those that may be the RGB image, and the MS one. A file that does not tell is the other."""
    rgb, ms, open_ones = ([f for f in files if _role(f) == role] for role in ("rgb", "ms", ""))
    return (rgb, ms or open_ones) if rgb else (open_ones, ms)


def _role(path: Path) -> str:
    if path.suffix.lower() in RAW_SUFFIXES:
        return "rgb"
    parts = _parts(path)
    tags = {parts[key].lower() for key in ("before", "after")}
    if "ms" in tags or path.suffix.lower() in counts.SUFFIXES:
        return "ms"
    return "rgb" if tags - {""} else ""


def _name(path: Path) -> str:
    return _parts(path)["name"]


def _parts(path: Path) -> dict[str, str]:
    found = _ROLE.fullmatch(path.stem)
    return found.groupdict("") if found else {"before": "", "name": path.stem, "after": ""}
