"""Pairing the RGB and MS files of a folder into captures, by their names.

A file's *capture name* is its stem without a tag `rgb`, `raw` or `ms` at either end. So `a.dng`
pairs with `a.h5`, and `b_rgb.tif` with `b_ms.npy`. A file's *role* is `rgb` or `ms`, if its tag or
its format shows which part of the capture it is.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mscc_data import MsccError
from mscc_data.formats import counts, picture_files
from mscc_data.formats.images import JPEG_SUFFIXES
from mscc_data.formats.passed_over import report_passed_over
from mscc_data.formats.raw_files import SUFFIXES as RAW_SUFFIXES
from mscc_data.formats.scene_files import format_by_suffix
from mscc_data.runtime.text import normalise_unicode

_TAGGED_STEM = re.compile(
    r"(?:(?P<leading_tag>rgb|raw|ms)[-_. ])?"
    r"(?P<name>.+?)"
    r"(?:[-_. ](?P<trailing_tag>rgb|raw|ms))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class CaptureFiles:
    """The files that share a capture name.

    Attributes
    ----------
    name
        The capture name.
    rgb_candidates, ms_candidates
        The files that could be the capture's RGB image, and those that could be its MS file.
    """

    name: str
    rgb_candidates: list[Path]
    ms_candidates: list[Path]

    def choose(self, needs_ms: bool) -> tuple[Path, Path | None]:
        """Choose the capture's files from the candidates.

        Returns
        -------
        tuple
            The RGB file, and the MS file. The MS file is None unless `needs_ms` is true.

        Raises
        ------
        MsccError
            If a needed file is missing, or if several files could be it.
        """
        if not self.rgb_candidates:
            raise MsccError(
                f"{self.ms_candidates[0]} has no RGB image with a matching name. Add or rename one."
            )
        rgb_path = _only_candidate(self.rgb_candidates, "RGB")
        if not needs_ms:
            return rgb_path, None
        if not self.ms_candidates:
            raise MsccError(
                f'{rgb_path} has no MS file with a matching name, such as "{self.name}_ms.h5". '
                "Add or rename one."
            )
        return rgb_path, _only_candidate(self.ms_candidates, "MS")


def is_capture_folder(path: Path) -> bool:
    """Tell whether a path is a folder of captures. A Zarr array is a folder, but is one image."""
    return path.is_dir() and format_by_suffix(path) is None


def find_captures(
    rgb_folder: Path, ms_folder: Path | None, needs_ms: bool, excluded: list[Path]
) -> list[CaptureFiles]:
    """Group the files of a folder into captures.

    Parameters
    ----------
    rgb_folder
        The folder of the RGB images.
    ms_folder
        The folder of the MS files, or None if they lie beside the RGB images.
    needs_ms
        Whether the method reads MS files. If so, an MS image without an RGB image is listed as a
        capture too, so that the user hears of it.
    excluded
        Files and folders that belong to no capture, such as the weights or the output.

    Returns
    -------
    list of CaptureFiles
        The captures, sorted by name.

    Raises
    ------
    MsccError
        If there is no capture.
    """
    has_separate_ms = ms_folder is not None and not ms_folder.samefile(rgb_folder)
    # Either folder may lie inside the other.
    excluded = [*excluded, rgb_folder, ms_folder or rgb_folder]
    ms_groups = _group_by_name(ms_folder, excluded) if ms_folder and has_separate_ms else {}
    rgb_groups = _group_by_name(rgb_folder, excluded)
    captures = []
    for key in rgb_groups | ms_groups:
        rgb_paths, ms_paths = _split_by_role(rgb_groups.get(key, []))
        if has_separate_ms:
            ms_paths = [path for path in ms_groups.get(key, []) if _role(path) != "rgb"]
        # A table without an RGB image is as likely to be someone's notes as a sensor's counts.
        has_ms_image = any(path.suffix.lower() not in counts.SUFFIXES for path in ms_paths)
        if rgb_paths or (needs_ms and has_ms_image):
            name, _ = _split_stem((rgb_paths or ms_paths)[0])
            captures.append(CaptureFiles(name, rgb_paths, ms_paths))
    if not captures:
        raise MsccError(
            f"{rgb_folder} holds no raw files or images. Give the folder that directly contains "
            "them."
        )
    return sorted(captures, key=lambda capture: capture.name)


def _only_candidate(candidates: list[Path], role_title: str) -> Path:
    """Return the only file of a list that is not empty, or raise an error if it has several."""
    if len(candidates) > 1:
        raise MsccError(
            f"{candidates[0]} and {candidates[1].name} could each be the {role_title} image. Move "
            'one away, or end the name of the RGB file with "_rgb" and that of the MS file with '
            '"_ms".'
        )
    return candidates[0]


def _group_by_name(folder: Path, excluded: list[Path]) -> dict[str, list[Path]]:
    """Group a folder's readable files by capture name, and say what else the folder holds."""
    known_suffixes = (*RAW_SUFFIXES, *picture_files.SUFFIXES, *counts.SUFFIXES)
    resolved_excluded = {path.resolve() for path in excluded}
    groups = defaultdict(list)
    others = []
    for path in sorted(folder.iterdir()):
        is_hidden = path.name.startswith(".")
        if is_hidden or path.resolve() in resolved_excluded:
            continue
        is_readable = path.suffix.lower() in known_suffixes or format_by_suffix(path)
        if is_readable and not is_capture_folder(path):
            name, _ = _split_stem(path)
            groups[normalise_unicode(name).casefold()].append(path)
        else:
            others.append(path)
    rule = "Only the raw files, images and counts in the folder itself are read."
    report_passed_over(folder, others, rule)
    return {key: _drop_companion_jpegs(paths) for key, paths in groups.items()}


def _drop_companion_jpegs(paths: list[Path]) -> list[Path]:
    """Leave out JPEGs unless there is nothing else, since cameras save one beside each raw file."""
    without_jpegs = [path for path in paths if path.suffix.lower() not in JPEG_SUFFIXES]
    return without_jpegs or paths


def _split_by_role(paths: list[Path]) -> tuple[list[Path], list[Path]]:
    """Split the files of one capture into candidates for the RGB image and for the MS file."""
    rgb_paths = [path for path in paths if _role(path) == "rgb"]
    ms_paths = [path for path in paths if _role(path) == "ms"]
    unknown_paths = [path for path in paths if _role(path) is None]
    # A file of unknown role takes the first role that is still vacant.
    if not rgb_paths:
        return unknown_paths, ms_paths
    return rgb_paths, ms_paths or unknown_paths


def _role(path: Path) -> Literal["rgb", "ms"] | None:
    """Return the role that a file's format or tag shows, or None if neither shows one."""
    suffix = path.suffix.lower()
    if suffix in RAW_SUFFIXES:
        return "rgb"
    _, tags = _split_stem(path)
    if "ms" in tags or suffix in counts.SUFFIXES:
        return "ms"
    return "rgb" if tags else None


def _split_stem(path: Path) -> tuple[str, set[str]]:
    """Split a file's stem into its capture name and its tags, which are put in lower case."""
    match = _TAGGED_STEM.fullmatch(path.stem)
    if not match:
        return path.stem, set()
    tags = {tag.lower() for tag in match.group("leading_tag", "trailing_tag") if tag}
    return match["name"], tags
