"""The files that a capture gives: the corrected image, a chart's picture and a look-up table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats.exif import Exif
from mscc_data.formats.raw_files import RawMetadata
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.saving import save_together
from mscc_models.prediction.chart import Chart, chart_picture_path
from mscc_models.prediction.correction import CaptureCorrection
from mscc_models.prediction.encoding import Encoding
from mscc_models.prediction.highlights import can_clip
from mscc_models.prediction.lut import LutFile
from mscc_models.prediction.own_results import require_no_foreign_files


@dataclass(frozen=True, eq=False)
class OutputOptions:
    """The files that the user wants for each capture.

    Attributes
    ----------
    encoding
        The format and the colour space of the corrected image.
    chart_corners
        The centres of the corner patches of a ColorChecker to score, shaped (4, xy), or None.
    lut
        The look-up table to save, or None.
    is_folder
        Whether the results go into a folder, under names that the user has not given.
    overwrite
        Whether a file that the user has not named may be replaced even if mscc did not write it.
    """

    encoding: Encoding
    chart_corners: FloatArray | None
    lut: LutFile | None
    is_folder: bool
    overwrite: bool

    def list_paths(self, output: Path) -> list[Path]:
        """List all files that are written for a capture whose corrected image goes to `output`."""
        paths = [output]
        if self.chart_corners is not None:
            paths.append(chart_picture_path(output))
        if self.lut:
            paths.append(self.lut.path)
        return paths

    def protect_foreign_files(self, outputs: list[Path]) -> None:
        """Raise an error if saving these images would destroy an unnamed file."""
        unnamed = list(outputs) if self.is_folder else []
        if self.chart_corners is not None:
            chart_pictures = [chart_picture_path(output) for output in outputs]
            if clashes := sorted(set(chart_pictures) & set(outputs)):
                raise MsccError(
                    f"{clashes[0]} would be both one capture's result and the picture of another "
                    "capture's chart. Rename one of the two captures."
                )
            unnamed += chart_pictures
        if not self.overwrite:
            require_no_foreign_files(unnamed)


def correct_and_save(
    output: Path,
    options: OutputOptions,
    image: Tensor,
    correction: CaptureCorrection,
    *,
    chart: Chart | None,
    raw_metadata: RawMetadata | None,
    exif: Exif,
    xyz_bits: int,
) -> dict[str, Any]:
    """Apply a correction to a capture's image, and save all the requested files.

    Parameters
    ----------
    output
        The file for the corrected image.
    options
        The files that the user wants.
    image
        The camera's linear RGB from 0 to 1, shaped (1, 3, y, x). It is overwritten with XYZ.
    correction
        The capture's correction.
    chart
        The ColorChecker to score, or None.
    raw_metadata
        The metadata of the image's file, if that is a raw file.
    exif
        The tags that a PNG, JPEG or TIFF file takes over from the image's file.
    xyz_bits
        The bit depth of XYZ in a PNG.

    Returns
    -------
    dict
        The report's entries `output` and `space` and, where they apply, `chart`, `brightness` and
        `lut`.
    """
    encoding = options.encoding
    is_srgb = encoding.space == "srgb"
    recovers_highlights = is_srgb and (raw_metadata is not None or can_clip(image))
    highlight_blend = correction.apply_in_place(image, recovers_highlights)
    xyz = image[0].cpu().numpy()

    report: dict[str, Any] = {"output": str(output), "space": encoding.space}
    # All files are encoded before any is saved, so that a capture that fails leaves no file.
    contents: dict[Path, bytes | str] = {}
    if chart:
        scores = chart.score(xyz)
        picture_path = chart_picture_path(output)
        contents[picture_path] = scores.draw(xyz)
        report["chart"] = scores.summary() | {"picture": str(picture_path)}
    brightness = None
    if is_srgb:
        brightness = encoding.choose_brightness(xyz, raw_metadata)
        contents[output] = encoding.encode_srgb(xyz, brightness, highlight_blend, exif)
        report["brightness"] = brightness
    else:
        contents[output] = encoding.encode_xyz(xyz, xyz_bits, exif)
    if options.lut:
        contents[options.lut.path] = options.lut.build_text(correction, brightness)
        report["lut"] = str(options.lut.path)

    save_together(contents)
    return report


def refuse_overwriting(outputs: list[Path], inputs: list[Path]) -> None:
    """Raise an error if an output is a folder, or is an input under any name or link."""
    for output in outputs:
        if output.is_dir():
            raise MsccError(f"{output} is a folder. Name a file.")
        if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
            raise MsccError(f"{output} is one of the inputs. Choose another output.")
