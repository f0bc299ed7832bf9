"""Reading the MS sensor's part of a capture, and aligning its orientation with the RGB image.

The file is one of three kinds:

- an *image*, with one plane for each channel;
- a *mosaic frame*, a single plane in which a tile of filters repeats;
- a table of *counts*, with one number for each channel of an ambient sensor. It becomes an image of
  one pixel.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError, Note
from mscc_data.formats.counts import SUFFIXES as COUNTS_SUFFIXES, read_counts
from mscc_data.formats.mosaics import UNUSED, Tile
from mscc_data.formats.picture_files.picture import upright
from mscc_data.formats.raw_files import RawMetadata
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.progress import log, log_note
from mscc_models.prediction.captures import LinearImage, read_linear
from mscc_models.prediction.highlights import is_clipped
from mscc_models.prediction.input_coding import InputCoding
from mscc_models.weights import Card

_MAX_CLIPPED_SHARE = 0.005  # A larger share of clipped pixels is warned of.
_COUNTER_BITS = 16  # The bit depth of an ambient sensor's counters.
# Two channels rarely share a count this high by chance, so a tie suggests that both are clipped.
_MIN_SUSPICIOUS_TIE = 500

# Values of TIFF's Orientation tag. The values 2 to 4 are mirror images and the half turn.
_UPRIGHT = 1
_AXIS_SWAPPING_ORIENTATIONS = (5, 6, 7, 8)


@dataclass(frozen=True)
class MsReader:
    """A reader of MS files, set up with the user's description of them.

    Attributes
    ----------
    coding
        The bit depth, levels and gamma of the files' numbers.
    tile
        The tile of filters if the files are mosaic frames, or else None.
    """

    coding: InputCoding
    tile: Tile | None

    def read(self, path: Path, card: Card) -> LinearImage:
        """Read an MS file of any kind, and warn if it is clipped or black.

        Parameters
        ----------
        path
            The file.
        card
            The card of the weights, which gives the sensor's channels and the default bit depth.

        Returns
        -------
        LinearImage
            The MS image. Its `code_step` is 0 for counts that are not whole numbers.
        """
        if self.tile:
            ms = self._read_mosaic(path, self.tile, card)
        elif path.suffix.lower() in COUNTS_SUFFIXES:
            ms = self._read_ambient(path, card)
        else:
            ms = read_linear(path, card.ms_channels, self.coding, card.ms_bits)
        _warn_of_bad_exposure(path, ms.image)
        return ms

    def _read_mosaic(self, path: Path, tile: Tile, card: Card) -> LinearImage:
        """Read a mosaic frame as an image with one pixel for each tile."""
        if tile.channel_count != card.ms_channels:
            raise MsccError(
                f"{tile.source} has {tile.channel_count} channels, but the weights take "
                f"{card.ms_channels}. In --ms-mosaic, give filters of the same kind the same "
                f"number, and mark unused filters with {UNUSED}. Or train a model for this "
                "sensor's curves."
            )
        frame = read_linear(path, 1, self.coding, card.ms_bits)
        channels = tile.split(path, frame.image[0, 0].numpy())
        return LinearImage(torch.from_numpy(channels)[None], frame.code_step)

    def _read_ambient(self, path: Path, card: Card) -> LinearImage:
        """Read an ambient sensor's table of counts as an image of one pixel."""
        notes: list[Note] = []
        counts = _read_counts_in_channel_order(path, card, notes)
        largest = counts.max()
        max_count = self._infer_max_count(path, largest, card)
        count_range = self.coding.code_range(max_count)
        is_tie = (counts == largest).sum() > 1
        if is_tie and _MIN_SUSPICIOUS_TIE <= largest < (self.coding.white or max_count):
            log.warning(
                "%s may be clipped: several bands have the same highest count, %g. Use a lower "
                "exposure.",
                path,
                largest,
            )
        for note in notes:
            log_note(path, note)

        values = np.clip((counts - self.coding.black) / count_range, 0, 1)
        image = torch.tensor(values).float().view(1, -1, 1, 1)
        are_whole_numbers = (counts % 1 == 0).all()
        return LinearImage(image, code_step=1 / count_range if are_whole_numbers else 0.0)

    def _infer_max_count(self, path: Path, largest: float, card: Card) -> int:
        """Return the highest possible count. A table does not state its bit depth."""
        if self.coding.bits:
            candidates = [2**self.coding.bits - 1]
        elif self.coding.white:
            return math.ceil(max(largest, self.coding.white))
        else:
            # The first scale that holds the counts: 0..1, the weights' depth, or a whole counter.
            candidates = [1, 2**card.ms_bits - 1, 2**_COUNTER_BITS - 1]
        for max_count in candidates:
            if largest <= max_count:
                return int(max_count)
        bits = self.coding.bits or _COUNTER_BITS
        raise MsccError(
            f"{path} holds counts up to {largest:g}, which do not fit in {bits} bits. Give the "
            "bit depth with --ms-bits."
        )


def match_orientation(
    path: Path, ms: Tensor, rgb: Tensor, raw_metadata: RawMetadata | None
) -> Tensor:
    """Turn an MS image as the raw file was turned, if the shapes show that this is needed.

    Parameters
    ----------
    path
        The MS file, for the log.
    ms
        The MS image, shaped (1, channel, ms_y, ms_x).
    rgb
        The upright RGB image, shaped (1, 3, y, x).
    raw_metadata
        The metadata of the RGB file, if it is a raw file.

    Returns
    -------
    Tensor
        The turned MS image if the raw file's axes were swapped, and one image is in portrait format
        and the other in landscape format. Otherwise `ms` itself.
    """
    if not raw_metadata or raw_metadata.orientation not in _AXIS_SWAPPING_ORIENTATIONS:
        return ms
    have_opposite_formats = _height_minus_width(ms) * _height_minus_width(rgb) < 0
    if not have_opposite_formats:
        return ms
    log_note(
        path,
        Note.info("orientation", "turned the MS image upright, in the same way as the raw file"),
    )
    turned = upright(ms.numpy(), raw_metadata.orientation)
    return torch.from_numpy(turned.copy())


def warn_of_unknown_orientation(
    path: Path, ms: Tensor, rgb: Tensor, raw_metadata: RawMetadata | None
) -> None:
    """Warn if the raw file was turned, and the shapes cannot show whether the MS image was too.

    That is so after a half turn or a mirroring, and if either image is square. The arguments are
    those of `match_orientation`.
    """
    is_single_pixel = ms[0, 0].numel() <= 1
    if not raw_metadata or raw_metadata.orientation <= _UPRIGHT or is_single_pixel:
        return
    swaps_axes = raw_metadata.orientation in _AXIS_SWAPPING_ORIENTATIONS
    is_either_square = _height_minus_width(ms) == 0 or _height_minus_width(rgb) == 0
    if not swaps_axes or is_either_square:
        text = "assumed that the MS image is upright already, though the raw file had to be turned"
        log_note(path, Note.warning("assumed-upright", text))


def _read_counts_in_channel_order(path: Path, card: Card, notes: list[Note]) -> FloatArray:
    """Read counts (channel,), matching the table's columns with the channels of the sensor."""
    sensor = card.find_ms_sensor()
    labels = sensor.channel_labels if sensor else ()
    peak_wavelengths: list[float] = []
    # A table names channels by their nominal peaks. Those are the peaks of a modelled sensor, but
    # the peaks of measured curves may lie elsewhere.
    if sensor and sensor.is_model:
        peak_wavelengths = sensor.peak_wavelengths.tolist()
        if labels:
            text = (
                "assumed that all channels have the same peak sensitivity, as in mscc's model of "
                f"{sensor.name}. A real sensor's channels differ: divide each count by its "
                "channel's responsivity, or train with your sensor's measured curves"
            )
            notes.append(Note.warning("modelled-sensor", text))
    return read_counts(path, card.ms_channels, labels, peak_wavelengths, notes)


def _warn_of_bad_exposure(path: Path, image: Tensor) -> None:
    """Warn if an MS image (1, channel, y, x) is clipped or entirely black."""
    clipped_share = is_clipped(image[0]).float().mean().item()
    if clipped_share > _MAX_CLIPPED_SHARE:
        has_several_pixels = image[0, 0].numel() > 1
        extent = f" in {clipped_share:.1%} of its pixels" if has_several_pixels else ""
        log.warning(
            "%s is clipped%s, so the estimate of the illuminant may be wrong. Use a lower "
            "exposure.",
            path,
            extent,
        )
    elif not image.any():
        log.warning(
            "%s is black, so the illuminant cannot be estimated from it. Check the exposure and "
            "--ms-black.",
            path,
        )


def _height_minus_width(image: Tensor) -> int:
    """Return a number that is positive for a portrait image, and negative for a landscape one."""
    height, width = image.shape[2:]
    return height - width
